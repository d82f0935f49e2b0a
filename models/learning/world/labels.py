"""The label of a scenario: the least load that meets the criterion, if opened 500 ms after the onset."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from models.decision.features import SNAPSHOT_S
from models.decision.feeders import Candidate, choose, lag_order, lags_rad, sag_order
from models.grid.dynamics.events import OpenLoad
from models.grid.dynamics.simulator import Outcome, Simulate, Simulator, Trace
from models.learning.pmu_model import Phasors, step_for
from models.learning.problem import Ending, Problem
from models.learning.world.script import Scenario, Script, joined, play

TOLERANCE_MW, TOLERANCE_SHARE = 2.0, 0.005  # whichever is more; the share is of the loss
_RUNS = 14


@dataclass(frozen=True, slots=True)
class Label:
    unshed: Ending  # with nothing done
    shed_mw: float  # NaN if no amount meets the criterion
    is_urgent: bool = False  # a little less fails for synchronism or a voltage, not for the frequency


def start(problem: Problem, scenario: Scenario, simulate: Simulate = Simulator) -> Simulator:
    """The scenario's grid before its events, watching the pilots."""
    step_s = step_for(scenario.case.network.nominal_hz)
    return simulate(scenario.case, [pilot.bus for pilot in problem.pilots], step_s)


def end_s(problem: Problem, scenario: Scenario) -> float:
    return scenario.last_s + problem.band.settle_s


def unshed(problem: Problem, scenario: Scenario) -> Ending:
    return _finish(start(problem, scenario), scenario.script, end_s(problem, scenario))


def _finish(simulator: Simulator, script: Script, until_s: float) -> Ending:
    """Or stop soon after a failure, which nothing undoes, and which is slow to simulate."""
    traces, span_s = list[Trace](), 2.0
    while not traces or (
        simulator.outcome is Outcome.HEALTHY and until_s - simulator.time_s > simulator.step_s
    ):
        traces.append(play(simulator, script, min(simulator.time_s + span_s, until_s)))
        span_s *= 2
    return Ending.of(joined(traces), simulator.outcome)


def label(
    problem: Problem, scenario: Scenario, simulate: Simulate = Simulator, near_mw: float = 0.0
) -> Label:
    """Search between an amount that fails and one that works, first around ``near_mw`` if it is given."""
    trial, band = _Trial(problem, scenario, simulate), problem.band
    _, alone = trial.run(0.0)
    if alone.is_held(band):
        return Label(alone, 0.0)

    tolerance_mw = max(TOLERANCE_MW, TOLERANCE_SHARE * scenario.lost_mw)
    fails_mw, works_mw, label_mw, best = 0.0, math.inf, math.nan, alone
    failed = alone
    # The first guess takes the whole loss to bring back the nominal frequency.
    before = scenario.lost_mw, scenario.case.network.nominal_hz - band.floor_hz
    last, ending = (0.0, alone.spare_hz(band)), alone
    guesses_mw = [near_mw + k * tolerance_mw for k in (0, -1, 1, 4) if near_mw]
    for _ in range(_RUNS):
        ask_mw = math.nan
        if ending.outcome is Outcome.HEALTHY and ending.voltage_pu >= band.floor_pu and before[1] != last[1]:
            # The frequency is nearly linear in the amount. Aim just past the limit.
            ask_mw = last[0] - last[1] * (last[0] - before[0]) / (last[1] - before[1])
            ask_mw += tolerance_mw * (-0.5 if ending.is_held(band) else 0.3)
        ask_mw = next((mw for mw in guesses_mw if fails_mw < mw < works_mw), ask_mw)
        if not fails_mw < ask_mw < works_mw:
            ask_mw = min(
                (fails_mw + works_mw) / 2, max(2 * fails_mw, scenario.lost_mw, trial.available_mw / 20)
            )
        ask_mw = min(ask_mw, trial.available_mw)
        shed_mw, ending = trial.run(ask_mw)
        before, last = last, (shed_mw, ending.spare_hz(band))
        if ending.is_held(band):
            works_mw = min(ask_mw, shed_mw)
            if not label_mw <= shed_mw:
                label_mw, best = shed_mw, ending
        else:
            fails_mw, failed = max(ask_mw, shed_mw), ending
        if works_mw - fails_mw <= tolerance_mw or fails_mw >= trial.available_mw:
            break
    is_urgent = failed.outcome is not Outcome.HEALTHY or failed.voltage_pu < band.floor_pu
    return Label(alone, label_mw if best.frequency_hz <= problem.ceiling_hz else math.nan, is_urgent)


def most_mw(problem: Problem, scenario: Scenario, least_mw: float, mw_per_hz: float) -> float:
    """The amount that ends at the ceiling. The whole loss ends near it; the usual response is the rest."""
    shed_mw, ending_hz = max(scenario.lost_mw, least_mw), scenario.case.network.nominal_hz
    if least_mw:
        shed_mw, ending = _Trial(problem, scenario, Simulator).run(shed_mw)
        ending_hz = ending.frequency_hz if ending.outcome is Outcome.HEALTHY else ending_hz
    return max(shed_mw + mw_per_hz * (problem.ceiling_hz - ending_hz), least_mw)


class Feeders:
    """What may be shed in one run, in the order that the core would take it."""

    def __init__(self, problem: Problem, scenario: Scenario, steady: Simulator) -> None:
        names = [load.name for load in scenario.case.network.loads]
        self._mw = dict(zip(names, steady.load_mw().tolist(), strict=True))
        self._feeders = [feeder for feeder in problem.feeders if self._mw[feeder.load] > 0]
        self._zones = [pilot.zone for pilot in problem.pilots]
        self._steady_rad = np.angle(steady.voltage_pu()).tolist()
        self.available_mw = sum(self._mw[feeder.load] for feeder in self._feeders)

    def pick(
        self, need_mw: float, pilots_pu: Phasors, off: Iterable[str] = (), *, by_stage: bool = False
    ) -> dict[str, float]:
        gone = set(off)
        on = [feeder for feeder in self._feeders if feeder.load not in gone]
        candidates = [Candidate(feeder.priority, feeder.zone, self._mw[feeder.load]) for feeder in on]
        if by_stage:
            order = sag_order(candidates, dict(zip(self._zones, np.abs(pilots_pu).tolist(), strict=True)))
        else:
            lag_rad = lags_rad(self._zones, self._steady_rad, np.angle(pilots_pu).tolist())
            order = lag_order(candidates, lag_rad)
        on = [on[position] for position in order]
        sizes = [self._mw[feeder.load] for feeder in on]
        picks = choose(sizes, [feeder.priority for feeder in on], need_mw, close_enough=0.0)
        return {on[pick].load: sizes[pick] for pick in picks}


class _Trial:
    """The scenario paused at the moment of shedding, to be finished with any amount."""

    def __init__(self, problem: Problem, scenario: Scenario, simulate: Simulate) -> None:
        self._paused, self._script = start(problem, scenario, simulate), scenario.script
        self._feeders, self._end_s = Feeders(problem, scenario, self._paused), end_s(problem, scenario)
        self._pilots_pu = play(self._paused, scenario.script, scenario.onset_s + SNAPSHOT_S).voltage_pu[-1]
        self.available_mw = self._feeders.available_mw

    def run(self, need_mw: float) -> tuple[float, Ending]:
        simulator, off = self._paused.copy(), self._feeders.pick(need_mw, self._pilots_pu)
        for name in off:
            simulator.apply(OpenLoad(name))
        return sum(off.values()), _finish(simulator, self._script, self._end_s)
