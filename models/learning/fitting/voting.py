"""How a filter tells a need from none: of a few ways, the one that picks up most held-out needs."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.decision.adaptive import Linear
from models.decision.disturbance import Floats
from models.decision.estimator import Grid
from models.decision.history import Origin
from models.learning.fitting.hyperplanes import fit_hyperplanes
from models.learning.fitting.lessons import is_clear, with_swings
from models.learning.fitting.linear import Goal, Mask, held_out, named
from models.learning.fitting.pickups import ONCE_IN, Quiet, pickups_mw, rarity
from models.learning.moments import Moments

_LEAST_HZ_S = 0.008  # the running filter ignores a slower fall, since real grids wander more than ours
_PLANES = 6
_WORSE = 1.5  # a non-event may well be so many times as large as those at hand
_FALSE_TRIP = 30.0  # times as bad as a need that waits for the next look
_URGENT = 3.0  # the same for a need that cannot
_WITHIN_RESERVE = 0.1  # a loss that only just rides through may look like a collapse, so it counts for less


class Voting(NamedTuple):
    votes_mw: Floats  # of each moment's pilots, held out, lowest first
    together: int
    pickup_mw: float
    unanimous_mw: float
    hyperplanes: tuple[Linear, ...] = ()

    def passes(self) -> Mask:
        """With every pilot heard."""
        passes: Mask = self.votes_mw[:, : self.together].mean(axis=1) > self.unanimous_mw
        return passes


def by_regressor(moments: Moments, said_mw: Floats, bound_mw: Floats, grid: Grid) -> Voting:
    voting = _counted(moments, said_mw, bound_mw, 1, ONCE_IN, grid)
    least_mw = grid.inertia_mw_s_per_hz * _LEAST_HZ_S
    return voting._replace(
        pickup_mw=max(voting.pickup_mw, least_mw), unanimous_mw=max(voting.unanimous_mw, least_mw)
    )


def _counted(
    moments: Moments, said_mw: Floats, bound_mw: Floats, together: int, once_in: int, grid: Grid
) -> Voting:
    votes_mw = np.minimum(np.sort(said_mw), bound_mw[:, None])
    is_quiet = is_clear(moments, grid) & ~moments["is_loss"]
    quiet = Quiet(moments["run"][is_quiet], votes_mw[is_quiet])
    return Voting(votes_mw, together, *pickups_mw(quiet, together, once_in, grid.reserve_mw))


def by_hyperplanes(
    moments: Moments, fold: NDArray[np.int64], after: Origin, at_ms: int, grid: Grid, rng: np.random.Generator
) -> Voting:
    """On a small grid the lowest pilot tells a loss best. On a large one, the furthest has yet to feel it."""
    features = moments["features"].astype(float)
    inputs, bound_mw = grid.inputs(features), grid.falling_mw(features, at_ms)
    sizes = np.where(moments["is_loss"], 1, rng.uniform(1, _WORSE, len(moments)))
    swung = grid.inputs(with_swings(sizes[:, None, None] * features, rng))
    needs, reserve_mw = moments["need_mw"] > 0, grid.reserve_mw
    is_urgent = needs & moments["is_urgent"]
    need_mw = np.where(is_urgent, reserve_mw, np.minimum(moments["need_mw"], reserve_mw))
    missed = needs * np.where(is_urgent, _URGENT, 1)
    tripped = is_clear(moments, grid) * np.where(moments["is_loss"], _WITHIN_RESERVE, 1)

    def fit(taught: Floats, count: int, rows: Mask) -> Floats:
        """A need may be rated at anything over a reserve, and a non-event at anything well under zero."""
        low, high = missed[rows], tripped[rows]
        return fit_hyperplanes(
            taught[rows],
            Goal(need_mw[rows], low / max(2 * low.sum(), 1)),
            Goal(np.full(len(high), -reserve_mw / 2), _FALSE_TRIP * high / max(2 * high.sum(), 1)),
            count,
            grid,
        )

    ways = []
    for way in partial(fit, swung, 1), partial(fit, swung.mean(axis=1, keepdims=True), _PLANES):
        said_mw = held_out(inputs, fold, way)
        for together in sorted({1, max(inputs.shape[1] - 1, 1)}):
            ways.append((way, _counted(moments, said_mw, bound_mw, together, rarity(after, at_ms), grid)))
    way, best = max(ways, key=lambda each: np.count_nonzero(each[1].passes() & needs))
    return best._replace(hyperplanes=tuple(map(named, way(np.ones(len(moments), bool)).T)))
