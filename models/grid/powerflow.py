"""AC power flow by sparse Newton-Raphson in polar form, with constant-power loads.

Why not a library: training solves thousands of small, different networks, and the demo must start at
once. pandapower is tens of times slower on 39 buses and takes seconds to import. lightsim2grid solves
faster than this does, but building its model from pandapower's costs more than our whole solve and
brings that import with it. It is the one to try for a study that re-solves one large network many times.
The measurements are in docs/pilots.md.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.sparse.linalg import splu

from models.grid.admittance import bus_admittance, bus_index, columns_of, two_ports
from models.grid.network import Generator, Kind, Network
from models.grid.topology import islands

Reals = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Positions = NDArray[np.intp]

_TOLERANCE_PU = 1e-9
_MAX_ITERATIONS = 25
_FEW_UNKNOWNS = 100  # up to so many, a dense solution is the quicker
_COLLAPSED_PU = 0.3  # the equations have other roots, with a bus near zero, that no grid runs at


class NotConverged(ArithmeticError):
    """No solution was found. The message says why."""


class Islanded(NotConverged):
    """Load or generation is cut off from the slack bus."""

    def __init__(self, buses: tuple[int, ...]) -> None:
        super().__init__(buses)
        self.buses = buses

    def __str__(self) -> str:
        named = ", ".join(map(str, self.buses[:10])) + (", ..." if len(self.buses) > 10 else "")
        return f"load or generation is cut off from the slack at bus {named}"


@dataclass(frozen=True, slots=True, eq=False)
class PowerFlow:
    """A solution. Arrays follow the order of the network's records; what is out of service has zeros."""

    network: Network
    admittance: sparse.csc_array  # of the branches and shunts
    voltage_pu: Phasors
    generator_mw: Reals
    generator_mvar: Reals
    free_angles: Positions  # of every live bus but the slack
    free_magnitudes: Positions  # of the live buses whose voltage no generator holds
    islands: tuple[frozenset[int], ...]  # the bus numbers of each part; only the first is live

    def branch_mva(self) -> tuple[Phasors, Phasors]:
        """MW + j·Mvar into each branch at its from end, and at its to end."""
        ports, base_mva = two_ports(self.network), self.network.base_mva
        start, end = self.voltage_pu[ports.from_index], self.voltage_pu[ports.to_index]
        return (
            base_mva * start * np.conj(ports.ff * start + ports.ft * end),
            base_mva * end * np.conj(ports.tf * start + ports.tt * end),
        )

    def jacobian(self) -> sparse.csc_array:
        """∂(P, Q)/∂(θ, |V|) of the injections at the solution, in per unit and radians.

        P and θ run over ``free_angles``; Q and |V| follow them and run over ``free_magnitudes``.
        """
        equations = Equations(self.admittance, self.free_angles, self.free_magnitudes)
        return equations.jacobian(self.voltage_pu)


