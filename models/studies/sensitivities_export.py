"""Sensitivities of pilots and watched branches, for the intact network and under outages."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from models.decision.sensitivity_table import BranchEffect, Condition, PilotEffect, SensitivityTable
from models.grid.admittance import bus_index
from models.grid.network import Load, Network
from models.grid.powerflow import NotConverged, PowerFlow, Reals, solve
from models.studies.outages import Outage, apply_outages, find_branch
from models.studies.sensitivities import Sensitivities, bases_a, currents_pu, end_of, limits_pu
from userfiles.errors import InputError

MAX_FIGURES = 1_500_000  # about what a file of the largest size holds
_IDLE_PU = 1e-6  # a current this small has no direction, so its magnitude has no derivative


def sensitivity_table(
    network: Network,
    pilots: Sequence[int],
    watched: Sequence[str],
    outages: Sequence[Outage] = (),
    feeders: Mapping[str, str] | None = None,
    advance: Callable[[int], None] = lambda _: None,
) -> tuple[SensitivityTable, dict[str, str]]:
    """The table, with a condition for each outage alone; and why each outage that it lacks was left out.

    ``feeders`` gives the load of each of a scheme's feeders. Without it, every load is listed.
    """
    index, by_name = bus_index(network), {load.name: load for load in network.loads}
    if unknown := [bus for bus in pilots if bus not in index]:
        raise InputError(f"{network.name} has no bus {unknown[0]} to be a pilot")
    pilots, ends = list(dict.fromkeys(pilots)), dict(_watched_end(network, text) for text in watched)
    named = by_name if feeders is None else {feeder: by_name[load] for feeder, load in feeders.items()}
    loads = _lumped([load for name, load in by_name.items() if feeders is None or name in feeders.values()])
    if not loads:
        raise InputError(f"{network.name} has no load to shed")
    if (figures := (1 + len(outages)) * (len(pilots) + len(ends)) * len(loads)) > MAX_FIGURES:
        raise InputError(
            f"that is {figures:,} figures, and a file holds {MAX_FIGURES:,}; "
            "name fewer outages, pilots or branches"
        )
    conditions, left_out = [_condition("", solve(network), loads, pilots, ends)], {}
    for outage in outages:
        try:
            with np.errstate(all="ignore"):
                flow = solve(apply_outages(network, [outage]))
            conditions.append(_condition(str(outage), flow, loads, pilots, ends))
        except NotConverged as error:
            left_out[str(outage)] = str(error)
        advance(1)
    buses = tuple(load.bus for load in loads)
    homes = {name: load.bus for name, load in named.items() if load.bus in buses}
    return SensitivityTable(case=network.name, buses=buses, loads=homes, conditions=(*conditions,)), left_out


def _watched_end(network: Network, text: str) -> tuple[str, int]:
    """A tidy name that keeps the user's order of buses, and the end at the first of them."""
    position = find_branch(network, text)
    branch = network.branches[position]
    near = int("".join(c if c.isdigit() else " " for c in text).split()[0])
    name = f"{near}-{branch.from_bus + branch.to_bus - near}" + f":{branch.circuit}" * (":" in text)
    end = end_of(network, position, near)
    if math.isnan(bases_a(network)[end]):
        raise InputError(f"{network.name} gives bus {near} no base voltage, so {name} has no amperes")
    return name, end


def _lumped(loads: Sequence[Load]) -> list[Load]:
    """One load for each bus, of those that draw MW."""
    mva: defaultdict[int, complex] = defaultdict(complex)
    for load in loads:
        if load.in_service and load.p_mw > 0:
            mva[load.bus] += complex(load.p_mw, load.q_mvar)
    return [Load(str(bus), bus, mva[bus].real, mva[bus].imag) for bus in sorted(mva)]


def _condition(
    outage: str, flow: PowerFlow, loads: Sequence[Load], pilots: Sequence[int], ends: Mapping[str, int]
) -> Condition:
    linear, index = Sensitivities(flow, loads), bus_index(flow.network)
    base_a, current, limit = bases_a(flow.network), currents_pu(flow), limits_pu(flow.network)
    reliefs = linear.current_relief(np.array(list(ends.values()), dtype=np.intp))
    flow_mw = np.concatenate(flow.branch_mva()).real
    return Condition(
        outage=outage,
        pilots={
            bus: PilotEffect(voltage_pu=round(voltage_pu, 6), pu_per_mw=_short(gain))
            for bus, gain in zip(pilots, linear.voltage_gain(pilots), strict=True)
            if (voltage_pu := abs(flow.voltage_pu[index[bus]]))
        },
        branches={
            name: BranchEffect(
                current_a=round(current[end] * base_a[end], 3),
                flow_mw=round(flow_mw[end], 3),
                limit_a=round(limit[end] * base_a[end], 3) if limit[end] < math.inf else None,
                a_per_mw=_short(relief * base_a[end]),
            )
            for (name, end), relief in zip(ends.items(), reliefs, strict=True)
            if current[end] > _IDLE_PU
        },
    )


def _short(row: Reals) -> tuple[float, ...]:
    """Five digits, and a true zero where the solver left only its rounding error."""
    return tuple(float(f"{value:.5g}") if abs(value) > 1e-12 else 0.0 for value in row.tolist())
