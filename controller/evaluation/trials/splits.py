"""Random splits of a scheme's grid: what the core does in each island, beside stages that know the truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.evaluation import closed_loop
from controller.evaluation.closed_loop import Conditions
from controller.settings.scheme import Scheme
from models.grid.case import Case
from models.grid.dynamics.events import ClearFault, Event, Fault, OpenBranch, OpenLoad
from models.grid.dynamics.simulator import Island, Outcome, Simulator
from models.grid.network import Branch, Network
from models.grid.powerflow import NotConverged, solve
from models.grid.topology import islands
from models.learning.pmu_model import STEPS_PER_FRAME, step_for
from models.learning.scenarios import Mix, draw_demand
from models.learning.world.script import Script, at
from userfiles.errors import InputError

ONSET_S = 1.5  # of quiet measurements before anything happens
UNTIL_S = ONSET_S + 20
HELD_WITHIN_HZ = 1.0
_FAULT_SHARE, _FAULT_S = 0.3, 0.08
_DISPATCH_SPREAD = 0.15
_ATTEMPTS = 2000


@dataclass(frozen=True, slots=True)
class Split:
    case: Case
    script: Script
    cut: Sequence[Branch]
    parts: Sequence[frozenset[int]]
    through_a_zone: bool  # a feeder is parted from its zone's pilot
    description: str


@dataclass(frozen=True, slots=True)
class Fate:
    shed_mw: float
    end: Island
    held: bool


@dataclass(frozen=True, slots=True)
class Verdict:
    """On one island."""

    zones: Sequence[str]  # of its pilots
    export_mw: float  # before the split; positive is a surplus
    scheme: Fate
    oracle: Fate

    @property
    def needless_mw(self) -> float:
        return self.scheme.shed_mw if self.export_mw > 0 else 0.0

    @property
    def holdable(self) -> bool:
        return self.export_mw <= 0 and self.oracle.held

    @property
    def missed(self) -> bool:
        return self.holdable and not self.scheme.held


def is_held(end: Island, nominal_hz: float) -> bool:
    return end.outcome is Outcome.HEALTHY and end.frequency_hz >= nominal_hz - HELD_WITHIN_HZ


def draw(scheme: Scheme, case: Case, seed: int, *, through_a_zone: bool = False) -> Split:
    """Two or three connected islands, each with a machine and a pilot, at a random demand and dispatch."""
    rng = np.random.default_rng([seed, through_a_zone])
    case = _redispatched(draw_demand(case, Mix(), rng), rng)
    network, bus_of = case.network, _feeder_buses(scheme, case)
    machines = {generator.bus for generator in network.generators if generator.in_service}
    pilot_of = {pilot.zone: pilot.bus for pilot in scheme.pilots if pilot.bus is not None}
    ties = [(bus_of[f.name], pilot_of[f.zone]) for f in scheme.feeders if f.zone in pilot_of]
    for _ in range(_ATTEMPTS):
        count = int(rng.choice([2, 2, 3]))
        side = {bus: int(rng.integers(count)) for bus in pilot_of.values()}
        if not through_a_zone:
            side |= {bus: side[pilot] for bus, pilot in ties}
        cut = _grow(network, side, rng)
        parts = islands(replace(network, branches=tuple(b for b in network.branches if b not in cut)))
        parted = any(side[bus] != side[pilot] for bus, pilot in ties)
        whole = len(parts) == count == len(set(side.values())) and all(part & machines for part in parts)
        if whole and parted == through_a_zone:
            break
    else:
        raise InputError.at(
            network.name, None, "cannot be split so that each island has a machine and a pilot"
        )
    script = at(ONSET_S, *(OpenBranch(b.from_bus, b.to_bus, b.circuit) for b in cut))
    description = "open " + ", ".join(f"{b.from_bus}-{b.to_bus}" for b in cut)
    if rng.random() < _FAULT_SHARE:
        bus = cut[rng.integers(len(cut))].from_bus
        script = at(ONSET_S - _FAULT_S, Fault(bus)) + at(ONSET_S, ClearFault(bus)) + script
        description += f" after a fault at {bus}"
    return Split(case, script, cut, parts, through_a_zone, description)


def play(scheme: Scheme, split: Split, seed: int) -> tuple[list[Verdict], closed_loop.Run]:
    case, conditions = split.case, Conditions(live_mw="follows")
    run = closed_loop.run(scheme, case, split.script, UNTIL_S, np.random.default_rng(seed), conditions)
    ideal_mw, ideal_ends = oracle(scheme, split, conditions)
    bus_of = _feeder_buses(scheme, case)

    def fate(part: frozenset[int], shed_mw: dict[str, float], ends: Sequence[Island]) -> Fate:
        end = next(island for island in ends if island.buses == part)
        own_mw = sum(mw for name, mw in shed_mw.items() if bus_of[name] in part)
        return Fate(own_mw, end, is_held(end, case.network.nominal_hz))

    verdicts = [
        Verdict(
            [pilot.zone for pilot in scheme.pilots if pilot.bus in part],
            _export_mw(split, part),
            fate(part, {name: mw for _, name, mw in run.opened}, run.islands),
            fate(part, ideal_mw, ideal_ends),
        )
        for part in split.parts
    ]
    return verdicts, run


def oracle(scheme: Scheme, split: Split, conditions: Conditions) -> tuple[dict[str, float], Sequence[Island]]:
    """The frequency stages on each island's true frequency and own feeders: MW by feeder, and the end."""
    network, bus_of = split.case.network, _feeder_buses(scheme, split.case)
    simulator = Simulator(split.case, (), step_for(network.nominal_hz))
    drawn = dict(zip((load.name for load in network.loads), simulator.load_mw().tolist(), strict=True))
    stages = sorted(
        ((s.below_hz, s.delay_s, s.shed_percent) for s in scheme.settings.stages if s.below_hz), reverse=True
    )
    feeders = sorted(scheme.feeders, key=lambda feeder: feeder.priority)
    due: list[tuple[float, Event]] = list(split.script)
    shed_mw: dict[str, float] = {}
    low_since_s: dict[tuple[frozenset[int], float], float] = {}

    def shed(buses: frozenset[int], percent: float) -> None:
        own = [(f, drawn[f.load or f.name]) for f in feeders if bus_of[f.name] in buses]
        need_mw = sum(percent / 100 * mw - shed_mw.get(f.name, 0.0) for f, mw in own)
        open_s = simulator.time_s + 2 * conditions.link_s + conditions.breaker_s
        for feeder, mw in own:
            if need_mw > 0 and not feeder.protected and feeder.name not in shed_mw:
                shed_mw[feeder.name], need_mw = mw, need_mw - mw
                due.append((open_s, OpenLoad(feeder.load or feeder.name)))

    operated = set()
    while simulator.time_s < UNTIL_S:
        while due and due[0][0] < simulator.time_s + simulator.step_s / 2:
            simulator.apply(due.pop(0)[1])
        simulator.advance(1 if due else STEPS_PER_FRAME)
        for island in simulator.islands():
            percent = 0.0
            for below_hz, delay_s, more in stages:
                percent, key = percent + more, (island.buses, below_hz)
                if not island.frequency_hz < below_hz:
                    low_since_s.pop(key, None)
                elif (
                    key not in operated
                    and simulator.time_s - low_since_s.setdefault(key, simulator.time_s) >= delay_s
                ):
                    operated.add(key)
                    shed(island.buses, percent)
    return shed_mw, simulator.islands()


