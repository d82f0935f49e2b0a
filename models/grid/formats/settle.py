"""Finds the file's operating point, and states it in constant-power loads and terminal set points.

Files also hold loads that vary with voltage, and units at a fixed Mvar, at a limit or holding a distant bus.
Resolving those once here keeps the power flow, which training runs thousands of times, plain and fast.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from models.grid.admittance import bus_admittance, bus_index, bus_positions
from models.grid.formats.draft import Draft
from models.grid.formats.regulation import Balance, Regulated, Regulator, regulate
from models.grid.formats.starts import has_saved_voltages, saved_pu, starts
from models.grid.network import Generator, Load, Network
from models.grid.powerflow import NotConverged, Phasors, PowerFlow, Reals, solve
from models.grid.topology import islands

_COLLAPSED_PU = 0.7
_SAME_PU = 0.02  # from the saved voltages: any further, and it is another operating point
_SAME_DEG = 2.0


def settle(network: Network, draft: Draft, *, for_study: bool = False) -> PowerFlow:
    """The solution. Its network starts from that solution and, solved again, gives it again.

    A study applies the limits itself and looks for low voltages. So ``for_study``, units that hold their
    own bus keep their set points, and no solution is too low.
    """
    units = tuple(u if u.rating_mva > 0 else replace(u, rating_mva=1.0) for u in network.generators)
    network = replace(network, generators=units)
    problem = _Problem(network, draft, floor_pu=0.0 if for_study else _COLLAPSED_PU)
    found = problem.at_set_points() if for_study else problem.best()
    numbers = [bus.number for bus in network.buses]
    magnitude = dict(zip(numbers, np.abs(found.voltage_pu).tolist(), strict=True))
    for regulator in problem.regulators:  # as the file has it, and not to the solver's last digit
        if math.isclose(magnitude[numbers[regulator.bus]], regulator.setpoint, abs_tol=1e-9):
            magnitude[numbers[regulator.bus]] = regulator.setpoint
    if found.limited:
        at = sorted(numbers[position] for position in found.limited)
        draft.note("units at a Mvar limit hold their solved voltage instead, at buses", *at)
    if draft.zip_mva:
        draft.note("loads with ZIP parts start at their solved power and follow the case's load model")
    if not for_study:
        problem.note_distance(found.voltage_pu)
    degrees = np.angle(found.voltage_pu, deg=True).tolist()
    return solve(
        replace(
            network,
            buses=tuple(
                replace(bus, guess_pu=magnitude[bus.number], guess_deg=angle)
                if magnitude[bus.number]
                else bus
                for bus, angle in zip(network.buses, degrees, strict=True)
            ),
            generators=tuple(replace(u, voltage_pu=magnitude[u.bus]) if u.in_service else u for u in units),
            loads=tuple(_whole(load, magnitude[load.bus] or 1.0, draft) for load in network.loads),
        )
    )


def _whole(load: Load, voltage_pu: float, draft: Draft) -> Load:
    if load.name not in draft.zip_mva:
        return load
    current, impedance = draft.zip_mva[load.name]
    more = current * voltage_pu + impedance * voltage_pu**2
    return replace(load, p_mw=load.p_mw + more.real, q_mvar=load.q_mvar + more.imag)


def _unlimited(regulator: Regulator, *, own_only: bool = False) -> Regulator:
    if own_only and regulator.bus != regulator.target:
        return regulator
    return regulator._replace(low=-math.inf, high=math.inf)


class _Problem:
    def __init__(self, network: Network, draft: Draft, floor_pu: float) -> None:
        self._draft, self._floor_pu = draft, floor_pu
        self._index, self._live = bus_index(network), islands(network)[0]
        self._own = bus_positions(network, sorted(self._live - draft.stars))  # the file's own live buses
        injected, by_current, by_impedance = parts = np.zeros((3, len(network.buses)), dtype=complex)
        for load in network.loads:
            if load.in_service:
                drawn = -complex(load.p_mw, load.q_mvar), *draft.zip_mva.get(load.name, (0j, 0j))
                parts[:, self._index[load.bus]] += drawn
        plants: defaultdict[int, list[Generator]] = defaultdict(list)
        for unit in (unit for unit in network.generators if unit.in_service):
            mvar = None if unit.bus == network.slack_bus else draft.fixed_mvar.get((unit.bus, unit.id))
            injected[self._index[unit.bus]] += complex(unit.p_mw, mvar or 0.0)
            if mvar is None:
                plants[unit.bus].append(unit)
            else:
                draft.note("units at a fixed Mvar hold their solved voltage instead, at buses", unit.bus)
        parts /= network.base_mva
        live, slack = np.sort(bus_positions(network, self._live)), self._index[network.slack_bus]
        self._balance = Balance(bus_admittance(network), live, slack, injected, by_current, by_impedance)
        # One unit stands for each plant, since a start needs only its MW and set point.
        whole = tuple(replace(us[0], p_mw=sum(u.p_mw for u in us)) for us in plants.values())
        self._network = replace(network, generators=whole)
        # Where plants disagree on a bus's set point, that of the bus's own comes first.
        self.regulators = sorted(map(self._regulator, plants.values()), key=lambda r: r.bus != r.target)

    def _regulator(self, units: list[Generator]) -> Regulator:
        draft, bus, slack = self._draft, units[0].bus, self._network.slack_bus
        target = draft.remote_bus.get((bus, units[0].id), bus)
        if target != bus and (target == slack or target not in self._live):
            draft.note(
                "units hold their own bus, because their remote bus is dead or the slack; at buses", bus
            )
            target = bus
        elif target != bus:
            draft.note("remote voltage control becomes the terminal set point that meets it, at buses", bus)
        saved = sum(draft.saved_mvar.get((bus, unit.id), 0.0) for unit in units)
        low, high = sorted((sum(unit.min_mvar for unit in units), sum(unit.max_mvar for unit in units)))
        regulator = Regulator(
            self._index[bus],
            self._index[target],
            units[0].voltage_pu,
            saved / draft.base_mva,
            draft.mvar_share.get((bus, units[0].id), 1.0),
            low / draft.base_mva,
            high / draft.base_mva,
        )
        return _unlimited(regulator, own_only=True) if bus == slack else regulator

    def best(self) -> Regulated:
        """Within the limits, unless the saved voltages show that the case was solved beyond them."""
        try:
            held = self.solve(self.regulators)
        except NotConverged as error:
            free = self.at_set_points()
            if not self._is_saved(free.voltage_pu):
                self._draft.note(f"the Mvar limits cannot be held, so check them: with them, {error}")
            return free
        gap_pu = self._gaps_pu(held.voltage_pu).max()
        if held.limited and has_saved_voltages(self._network) and gap_pu > 1e-4:
            # Only those saved beyond a limit may have been let off, or all of them.
            beyond = [r if r.low <= r.saved <= r.high else _unlimited(r) for r in self.regulators]
            everyone = [_unlimited(regulator) for regulator in self.regulators]
            for regulators in [beyond] * (beyond != self.regulators) + [everyone]:
                with contextlib.suppress(NotConverged):
                    free = self.solve(regulators)
                    if self._is_saved(free.voltage_pu) and self._gaps_pu(free.voltage_pu).max() < gap_pu / 2:
                        return free
        return held

    def at_set_points(self) -> Regulated:
        """With limits only on the plants that hold a distant bus."""
        return self.solve([_unlimited(regulator, own_only=True) for regulator in self.regulators])

    def solve(self, regulators: list[Regulator]) -> Regulated:
        failure = None
        with np.errstate(all="ignore"):
            for start in starts(self._network, self._balance, self._draft.stars):
                try:
                    found = regulate(self._balance, regulators, start)
                except NotConverged as error:
                    failure = failure or error
                    continue
                lowest = self._own[np.abs(found.voltage_pu[self._own]).argmin()]
                if (lowest_pu := abs(found.voltage_pu[lowest])) >= self._floor_pu:
                    return found
                number = self._network.buses[lowest].number
                failure = NotConverged(f"the voltage collapses, to {lowest_pu:.2f} pu at bus {number}")
        raise failure or NotConverged()

    def note_distance(self, voltage_pu: Phasors) -> None:
        if not has_saved_voltages(self._network):
            self._draft.note("the file has no solved voltages to compare the starting point with")
            return
        gaps_pu = self._gaps_pu(voltage_pu)
        if gaps_pu.max() < 1e-4:
            self._draft.note("the starting point is within 0.0001 pu of the saved voltages")
            return
        bus = self._network.buses[worst := self._own[gaps_pu.argmax()]]
        self._draft.note(
            f"the starting point is up to {gaps_pu.max():.4f} pu from the saved voltages: bus {bus.number} "
            f"is at {abs(voltage_pu[worst]):.4f} pu and was saved at {bus.guess_pu:.4f}"
            + ("; check that the case was solved before it was saved" if gaps_pu.max() > _SAME_PU else "")
        )

    def _gaps_pu(self, voltage_pu: Phasors) -> Reals:
        gaps: Reals = np.abs(np.abs(voltage_pu) - np.abs(saved_pu(self._network)))[self._own]
        return gaps

    def _is_saved(self, voltage_pu: Phasors) -> bool:
        turned_deg = np.abs(np.angle(voltage_pu / saved_pu(self._network), deg=True)[self._own]).max()
        near = self._gaps_pu(voltage_pu).max() < _SAME_PU and turned_deg < _SAME_DEG
        return bool(near) and has_saved_voltages(self._network)
