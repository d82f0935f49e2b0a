"""Many power flows of one network at once, as a single block-diagonal Newton-Raphson.

A swarm solves thousands of flows that differ only in injections, taps, shunts and which buses hold their
voltage. One sparse factorisation for all of them saves the Python overhead that dominates a small solve.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from models.grid.admittance import bus_index, bus_positions, two_ports
from models.grid.network import Network
from models.grid.powerflow import Phasors, Positions, Reals
from models.grid.topology import islands

Flags = NDArray[np.bool_]

_TOLERANCE_PU = 1e-10
_MAX_ITERATIONS = 12


class Schedule(NamedTuple):
    """What each flow is given, a row a flow."""

    injection_mva: Phasors  # a bus; the Mvar of a bus that holds its voltage is ignored
    setpoint_pu: Reals  # a bus; 0 where nothing holds the voltage
    tap: Reals  # a branch
    shunt_mvar: Reals  # a bus


@dataclass(frozen=True, slots=True, eq=False)
class Flows:
    """A row a flow. One that did not converge has finite figures that mean nothing."""

    converged: Flags
    voltage_pu: Phasors
    injection_mva: Phasors
    from_mva: Phasors  # into each branch
    to_mva: Phasors


class BatchSolver:
    def __init__(self, network: Network) -> None:
        self._network, self._ports = network, two_ports(network)
        size, start, end = len(network.buses), self._ports.from_index, self._ports.to_index
        # The terms of the power balance: ff, ft, tf and tt of each branch, then each bus's shunt.
        self._row = np.concatenate([start, start, end, end, np.arange(size)])
        self._column = np.concatenate([start, end, start, end, np.arange(size)])
        self._to_buses = gather(self._row, size)
        self.live = np.zeros(size, bool)
        self.live[bus_positions(network, islands(network)[0])] = True
        self._free_angle = self.live & (np.arange(size) != bus_index(network)[network.slack_bus])
        self._tap = np.array([branch.tap for branch in network.branches])
        self._from_shunt = np.array([b.from_shunt_pu * b.in_service for b in network.branches])
        self._shunt_mw = np.array([bus.shunt_mw for bus in network.buses])
        self._guess = np.array([b.guess_pu * np.exp(1j * np.radians(b.guess_deg)) for b in network.buses])

    def solve(self, schedule: Schedule, near: Phasors | None = None) -> Flows:
        """``near`` is a solution close to every row's, so that one Jacobian serves them all."""
        base_mva, held = self._network.base_mva, schedule.setpoint_pu > 0
        admittance, wanted = self._admittance(schedule), schedule.injection_mva / base_mva
        guess = self._guess if near is None else near
        start = np.where(held, schedule.setpoint_pu * guess / abs(guess), guess)
        free = np.hstack([np.broadcast_to(self._free_angle, held.shape), self.live & ~held])
        voltage, converged = start.copy(), np.zeros(len(start), bool)
        active, size = np.arange(len(start)), len(self.live)
        shared = None
        for _ in range(_MAX_ITERATIONS):
            terms = self._terms(voltage[active], admittance[active])
            error = terms @ self._to_buses - wanted[active]
            mismatch = np.hstack([error.real, error.imag]) * free[active]
            worst = abs(mismatch).max(axis=1)
            converged[active] = worst < _TOLERANCE_PU
            going = ~converged[active] & (worst < 1e4)
            active, terms, mismatch = active[going], terms[going], mismatch[going]
            if not len(active):
                break
            try:
                if near is None:
                    step = self._factorise(terms, free[active])(mismatch.ravel()).reshape(mismatch.shape)
                else:
                    shared = shared or self._factorise(terms[:1], free[:1])
                    step = shared(mismatch.T).T
            except RuntimeError:  # singular
                break
            # The clip keeps a diverging row from making the others' matrix singular.
            voltage[active] *= (1 - step[:, size:].clip(-0.5, 0.5)) * np.exp(-1j * step[:, :size])
        voltage = np.where(converged[:, None], voltage, start)
        terms = self._terms(voltage, admittance) * base_mva
        ff, ft, tf, tt = np.split(terms[:, :-size], 4, axis=1)
        return Flows(converged, voltage, terms @ self._to_buses, ff + ft, tf + tt)

    def _admittance(self, schedule: Schedule) -> Phasors:
        ports, ratio = self._ports, self._tap / schedule.tap
        return np.hstack(
            [
                (ports.ff - self._from_shunt) * ratio**2 + self._from_shunt,
                ports.ft * ratio,
                ports.tf * ratio,
                np.broadcast_to(ports.tt, ratio.shape),
                (self._shunt_mw + 1j * schedule.shunt_mvar) / self._network.base_mva,
            ]
        )

    def _terms(self, voltage: Phasors, admittance: Phasors) -> Phasors:
        terms: Phasors = voltage[:, self._row] * np.conj(admittance * voltage[:, self._column])
        return terms

    def _factorise(self, terms: Phasors, free: Flags) -> Callable[[Reals], Reals]:
        """Of ∂(P, Q)/∂(θ, ln V). What is not free keeps its place, as a row of the identity."""
        size, power = len(self.live), terms @ self._to_buses
        by_angle, by_magnitude = -1j * terms, terms.copy()
        by_angle[:, -size:] += 1j * power
        by_magnitude[:, -size:] += power
        values = np.hstack([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        rows = np.concatenate([self._row, self._row, self._row + size, self._row + size])
        columns = np.concatenate([self._column, self._column + size] * 2)
        kept, offset = free[:, rows] & free[:, columns], 2 * size * np.arange(len(terms))[:, None]
        fixed = np.flatnonzero(~free)
        places = np.append((rows + offset)[kept], fixed), np.append((columns + offset)[kept], fixed)
        matrix = sparse.csc_array((np.append(values[kept], np.ones(len(fixed))), places))
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1)
        solve: Callable[[Reals], Reals] = factors.solve
        return solve


def gather(places: Positions, size: int) -> sparse.csr_array:
    """``values @ gather(places, size)`` adds each column of ``values`` into its place."""
    count = len(places)
    return sparse.csr_array((np.ones(count), (np.arange(count), places)), shape=(count, size))
