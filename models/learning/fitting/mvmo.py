"""Mean-variance mapping optimisation: a search for costs that have no gradient, such as an error count."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ARCHIVE = 5
_EXPLORING, _REFINING = 0.7, 12.0  # the shape factor at the start and at the end


def mapped(uniform: Floats, mean: Floats, shape: Floats) -> Floats:
    """Bend uniform draws on [0, 1] towards the mean, the more so the greater the shape."""

    def curve(x: Floats | float) -> Floats:
        bent: Floats = mean * (1 - np.exp(-x * shape)) + (1 - mean) * np.exp(-(1 - x) * shape)
        return bent

    return curve(uniform) + (1 - curve(1.0) + curve(0.0)) * uniform - curve(0.0)


def minimise(
    cost: Callable[[Floats], float],
    lower: Floats,
    upper: Floats,
    rng: np.random.Generator,
    trials: int = 4000,
) -> Floats:
    """The best point found within the bounds."""
    size = len(lower)
    archive = [(cost(lower + point * (upper - lower)), point) for point in rng.random((ARCHIVE, size))]
    variance = np.ones(size)
    changed = True
    for progress in np.linspace(0, 1, trials):
        if changed:
            archive = sorted(archive, key=lambda entry: entry[0])[:ARCHIVE]
            points = np.array([point for _, point in archive])
            mean, spread = points.mean(axis=0), points.var(axis=0)
            variance = np.where(spread > 1e-20, spread, variance)  # a zero would freeze the variable
        factor = _EXPLORING + (_REFINING - _EXPLORING) * progress**2
        redrawn = rng.permutation(size) <= rng.integers(size)
        fresh = mapped(rng.random(size), mean, -np.log(variance) * factor)
        child = np.where(redrawn, fresh, archive[0][1])
        child_cost = cost(lower + child * (upper - lower))
        if changed := child_cost < archive[-1][0]:
            archive.append((child_cost, child))
    best: Floats = min(archive, key=lambda entry: entry[0])[1]
    return lower + best * (upper - lower)
