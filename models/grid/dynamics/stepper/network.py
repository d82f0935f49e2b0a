"""The loads, and the voltages that they and the machines agree on. Compiled."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from models.grid.dynamics.compiler import Table, helper, multiply_add

TOLERANCE_PU = 2e-6  # the iteration ends when no voltage moves more than this
_USABLE_PU = 1e-3  # or, at the last iteration, than this
_MAX_ITERATIONS = 200
_DAMP_AFTER = 20
_SOLAR_FADE_PU = 0.1  # a sharp cut-out would leave the network without a solution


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
def _inject_solar(run: Any, buses: Table, work: Table) -> None:
    for i in range(len(buses)):
        bus = buses[i]
        pu = abs(bus.voltage) if bus.solar > 0.0 else 0.0
        if pu > 0.0:
            share = solar_share(pu, bus.start_pu, run.solar_current_limit, run.solar_cutout_pu)
            work[i] += bus.solar * share * (bus.start_pu / pu) ** 2 * bus.voltage


@helper
def recover(run: Any, buses: Table) -> None:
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
def gather(run: Any, islands: Table, buses: Table, motors: Table, plants: Table, signals: Table) -> None:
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
def solve_network(run: Any, islands: Table, buses: Table, work: Table, factors: Table) -> None:
    """An island that has no solution collapses."""
    p_current, p_power, q_current, q_power = run.p_current, run.p_power, run.q_current, run.q_power
    for iteration in range(_MAX_ITERATIONS):
        for i in range(len(buses)):
            bus = buses[i]
            v, current = bus.voltage, bus.source
            if bus.demand.real != 0.0 or bus.demand.imag != 0.0:
                sag = bus.start_pu / max(math.sqrt(v.real * v.real + v.imag * v.imag), bus.floor_pu)
                island = islands[bus.island]
                p = island.p_scale * zip_admittance(sag, p_current, p_power)
                q = island.q_scale * zip_admittance(sag, q_current, q_power)
                current += (bus.in_matrix - complex(p * bus.demand.real, q * bus.demand.imag)) * v
            elif bus.in_matrix.real != 0.0 or bus.in_matrix.imag != 0.0:
                current += bus.in_matrix * v
            work[i] = current
        if run.any_solar:
            _inject_solar(run, buses, work)
        for i in range(len(factors)):
            factor = factors[i]
            work[factor.target] = multiply_add(factor.value, work[factor.source], work[factor.target])
        unsettled = False
        for i in range(len(buses)):
            bus = buses[i]
            change = multiply_add(bus.per_pivot, work[i], -bus.voltage)
            bus.moved = square = change.real * change.real + change.imag * change.imag
            unsettled |= not square < TOLERANCE_PU * TOLERANCE_PU  # NaN too
            bus.voltage += change if iteration < _DAMP_AFTER else 0.5 * change
        if not unsettled:
            return
    for i in range(len(buses)):
        if not buses[i].moved < _USABLE_PU * _USABLE_PU:
            islands[buses[i].island].collapsed = True
