"""The controls that bring voltages back into band. Each trial is judged by an AC power flow."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from models.grid.admittance import bus_index
from models.grid.network import Load, Network
from models.grid.powerflow import PowerFlow, Reals
from models.grid.sensitivity import dv_dq_columns
from models.studies.check import Limits, power_flow
from models.studies.outages import branch_names, find_branch
from models.studies.result import Action, Problem, with_shedding
from models.studies.settings import Shunt, Tap

MAX_COMBINATIONS = 128  # with more, capacitors go in one step at a time
_NOISE_PU = 1e-8
_HELP_PU = 1e-4  # a step that mends less than this is not worth switching

T = TypeVar("T")


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """A power flow, and how far each bus is under and over its band."""

    flow: PowerFlow
    under_pu: Reals
    over_pu: Reals

    @classmethod
    def of(cls, flow: PowerFlow) -> State:
        pu = np.abs(flow.voltage_pu)
        low, high = np.array([(bus.min_pu, bus.max_pu) for bus in flow.network.buses]).T
        under, over = (np.where((pu > 0) & (gap > _NOISE_PU), gap, 0.0) for gap in (low - pu, pu - high))
        return cls(flow, under, over)

    @property
    def network(self) -> Network:
        return self.flow.network

    def raises_overvoltage(self, earlier: State) -> bool:
        return bool((self.over_pu > np.where(earlier.over_pu > 0, earlier.over_pu + _HELP_PU, 0)).any())

    def lifts(self, earlier: State) -> bool:
        """Whether it mends undervoltage, and without causing overvoltage."""
        helps = not self.under_pu.any() or self.under_pu.sum() < earlier.under_pu.sum() - _HELP_PU
        return bool(helps) and not self.raises_overvoltage(earlier)


@dataclass(frozen=True, slots=True)
class _Changer:
    position: int
    tap: Tap
    high: int  # the position of the bus on its high side
    raising: int  # the sign of the change of ratio that raises its low side


class Correction:
    """The plan so far. Each method is one stage, and adds to what the earlier ones did."""

    def __init__(self, problem: Problem, before: PowerFlow, limits: Limits) -> None:
        self._problem, self._settings, self._limits = problem, problem.settings, limits
        self._index = bus_index(before.network)
        self.state = State.of(before)
        self.actions: list[Action] = []
        self.shed: dict[str, float] = {}

    def move_taps(self) -> None:
        start, changers = self.state.network, self._changers()
        moved: dict[int, int] = {}  # the way that each has gone; it never turns back, so it cannot hunt
        while True:
            sign = 1 if self.state.under_pu.any() else -1
            outside = self.state.under_pu if sign > 0 else self.state.over_pu
            turn = [low for low in changers if outside[low] and moved.get(low, sign) == sign]
            if not turn:
                break
            for low in turn:
                if trial := self._tap_step(low, changers[low], sign):
                    self.state, moved[low] = trial, sign
                else:
                    del changers[low]
        for name, old, new in zip(
            branch_names(start), start.branches, self.state.network.branches, strict=True
        ):
            if new.tap != old.tap:
                self.actions.append(Action("tap", f"branch {name}", old.tap, new.tap))

    def switch_shunts(self) -> None:
        self._connect_reactors()
        for svc in self._settings.reserve.svcs:
            self._raise_svc(svc.bus, svc.step_pu)
        self._connect_capacitors()

    def shed_loads(self) -> None:
        """Block by block at the buses that are low: interruptible loads, then the smallest bus's.

        A bus that has recovered gives more only when no low bus can, and only while that helps.
        """
        network, share = self.state.network, self._settings.reserve.block_percent / 100
        bus_mw: defaultdict[int, float] = defaultdict(float)
        for load in network.loads:
            bus_mw[load.bus] += load.p_mw * load.in_service
        terms = dict(zip(network.loads, self._settings.terms(network), strict=True))

        def low(load: Load) -> bool:
            return bool(self.state.under_pu[self._index[load.bus]])

        queue = [load for load in network.loads if terms[load].max_mw and low(load)]
        while queue and self.state.under_pu.any():
            load = min(
                queue, key=lambda x: (not low(x), not terms[x].interruptible, bus_mw[x.bus], x.bus, x.p_mw)
            )
            mw = self.shed.get(load.name, 0.0) + share * load.p_mw
            if last := mw > terms[load].max_mw - 1e-9:
                mw = terms[load].max_mw
            trial = self._tried(with_shedding(network, self.shed | {load.name: mw}))
            if trial and (low(load) or trial.lifts(self.state)):
                self.state, self.shed[load.name] = trial, mw
            if last or self.state is not trial:
                queue.remove(load)

    def _changers(self) -> dict[int, _Changer]:
        """By the position of the bus on their low side, in bus order, where it has only one."""
        intact, network = self._problem.intact, self.state.network
        if "taps" in self._settings.model_fields_set:
            taps = {find_branch(intact, tap.branch): tap for tap in self._settings.taps}
        else:
            usual = Tap(branch="any")
            taps = {position: usual for position, branch in enumerate(intact.branches) if branch.transformer}
        found = []
        for position, tap in taps.items():
            if (branch := network.branches[position]).in_service:
                start, end = self._index[branch.from_bus], self._index[branch.to_bus]
                if network.buses[start].base_kv < network.buses[end].base_kv:
                    found.append((start, _Changer(position, tap, end, 1)))
                else:
                    found.append((end, _Changer(position, tap, start, -1)))
        count = Counter(low for low, _ in found)
        found.sort(key=lambda pair: network.buses[pair[0]].number)
        return {low: changer for low, changer in found if count[low] == 1}

    def _tap_step(self, low: int, changer: _Changer, sign: int) -> State | None:
        network, tap = self.state.network, changer.tap
        branch = network.branches[changer.position]
        ratio = round(branch.tap + sign * changer.raising * tap.step, 9)
        if ratio > tap.max_ratio if ratio > branch.tap else ratio < tap.min_ratio:
            return None
        branches = _with(network.branches, changer.position, replace(branch, tap=ratio))
        if (trial := self._tried(replace(network, branches=branches))) is None:
            return None
        was, now = np.abs(self.state.flow.voltage_pu), np.abs(trial.flow.voltage_pu)
        # Lifting the low side above the high side draws Mvar from a grid that is short of them.
        if sign * (now[low] - was[low]) < _HELP_PU or (sign > 0 and now[low] > now[changer.high]):
            return None
        return trial

    def _connect_reactors(self) -> None:
        for reactor in sorted((s for s in self._settings.shunts if s.mvar < 0), key=lambda s: -s.mvar):
            steps = 0
            while steps < reactor.steps and self.state.over_pu.any():
                trial = self._tried(self._with_steps(self.state.network, {reactor: 1}))
                if not trial or (trial.under_pu > self.state.under_pu + _HELP_PU).any():
                    break
                if trial.over_pu.any() and trial.over_pu.sum() > self.state.over_pu.sum() - _HELP_PU:
                    break
                self.state, steps = trial, steps + 1
            self._record({reactor: steps})

    def _raise_svc(self, bus: int, step_pu: float) -> None:
        units = {k: g for k, g in enumerate(self.state.network.generators) if g.in_service and g.bus == bus}
        if not units:
            return
        start_pu = setpoint_pu = next(iter(units.values())).voltage_pu
        max_mvar = sum(unit.max_mvar for unit in units.values())
        while self.state.under_pu.any():
            network, pu = self.state.network, round(setpoint_pu + step_pu, 9)
            raised = (
                replace(g, voltage_pu=pu) if k in units else g for k, g in enumerate(network.generators)
            )
            trial = self._tried(replace(network, generators=tuple(raised)))
            if not trial or not trial.lifts(self.state):
                break
            if trial.flow.generator_mvar[list(units)].sum() > max_mvar + 1e-6:
                break
            self.state, setpoint_pu = trial, pu
        if setpoint_pu != start_pu:
            self.actions.append(Action("setpoint", f"SVC at bus {bus}", start_pu, setpoint_pu, "pu"))

    def _connect_capacitors(self) -> None:
        banks = {shunt.name: shunt for shunt in self._settings.shunts if shunt.mvar > 0}
        if listed := self._settings.reserve.capacitor_order:
            self._try_in_turn([{banks[name]: steps for name, steps in each.items()} for each in listed])
        elif math.prod(bank.steps + 1 for bank in banks.values()) <= MAX_COMBINATIONS:
            self._try_in_turn(_ascending(list(banks.values())))
        else:
            self._add_by_sensitivity(list(banks.values()))

    def _try_in_turn(self, combinations: Sequence[Mapping[Shunt, int]]) -> None:
        """Each replaces the one before, and the last that was accepted stays."""
        start = self.state
        accepted: Mapping[Shunt, int] = {}
        for combination in combinations:
            if not self.state.under_pu.any():
                break
            trial = self._tried(self._with_steps(start.network, combination))
            if trial and trial.lifts(start):
                self.state, accepted = trial, combination
        self._record(accepted)

    def _add_by_sensitivity(self, banks: list[Shunt]) -> None:
        steps: Counter[Shunt] = Counter()
        while banks and self.state.under_pu.any():
            gain = self.state.under_pu @ dv_dq_columns(self.state.flow, [bank.bus for bank in banks])
            bank = banks[int(gain.argmax())]
            trial = self._tried(self._with_steps(self.state.network, {bank: 1}))
            if trial and trial.lifts(self.state):
                self.state, steps[bank] = trial, steps[bank] + 1
            if self.state is not trial or steps[bank] == bank.steps:
                banks.remove(bank)
        self._record(steps)

    def _with_steps(self, network: Network, steps: Mapping[Shunt, int]) -> Network:
        buses = list(network.buses)
        for shunt, count in steps.items():
            bus = buses[at := self._index[shunt.bus]]
            buses[at] = replace(bus, shunt_mvar=bus.shunt_mvar + _mvar(shunt, count))
        return replace(network, buses=tuple(buses))

    def _record(self, steps: Mapping[Shunt, int]) -> None:
        self.actions += [
            Action("shunt", f"{shunt.name} at bus {shunt.bus}", 0.0, _mvar(shunt, count), "Mvar")
            for shunt, count in steps.items()
            if count
        ]

    def _tried(self, network: Network) -> State | None:
        flow = power_flow(network, self._limits)
        return State.of(flow) if flow else None


def _ascending(banks: Sequence[Shunt]) -> list[dict[Shunt, int]]:
    """Each different way to share Mvar among the buses, by rising total, with the fewest steps."""
    ways: dict[frozenset[tuple[int, float]], dict[Shunt, int]] = {}
    counts = itertools.product(*(range(bank.steps + 1) for bank in banks))
    for each in sorted(counts, key=lambda each: (sum(each), each[::-1]))[1:]:
        steps = {bank: count for bank, count in zip(banks, each, strict=True) if count}
        by_bus: defaultdict[int, float] = defaultdict(float)
        for bank, count in steps.items():
            by_bus[bank.bus] += _mvar(bank, count)
        ways.setdefault(frozenset(by_bus.items()), steps)
    return sorted(ways.values(), key=lambda steps: sum(itertools.starmap(_mvar, steps.items())))


def _mvar(shunt: Shunt, steps: int) -> float:
    return shunt.mvar * steps / shunt.steps


def _with(records: tuple[T, ...], position: int, record: T) -> tuple[T, ...]:
    return (*records[:position], record, *records[position + 1 :])
