"""The blocks of control diagrams. A dynamic one returns its output and its state's rate."""

from __future__ import annotations

import math

from models.grid.dynamics.device import Signals

# A shorter lag would split every step of 1/100 s, and does nothing that a study of frequency can see.
SHORTEST_S = 0.007
_LEAST_SUPPLY = 1e-3  # so that even an overloaded bridge has a steady state
STABILISER_INPUTS = SPEED, POWER, ACCELERATING_POWER, VOLTAGE = 1, 3, 4, 5


def clamp(signal: float, low: float, high: float) -> float:
    return min(max(signal, low), high)


def clamp_about(signal: float, low: float, high: float, start: float) -> float:
    """Within limits that are moved, if need be, to take in the starting value."""
    return clamp(signal, min(low, start), max(high, start))


def deadband(signal: float, width: float) -> float:
    """Zero within ``width`` either way, with no step at the edge."""
    return signal - clamp(signal, -width, width)


def piecewise(signal: float, points: tuple[tuple[float, float], ...]) -> float:
    """Lines from the origin through the points that lie ever further right, and at a slope of 1 outside."""
    x0, y0 = 0.0, 0.0
    for x1, y1 in points:
        if x1 > x0 and signal >= 0.0:
            if signal < x1:
                return y0 + (y1 - y0) * (signal - x0) / (x1 - x0)
            x0, y0 = x1, y1
    return y0 + signal - x0


def lag(signal: float, state: float, lag_s: float) -> tuple[float, float]:
    """1 / (1 + s·lag)."""
    return lead_lag(signal, state, 0.0, lag_s)


def lead_lag(signal: float, state: float, lead_s: float, lag_s: float) -> tuple[float, float]:
    """(1 + s·lead) / (1 + s·lag). A lag of zero bypasses the block, as do two very short times."""
    if lag_s < SHORTEST_S:
        if lag_s == 0.0 or abs(lead_s) < SHORTEST_S:
            return signal, 0.0
        lead_s, lag_s = lead_s + SHORTEST_S - lag_s, SHORTEST_S  # the same phase at low frequencies
    rate = (signal - state) * (1.0 / lag_s)  # so that the division does not wait for the signal
    return state + lead_s * rate, rate


def washout(signal: float, state: float, lag_s: float) -> float:
    """s / (1 + s·lag). Its output is also its state's rate."""
    return (signal - state) / max(lag_s, SHORTEST_S)


def lag_in_loop(lag_s: float, loop_gain: float) -> float:
    """A lag whose output is fed straight back, lengthened if the closed loop would be too quick to step."""
    return max(lag_s, SHORTEST_S * (1.0 + loop_gain)) if loop_gain > 0.0 else lag_s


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
    if lag_s < SHORTEST_S:
        return clamp(signal, low, high), 0.0
    output = clamp(state, low, high)
    rate = (signal - output) * (1.0 / lag_s)
    if (output >= high and rate > 0.0) or (output <= low and rate < 0.0):
        rate = 0.0
    return output, rate


def limited_integral(signal: float, state: float, low: float, high: float) -> tuple[float, float]:
    """1 / s within limits. Store the output as the state, so that it cannot wind up."""
    output = clamp(state, low, high)
    held = (output >= high and signal > 0.0) or (output <= low and signal < 0.0)
    return output, 0.0 if held else signal


def limited_pi(
    signal: float, state: float, kp: float, ki: float, low: float, high: float
) -> tuple[float, float]:
    """kp + ki / s within limits. The integral stands still while it would push the output beyond one."""
    return limited_integral(ki * signal, state + kp * signal, low, high)


def stabiliser_input(signals: Signals, mode: int) -> float:
    """How far the signal with this code has moved."""
    if mode == SPEED:
        return signals.slip
    if mode == POWER:
        return signals.power - signals.start_torque
    if mode == ACCELERATING_POWER:
        return signals.torque - signals.power
    return signals.voltage - signals.start_voltage if mode == VOLTAGE else 0.0


def rectified(source: float, drop: float) -> float:
    """A bridge's DC voltage, where ``drop`` is its loading factor times its current (IEEE 421.5, annex D)."""
    if drop <= 0.433 * source:
        return source - 0.577 * max(drop, 0.0)
    if drop < 0.75 * source:
        return math.sqrt(0.75 * source * source - drop * drop)
    return 1.732 * max(source - drop, 0.0)


def bridge_supply(signals: Signals, kp: complex, ki: complex, kc: float) -> float:
    """The DC voltage of a bridge that is fed kp·V + j·ki·I from the machine's terminals. Unfed, it is 1."""
    if kp == 0.0 and ki == 0.0:
        return 1.0
    source = kp * complex(signals.v_d, signals.v_q) + ki * complex(-signals.i_q, signals.i_d)
    return max(rectified(abs(source), kc * signals.field_current), _LEAST_SUPPLY)


def saturation(level: float, knee: float, gain: float) -> float:
    """The extra excitation that iron needs at this level, as a share of the unsaturated excitation."""
    return gain * (level - knee) * (level - knee) / level if level > knee else 0.0


def flux_saturation(flux: float, knee: float, gain: float, exponent: float) -> float:
    """A machine's ``saturation``. With an exponent, it is ``gain`` times that power of the flux instead."""
    return gain * math.pow(flux, exponent) if exponent > 0.0 else saturation(flux, knee, gain)


def fit_saturation(low: float, at_low: float, high: float, at_high: float) -> tuple[float, float]:
    """The knee and gain of the quadratic ``saturation`` through two points."""
    if at_high == 0.0:
        return math.inf, 0.0
    ratio = math.sqrt(at_low * low / (at_high * high))
    knee = (low - ratio * high) / (1.0 - ratio)
    return knee, at_high * high / (high - knee) ** 2
