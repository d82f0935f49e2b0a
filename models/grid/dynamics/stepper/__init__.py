"""The compiled inner loop.

States advance by a second-order Adams predictor and a trapezoidal corrector. The network is solved
by iterating the loads' currents against one factorised admittance matrix. After the corrector, only
what it has moved is evaluated again. A mode that needs this to be stable grows until it gets it.
Only plain loops belong here: array expressions would multiply the time to compile.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from models.grid.dynamics.compiler import Table, compile_loop, helper, multiply_add
from models.grid.dynamics.islands import judge, take_stock
from models.grid.dynamics.motors import begin_motor_step, end_motor_step, may_stall
from models.grid.dynamics.stepper.network import TOLERANCE_PU, recover
from models.grid.dynamics.stepper.rates import evaluate, rotation
from models.grid.dynamics.stepper.tables import Tables

_SLIGHT = 2e-6  # a plant keeps its predicted rates if the corrector moves its states less than this, in sum
_FAR = 2e-4  # and the network its predicted voltages, unless it moves some plant's this much
_NO_STEPS = np.empty(0, np.intp), np.empty(0), np.empty((0, 0), complex)


@helper
def _predict(run: Any, islands: Table, buses: Table, motors: Table, states: Table) -> None:
    h, omega = run.substep_s, math.tau * run.nominal_hz
    x, rate, x_before, rate_before = states[0], states[1], states[2], states[3]
    for k in range(len(x)):
        x_before[k] = x[k]
        x[k] += h * (1.5 * rate[k] - 0.5 * rate_before[k])
        rate_before[k] = rate[k]
    if run.recovery_s < math.inf:
        recover(run, buses)
    for k in range(len(motors)):
        begin_motor_step(motors[k], buses[motors[k].bus].voltage, h, omega)
    # Guess the voltages by a parabola, in the frame that turns with their island.
    for k in range(len(islands)):
        islands[k].turn = rotation(h * omega * islands[k].slip)
    for i in range(len(buses)):
        bus = buses[i]
        turn = islands[bus.island].turn
        last, before = multiply_add(turn, bus.voltage, 0j), multiply_add(turn, bus.earlier, 0j)
        bus.voltage = multiply_add(turn, bus.earliest, multiply_add(3.0 + 0j, last - before, 0j))
        bus.earlier, bus.earliest = last, before
    for k in range(len(motors)):
        end_motor_step(motors[k], buses[motors[k].bus].voltage, h, omega)


@helper
def _correct(run: Any, buses: Table, motors: Table, plants: Table, states: Table) -> bool:
    """Mark the plants that the corrector moves. Returns whether it moves anything far."""
    h, far = run.substep_s, False
    x, rate, x_before, rate_before = states[0], states[1], states[2], states[3]
    width = np.uintp(run.width)
    moves = x_before  # which is spent. One long loop takes several states at a time
    for i in range(len(x)):
        corrected = x_before[i] + 0.5 * h * (rate[i] + rate_before[i])
        x[i], moves[i] = corrected, abs(corrected - x[i])
    for k in range(len(plants)):
        moved, first = 0.0, np.uintp(k) * width
        for i in range(first, first + width):
            moved += moves[i]
        plants[k].stale = moved > _SLIGHT
        far |= not moved < _FAR  # NaN too
    for k in range(len(motors)):
        motor = motors[k]
        before = motor.emf
        end_motor_step(motor, buses[motor.bus].voltage, h, math.tau * run.nominal_hz)
        far |= not abs((motor.emf - before).real) + abs((motor.emf - before).imag) < TOLERANCE_PU
    return far


@helper
def _forget(states: Table, buses: Table) -> None:
    """Predict from the present alone."""
    for k in range(states.shape[1]):
        states[3, k] = states[1, k]
    for i in range(len(buses)):
        buses[i].earlier = buses[i].earliest = buses[i].voltage


def _advance(tables: Tables, watch: Table, frequencies: Table, voltages: Table) -> int:
    """Fill ``frequencies`` and ``voltages``, a row a step, and return how many.

    It stops before the step in which the last island collapses, and after one in which another does.
    """
    run, islands, buses, motors = tables.run[0], tables.islands, tables.buses, tables.motors
    plants, signals, states = tables.plants, tables.signals, tables.states
    if run.collapsed:
        return 0
    if run.disturbed:
        evaluate(tables, True)
        _forget(states, buses)  # rates from before the event say nothing of those after it
        run.disturbed = False
        take_stock(run, islands)
    for step in range(len(frequencies)):
        substeps = run.calm_substeps
        for k in range(len(motors)):
            if may_stall(motors[k], buses[motors[k].bus].voltage):
                substeps = run.stall_substeps
        if substeps != run.substeps:
            run.substeps, run.substep_s = substeps, run.step_s / substeps
            _forget(states, buses)
        for _ in range(substeps):
            _predict(run, islands, buses, motors, states)
            evaluate(tables, True)
            evaluate(tables, _correct(run, buses, motors, plants, states))
        fallen = judge(run, islands, buses, plants, signals)
        if run.collapsed:
            return step
        frequencies[step] = run.nominal_hz * (1.0 + run.slip)
        for i in range(len(watch)):
            voltages[step, i] = buses[watch[i]].voltage
        if fallen:
            return step + 1
    return len(frequencies)


@cache
def stepper() -> Callable[..., int]:
    """``_advance``, compiled."""
    return compile_loop(_advance, (Tables.empty(), *_NO_STEPS))


def settle(tables: Tables) -> None:
    """Bring the voltages and rates up to date, without moving time."""
    tables.run["disturbed"] = True
    stepper()(tables, *_NO_STEPS)
