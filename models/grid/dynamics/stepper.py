"""The compiled inner loop, and the tables that it works on.

States advance by a second-order Adams predictor and a trapezoidal corrector. The network is solved
by iterating the loads' currents against one factorised admittance matrix. After the corrector, only
what it has moved is evaluated again. A mode that needs this to be stable grows until it gets it.
Only plain loops belong here: array expressions would multiply the time to compile.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from models.grid.dynamics.compiler import SIGNALS, Table, call_model, compile_stepper, helper, record
from models.grid.dynamics.islands import ISLAND, judge, take_stock
from models.grid.dynamics.motors import MOTOR, begin_motor_step, end_motor_step, may_stall

_TOLERANCE_PU = 2e-6  # the iteration ends when no voltage moves more than this
_USABLE_PU = 1e-3  # or, at the last iteration, than this
_MAX_ITERATIONS = 200
_DAMP_AFTER = 20
_SLIGHT = 2e-6  # a plant keeps its predicted rates if the corrector moves its states less than this, in sum
_FAR = 2e-4  # and the network its predicted voltages, unless it moves some plant's this much
_LOCK_RATE = 30.0  # of an inverter's phase-locked loop, in 1/s
_SOLAR_FADE_PU = 0.1  # a sharp cut-out would leave the network without a solution

_INDEX = np.uint32  # unsigned, so that compiled code does not test for counting from the end

RUN = record(
    step_s=float,
    calm_substeps=np.int64,  # to a step, while every motor runs normally
    stall_substeps=np.int64,  # and while one may stall
    substeps=np.int64,
    substep_s=float,
    nominal_hz=float,
    width=np.int64,  # states a plant: angle, slip, then those of its models
    p_power=float,  # these nine as in LoadModel
    p_current=float,
    q_power=float,
    q_current=float,
    p_frequency=float,
    q_frequency=float,
    recovery_s=float,
    solar_current_limit=float,
    solar_cutout_pu=float,
    droop=float,  # these three as in Governing, with the deadband as a slip
    deadband=float,
    headroom=float,
    slip=float,  # of the centre of inertia of all islands together
    any_solar=bool,
    disturbed=bool,  # the rates and voltages are from before an event
    hold_voltage=bool,  # evaluate the plants alone
    out_of_step=bool,
    collapsed=bool,
)
BUS = record(
    voltage=complex,
    earlier=complex,  # the voltage one substep ago
    earliest=complex,
    source=complex,  # the machines' and motors' Norton current
    demand=complex,  # the ZIP loads' admittance at the starting voltage; zero on a dead bus
    in_matrix=complex,  # what the factors hold in its place
    nominal=complex,  # the demand without any recovery
    motor_shunt=complex,  # the motors' and their capacitors' admittance
    per_pivot=complex,  # turns what the factors leave into the voltage
    p_recovery=float,  # demand over nominal
    q_recovery=float,
    solar=float,  # as a conductance at the starting voltage
    start_pu=float,
    floor_pu=float,  # under this the load is an impedance
    moved=float,  # the square of the voltage's change in the last iteration
    row=_INDEX,  # where the factors take this bus's current, and leave its voltage
    column=_INDEX,
    island=_INDEX,
    served=bool,  # it has consumers, and a machine to feed them
)
PLANT = record(
    admittance=complex,  # on the plant's rating; zero for an inverter
    axis=complex,  # turns d + jq into the network's frame
    axis_angle=float,  # the rotor's, when that was last turned
    size=float,  # rating in service over the network's base
    weight=float,  # share of its island's inertia
    acceleration=float,  # 1 / 2H
    damping=float,
    start_angle=float,
    bus=_INDEX,
    island=_INDEX,
    follows=bool,  # an inverter: a current source, whose axis locks on to its terminal voltage
    stale=bool,  # its states have moved since its rates were found
)
CALL = record(code=np.uintp, parameters=_INDEX, state=_INDEX, plant=_INDEX, governs=bool)
FACTOR = record(value=complex, target=_INDEX, source=_INDEX)  # work[target] -= value * work[source]


class Tables(NamedTuple):
    run: Table  # one RUN
    islands: Table
    buses: Table
    motors: Table
    plants: Table
    signals: Table
    states: Table  # rows: the states, their rates, and both a substep ago
    work: Table  # one complex number a bus
    parameters: Table  # from here on never written, so copies of a simulator share them
    calls: Table  # one ``induce`` a plant, then every ``derive``
    factors: Table

    def copy(self) -> Tables:
        # As bytes, because numpy copies records field by field.
        written = [np.ndarray(table.shape, table.dtype, bytearray(table.tobytes())) for table in self[:8]]
        return Tables._make([*written, *self[8:]])


@helper
def zip_admittance(sag: Any, current: float, power: float) -> Any:
    """A ZIP load's admittance over its starting one. ``sag`` is the starting voltage over the present."""
    return 1.0 + (sag - 1.0) * (current + power * (sag + 1.0))


