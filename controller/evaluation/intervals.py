"""Estimates with their 95% confidence intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import binomtest

from models.learning.pmu_model import Floats

_BATCHES, _AT_ONCE = 10, 100  # of resamples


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
    return _bootstrap(np.array(values), lambda sample: sample.mean(axis=-1))


def median(values: Sequence[float]) -> Estimate | None:
    return _bootstrap(np.array(values), lambda sample: np.median(sample, axis=-1))


def ratio(these: Sequence[float], those: Sequence[float]) -> Estimate | None:
    """Of the totals, resampled in pairs."""

    def of_totals(pairs: Floats) -> Floats:
        over, under = pairs.sum(axis=-1)
        quotient: Floats = over / np.where(under, under, np.nan)
        return quotient

    return _bootstrap(np.array([these, those]), of_totals) if any(those) else None


def _bootstrap(sample: Floats, statistic: Callable[[Floats], Floats]) -> Estimate | None:
    """Cases run along the last axis."""
    if not (count := sample.shape[-1]):
        return None
    rng = np.random.default_rng(0)
    again = [statistic(sample[..., rng.integers(count, size=(_AT_ONCE, count))]) for _ in range(_BATCHES)]
    low, high = np.nanquantile(again, [0.025, 0.975]).tolist()
    return Estimate(float(statistic(sample)), low, high)
