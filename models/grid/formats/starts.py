"""Voltages for a file's power flow to start from."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from models.grid.admittance import bus_index, bus_positions, two_ports, with_shunts
from models.grid.formats.regulation import Balance
from models.grid.network import Network
from models.grid.powerflow import Phasors, Positions


def saved_pu(network: Network) -> Phasors:
    return np.array([bus.guess_pu * np.exp(1j * np.radians(bus.guess_deg)) for bus in network.buses])


def has_saved_voltages(network: Network) -> bool:
    """Not a flat start, where at most the slack has an angle of its own."""
    others = {bus.guess_deg for bus in network.buses if bus.number != network.slack_bus}
    return len(others) > 1 or (len(network.buses) == 2 and others != {0})


def starts(network: Network, balance: Balance, stars: set[int]) -> Iterator[Phasors]:
    """The most promising first. ``network`` has only the units that hold a voltage."""
    live = np.isin(np.arange(len(network.buses)), balance.live)
    if has_saved_voltages(network):  # a star point's is seldom kept up to date
        yield _filled(
            saved_pu(network) * live, np.intersect1d(bus_positions(network, stars), balance.live), balance
        )
    flat = np.exp(1j * _dc_angles(network, balance)) * live
    plants = bus_positions(network, (unit.bus for unit in network.generators))
    flat[plants] *= [unit.voltage_pu for unit in network.generators]
    yield _filled(flat, np.setdiff1d(balance.live, plants), balance)
    yield flat


def _filled(voltage: Phasors, unknown: Positions, balance: Balance) -> Phasors:
    """Some voltages from the others, with loads as impedances.

    Across a branch with almost no impedance, any disagreement is a flow that throws Newton's method off.
    """
    drawn = balance.by_current + balance.by_impedance - balance.injected
    rows = with_shunts(balance.admittance, drawn.conj()).tocsr()[unknown]
    known = voltage.copy()
    known[unknown] = 0
    try:
        known[unknown] = splu(rows[:, unknown].tocsc()).solve(-(rows @ known))
    except RuntimeError:
        return voltage
    return known


def _dc_angles(network: Network, balance: Balance) -> np.ndarray:
    """Phase shifts, such as a Dy transformer's 150°, put a flat start too far from the solution."""
    index = bus_index(network)
    ports, slack = two_ports(network), index[network.slack_bus]
    weight = np.abs(ports.ft)
    pushed = weight * np.radians([branch.shift_deg for branch in network.branches])
    power = np.zeros(len(index))
    for unit in network.generators:
        power[index[unit.bus]] += unit.p_mw / network.base_mva
    drawn = power + (balance.by_current + balance.by_impedance - balance.injected).real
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