@helper
def solar_share(pu: Any, start_pu: Any, current_limit: float, cutout_pu: float) -> Any:
    """The inverters' power over their starting power."""
    fade = 1.0 + (pu - np.minimum(cutout_pu, start_pu)) / _SOLAR_FADE_PU
    return np.minimum(current_limit * pu / start_pu, 1.0) * np.minimum(np.maximum(fade, 0.0), 1.0)


@helper
def _turn(angle: float) -> complex:
    """exp(j·angle). For a small one, the series is as exact as the library and much cheaper."""
    if not abs(angle) < 0.15:
        return complex(math.cos(angle), math.sin(angle))
    s = angle * angle
    cos = 1.0 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800)))))
    return complex(cos, angle * (1.0 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880))))))


@helper
def _inject_solar(run: Any, buses: Table, work: Table) -> None:
    for i in range(len(buses)):
        bus = buses[i]
        pu = abs(bus.voltage) if bus.solar > 0.0 else 0.0
        if pu > 0.0:
            share = solar_share(pu, bus.start_pu, run.solar_current_limit, run.solar_cutout_pu)
            work[bus.row] += bus.solar * share * (bus.start_pu / pu) ** 2 * bus.voltage


@helper
def _recover(run: Any, buses: Table) -> None:
    """Grow or shrink each ZIP load for one substep, towards the size that draws its starting power."""
    pace = run.substep_s / run.recovery_s
    for i in range(len(buses)):
        bus = buses[i]
        if bus.served and bus.nominal.real > 0.0:
            pu = abs(bus.voltage)
            sag, square = bus.start_pu / max(pu, bus.floor_pu), (pu / bus.start_pu) ** 2
            bus.p_recovery += pace * (
                1.0 - bus.p_recovery * square * zip_admittance(sag, run.p_current, run.p_power)
            )
            bus.q_recovery += pace * (
                1.0 - bus.q_recovery * square * zip_admittance(sag, run.q_current, run.q_power)
            )
            bus.demand = complex(bus.p_recovery * bus.nominal.real, bus.q_recovery * bus.nominal.imag)


@helper
def _solve_network(run: Any, islands: Table, buses: Table, work: Table, factors: Table) -> None:
    """An island that has no solution collapses."""
    p_current, p_power, q_current, q_power = run.p_current, run.p_power, run.q_current, run.q_power
    for iteration in range(_MAX_ITERATIONS):
        for i in range(len(buses)):
            bus = buses[i]
            current = bus.source + bus.in_matrix * bus.voltage
            if bus.demand.real != 0.0 or bus.demand.imag != 0.0:
                v = bus.voltage
                sag = bus.start_pu / max(math.sqrt(v.real * v.real + v.imag * v.imag), bus.floor_pu)
                island = islands[bus.island]
                p = island.p_scale * zip_admittance(sag, p_current, p_power)
                q = island.q_scale * zip_admittance(sag, q_current, q_power)
                current -= complex(p * bus.demand.real, q * bus.demand.imag) * v
            work[bus.row] = current
        if run.any_solar:
            _inject_solar(run, buses, work)
        for i in range(len(factors)):
            work[factors[i].target] -= factors[i].value * work[factors[i].source]
        unsettled = False
        for i in range(len(buses)):
            bus = buses[i]
            change = work[bus.column] * bus.per_pivot - bus.voltage
            bus.moved = square = change.real * change.real + change.imag * change.imag
            unsettled |= not square < _TOLERANCE_PU * _TOLERANCE_PU  # NaN too
            bus.voltage += change if iteration < _DAMP_AFTER else 0.5 * change
        if not unsettled:
            return
    for i in range(len(buses)):
        if not buses[i].moved < _USABLE_PU * _USABLE_PU:
            islands[buses[i].island].collapsed = True


@helper
def _call(call: Any, signals: Table, states: Table, parameters: Table) -> None:
    x_at = states.ctypes.data + call.state
    port_at = signals.ctypes.data + call.plant * np.uintp(signals.itemsize)
    rate_at = x_at + np.uintp(states.strides[0])
    call_model(call.code, parameters.ctypes.data + call.parameters, x_at, rate_at, port_at)


@helper
def _gather(run: Any, islands: Table, buses: Table, motors: Table, plants: Table, signals: Table) -> None:
    """What the machines and motors put into the network, and what their speed does to the loads."""
    for k in range(len(buses)):
        buses[k].source = 0j
    for k in range(len(motors)):
        buses[motors[k].bus].source = motors[k].size * motors[k].admittance * motors[k].emf
    for k in range(len(islands)):
        islands[k].slip = 0.0
    for k in range(len(plants)):
        plant, port = plants[k], signals[k]
        if plant.follows:
            if plant.size > 0.0:
                buses[plant.bus].source += plant.size * complex(port.i_d, port.i_q) * plant.axis
        elif plant.size > 0.0:
            emf = complex(port.e_d, port.e_q) * plant.axis
            buses[plant.bus].source += plant.size * plant.admittance * emf
            islands[plant.island].slip += plant.weight * port.slip
    for k in range(len(islands)):
        islands[k].p_scale = 1.0 + run.p_frequency * islands[k].slip
        islands[k].q_scale = 1.0 + run.q_frequency * islands[k].slip


