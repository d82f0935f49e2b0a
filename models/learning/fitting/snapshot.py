"""Fitting one zone's snapshot models. Rows are voltage, frequency and ROCOF."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from models.decision.model import Hyperplane, Regressor
from models.learning.fitting.mvmo import minimise

Floats = NDArray[np.float64]

_SEARCHES = 3
_MARGIN = 0.1  # in standard deviations; points nearer the plane than this count against it in a tie


def fit_hyperplane(rows: Floats, needs_shedding: NDArray[np.bool_], rng: np.random.Generator) -> Hyperplane:
    """The plane with the fewest errors that MVMO finds, and among equals the one with the widest margin.

    The search runs in standardised features, over the plane's direction and offset. Those are bounded
    even where ROCOF matters far more than frequency, as the published coefficients are not.
    """
    mean, scale = rows.mean(axis=0), np.maximum(rows.std(axis=0), 1e-9)
    standard = (rows - mean) / scale
    side = np.where(needs_shedding, 1.0, -1.0)

    def normal(point: Floats) -> Floats:
        tilt, turn = point[:2]
        return np.array([np.sin(tilt), -np.cos(tilt) * np.cos(turn), np.cos(tilt) * np.sin(turn)])

    def cost(point: Floats) -> float:
        margin = side * (standard @ normal(point) + point[2])
        crowding = np.maximum(_MARGIN - margin, 0).mean()
        return float(np.count_nonzero(margin <= 0) + crowding / (1 + crowding))

    bound = np.array([1.5, 1.5, 4.0])  # under a right angle, so that a lower frequency always leans to shed
    best = min((minimise(cost, -bound, bound, rng) for _ in range(_SEARCHES)), key=cost)
    weights = normal(best) / scale
    voltage, _, rocof = weights / -weights[1]
    return Hyperplane(constant=(best[2] - weights @ mean) / -weights[1], voltage=voltage, rocof=rocof)


def fit_regressor(rows: Floats, shed_mw: Floats) -> Regressor:
    mean = rows.mean(axis=0)
    weights = np.linalg.lstsq(rows - mean, shed_mw - shed_mw.mean())[0]
    voltage, frequency, rocof = weights
    constant = shed_mw.mean() - weights @ mean
    return Regressor(constant=constant, voltage=voltage, frequency=frequency, rocof=rocof)
