"""How branch currents and bus voltages answer load shed at constant power factor.

The slack absorbs the cut. A quantity g of the state x has dg = ∂g/∂x · J⁻¹ · d(injection), so one
solve with the transposed Jacobian gives its sensitivity to every bus at once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import splu

from models.grid.admittance import bus_positions, two_ports
from models.grid.network import Load, Network
from models.grid.powerflow import Positions, PowerFlow, Reals

# A branch end is a position in the arrays of this module: every from end, and then every to end.


def end_of(network: Network, branch: int, bus: int) -> int:
    """The end at ``bus`` of the branch at this position in the network."""
    return branch + len(network.branches) * (network.branches[branch].from_bus != bus)


def limits_pu(network: Network) -> Reals:
    """Each end's limit: the branch's rating at nominal voltage. Infinite without a rating."""
    return np.array([branch.rating_mva / network.base_mva for branch in network.branches] * 2)


def currents_pu(flow: PowerFlow) -> Reals:
    ports = two_ports(flow.network)
    start, end = flow.voltage_pu[ports.from_index], flow.voltage_pu[ports.to_index]
    magnitude: Reals = np.abs([ports.ff * start + ports.ft * end, ports.tf * start + ports.tt * end])
    return magnitude.ravel()


def bases_a(network: Network) -> Reals:
    """The amperes of 1 pu at each end. NaN where the file gives the bus no nominal voltage."""
    kv = {bus.number: bus.base_kv if bus.base_kv > 0 else math.nan for bus in network.buses}
    end_kv = [kv[b.from_bus] for b in network.branches] + [kv[b.to_bus] for b in network.branches]
    return np.array([network.base_mva * 1000 / math.sqrt(3) / each for each in end_kv])


class Sensitivities:
    """At one power flow, in pu per MW, with a column for each of ``loads``. Those must draw MW."""

    def __init__(self, flow: PowerFlow, loads: Sequence[Load]) -> None:
        self._flow = flow
        self._factors = splu(flow.jacobian())
        self._positions = bus_positions(flow.network, (load.bus for load in loads))
        self._mvar_per_mw = np.array([load.q_mvar / load.p_mw for load in loads])

    def voltage_gain(self, buses: Sequence[int]) -> Reals:
        """The voltage that each bus gains. Zero where a generator holds it."""
        by_angle, by_magnitude = np.zeros((2, len(self._flow.voltage_pu), len(buses)))
        by_magnitude[bus_positions(self._flow.network, buses), np.arange(len(buses))] = 1
        return self._per_mw(by_angle, by_magnitude)

    def current_relief(self, ends: Positions) -> Reals:
        """The current of which each branch end is relieved. Negative where shedding adds to it."""
        network, voltage = self._flow.network, self._flow.voltage_pu
        ports = two_ports(network)
        buses = np.tile([ports.from_index, ports.to_index], 2)[:, ends]
        parts = np.block([[ports.ff, ports.tf], [ports.ft, ports.tt]])[:, ends] * voltage[buses]
        # d|I| is the part of dI that lies along I, and each bus's part of I answers j·dθ + dV/V.
        along = parts * np.exp(-1j * np.angle(parts.sum(axis=0)))
        by_angle, by_magnitude = np.zeros((2, len(voltage), len(ends)))
        places = buses, np.arange(len(ends))
        by_angle[places] = -along.imag
        by_magnitude[places] = along.real / np.where(voltage == 0, 1.0, np.abs(voltage))[buses]
        return -self._per_mw(by_angle, by_magnitude)

    def _per_mw(self, by_angle: Reals, by_magnitude: Reals) -> Reals:
        """From gradients over the buses' states, one in each column, to rows over the loads."""
        angles, magnitudes = self._flow.free_angles, self._flow.free_magnitudes
        adjoint = self._factors.solve(np.vstack([by_angle[angles], by_magnitude[magnitudes]]), trans="T")
        by_p, by_q = np.zeros((2, *by_angle.shape))
        by_p[angles], by_q[magnitudes] = adjoint[: len(angles)], adjoint[len(angles) :]
        per_pu: Reals = by_p[self._positions].T + by_q[self._positions].T * self._mvar_per_mw
        return per_pu / self._flow.network.base_mva
