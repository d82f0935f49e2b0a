"""Finds the file's operating point, and states it in constant-power loads and terminal set points.

Files also hold loads that vary with voltage, units at a fixed Mvar and units that hold a distant bus.
Resolving those once here keeps the power flow, which training runs thousands of times, plain and fast.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from models.grid.admittance import bus_admittance, bus_index, two_ports
from models.grid.formats.draft import Draft
from models.grid.network import Load, Network
from models.grid.powerflow import NotConverged, PowerFlow, solve

_TOLERANCE_PU = 1e-9
_MAX_ROUNDS = 60


def settle(network: Network, draft: Draft) -> PowerFlow:
    """The solution. Its network starts from that solution and, solved again, gives it again."""
    units = tuple(
        unit if unit.rating_mva > 0 else replace(unit, rating_mva=1.0) for unit in network.generators
    )
    network = replace(network, generators=units)
    fixed = [u for u in units if u.in_service and (u.bus, u.id) in draft.fixed_mvar]
    fixed = [u for u in fixed if u.bus != network.slack_bus]
    injections = tuple(Load("", u.bus, -u.p_mw, -draft.fixed_mvar[u.bus, u.id]) for u in fixed)
    resting = {(u.bus, u.id) for u in fixed}
    holding = tuple(u for u in units if u.in_service and (u.bus, u.id) not in resting)
    setpoints = {u.bus: u.voltage_pu for u in reversed(holding)}
    remote = _remote_control(replace(network, generators=holding), draft)
    targets = {bus: setpoints[senders[0]] for bus, senders in remote.items()}
    setpoints |= {bus: draft.buses[bus].guess_pu for senders in remote.values() for bus in senders}

    for attempt in range(_MAX_ROUNDS):
        trial = replace(
            network,
            generators=tuple(replace(u, voltage_pu=setpoints[u.bus]) for u in holding),
            loads=_loads_at_guess(network, draft) + injections,
        )
        flow = solve(trial) if attempt else _first_solution(trial)
        magnitude = {b.number: float(abs(v)) for b, v in zip(network.buses, flow.voltage_pu, strict=True)}
        varying = (draft.loads[name].bus for name in draft.zip_mva)
        before = {bus.number: bus.guess_pu for bus in network.buses}
        moved = max((abs(magnitude[bus] - before[bus]) for bus in varying if magnitude[bus]), default=0.0)
        misses = [target - magnitude[bus] for bus, target in targets.items()]
        network = _starting_from(network, flow.voltage_pu)
        if max([moved, *map(abs, misses)]) < _TOLERANCE_PU:
            break
        for senders, step in zip(remote.values(), _steps(flow, remote, misses), strict=True):
            setpoints |= {bus: setpoints[bus] + step for bus in senders}
    else:
        raise NotConverged("the power flow does not converge with its remote voltage control and ZIP loads")

    if draft.zip_mva:
        draft.note("loads with ZIP parts start at their solved power and follow the case's load model")
    if fixed:
        draft.note(
            "units at a fixed Mvar hold their solved voltage instead, at buses", *(u.bus for u in fixed)
        )
    units = tuple(replace(u, voltage_pu=magnitude[u.bus]) if u.in_service else u for u in units)
    exact = tuple(
        replace(u, voltage_pu=setpoints.get(u.bus, u.voltage_pu)) if u.in_service else u for u in units
    )
    return solve(replace(network, generators=exact, loads=_loads_at_guess(network, draft)))


def _remote_control(network: Network, draft: Draft) -> dict[int, list[int]]:
    """Each distant bus that is held, and the buses of the units that hold it."""
    first = {unit.bus: unit for unit in reversed(network.generators)}
    joined = {bus for b in network.branches if b.in_service for bus in (b.from_bus, b.to_bus)}
    remote: defaultdict[int, list[int]] = defaultdict(list)
    for bus, unit in reversed(first.items()):
        target = draft.remote_bus.get((bus, unit.id))
        if target is None:
            continue
        if target in first or target not in joined:
            draft.note(
                "units hold their own bus, because their remote bus is dead or has units; at buses", bus
            )
        else:
            remote[target].append(bus)
            draft.note("remote voltage control becomes the terminal set point that meets it, at buses", bus)
    return remote


def _steps(flow: PowerFlow, remote: dict[int, list[int]], misses: list[float]) -> list[float]:
    """Newton's change to each group's set points. A group moves together, so it shares as in the file."""
    if not remote:
        return []
    index, admittance, voltage = bus_index(flow.network), bus_admittance(flow.network), flow.voltage_pu
    nudges = np.zeros((len(index), len(remote)), dtype=complex)
    for column, senders in enumerate(remote.values()):
        places = [index[bus] for bus in senders]
        nudges[places, column] = voltage[places] / np.abs(voltage[places])
    power = voltage[:, None] * np.conj(admittance @ nudges) + nudges * np.conj(admittance @ voltage)[:, None]
    mismatch = np.vstack([power.real[flow.free_angles], power.imag[flow.free_magnitudes]])
    response = -splu(flow.jacobian()).solve(mismatch)[len(flow.free_angles) :]
    rows = np.searchsorted(flow.free_magnitudes, [index[bus] for bus in remote])
    return [float(step) for step in np.clip(np.linalg.lstsq(response[rows], misses)[0], -0.05, 0.05)]


def _loads_at_guess(network: Network, draft: Draft) -> tuple[Load, ...]:
    guess_pu = {bus.number: bus.guess_pu for bus in network.buses}

    def whole(load: Load) -> Load:
        current, impedance = draft.zip_mva[load.name]
        more = current * guess_pu[load.bus] + impedance * guess_pu[load.bus] ** 2
        return replace(load, p_mw=load.p_mw + more.real, q_mvar=load.q_mvar + more.imag)

    return tuple(whole(load) if load.name in draft.zip_mva else load for load in network.loads)


def _starting_from(network: Network, voltage_pu: np.ndarray) -> Network:
    polar = zip(np.abs(voltage_pu).tolist(), np.angle(voltage_pu, deg=True).tolist(), strict=True)
    buses = tuple(
        replace(bus, guess_pu=magnitude, guess_deg=angle) if magnitude else bus
        for bus, (magnitude, angle) in zip(network.buses, polar, strict=True)
    )
    return replace(network, buses=buses)


def _first_solution(network: Network) -> PowerFlow:
    """From the file's voltages if it has any, or else from the angles of a DC power flow."""
    starts = [network, _starting_from(network, np.exp(1j * _dc_angles(network)))]
    if len({bus.guess_deg for bus in network.buses}) <= 2:
        starts.reverse()
    with np.errstate(all="ignore"):
        try:
            return solve(starts[0])
        except NotConverged:
            return solve(starts[1])