def _feeder_buses(scheme: Scheme, case: Case) -> dict[str, int]:
    buses = {load.name: load.bus for load in case.network.loads}
    return {feeder.name: buses[feeder.load or feeder.name] for feeder in scheme.feeders}


def _redispatched(case: Case, rng: np.random.Generator) -> Case:
    """The same total from other plants, unless that has no power flow."""
    plants = case.network.generators
    given_mw = np.array([plant.p_mw * plant.in_service for plant in plants])
    drawn_mw = given_mw * rng.uniform(1 - _DISPATCH_SPREAD, 1 + _DISPATCH_SPREAD, len(plants))
    drawn_mw *= given_mw.sum() / drawn_mw.sum()
    plants = tuple(replace(plant, p_mw=mw) for plant, mw in zip(plants, drawn_mw.tolist(), strict=True))
    try:
        return replace(case, network=solve(replace(case.network, generators=plants)).network)
    except NotConverged:
        return case


def _grow(network: Network, side: dict[int, int], rng: np.random.Generator) -> list[Branch]:
    """Give each other bus the side of a random neighbour. Returns the branches between sides."""
    closed = [branch for branch in network.branches if branch.in_service]
    while edge := [b for b in closed if (b.from_bus in side) != (b.to_bus in side)]:
        branch = edge[rng.integers(len(edge))]
        side[branch.from_bus] = side[branch.to_bus] = max(
            side.get(branch.from_bus, 0), side.get(branch.to_bus, 0)
        )
    return [b for b in closed if side.get(b.from_bus) != side.get(b.to_bus)]


def _export_mw(split: Split, part: frozenset[int]) -> float:
    simulator, total_mw = Simulator(split.case), 0.0
    base_kv = {bus.number: bus.base_kv for bus in split.case.network.buses}
    voltage_pu = dict(zip(simulator.watch, simulator.voltage_pu().tolist(), strict=True))
    for branch in split.cut:
        for near, far in ((branch.from_bus, branch.to_bus), (branch.to_bus, branch.from_bus)):
            if near in part:
                current_ka = simulator.branch_current_ka(near, far, branch.circuit)
                total_mw += math.sqrt(3) * base_kv[near] * (voltage_pu[near] * current_ka.conjugate()).real
    return total_mw
