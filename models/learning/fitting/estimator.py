"""Fitting the estimator. Every margin and pickup comes from runs that the filter in question never saw."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from models.decision.disturbance import Floats, quorum
from models.decision.estimator import LOOKS_MS, RUNNING_MS, Estimator, Filter, Grid, estimate
from models.decision.history import Origin
from models.learning.fitting.comparison import Score
from models.learning.fitting.lessons import Lesson
from models.learning.fitting.linear import NOISES, Fitter, Mask, held_out, named
from models.learning.fitting.numbers import conformal, rounded, too_poor
from models.learning.moments import ORIGINS, RUNNING, Moments, is_non_event

COVERAGE = 0.9  # of held-out errors that a margin covers, each way
_SURE = 0.998  # and the margin of the room
FEWEST_RUNS = 10  # that need shedding, and that need none
LEAST_HELP = 0.1  # the share of its held-out needs that a look must pick up
_FOLDS = 5
_TAIL_RUNS = 10
_ONCE_IN = 20_000  # non-events that reach a filter, for one that passes its pickup
# Until it ends, a large pulse of power out of the pilots' area is a loss to them. The early looks would
# seldom act if they had to ride through every one. `ride_through_s` outwaits them all.
_PULSE_MS, _PULSE_ONCE_IN = 500, 1000
# In reserves. A small need can wait for the running filter, and a few thousand runs miss the rarest swings.
_LEAST_PICKUP: Mapping[Origin | None, float] = {
    Origin.SWITCHING: 1 / 3,
    Origin.REPEAT: 0.75,
    Origin.FAULT: 0.75,
}
_FAULT_HZ_S = 0.1  # the swing after a fault that opens a tie can pass for a lasting fall of this much


@dataclass(frozen=True, slots=True)
class Tried:
    """A filter, and how its held-out twins did. The arrays have an item for each of its own moments."""

    fitted: Filter
    need_mw: Floats
    estimate_mw: Floats
    is_clear: Mask  # a trip would be a false one
    score: Score
    left_out: str  # why, or empty


@dataclass(frozen=True, slots=True)
class Fit:
    estimator: Estimator | None
    tried: tuple[Tried, ...]
    why_none: str = ""


def fit_estimator(moments: Moments, grid: Grid, rng: np.random.Generator) -> Fit:
    needing, calm = (len(set(moments["run"][moments["rides_through"] == kind])) for kind in (False, True))
    if min(needing, calm) < FEWEST_RUNS:
        cause = f"{needing} runs need shedding for their frequency and {calm} need none"
        return Fit(None, (), f"{cause}, and it takes {FEWEST_RUNS} of each")
    folds = rng.permutation(moments["run"].max() + 1) % _FOLDS
    places = [*product(ORIGINS, LOOKS_MS), (None, RUNNING_MS)]
    tried = tuple(each for after, at_ms in places if (each := _try(moments, after, at_ms, grid, folds, rng)))
    if not tried or tried[-1].fitted.after or tried[-1].left_out:
        return Fit(None, tried, f"its running filter fails: {tried[-1].left_out if tried else 'no moments'}")
    return Fit(Estimator(grid=grid, filters=tuple(t.fitted for t in tried if not t.left_out)), tried)


def _try(
    moments: Moments,
    after: Origin | None,
    at_ms: int,
    grid: Grid,
    folds: NDArray[np.int64],
    rng: np.random.Generator,
) -> Tried | None:
    """Plain losses are many, so they teach every look its gain. Its own moments set its margins."""
    place = ORIGINS.index(after) if after else RUNNING
    taught = (moments["after"] == place) | (moments["after"] == ORIGINS.index(Origin.SWITCHING))
    moments = moments[taught & (moments["at_ms"] == at_ms)]
    own = moments["after"] == place
    if len(set(moments["run"][own])) < FEWEST_RUNS:
        return None
    lesson, fold, every = Lesson(moments, grid, rng), folds[moments["run"]], np.ones(len(own), bool)
    need_mw, is_clear, inputs = lesson.need_mw, lesson.is_clear, lesson.inputs
    fitters = (Fitter(grid, noise) for noise in NOISES)
    trials = {each: held_out(inputs, fold, partial(lesson.need, each)) for each in fitters}
    fitter = min(trials, key=lambda each: lesson.weight @ np.abs(estimate(trials[each]) - need_mw))
    votes_mw, estimate_mw = trials[fitter], estimate(trials[fitter])

    if classifies := after not in (None, Origin.TRIP):
        # The few worst pulses set an early look's pickup, which must not hang on the swings drawn for them.
        voting = grid.inputs(moments["features"].astype(float)) if _is_early(after, at_ms) else inputs
        votes_mw = held_out(voting, fold, partial(lesson.hyperplane, fitter))
    votes_mw = np.minimum(np.sort(votes_mw), grid.falling_mw(lesson.features, at_ms)[:, None])
    quiet = is_clear & is_non_event(moments)  # a loss that only just rides through may look like a collapse
    pickups_mw = _pickups_mw(moments["run"][quiet], votes_mw[quiet], after, at_ms, grid)
    if math.inf in pickups_mw:
        return None

    matters = (need_mw > -grid.reserve_mw / 2) & ~is_clear
    judged = own & matters if np.count_nonzero(own & matters) >= 2 * FEWEST_RUNS else own | matters
    foretold_mw = grid.foretold_mw(lesson.usual, estimate_mw)
    room_mw = estimate(held_out(inputs, fold, partial(lesson.room, fitter)))
    overrated = (room_mw - lesson.room_mw) / (np.maximum(room_mw, 0) + grid.reserve_mw)
    figures = _margins(foretold_mw[judged], (estimate_mw - need_mw)[judged]) | {
        "room_share": max(conformal(overrated[judged], _SURE), 0),
        "pickup_mw": pickups_mw[0],
        "unanimous_mw": pickups_mw[1],
    }
    can_be_urgent = after and len(set(moments["run"][lesson.is_urgent])) >= FEWEST_RUNS
    fitted = Filter(
        after=after,
        at_ms=at_ms,
        regressor=named(lesson.need(fitter, every)),
        classifier=named(lesson.hyperplane(fitter, every)) if classifies else None,
        room=named(lesson.room(fitter, every)),
        urgent=named(lesson.urgent(fitter, every)) if can_be_urgent else None,
        **dict(zip(figures, rounded(figures.values()), strict=True)),
    )

    picks_up = np.array([fitted.distance_mw(row, len(row)) > 0 for row in votes_mw.tolist()])
    picks_up &= estimate_mw > fitted.over * fitted.error(foretold_mw)
    score = _score(picks_up, estimate_mw, need_mw, lesson.weight * (need_mw > -2 * grid.reserve_mw))
    left_out = too_poor(score.r2_percent)
    if after and picks_up[own & (need_mw > 0)].sum() <= LEAST_HELP * np.count_nonzero(own & (need_mw > 0)):
        left_out = "it picks up too few losses to help"
    return Tried(fitted, need_mw[own], estimate_mw[own], is_clear[own], score, left_out)


def _score(picks_up: Mask, estimate_mw: Floats, need_mw: Floats, weight: Floats) -> Score:
    squared = np.average((estimate_mw - need_mw) ** 2, weights=weight)
    spread = np.average((need_mw - np.average(need_mw, weights=weight)) ** 2, weights=weight)
    return Score(
        100 * float(np.average(picks_up == (need_mw > 0), weights=weight)),
        math.sqrt(squared),
        100 * float(1 - squared / max(spread, 1e-9)),
    )


def _is_early(after: Origin | None, at_ms: int) -> bool:
    return after is Origin.SWITCHING and at_ms <= _PULSE_MS


def _pickups_mw(
    runs: NDArray[np.int32], votes_mw: Floats, after: Origin | None, at_ms: int, grid: Grid
) -> list[float]:
    """For most pilots, and for all. A failed pilot may add its vote, so the first holds against one short."""
    if after is Origin.TRIP:
        return [0.0, 0.0]
    reserve_mw, nearly = grid.reserve_mw, max(quorum(votes_mw.shape[1], votes_mw.shape[1]) - 1, 1)
    most_mw = _pickup_mw(runs, votes_mw[:, -nearly], _ONCE_IN, reserve_mw)
    all_mw = _pickup_mw(
        runs, votes_mw[:, 0], _PULSE_ONCE_IN if _is_early(after, at_ms) else _ONCE_IN, reserve_mw
    )
    least_mw = _LEAST_PICKUP.get(after, 0.0) * reserve_mw
    if after is Origin.FAULT and at_ms < LOOKS_MS[-1]:  # the last look spans that swing
        least_mw = max(least_mw, _FAULT_HZ_S * grid.inertia_mw_s_per_hz)
    return [max(most_mw, least_mw), max(all_mw, least_mw)]


def _pickup_mw(runs: NDArray[np.int32], estimate_mw: Floats, once_in: int, reserve_mw: float) -> float:
    """What one run in so many would pass. Beyond the runs at hand, the tail is taken to be exponential.

    Among few runs the worst ten are no tail, and differ by their small losses' sizes. So it is cut short.
    """
    worst_mw = np.full(runs.max(initial=0) + 1, -np.inf)
    np.maximum.at(worst_mw, runs, estimate_mw)
    worst_mw = np.sort(worst_mw[np.isfinite(worst_mw)])[::-1]
    tail_mw = worst_mw[len(worst_mw) // once_in :][:_TAIL_RUNS]
    if len(tail_mw) < _TAIL_RUNS:
        return math.inf
    top_mw, scale_mw = float(tail_mw[0]), float(np.median(tail_mw[:-1] - tail_mw[-1])) / math.log(2)
    beyond_mw = min(scale_mw * math.log(1 + once_in / len(worst_mw)), reserve_mw / 2 + max(top_mw, 0))
    return max(top_mw + beyond_mw, 0.0)


def _margins(foretold_mw: Floats, error_mw: Floats) -> dict[str, float]:
    """The usual size of an error as a line, and the multiples of it that cover most errors each way."""
    design = np.column_stack([np.ones(len(error_mw)), foretold_mw])
    weight = 1 / (foretold_mw + np.median(foretold_mw) + 1e-9)
    line, _ = nnls(design * weight[:, None], np.abs(error_mw) * weight)
    scaled = error_mw / np.maximum(design @ line, 1e-9)
    over, short = (max(conformal(sign * scaled, COVERAGE), 0) for sign in (1, -1))
    return {"error_mw": line[0], "error_share": line[1], "over": over, "short": short}
