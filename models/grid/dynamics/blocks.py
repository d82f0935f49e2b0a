"""The blocks of control diagrams. A dynamic one returns its output and its state's rate."""

from __future__ import annotations

import math


def lead_lag(signal: float, state: float, lead_s: float, lag_s: float) -> tuple[float, float]:
    """(1 + s·lead) / (1 + s·lag). A lag of zero bypasses the block."""
    if lag_s == 0.0:
        return signal, 0.0
    rate = (signal - state) / lag_s
    return state + lead_s * rate, rate


def second_order(
    signal: float, state: float, slope: float, n1: float, n2: float, d1: float, d2: float
) -> tuple[float, float, float]:
    """(1 + n1·s + n2·s²) / (1 + d1·s + d2·s²), with the rates of both states."""
    if d2 == 0.0:
        output, rate = lead_lag(signal, state, n1, d1)
        return output, rate, 0.0
    curvature = (signal - state - d1 * slope) / d2
    return state + n1 * slope + n2 * curvature, slope, curvature


def limited_lag(signal: float, state: float, lag_s: float, low: float, high: float) -> tuple[float, float]:
    """1 / (1 + s·lag) within limits. Store the output as the state, so that it cannot wind up."""
    if lag_s == 0.0:
        return min(max(signal, low), high), 0.0
    output = min(max(state, low), high)
    rate = (signal - output) / lag_s
    if (output >= high and rate > 0.0) or (output <= low and rate < 0.0):
        rate = 0.0
    return output, rate


def limited_integral(signal: float, state: float, low: float, high: float) -> tuple[float, float]:
    """1 / s within limits. Store the output as the state, so that it cannot wind up."""
    output = min(max(state, low), high)
    held = (output >= high and signal > 0.0) or (output <= low and signal < 0.0)
    return output, 0.0 if held else signal


def saturation(level: float, knee: float, gain: float) -> float:
    """The extra excitation that iron needs at this level, as a share of the unsaturated excitation."""
    return gain * (level - knee) * (level - knee) / level if level > knee else 0.0


def fit_saturation(low: float, at_low: float, high: float, at_high: float) -> tuple[float, float]:
    """The knee and gain of the quadratic ``saturation`` through two points."""
    if at_high == 0.0:
        return math.inf, 0.0
    ratio = math.sqrt(at_low * low / (at_high * high))
    knee = (low - ratio * high) / (1.0 - ratio)
    return knee, at_high * high / (high - knee) ** 2