def solve(network: Network, *, q_limits: bool = False) -> PowerFlow:
    """Solve from the buses' guesses, or raise NotConverged. An empty bus that is cut off gets 0 pu.

    The first generator in service on a bus sets its voltage. With ``q_limits``, a bus other than the
    slack gives up its voltage when its generators reach their reactive limits.
    """
    index = bus_index(network)
    size, slack = len(index), index[network.slack_bus]
    parts = islands(network)
    live = _live_buses(network, *parts)
    plants: defaultdict[int, list[Generator]] = defaultdict(list)
    for generator in network.generators:
        if generator.in_service:
            plants[index[generator.bus]].append(generator)
    if slack not in plants:
        raise NotConverged(f"the slack bus {network.slack_bus} has no generator in service")

    drawn = [0j] * size
    for load in network.loads:
        if load.in_service:
            drawn[index[load.bus]] += complex(load.p_mw, load.q_mvar)
    demand = np.array(drawn)
    supply_mw, min_mvar, max_mvar, setpoint_pu = np.zeros((4, size))
    for position, group in plants.items():
        setpoint_pu[position] = group[0].voltage_pu
        for generator in group:
            supply_mw[position] += generator.p_mw
            min_mvar[position] += generator.min_mvar
            max_mvar[position] += generator.max_mvar

    admittance = bus_admittance(network)
    magnitude = np.array([bus.guess_pu for bus in network.buses]) * live
    angle = np.radians([bus.guess_deg for bus in network.buses])
    not_slack = live & (np.arange(size) != slack)
    limit = np.zeros(size)  # +1 where a bus is at its upper reactive limit, -1 at its lower
    released = np.zeros(size, dtype=bool)
    while True:
        held = (setpoint_pu > 0) & (limit == 0)
        magnitude[held] = setpoint_pu[held]
        supply_mvar = np.where(limit > 0, max_mvar, np.where(limit < 0, min_mvar, 0.0))
        equations = Equations(admittance, np.flatnonzero(not_slack), np.flatnonzero(live & ~held))
        voltage = equations.solve(
            magnitude, angle, (supply_mw + 1j * supply_mvar - demand) / network.base_mva
        )
        supply = equations.injection(voltage) * network.base_mva + demand
        if not q_limits:
            break
        over = held & not_slack & (supply.imag > max_mvar + 1e-6)
        under = held & not_slack & (supply.imag < min_mvar - 1e-6)
        # One bus's limit can relieve another, which then regulates again. Once each, so the loop ends.
        relieved = ~released & (limit * (magnitude - setpoint_pu) > 1e-8)
        if not (over | under | relieved).any():
            break
        limit[over], limit[under], limit[relieved] = 1, -1, 0
        released |= relieved

    shares = {position: iter(_share(supply[position], group)) for position, group in plants.items()}
    output = np.array([next(shares[index[g.bus]]) if g.in_service else 0j for g in network.generators])
    mw, mvar = output.real.copy(), output.imag.copy()
    return PowerFlow(network, admittance, voltage, mw, mvar, equations.angles, equations.magnitudes, parts)


def _live_buses(network: Network, main: frozenset[int], *others: frozenset[int]) -> NDArray[np.bool_]:
    if others:
        used = {load.bus for load in network.loads if load.in_service and (load.p_mw or load.q_mvar)}
        used |= {generator.bus for generator in network.generators if generator.in_service}
        if stranded := used - main:
            raise Islanded(tuple(sorted(stranded)))
    return np.array([bus.number in main for bus in network.buses])


def _share(total_mva: complex, group: list[Generator]) -> list[complex]:
    """Divide a bus's output: unscheduled MW by rating, and Mvar so that all reach their limits together."""
    if len(group) == 1:
        return [total_mva]
    scheduled_mw, rating, low, high = np.array(
        [(g.p_mw, g.rating_mva, g.min_mvar, g.max_mvar) for g in group]
    ).T
    weight = rating / rating.sum()
    free = rating * [g.kind is Kind.MACHINE for g in group]  # a converter keeps to its order, if it can
    mw = scheduled_mw + (free / free.sum() if free.any() else weight) * (total_mva.real - scheduled_mw.sum())
    # A missing limit becomes one that is wide enough and in proportion to the rating.
    limits = np.concatenate([low, high])
    wide = (abs(total_mva.imag) + np.abs(limits[np.isfinite(limits)]).sum()) * rating / rating.min()
    low, high = np.maximum(low, -wide), np.minimum(high, wide)
    span = high - low
    mvar = low + (total_mva.imag - low.sum()) * (span / span.sum() if span.sum() > 0 else weight)
    return list(mw + 1j * mvar)