@helper
def _evaluate(
    run: Any,
    islands: Table,
    buses: Table,
    motors: Table,
    plants: Table,
    signals: Table,
    states: Table,
    work: Table,
    parameters: Table,
    calls: Table,
    factors: Table,
    whole: bool,
) -> None:
    """From the states to the voltages, and from both to the rates.

    Unless ``whole``, the voltages stay as they are, and so do the rates of plants that are not ``stale``.
    """
    for k in range(len(plants)):
        plant, port = plants[k], signals[k]
        plant.stale = (whole or plant.stale) and plant.size > 0.0
        if plant.stale:
            _call(calls[k], signals, states, parameters)
            port.angle, port.slip = states[0, k * run.width], states[0, k * run.width + 1]
            plant.axis *= _turn(port.angle - plant.axis_angle)
            plant.axis_angle = port.angle
    if whole:
        _gather(run, islands, buses, motors, plants, signals)
        if not run.hold_voltage:
            _solve_network(run, islands, buses, work, factors)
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


@helper
def _predict(run: Any, islands: Table, buses: Table, motors: Table, states: Table) -> None:
    h, omega = run.substep_s, math.tau * run.nominal_hz
    x, rate, x_before, rate_before = states[0], states[1], states[2], states[3]
    for k in range(len(x)):
        x_before[k] = x[k]
        x[k] += h * (1.5 * rate[k] - 0.5 * rate_before[k])
        rate_before[k] = rate[k]
    if run.recovery_s < math.inf:
        _recover(run, buses)
    for k in range(len(motors)):
        begin_motor_step(motors[k], buses[motors[k].bus].voltage, h, omega)
    # Guess the voltages by a parabola, in the frame that turns with their island.
    for k in range(len(islands)):
        islands[k].turn = _turn(h * omega * islands[k].slip)
    for i in range(len(buses)):
        bus = buses[i]
        turn = islands[bus.island].turn
        last, before = bus.voltage * turn, bus.earlier * turn
        bus.voltage = 3.0 * (last - before) + bus.earliest * turn
        bus.earlier, bus.earliest = last, before
    for k in range(len(motors)):
        end_motor_step(motors[k], buses[motors[k].bus].voltage, h, omega)


@helper
def _correct(run: Any, buses: Table, motors: Table, plants: Table, states: Table) -> bool:
    """Mark the plants that the corrector moves. Returns whether it moves anything far."""
    h, far = run.substep_s, False
    x, rate, x_before, rate_before = states[0], states[1], states[2], states[3]
    width = np.uintp(run.width)
    for k in range(len(plants)):
        moved, first = 0.0, np.uintp(k) * width
        for i in range(first, first + width):
            corrected = x_before[i] + 0.5 * h * (rate[i] + rate_before[i])
            moved += abs(corrected - x[i])
            x[i] = corrected
        plants[k].stale = moved > _SLIGHT
        far |= not moved < _FAR  # NaN too
    for k in range(len(motors)):
        motor = motors[k]
        before = motor.emf
        end_motor_step(motor, buses[motor.bus].voltage, h, math.tau * run.nominal_hz)
        far |= not abs((motor.emf - before).real) + abs((motor.emf - before).imag) < _TOLERANCE_PU
    return far


@helper
def _forget(states: Table, buses: Table) -> None:
    """Predict from the present alone."""
    for k in range(states.shape[1]):
        states[3, k] = states[1, k]
    for i in range(len(buses)):
        buses[i].earlier = buses[i].earliest = buses[i].voltage


def _advance(
    runs: Table,
    islands: Table,
    buses: Table,
    motors: Table,
    plants: Table,
    signals: Table,
    states: Table,
    work: Table,
    parameters: Table,
    calls: Table,
    factors: Table,
    watch: Table,
    frequencies: Table,
    voltages: Table,
) -> int:
    """Fill ``frequencies`` and ``voltages``, a row a step, and return how many.

    It stops before the step in which the last island collapses, and after one in which another does.
    """
    run = runs[0]
    if run.collapsed:
        return 0
    tables = islands, buses, motors, plants, signals, states, work, parameters, calls, factors
    if run.disturbed:
        _evaluate(run, *tables, True)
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
            _evaluate(run, *tables, True)
            _evaluate(run, *tables, _correct(run, buses, motors, plants, states))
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
    """``_advance``, compiled. It takes the fields of ``Tables``, the watched positions and the outputs."""
    kinds = (
        RUN,
        ISLAND,
        BUS,
        MOTOR,
        PLANT,
        SIGNALS,
        float,
        complex,
        float,
        CALL,
        FACTOR,
        np.intp,
        float,
        complex,
    )
    matrices = {6, 13}
    return compile_stepper(
        _advance, (np.empty((2, 2) if i in matrices else 2, k) for i, k in enumerate(kinds))
    )