def _dc_angles(network: Network) -> np.ndarray:
    """Phase shifts, such as a Dy transformer's 150°, put a flat start too far from the solution."""
    index = bus_index(network)
    ports, slack = two_ports(network), index[network.slack_bus]
    weight = np.abs(ports.ft)
    pushed = weight * np.radians([branch.shift_deg for branch in network.branches])
    power = np.zeros(len(index))
    for unit in network.generators:
        power[index[unit.bus]] += unit.p_mw / network.base_mva
    drawn = np.zeros(len(index))
    for load in network.loads:
        drawn[index[load.bus]] += load.p_mw * load.in_service / network.base_mva
    # The surplus is mostly losses, which are spread out and do not flow to the slack.
    power -= drawn * (np.clip(power.sum() / drawn.sum(), 1, 1.1) if drawn.sum() > 0 else 1)
    np.add.at(power, ports.from_index, pushed)
    np.add.at(power, ports.to_index, -pushed)
    ends = np.concatenate([ports.from_index, ports.to_index])
    places = np.tile(np.arange(len(weight)), 2), ends
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(weight)), places), (len(weight), len(index)))
    anchor = np.full(len(index), 1e-9)  # so that dead buses leave the matrix regular
    anchor[slack] = 1e9
    matrix = incidence.T @ (incidence * weight[:, None]) + sparse.diags_array(anchor)
    try:
        angles: np.ndarray = splu(sparse.csc_array(matrix)).solve(power)
    except RuntimeError:
        angles = np.zeros(len(index))
    angles += float(np.radians(network.buses[slack].guess_deg)) - angles[slack]
    return angles
