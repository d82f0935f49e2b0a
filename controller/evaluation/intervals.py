"""Estimates with their 95% confidence intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import binomtest

from models.learning.pmu_model import Floats

_RESAMPLES = 1000


@dataclass(frozen=True, slots=True)
class Estimate:
    value: float
    low: float
    high: float


def share(hits: Sequence[bool]) -> Estimate | None:
    """By Wilson's score, which stays honest at none and at all."""
    if not hits:
        return None
    low, high = binomtest(sum(hits), len(hits)).proportion_ci(method="wilson")
    return Estimate(sum(hits) / len(hits), float(low), float(high))


def mean(values: Sequence[float]) -> Estimate | None:
    return _bootstrap(np.array(values), np.mean)


def median(values: Sequence[float]) -> Estimate | None:
    return _bootstrap(np.array(values), np.median)


def ratio(these: Sequence[float], those: Sequence[float]) -> Estimate | None:
    """Of the totals, resampled in pairs."""
    if not any(those):
        return None
    return _bootstrap(
        np.column_stack([these, those]),
        lambda pairs: pairs[:, 0].sum() / total if (total := pairs[:, 1].sum()) else np.nan,
    )


def _bootstrap(sample: Floats, statistic: Callable[[Floats], float]) -> Estimate | None:
    if not len(sample):
        return None
    rng = np.random.default_rng(0)
    again = [statistic(sample[rng.integers(len(sample), size=len(sample))]) for _ in range(_RESAMPLES)]
    low, high = np.nanquantile(again, [0.025, 0.975]).tolist()
    return Estimate(float(statistic(sample)), low, high)