class Equations:
    """The power balance for one choice of unknowns. The Jacobian's pattern is worked out once."""

    def __init__(self, admittance: sparse.csc_array, angles: Positions, magnitudes: Positions) -> None:
        self.angles, self.magnitudes = angles, magnitudes
        by_row = admittance.indices.argsort(kind="stable")
        self._row, self._column = admittance.indices[by_row].astype(np.intp), columns_of(admittance)[by_row]
        self._conjugates = admittance.data[by_row].conj()
        (self._diagonal,) = (self._row == self._column).nonzero()
        self._starts = self._row.searchsorted(self._row[self._diagonal])
        self._balances = np.concatenate([2 * angles, 2 * magnitudes + 1])  # among each bus's P and Q in turn
        self._size = len(self._balances)
        place = np.full((len(self._diagonal), 2), -1)
        place.put(self._balances, np.arange(self._size))
        # Each entry of Y gives up to four of the Jacobian: P and Q, by θ and by |V|.
        rows, columns = place.take(self._row, 0), place.T.take(self._column, 1)[..., None]
        (self._entries,) = (np.minimum(rows, columns) >= 0).ravel().nonzero()
        self._places = (columns * self._size + rows).take(self._entries)  # counted column by column

    def injection(self, voltage: Phasors) -> Phasors:
        return self._flows(voltage)[1]

    def jacobian(self, voltage: Phasors) -> sparse.csc_array:
        """The next call overwrites the matrix."""
        matrix, magnitude = self._sparse(self._slopes(*self._flows(voltage))), abs(voltage[self.magnitudes])
        scales = np.concatenate([np.ones(len(self.angles)), np.where(magnitude == 0, 1.0, magnitude)])
        matrix.data /= scales[columns_of(matrix)]
        return matrix

    def _flows(self, voltage: Phasors) -> tuple[Phasors, Phasors]:
        """What each entry of Y adds to its row's injection, and those sums."""
        terms = voltage[self._row] * self._conjugates * voltage.conj()[self._column]
        return terms, np.add.reduceat(terms, self._starts)

    def _slopes(self, terms: Phasors, power: Phasors) -> Reals:
        """The Jacobian's entries for its ``_places``, with each magnitude's change as a share of it."""
        by_angle, by_magnitude = slopes = np.array([terms, terms])
        by_angle[self._diagonal] -= power
        by_angle *= -1j
        by_magnitude[self._diagonal] += power
        entries: Reals = slopes.view(float).take(self._entries)
        return entries

    @cached_property
    def _pattern(self) -> tuple[sparse.csc_array, Positions]:
        order, size = self._places.argsort(), self._size
        columns, rows = np.divmod(self._places[order], size)
        pattern = rows.astype(np.intc), columns.searchsorted(np.arange(size + 1)).astype(np.intc)
        return sparse.csc_array((np.zeros(len(rows)), *pattern), shape=(size, size)), order

    def _sparse(self, slopes: Reals) -> sparse.csc_array:
        matrix, order = self._pattern
        matrix.data[:] = slopes[order]
        return matrix

    def _step(self, slopes: Reals, mismatch: Reals) -> Reals:
        step: Reals
        if self._size <= _FEW_UNKNOWNS:
            dense = np.zeros((self._size, self._size))
            dense.ravel()[self._places] = slopes
            *_, step, is_singular = dgesv(dense.T, mismatch, overwrite_a=True)
            if not is_singular:
                return step
        try:
            # The pattern is symmetric and too sparse to gain from supernodes.
            factors = splu(
                self._sparse(slopes), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1
            )
        except RuntimeError:
            raise NotConverged("the power flow's Jacobian is singular") from None
        step = factors.solve(mismatch)
        return step

    def solve(self, magnitude: Reals, angle: Reals, scheduled_pu: Phasors) -> Phasors:
        """Move ``magnitude`` and ``angle``, in place, until the injections are as scheduled."""
        for _ in range(_MAX_ITERATIONS):
            voltage: Phasors = magnitude * np.exp(1j * angle)
            terms, power = self._flows(voltage)
            mismatch = (power - scheduled_pu).view(float)[self._balances]
            worst = np.abs(mismatch).max(initial=0.0)
            if worst < _TOLERANCE_PU:
                if (magnitude[self.magnitudes] < _COLLAPSED_PU).any():
                    break
                return voltage
            if not worst < 1e9:  # NaN too
                break
            step = self._step(self._slopes(terms, power), mismatch)
            angle[self.angles] -= step[: len(self.angles)]
            magnitude[self.magnitudes] *= (left := 1 - step[len(self.angles) :])
            if np.count_nonzero(left <= 0):
                break
        raise NotConverged("the power flow does not converge; the network may be unable to carry its load")
