"""The fastest mode of any plant, which decides how short a substep must be."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dgeev

from models.grid.dynamics.compiler import Table
from models.grid.dynamics.stepper import settle
from models.grid.dynamics.stepper.tables import Tables

STABLE_REACH = 1.2  # substep times the fastest eigenvalue
_REAL_REACH = 1.6  # the same for a mode that does not oscillate, where the integrator's limit is 2
_NUDGE = -1e-7  # downwards, so that a control at its ceiling still moves
_POWER = 32


def fastest_mode(tables: Tables) -> tuple[float, int]:
    """The limiting eigenvalue, in 1/s, and its plant. Eigenvalues are slow, so a bound rules most out."""
    jacobians = _jacobians(tables)
    if (broken := ~np.isfinite(jacobians).all(axis=(1, 2))).any():
        return math.inf, int(broken.argmax())
    used = jacobians.any(axis=(0, 2))  # a bypassed block's state has no rate
    jacobians = jacobians.compress(used, 1).compress(used, 2)
    bounds, fastest = _bounds(jacobians), (0.0, 0)
    for plant in np.argsort(-bounds).tolist():
        if bounds[plant] <= fastest[0]:
            break
        real, imaginary, *_ = dgeev(jacobians[plant], compute_vl=False, compute_vr=False)
        for decay, turn in zip(real.tolist(), imaginary.tolist(), strict=True):
            limit = math.hypot(decay, turn) if turn else abs(decay) * STABLE_REACH / _REAL_REACH
            fastest = max(fastest, (limit, plant))
    return fastest


def _jacobians(tables: Tables) -> Table:
    """Each plant's, against a fixed terminal voltage: the stiffest network."""
    probe = tables.copy()
    probe.run["hold_voltage"] = True
    probe.run["deadband"], probe.run["headroom"] = 0.0, math.inf  # either would hide the governor's loop
    count, width = len(tables.plants), int(tables.run["width"][0])
    signals, steady = probe.signals.view(float), tables.signals.view(float)  # records are slow to copy
    states, rates = probe.states[:2].reshape(2, count, width)
    trials = states + _NUDGE * np.eye(width)[:, None]
    for trial in trials:
        states[:], signals[:] = trial, steady
        settle(probe)
        trial[:] = rates
    jacobians: Table = trials.transpose(1, 2, 0) / _NUDGE  # the rates were zero
    return jacobians


def _bounds(matrices: Table) -> Table:
    """No eigenvalue exceeds the nth root of a norm of the nth power, and for a large n one comes close."""
    scales = 1.0 + np.abs(matrices).sum(axis=(1, 2))
    powers = np.linalg.matrix_power(matrices / scales[:, None, None], _POWER)
    bounds: Table = scales * np.abs(powers).sum(axis=(1, 2)) ** (1 / _POWER)
    return bounds
