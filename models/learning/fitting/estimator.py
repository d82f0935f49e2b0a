"""Fitting the estimator. Every margin and pickup comes from runs that the filter in question never saw."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

from models.decision.disturbance import Floats
from models.decision.estimator import LOOKS_MS, Estimator, Filter, Grid, estimate
from models.decision.history import RUNNING_MS, Origin
from models.learning.fitting.comparison import Score
from models.learning.fitting.lessons import Lesson
from models.learning.fitting.linear import NOISES, Fitter, Mask, held_out, named
from models.learning.fitting.numbers import conformal, rounded, too_poor
from models.learning.fitting.voting import Voting, by_hyperplanes, by_regressor
from models.learning.moments import ORIGINS, RUNNING, RUNS_A_SCENARIO, Moments

COVERAGE = 0.9  # of held-out errors that a margin covers, each way
_SURE = 0.996  # and the margin of the room. The very worst are near collapses, and would stall every step
FEWEST_RUNS = 10  # that need shedding, and that need none
LEAST_HELP = 0.1  # the share of its held-out needs, in MW, that a look must pick up
_FOLDS = 5
_PLAIN = ORIGINS.index(Origin.SWITCHING)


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
    scenarios = moments["run"] // RUNS_A_SCENARIO
    needing, calm = (len(set(scenarios[moments["rides_through"] == kind])) for kind in (False, True))
    if min(needing, calm) < FEWEST_RUNS:
        cause = f"{needing} runs need shedding for their frequency and {calm} need none"
        return Fit(None, (), f"{cause}, and it takes {FEWEST_RUNS} of each")
    folds = np.repeat(rng.permutation(scenarios.max() + 1), RUNS_A_SCENARIO) % _FOLDS  # of each run
    places = [*product(ORIGINS, LOOKS_MS), (None, RUNNING_MS)]
    with threadpool_limits(1):  # on matrices this small, threads mostly wait for each other
        tried = tuple(filter(None, (_try(moments, *place, grid, folds, rng) for place in places)))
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
    """A look tells how much only once it has picked up, so it learns that from losses alone.

    Plain ones teach every look its gain. Its own moments set its margins.
    """
    moments, place = moments[moments["at_ms"] == at_ms], ORIGINS.index(after) if after else RUNNING
    seen = moments[moments["after"] == place]
    if after:
        moments = moments[moments["is_loss"] & np.isin(moments["after"], (place, _PLAIN))]
    own = moments["after"] == place
    if len(set(moments["run"][own])) < FEWEST_RUNS:
        return None
    lesson, fold, every = Lesson(moments, grid, rng), folds[moments["run"]], np.ones(len(own), bool)
    need_mw, is_clear, inputs = lesson.need_mw, lesson.is_clear, lesson.inputs
    fitter, said_mw = _best_fitter(lesson, fold, grid)
    estimate_mw = estimate(said_mw)
    if after is Origin.TRIP:  # the loss is proven
        voting = Voting(np.sort(said_mw[own]), 1, 0.0, 0.0)
    elif after:
        voting = by_hyperplanes(seen, folds[seen["run"]], after, at_ms, grid, rng)
        voting = voting._replace(votes_mw=voting.votes_mw[seen["is_loss"]])
    else:
        voting = by_regressor(seen, said_mw, grid.falling_mw(lesson.features, at_ms), grid)
    if math.inf in (voting.pickup_mw, voting.unanimous_mw):
        return None

    matters = (need_mw > -grid.reserve_mw / 2) & ~is_clear
    judged = own & matters if np.count_nonzero(own & matters) >= 2 * FEWEST_RUNS else own | matters
    foretold_mw = grid.foretold_mw(lesson.usual, estimate_mw)
    # What the hyperplanes turn away is no loss of the usual shape, and the room is never asked of it.
    sheds = judged.copy()
    sheds[own] &= voting.passes() if voting.hyperplanes else True
    sheds = sheds if np.count_nonzero(sheds) >= 2 * FEWEST_RUNS else judged
    room_mw = estimate(held_out(inputs, fold, partial(lesson.room, fitter)))
    overrated = (room_mw - lesson.room_mw) / (np.maximum(room_mw, 0) + grid.reserve_mw)
    figures = _margins(foretold_mw[judged], (estimate_mw - need_mw)[judged]) | {
        "room_share": max(conformal(overrated[sheds], _SURE), 0),
        "pickup_mw": voting.pickup_mw,
        "unanimous_mw": voting.unanimous_mw,
    }
    is_first = after not in (None, Origin.TRIP)  # later, the swings of a near collapse only mislead
    can_be_urgent = is_first and len(set(moments["run"][lesson.is_urgent])) >= FEWEST_RUNS
    fitted = Filter(
        after=after,
        at_ms=at_ms,
        regressor=named(lesson.need(fitter, every)),
        hyperplanes=voting.hyperplanes,
        together=voting.together,
        room=named(lesson.room(fitter, every)),
        urgent=named(lesson.urgent(fitter, every)) if can_be_urgent else None,
        **dict(zip(figures, rounded(figures.values()), strict=True)),
    )

    is_certain = estimate_mw > fitted.over * fitted.error(foretold_mw)
    picks_up = (is_certain | lesson.is_urgent) if fitted.urgent else is_certain
    picks_up[own] &= [fitted.distance_mw(row, len(row)) > 0 for row in voting.votes_mw.tolist()]
    needs = own & (need_mw > 0)
    score = _score(picks_up, estimate_mw, need_mw, lesson.weight * (need_mw > -2 * grid.reserve_mw))
    left_out = too_poor(score.r2_percent)
    if after and need_mw[needs & picks_up].sum() <= LEAST_HELP * need_mw[needs].sum():
        left_out = "it picks up too few losses to help"
    return Tried(fitted, need_mw[own], estimate_mw[own], is_clear[own], score, left_out)


def _best_fitter(lesson: Lesson, fold: NDArray[np.int64], grid: Grid) -> tuple[Fitter, Floats]:
    """And what each pilot says by it, held out."""
    fitters = (Fitter(grid, noise) for noise in NOISES)
    trials = ((each, held_out(lesson.inputs, fold, partial(lesson.need, each))) for each in fitters)
    return min(trials, key=lambda trial: lesson.weight @ np.abs(estimate(trial[1]) - lesson.need_mw))


def _score(picks_up: Mask, estimate_mw: Floats, need_mw: Floats, weight: Floats) -> Score:
    squared = np.average((estimate_mw - need_mw) ** 2, weights=weight)
    spread = np.average((need_mw - np.average(need_mw, weights=weight)) ** 2, weights=weight)
    return Score(
        100 * float(np.average(picks_up == (need_mw > 0), weights=weight)),
        math.sqrt(squared),
        100 * float(1 - squared / max(spread, 1e-9)),
    )


def _margins(foretold_mw: Floats, error_mw: Floats) -> dict[str, float]:
    """The usual size of an error as a line, and the multiples of it that cover most errors each way."""
    design = np.column_stack([np.ones(len(error_mw)), foretold_mw])
    weight = 1 / (foretold_mw + np.median(foretold_mw) + 1e-9)
    line, _ = nnls(design * weight[:, None], np.abs(error_mw) * weight)
    scaled = error_mw / np.maximum(design @ line, 1e-9)
    over, short = (max(conformal(sign * scaled, COVERAGE), 0) for sign in (1, -1))
    return {"error_mw": line[0], "error_share": line[1], "over": over, "short": short}
