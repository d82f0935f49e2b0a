"""The estimator's linear fits. A design has a row for each moment: a one, and the pilots' mean inputs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.decision.adaptive import Linear
from models.decision.disturbance import Floats
from models.decision.estimator import INPUTS, Grid
from models.learning.fitting.numbers import rounded

Mask = NDArray[np.bool_]

NOISES = (1.0, 3.0, 9.0)  # times the next, which is in Hz and pu
_NOISE = np.array([0.0, *({"df": 5e-4, "dv": 3e-4, "deep": 2e-3}[name.split("_")[0]] for name in INPUTS)])
_IS_FREQUENCY = np.array([False, *(name.startswith("df") for name in INPUTS)])
_OUTLYING, _TRUST_ROUNDS = 6.0, 4  # a moment so many median errors off counts half
_ROUNDS = 12


class Goal(NamedTuple):
    """For each moment: a limit, and the cost of each MW past it."""

    mw: Floats
    cost: Floats


@dataclass(frozen=True, slots=True)
class Fitter:
    grid: Grid
    noise: float = NOISES[1]

    def prior(self) -> tuple[Floats, Floats]:
        """As if each input had more noise than was simulated, so that no weight leans on a detail.

        Real grids rest further from nominal than simulated ones, so a fit is also told what that means:
        half a band lower in every window is half the reserve used. Both add to its normal equations.
        """
        resting = -self.grid.band_hz / 2 * _IS_FREQUENCY
        normal = np.diag((self.noise * _NOISE) ** 2) + np.outer(resting, resting)
        return normal, resting * self.grid.reserve_mw / 2

    def ridge(self, design: Floats, need_mw: Floats, weight: Floats) -> Floats:
        weighted, (normal, pull) = design.T * (weight / weight.sum()), self.prior()
        solution: Floats = np.linalg.solve(weighted @ design + normal, weighted @ need_mw + pull)
        return solution

    def trust(self, design: Floats, need_mw: Floats, weight: Floats) -> Floats:
        """Little for the few moments that are far from linear, as in a near collapse. They bend the fit."""
        trusted = np.ones(len(need_mw))
        for _ in range(_TRUST_ROUNDS):
            off_mw = np.abs(design @ self.ridge(design, need_mw, weight * trusted) - need_mw) * np.sqrt(
                weight
            )
            trusted = 1 / (1 + (off_mw / (_OUTLYING * np.median(off_mw) + 1e-9)) ** 2)
        return trusted

    def between(self, design: Floats, low: Goal, high: Goal) -> Floats:
        """Least squares that costs nothing from ``low`` to ``high``."""
        has_low = low.cost > 0
        solution = self.ridge(design, np.where(has_low, low.mw, high.mw), np.minimum(low.cost + high.cost, 1))
        for _ in range(_ROUNDS):
            said_mw = design @ solution
            under, over = low.cost * (said_mw < low.mw), high.cost * (said_mw > high.mw)
            goal_mw = np.where(over > 0, high.mw, np.where(under > 0, low.mw, said_mw))
            solution += (self.ridge(design, goal_mw, under + over + 1e-3) - solution) / 2
        return solution


def held_out(inputs: Floats, fold: NDArray[np.int64], fit: Callable[[Mask], Floats]) -> Floats:
    """What each pilot says at each moment, by a fit to the other folds. Of several planes, the least."""
    held_mw: Floats = np.empty(inputs.shape[:2])
    for held in (fold == each for each in np.unique(fold)):
        solution = fit(~held)
        said_mw = solution[0] + inputs[held] @ solution[1:]
        held_mw[held] = said_mw.reshape(*said_mw.shape[:2], -1).min(axis=2)
    return held_mw


def named(solution: Floats) -> Linear:
    constant, *weights = rounded(solution.tolist())
    return Linear(constant=constant, weights=dict(zip(INPUTS, weights, strict=True)))
