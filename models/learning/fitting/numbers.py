"""What every fit does with its numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from models.decision.disturbance import Floats

LEAST_R2_PERCENT = 50.0  # a part that explains less of the need may not shed


def conformal(residuals: Floats, coverage: float) -> float:
    """The bound that a fresh residual stays under with at least this probability, or else the greatest."""
    return float(np.sort(residuals)[min(math.ceil((len(residuals) + 1) * coverage), len(residuals)) - 1])


def rounded(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(f"{value:.6g}") for value in values)


def too_poor(r2_percent: float) -> str:
    """Why a part with this score is left out, or nothing."""
    if r2_percent >= LEAST_R2_PERCENT:
        return ""
    return f"it explains {max(r2_percent, 0):.0f}% of the need, and must explain {LEAST_R2_PERCENT:.0f}%"
