"""The plants' rates of change, from their models and the network. Compiled."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from models.grid.dynamics.compiler import Table, call_model, helper
from models.grid.dynamics.stepper.network import gather, solve_network
from models.grid.dynamics.stepper.tables import Tables

_LOCK_RATE = 30.0  # of an inverter's phase-locked loop, in 1/s


@helper
def rotation(angle: float) -> complex:
    """exp(j·angle). For a small one, the series is as exact as the library and much cheaper."""
    if not abs(angle) < 0.15:
        return complex(math.cos(angle), math.sin(angle))
    s = angle * angle
    cos = 1.0 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800)))))
    return complex(cos, angle * (1.0 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880))))))


@helper
def _call(call: Any, signals: Table, states: Table, parameters: Table) -> None:
    x_at = states.ctypes.data + call.state
    port_at = signals.ctypes.data + call.plant * np.uintp(signals.itemsize)
    rate_at = x_at + np.uintp(states.strides[0])
    call_model(call.code, parameters.ctypes.data + call.parameters, x_at, rate_at, port_at)


@helper
def evaluate(tables: Tables, whole: bool) -> None:
    """From the states to the voltages, and from both to the rates.

    Unless ``whole``, the voltages stay as they are, and so do the rates of plants that are not ``stale``.
    """
    runs, islands, buses, motors, plants, signals, states, work, parameters, calls, factors = tables
    run = runs[0]
    for k in range(len(plants)):
        plant, port = plants[k], signals[k]
        plant.stale = (whole or plant.stale) and plant.size > 0.0
        if plant.stale:
            _call(calls[k], signals, states, parameters)
            port.angle, port.slip = states[0, k * run.width], states[0, k * run.width + 1]
            plant.axis *= rotation(port.angle - plant.axis_angle)
            plant.axis_angle = port.angle
    if whole:
        gather(run, islands, buses, motors, plants, signals)
        if not run.hold_voltage:
            solve_network(run, islands, buses, work, factors)
    for k in range(len(plants)):
        plant, port = plants[k], signals[k]
        if plant.stale:
            v = buses[plant.bus].voltage * plant.axis.conjugate()
            if plant.follows:
                port.e_d, port.e_q, port.slip = v.real, v.imag, islands[plant.island].slip
                current = complex(port.i_d, port.i_q)
            else:
                current = (complex(port.e_d, port.e_q) - v) * plant.admittance
            port.v_d, port.v_q, port.i_d, port.i_q = v.real, v.imag, current.real, current.imag
            port.voltage = math.sqrt(v.real * v.real + v.imag * v.imag)
            port.power = port.e_d * port.i_d + port.e_q * port.i_q
    per_droop = 1.0 / run.droop
    for i in range(len(plants), len(calls)):
        call = calls[i]
        if plants[call.plant].stale:
            port = signals[call.plant]
            slip = port.slip
            if call.governs:
                port.slip = (slip - min(max(slip, -run.deadband), run.deadband)) * per_droop
                port.headroom = run.headroom
            _call(call, signals, states, parameters)
            if call.governs:
                port.slip = slip
                port.torque = min(port.torque, port.start_torque + run.headroom)
    for k in range(len(plants)):
        plant, port = plants[k], signals[k]
        if plant.stale:
            states[1, k * run.width] = math.tau * run.nominal_hz * port.slip
            if plant.follows:
                states[1, k * run.width] -= _LOCK_RATE * port.v_d
            else:
                surplus = port.torque - port.power - plant.damping * port.slip
                states[1, k * run.width + 1] = plant.acceleration * surplus
