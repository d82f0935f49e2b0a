"""The time-domain simulator: apply events, advance, and fork."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import NoReturn, assert_never

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from models.grid.admittance import TwoPorts, bus_admittance, bus_index, two_ports
from models.grid.case import Case
from models.grid.dynamics import events
from models.grid.dynamics.assembly import assemble
from models.grid.dynamics.feeders import Feeders
from models.grid.dynamics.islands import regroup, weigh_inertia
from models.grid.dynamics.stepper import settle, stepper
from models.grid.dynamics.stepper.factors import factorise
from models.grid.network import Kind, Network
from models.grid.powerflow import solve
from models.grid.topology import islands
from userfiles.errors import InputError

_DRIFT = 0.1  # the share by which loads may move a bus's admittance to earth before new factors pay

_Members = tuple[frozenset[int], ...]  # the buses of each island


class Outcome(Enum):
    """The first thing that went wrong. Nothing makes a run healthy again."""

    HEALTHY = "healthy"
    LOST_SYNCHRONISM = "lost synchronism"
    COLLAPSED = "collapsed"
    SPLIT = "split"


@dataclass(frozen=True, slots=True)
class Island:
    """A part of the grid at one instant. Once no machine runs in it, it has collapsed."""

    buses: frozenset[int]
    frequency_hz: float  # of its own centre of inertia; NaN after a collapse
    outcome: Outcome  # never SPLIT


@dataclass(frozen=True, slots=True, eq=False)
class Trace:
    """A row for the end of each step. After a collapse, voltages are zero and the frequency is held."""

    time_s: NDArray[np.float64]
    frequency_hz: NDArray[np.float64]  # of the centre of inertia of all machines in service
    voltage_pu: NDArray[np.complex128]  # a column a watched bus, in the frame that turns at nominal frequency


class Simulator:
    """A run that starts in the steady state of the case's power flow, or raises ``NotConverged``.

    ``watch`` names the buses of ``Trace.voltage_pu``; the default is all of them.
    """

    _ports: TwoPorts | None  # None until a current is asked for
    _members: _Members
    _refactorise: bool
    _factorised: NDArray[np.complex128]  # each bus's admittance to earth, as the factors have it

    def __init__(self, case: Case, watch: Iterable[int] | None = None, step_s: float = 1 / 120) -> None:
        if not 0 < step_s < math.inf:
            raise InputError(f"the step must be a positive number of seconds, not {step_s}")
        self.step_s = step_s
        self._network = network = case.network
        self._feeders = Feeders(network, case.dynamics.loads)
        self._index = bus_index(network)
        self.watch = tuple(self._index if watch is None else watch)
        self._watched = np.fromiter(map(self._bus, self.watch), np.intp)
        flow = solve(network)
        self._tables, self._rows = assemble(flow, case.dynamics, self._feeders.motor_buses, step_s)
        self._generators = [generator for generator in network.generators if generator.in_service]

        self._units = np.array([generator.units for generator in self._generators])
        self._unit_mva = np.array([generator.rating_mva for generator in self._generators]) / self._units
        self._turns = ~self._tables.plants["follows"][self._rows]  # the generators that are machines
        if not self._turns.any():
            raise self._error("has only inverters, and no machine to give them a frequency")
        self._closed = np.array([load.in_service for load in network.loads], bool)
        self._stepped_mva, self._faults = np.zeros((2, len(self._index)), complex)
        self._steps = 0
        self._frequency_hz = network.nominal_hz
        self._outcome = Outcome.HEALTHY
        self._members, self._island = (frozenset(self._index),), np.zeros(len(self._index), np.intp)
        self._connect(network, flow.admittance, flow.islands)

    @property
    def time_s(self) -> float:
        return self._steps * self.step_s

    @property
    def outcome(self) -> Outcome:
        return self._outcome

    def apply(self, event: events.Event) -> None:
        """Make the event happen now. Switching what is already so does nothing."""
        match event:
            case events.TripUnits():
                self._trip(event)
            case events.OpenLoad(name) | events.CloseLoad(name):
                if name not in self._feeders.position:
                    raise self._error(f"there is no load {name}")
                self._closed[self._feeders.position[name]] = isinstance(event, events.CloseLoad)
            case events.StepLoad(bus, p_mw, q_mvar):
                self._stepped_mva[self._bus(bus)] += complex(p_mw, q_mvar)
            case events.OpenBranch() | events.CloseBranch():
                self._switch(event)
            case events.Fault(bus, r_pu, x_pu):
                self._faults[self._bus(bus)] = 1 / (complex(r_pu, x_pu) or 1e-8j)
            case events.ClearFault(bus):
                self._faults[self._bus(bus)] = 0
            case _:
                assert_never(event)
        self._unsettled = True
        self._refactorise |= not isinstance(event, events.OpenLoad | events.CloseLoad | events.StepLoad)

    def advance(self, steps: int) -> Trace:
        """Take this many steps. A grid that fails does not raise: see ``outcome``."""
        if self._unsettled:
            self._settle()
        frequency_hz, voltage_pu = np.zeros(steps), np.zeros((steps, len(self._watched)), complex)
        done = 0
        while done < steps and not self._tables.run["collapsed"][0]:
            done += stepper()(self._tables, self._watched, frequency_hz[done:], voltage_pu[done:])
            if self._black_out():
                self._settle()
                voltage_pu[done - 1, self._tables.buses["voltage"][self._watched] == 0] = 0
        if done:
            self._frequency_hz = frequency_hz[done - 1]
        if done < steps:
            frequency_hz[done:] = self._frequency_hz
        self._note_failure()
        time_s = np.arange(self._steps + 1.0, self._steps + steps + 1.0) * self.step_s
        self._steps += steps
        return Trace(time_s, frequency_hz, voltage_pu)

    def copy(self) -> Simulator:
        """An independent run that goes on from this instant."""
        fork = object.__new__(Simulator)
        vars(fork).update(vars(self), _tables=self._tables.copy())
        for name in ("_units", "_closed", "_stepped_mva", "_faults"):
            setattr(fork, name, getattr(self, name).copy())
        return fork

    def __deepcopy__(self, _seen: object) -> Simulator:
        return self.copy()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Simulator points at this process's code: use copy(), or send its Case")

    def voltage_pu(self) -> NDArray[np.complex128]:
        """The watched buses' voltages now, after any event just applied."""
        return self._voltages()[self._watched]

    def islands(self) -> tuple[Island, ...]:
        """Each part that closed branches hold together now. The slack's is first."""
        alive, found = self._voltages().any(), []
        for buses, row in zip(self._members, self._tables.islands, strict=True):
            if alive and row["weight"] > 0:
                outcome = Outcome.LOST_SYNCHRONISM if row["out_of_step"] else Outcome.HEALTHY
                found.append(Island(buses, self._network.nominal_hz * (1 + float(row["slip"])), outcome))
            else:
                found.append(Island(buses, math.nan, Outcome.COLLAPSED))
        return tuple(found)

    def load_mw(self) -> NDArray[np.float64]:
        """What each of the network's loads draws now, net of its solar; zero when it is open."""
        voltage = self._voltages()
        drawn: NDArray[np.float64] = self._feeders.drawn_mw(self._tables, voltage) * self._closed
        return drawn

    def generator_mw(self) -> NDArray[np.float64]:
        """What each of the network's generators gives now, at its air gap."""
        alive = self._voltages().any()
        given = np.zeros(len(self._network.generators))
        if alive:
            running = [generator.in_service for generator in self._network.generators]
            given[running] = self._tables.signals["power"][self._rows] * self._unit_mva * self._units
        return given

    def rotor_angle_deg(self) -> NDArray[np.float64]:
        """Of each running machine, in the frame that turns at nominal frequency, and never wrapped."""
        angles: NDArray[np.float64] = np.degrees(
            self._tables.signals["angle"][self._rows[self._turns & (self._units > 0)]]
        )
        return angles

    def branch_current_ka(self, from_bus: int, to_bus: int, circuit: str = "1") -> complex:
        """The phasor of the current that enters the branch at ``from_bus``, which may be either end."""
        position, voltage = self._branch(from_bus, to_bus, circuit), self._voltages()
        self._ports = self._ports or two_ports(self._network)
        start, end, ff, ft, tf, tt = (column[position] for column in self._ports)
        near = self._index[from_bus]
        by_start, by_end = (ff, ft) if near == start else (tf, tt)
        base_ka = self._network.base_mva / (math.sqrt(3) * self._network.buses[near].base_kv)
        return complex(by_start * voltage[start] + by_end * voltage[end]) * base_ka

    def _voltages(self) -> NDArray[np.complex128]:
        if self._unsettled:
            self._settle()
        voltage: NDArray[np.complex128] = self._tables.buses["voltage"]
        return np.zeros(len(voltage), complex) if self._tables.run["collapsed"][0] else voltage

    def _error(self, cause: str) -> InputError:
        return InputError.at(self._network.name, None, cause)

    def _bus(self, number: int) -> int:
        if number not in self._index:
            raise self._error(f"there is no bus {number}")
        return self._index[number]

    def _branch(self, one: int, other: int, circuit: str) -> int:
        for position, branch in enumerate(self._network.branches):
            if (branch.from_bus, branch.to_bus) in ((one, other), (other, one)) and branch.circuit == circuit:
                return position
        raise self._error(f"there is no branch {one}-{other} with circuit {circuit}")

    def _trip(self, event: events.TripUnits) -> None:
        known = [(generator.bus, generator.id) for generator in self._generators]
        if (event.bus, event.id) not in known:
            raise self._error(f"there is no generator {event.id} in service at bus {event.bus}")
        position = known.index((event.bus, event.id))
        generator, running = self._generators[position], self._units[position]
        lost = running if event.units is None else event.units
        if not 0 <= lost <= running:
            raise self._error(f"cannot trip {lost} units at bus {event.bus}, where {running} are running")
        self._units[position] -= lost
        if generator.kind is Kind.LINK:  # its other end goes with it
            ends = [other.kind is Kind.LINK and other.id == event.id for other in self._generators]
            self._units[ends] = np.minimum(self._units[ends], self._units[position])
        self._resize()

    def _resize(self) -> None:
        """Give each plant the size of its running units."""
        plants, states = self._tables.plants, self._tables.states
        plants["size"] = np.bincount(self._rows, self._unit_mva * self._units) / self._network.base_mva
        weigh_inertia(plants, self._tables.islands)
        states[1].reshape(len(plants), -1)[plants["size"] == 0] = 0.0  # their states stay where they are

    def _switch(self, event: events.OpenBranch | events.CloseBranch) -> None:
        position = self._branch(event.from_bus, event.to_bus, event.circuit)
        branches = list(self._network.branches)
        branches[position] = replace(branches[position], in_service=isinstance(event, events.CloseBranch))
        network = replace(self._network, branches=tuple(branches))
        self._connect(network, bus_admittance(network), islands(network))
        used = self._feeders.in_use(self._closed, self._stepped_mva)
        used[self._tables.plants["bus"][self._tables.plants["size"] > 0]] = True
        if self._outcome is Outcome.HEALTHY and len(set(self._island[used])) > 1:
            self._outcome = Outcome.SPLIT

    def _connect(self, network: Network, admittance: sparse.csc_array, members: _Members) -> None:
        self._network, self._admittance = network, admittance
        self._ports = None
        if members != self._members:
            self._members, self._island = members, np.zeros_like(self._island)
            for label, numbers in enumerate(members):
                self._island[[self._index[number] for number in numbers]] = label
            tables = self._tables
            parts = regroup(self._island, tables.buses, tables.plants, tables.signals, tables.islands)
            self._tables = tables._replace(islands=parts)
        self._unsettled = self._refactorise = True

    def _black_out(self) -> bool:
        """Stop all that turns in islands that have just collapsed, if others run on. Returns whether so."""
        tables = self._tables
        if len(tables.islands) == 1 or tables.run["collapsed"][0] or not tables.islands["collapsed"].any():
            return False
        dark = tables.islands["collapsed"][self._island]
        stopped, stalled = dark[tables.plants["bus"]], dark[tables.motors["bus"]]
        self._units[stopped[self._rows]] = 0
        self._resize()
        # What they leave behind need not be finite.
        tables.states.reshape(len(tables.states), len(stopped), -1)[:, stopped] = 0.0
        for values in (tables.states, tables.signals.view(float)):
            np.nan_to_num(values, copy=False)
        tables.motors["emf"][stalled], tables.motors["slip"][stalled] = 0, 1.0
        tables.buses["voltage"][dark] = self._stepped_mva[dark] = self._faults[dark] = 0
        tables.buses["p_recovery"][dark] = tables.buses["q_recovery"][dark] = 1.0
        tables.islands["sagging_s"][tables.islands["collapsed"]] = 0.0
        tables.islands["collapsed"] = False
        self._refactorise = True
        return True

    def _settle(self) -> None:
        """Carry the events applied since the last step into the tables."""
        self._solve()
        if self._black_out():
            self._solve()
        self._note_failure()

    def _solve(self) -> None:
        buses, plants = self._tables.buses, self._tables.plants
        fed = self._tables.islands["weight"] > 0
        if not fed.all():  # inverters may have no machine to follow
            self._units[~fed[plants["island"][self._rows]]] = 0
            self._resize()
            self._tables.run["collapsed"] |= not fed.any()
        self._feeders.connect(self._tables, self._closed, self._stepped_mva)
        others = buses["shunt"] + self._faults
        shunts = buses["demand"] + others
        if self._refactorise or self._has_drifted(shunts):
            self._factorised = shunts
            self._tables = self._tables._replace(factors=factorise(self._admittance, shunts, buses))
        buses["in_matrix"] = self._factorised - others
        settle(self._tables)
        self._unsettled = self._refactorise = False

    def _has_drifted(self, shunts: NDArray[np.complex128]) -> bool:
        """The iteration makes up for a small change of load, and for any ZIP load that has left."""
        before = np.abs(self._factorised)
        far = np.abs(shunts - self._factorised) > _DRIFT * before
        if not len(self._tables.motors):
            far &= np.abs(shunts) > before
        return bool(far.any())

    def _note_failure(self) -> None:
        if self._outcome is Outcome.HEALTHY:
            run = self._tables.run[0]
            if run["out_of_step"]:
                self._outcome = Outcome.LOST_SYNCHRONISM
            elif run["collapsed"]:
                self._outcome = Outcome.COLLAPSED


# Makes a run from a case, the buses to watch and the step. A peer's may stand in for ``Simulator``.
Simulate = Callable[[Case, Iterable[int], float], Simulator]
