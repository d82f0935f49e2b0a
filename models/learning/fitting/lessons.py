"""What one filter is taught: its moments, and the goal of each part that gives an amount."""

from __future__ import annotations

import numpy as np

from models.decision.disturbance import Floats
from models.decision.estimator import Grid, middle
from models.decision.history import EDGES_MS, WINDOWS
from models.learning.fitting.linear import Fitter, Goal, Mask
from models.learning.moments import Moments
from models.learning.world.day import MODES_HZ

_EVEN = 3.0  # reserves: moments with more than this foretold have larger errors, and weigh less
_CLEAR = 0.2  # of the reserve: with this much to spare, a trip is a false one
_SWINGING, _SWING_HZ = 0.3, 0.05  # the share of moments that gets a swing on top, and the largest
# How much worse each of these is than the opposite error:
_OVERSHOOT, _TOO_LATE = 50.0, 2.0


class Lesson:
    """Each method fits one part to the given rows."""

    def __init__(self, moments: Moments, grid: Grid, rng: np.random.Generator) -> None:
        self._grid = grid
        self.need_mw, self.room_mw = moments["need_mw"].astype(float), moments["room_mw"].astype(float)
        self.features = with_swings(moments["features"].astype(float), rng)
        self.usual, self.inputs = -middle(-self.features.swapaxes(1, 2)), grid.inputs(self.features)
        self.is_clear = is_clear(moments, grid)
        self.is_urgent = moments["is_urgent"] & (self.need_mw > 0)
        self._design = np.insert(self.inputs.mean(axis=1), 0, 1, axis=1)
        self.weight = 1 / (1 + (grid.foretold_mw(self.usual, self.need_mw) / (_EVEN * grid.reserve_mw)) ** 2)
        self.weight *= Fitter(grid).trust(self._design, self.need_mw, self.weight)

    def need(self, fitter: Fitter, rows: Mask) -> Floats:
        return fitter.ridge(self._design[rows], self.need_mw[rows], self.weight[rows])

    def room(self, fitter: Fitter, rows: Mask) -> Floats:
        rows = rows & (self.need_mw > -self._grid.reserve_mw)
        room_mw, weight = self.room_mw[rows], self.weight[rows]
        return fitter.between(self._design[rows], Goal(room_mw, weight), Goal(room_mw, _OVERSHOOT * weight))

    def urgent(self, fitter: Fitter, rows: Mask) -> Floats:
        """An urgent need must be covered, within the room. Any other must only not be passed."""
        rows = rows & ~self.is_clear
        need_mw, is_urgent = self.need_mw[rows], self.is_urgent[rows]
        most = Goal(np.where(is_urgent, self.room_mw[rows], np.maximum(need_mw, 0)), np.ones(len(need_mw)))
        return fitter.between(self._design[rows], Goal(need_mw, _TOO_LATE * is_urgent), most)


def is_clear(moments: Moments, grid: Grid) -> Mask:
    """Whether a trip would be a false one."""
    clear: Mask = moments["rides_through"] & (moments["need_mw"] < -_CLEAR * grid.reserve_mw)
    return clear


def with_swings(features: Floats, rng: np.random.Generator) -> Floats:
    """A swing changes no need, and adds to the features."""
    count, pilots, _ = features.shape
    edges_s = np.array(EDGES_MS) / 1000
    rad_s = 2 * np.pi * rng.uniform(*MODES_HZ, (count, 1))
    means = (
        np.diff(np.sin(rad_s * edges_s + rng.uniform(0, 2 * np.pi, (count, 1)))) / rad_s / np.diff(edges_s)
    )
    sides = np.where(rng.random((count, 1)) < 0.5, 1, rng.choice([-1, 1], (count, pilots)))
    peak_hz = rng.uniform(0, _SWING_HZ, (count, 1)) * (rng.random((count, 1)) < _SWINGING)
    features[..., :WINDOWS] += (peak_hz * sides * rng.uniform(0.5, 1, (count, pilots)))[..., None] * means[
        :, None
    ]
    return features
