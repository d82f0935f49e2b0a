"""The adaptive method for a table without moments: looks at a still grid, and a top-up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from models.decision.adaptive import (
    LOOKS_MS,
    SETTLED_MS,
    SETTLING_STEPS,
    Adaptive,
    Linear,
    Look,
    Looker,
    Novelty,
    Shape,
)
from models.decision.disturbance import Floats
from models.decision.features import trend_names, window_names
from models.learning.fitting.comparison import Score
from models.learning.fitting.numbers import conformal, rounded, too_poor
from models.learning.table import UNSHED_HZ, Table

COVERAGE = 0.9  # of held-out losses that the margin covers; the top-up catches the rest
FEWEST_ROWS = 20  # that need shedding
_RIDGE_HZ, _RIDGE_PU = 2e-4, 4e-5  # a little more noise than was simulated, so no weight leans on a detail
_NEAR_SHARE = 0.25  # of the reserve: rows this near to needing nothing shape the hyperplane most
_AXES = 10
_UNFORESEEN = 0.05  # the least deviation allowed for, as a share of a disturbance's size
# The share of trained losses that each look finds familiar. An early look sees too little to tell an odd
# loss from a power swing, and can leave it to the next.
_FAMILIAR = dict(zip(LOOKS_MS, (0.9, 0.97, 0.99, 0.99), strict=True))
_NOVELTY_ROOM = 1.05
_SETTLING_RIDGE_HZ = 1e-3
IN_SEQUENCE, TOP_UP = "in sequence", "top-up"


@dataclass(frozen=True, slots=True)
class Fit:
    adaptive: Adaptive | None
    scores: dict[str, Score]
    left_out: dict[str, str]  # part: why
    why_none: str = ""


def fit(table: Table, held_out: NDArray[np.bool_]) -> Fit:
    if isinstance(adaptive := _fit_all(table, ~held_out), str):
        return Fit(None, {}, {}, adaptive)
    scores = _score_looks(table, adaptive, held_out)
    left_out = {
        f"{ms} ms": too_poor(score.r2_percent) for ms in LOOKS_MS if (score := scores.get(f"{ms} ms"))
    }
    if not (looks := tuple(look for look in adaptive.looks if not left_out[f"{look.at_ms} ms"])):
        return Fit(None, scores, {}, f"every look fails; at the last, {[*left_out.values()][-1]}")
    adaptive = adaptive.model_copy(update={"looks": looks})
    scores[IN_SEQUENCE] = _score_looks(table, adaptive, held_out)[IN_SEQUENCE]
    if score := _score_top_up(table, adaptive, held_out):
        scores[TOP_UP], left_out[TOP_UP] = score, too_poor(score.r2_percent)
        adaptive = adaptive.model_copy(update={"settling": None}) if left_out[TOP_UP] else adaptive
    return Fit(adaptive, scores, {part: why for part, why in left_out.items() if why})


def _fit_all(table: Table, fitting: NDArray[np.bool_]) -> Adaptive | str:
    """Or why it cannot be done."""
    pilots, band = list(table.about.zones), table.about.band
    shed_mw, unshed_hz = table.shed_mw, table.columns[UNSHED_HZ]
    known = fitting & (shed_mw > 0) & (unshed_hz < band.floor_hz)
    if np.isnan(table.matrix(window_names(pilots, LOOKS_MS[0]))).all():
        return "the table has no time series"
    if np.isnan(unshed_hz).all():
        return f"no row gives {UNSHED_HZ}"
    if known.sum() < FEWEST_ROWS:
        return f"{known.sum()} fitted rows need shedding and give {UNSHED_HZ}, and it takes {FEWEST_ROWS}"
    response = float(np.median(shed_mw[known] / (band.floor_hz - unshed_hz[known])))
    # A scenario that needs nothing has MW to spare. As a negative need, that teaches where the boundary is.
    need_mw = np.where(shed_mw == 0, np.minimum(response * (band.floor_hz - unshed_hz), 0), shed_mw)
    near_mw = _NEAR_SHARE * response * (table.about.nominal_hz - band.floor_hz)

    looks, shapes = [], []
    for at_ms in LOOKS_MS:
        features = table.matrix(window_names(pilots, at_ms))
        rows = fitting & ~np.isnan(features).any(axis=1) & ~np.isnan(need_mw)
        if np.count_nonzero(need_mw[rows] > 0) < FEWEST_ROWS or not (need_mw[rows] <= 0).any():
            break
        shapes.append(shape := _fit_shape(at_ms, features[rows & (need_mw > 0)], len(pilots)))
        looks += [
            _fit_look(shape, pilots, without, features[rows], need_mw[rows], near_mw)
            for without in _absences(pilots)
        ]
    if not looks:
        return f"the detector notices under {FEWEST_ROWS} losses that need shedding, or none that needs none"
    return Adaptive(
        response_mw_per_hz=response,
        largest_mw=np.nanmax(shed_mw[fitting]),
        looks=tuple(looks),
        shapes=tuple(shapes),
        settling=_fit_settling(table.matrix(trend_names())[fitting], unshed_hz[fitting]),
    )


def _absences(pilots: Sequence[str]) -> list[tuple[str, ...]]:
    """None missing, any one, and in a small scheme any two, so long as two remain."""
    most = min(2 if len(pilots) <= 6 else 1, max(len(pilots) - 2, 0))
    return [without for count in range(most + 1) for without in combinations(pilots, count)]


def _fit_look(
    shape: Shape,
    pilots: Sequence[str],
    without: tuple[str, ...],
    features: Floats,
    need_mw: Floats,
    near_mw: float,
) -> Look:
    names = window_names([pilot for pilot in pilots if pilot not in without], shape.at_ms)
    kept = list(map(window_names(pilots, shape.at_ms).index, names))
    features, shedding = features[:, kept], need_mw > 0
    classifier, distance_errors = _ridge(names, features, need_mw, 1 / (1 + (need_mw / near_mw) ** 2))
    regressor, errors = _ridge(names, features, need_mw, np.ones(len(need_mw)))
    novelty = Novelty(shape, kept, len(pilots)).of(features[shedding])
    room = _NOVELTY_ROOM + 2 * _AXES / len(novelty)  # a shape fits the few rows that made it too well
    return Look(
        at_ms=shape.at_ms,
        without=without,
        classifier=classifier,
        guard_mw=max(
            distance_errors[~shedding & (need_mw > -2 * near_mw)].max(initial=0),
            (need_mw + distance_errors)[~shedding].max(),
        ),
        regressor=regressor,
        short_mw=max(conformal(-errors[shedding], COVERAGE), 0),
        over_mw=max(conformal(errors[shedding], COVERAGE), 0),
        novelty_limit=room * conformal(novelty, _FAMILIAR[shape.at_ms]),
    )


def _ridge(names: Sequence[str], features: Floats, need_mw: Floats, weight: Floats) -> tuple[Linear, Floats]:
    """Weighted least squares, and the error on each row of the fit made without that row."""
    design = np.column_stack([np.ones(len(features)), features])
    weighted = design.T * (weight / weight.sum())
    ridge = np.array([0, *(_RIDGE_HZ if name.startswith("df") else _RIDGE_PU for name in names)])
    solver = np.linalg.solve(weighted @ design + np.diag(ridge**2), weighted)
    constant, *weights = solution = solver @ need_mw
    leverage = np.einsum("ij,ji->i", design, solver)
    errors = (design @ solution - need_mw) / (1 - leverage)
    return Linear(constant=constant, weights=dict(zip(names, rounded(weights), strict=True))), errors


def _fit_shape(at_ms: int, features: Floats, pilots: int) -> Shape:
    by_kind = features.reshape(len(features), -1, 2, pilots)
    hz, pu = np.sqrt((by_kind**2).mean(axis=(0, 1, 3)))
    hz_per_pu = hz / max(pu, hz / 20)  # voltages that barely move must not be blown up to noise
    scaled = (by_kind * [[1], [hz_per_pu]]).reshape(features.shape)
    unit = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
    _, lengths, axes = np.linalg.svd((unit - unit.mean(axis=0)) / math.sqrt(len(unit)), full_matrices=False)
    left_over = max(float(np.linalg.norm(lengths[_AXES:])), _UNFORESEEN)
    return Shape(
        at_ms=at_ms,
        hz_per_pu=hz_per_pu,
        mean=rounded(unit.mean(axis=0)),
        axes=tuple(rounded(length * axis) for length, axis in zip(lengths[:_AXES], axes, strict=False)),
        noise=left_over / math.sqrt(features.shape[1]),
    )


def _fit_settling(trend_hz: Floats, final_hz: Floats) -> tuple[float, ...]:
    """The grid is nearly linear, so what foretells the end of a loss foretells it after shedding too.

    Without trends, the frequency is taken to stay where it is.
    """
    spans = sliding_window_view(trend_hz[:, 1:], SETTLING_STEPS, axis=1)
    moves, to_go = spans[..., :-1] - spans[..., -1:], final_hz[:, None] - spans[..., -1]
    known = ~np.isnan(moves).any(axis=-1) & ~np.isnan(to_go)
    if known.sum() < FEWEST_ROWS:
        return (1.0,)
    moves, to_go = moves[known], to_go[known]
    penalty = len(moves) * _SETTLING_RIDGE_HZ**2 * np.eye(SETTLING_STEPS - 1)
    weights = rounded(np.linalg.solve(moves.T @ moves + penalty, moves.T @ to_go))
    return (*weights, 1 - sum(weights))


def _score_looks(table: Table, adaptive: Adaptive, held_out: NDArray[np.bool_]) -> dict[str, Score]:
    """Each decision time, and the sequence as the core runs it. A loss that goes unnoticed counts as a no."""
    pilots, shed_mw = list(table.about.zones), table.shed_mw[held_out]
    looker, scores = Looker(adaptive, pilots), {}
    decided, used_mw = np.zeros(len(shed_mw), bool), np.full(len(shed_mw), np.nan)
    for at_ms in looker.times_ms:
        estimates = [
            looker.estimate(at_ms, row) for row in table.matrix(window_names(pilots, at_ms))[held_out]
        ]
        says_shed = np.array([bool(e and e.familiar and e.distance_mw >= 0) for e in estimates])
        need_mw = np.array([e.need_mw if e else 0.0 for e in estimates])
        scores[f"{at_ms} ms"] = Score.of(says_shed, need_mw, shed_mw)
        decided |= says_shed & np.array([bool(e and e.distance_mw > e.look.guard_mw) for e in estimates])
        if at_ms >= SETTLED_MS:
            used_mw = np.where(decided & np.isnan(used_mw), need_mw, used_mw)
    scores[IN_SEQUENCE] = Score.of(decided, np.where(np.isnan(used_mw), need_mw, used_mw), shed_mw)
    return scores


def _score_top_up(table: Table, adaptive: Adaptive, held_out: NDArray[np.bool_]) -> Score | None:
    """By the most that any of its forecasts would shed. None without trends."""
    if not (weights := adaptive.settling):
        return None
    forecasts_hz = sliding_window_view(table.matrix(trend_names())[:, 1:], len(weights), axis=1) @ weights
    lowest_hz = np.fmin.reduce(forecasts_hz[:, SETTLING_STEPS - 1 :], axis=1)
    rows = held_out & ~np.isnan(lowest_hz)
    need_mw = adaptive.response_mw_per_hz * (table.about.band.floor_hz - lowest_hz[rows])
    return Score.of(need_mw > 0, need_mw, table.shed_mw[rows]) if (table.shed_mw[rows] > 0).any() else None
