"""The label of a scenario: the least load that holds the grid if it is opened 500 ms after the loss."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from models.decision.features import SNAPSHOT_S
from models.decision.feeders import choose, voltage_rank
from models.grid.dynamics.events import OpenLoad
from models.grid.dynamics.simulator import Outcome, Simulator
from models.learning.pmu_model import step_for
from models.learning.problem import HORIZON_S, Ending, Problem
from models.learning.scenarios import Scenario

TOLERANCE_MW = 2.0
_RUNS = 14


@dataclass(frozen=True, slots=True)
class Label:
    unshed: Ending  # with nothing done
    shed_mw: float  # NaN if no amount holds the grid


def start(problem: Problem, scenario: Scenario) -> Simulator:
    """The scenario's grid before its events, watching the pilots."""
    step_s = step_for(scenario.case.network.nominal_hz)
    return Simulator(scenario.case, [pilot.bus for pilot in problem.pilots], step_s)


def label(problem: Problem, scenario: Scenario, steady: Simulator) -> Label:
    """Search between an amount that fails and one that works. ``steady`` is left as it is."""
    trial = _Trial(problem, scenario, steady.copy())
    _, unshed = trial.run(0.0)
    if unshed.is_held(problem.band):
        return Label(unshed, 0.0)

    floor_hz, nominal_hz = problem.band.floor_hz, scenario.case.network.nominal_hz
    fails_mw, works_mw, label_mw = 0.0, math.inf, math.nan
    # The first guess takes the whole loss to bring back the nominal frequency.
    before, last = (scenario.lost_mw, nominal_hz), (0.0, unshed.frequency_hz)
    ending = unshed
    for _ in range(_RUNS):
        ask_mw = math.nan
        if (
            ending.outcome is Outcome.HEALTHY
            and ending.voltage_pu >= problem.band.floor_pu
            and before[1] != last[1]
        ):
            # The final frequency is nearly linear in the amount. Aim just past the limit.
            ask_mw = last[0] + (floor_hz - last[1]) * (last[0] - before[0]) / (last[1] - before[1])
            ask_mw += TOLERANCE_MW * (-0.5 if ending.is_held(problem.band) else 0.3)
        if not fails_mw < ask_mw < works_mw:
            ask_mw = min(
                (fails_mw + works_mw) / 2, max(2 * fails_mw, scenario.lost_mw, trial.available_mw / 20)
            )
        ask_mw = min(ask_mw, trial.available_mw)
        shed_mw, ending = trial.run(ask_mw)
        before, last = last, (shed_mw, ending.frequency_hz)
        if ending.is_held(problem.band):
            works_mw = min(ask_mw, shed_mw)
            label_mw = min(shed_mw, label_mw)  # NaN never wins here
        else:
            fails_mw = max(ask_mw, shed_mw)
        if works_mw - fails_mw <= TOLERANCE_MW or fails_mw >= trial.available_mw:
            break
    return Label(unshed, label_mw)


class _Trial:
    """The scenario paused at the moment of shedding, to be finished with any amount."""

    def __init__(self, problem: Problem, scenario: Scenario, simulator: Simulator) -> None:
        names = [load.name for load in scenario.case.network.loads]
        mw = dict(zip(names, simulator.load_mw().tolist(), strict=True))
        for event in scenario.events:
            simulator.apply(event)
        trace = simulator.advance(round(SNAPSHOT_S / simulator.step_s))
        zone_pu = dict(zip((p.zone for p in problem.pilots), np.abs(trace.voltage_pu[-1]), strict=True))
        self._feeders = sorted(
            (feeder for feeder in problem.feeders if mw[feeder.load] > 0),
            key=lambda feeder: (feeder.priority, voltage_rank(zone_pu.get(feeder.zone, math.nan))),
        )
        self._mw = [mw[feeder.load] for feeder in self._feeders]
        self._paused = simulator
        self.available_mw = sum(self._mw)

    def run(self, need_mw: float) -> tuple[float, Ending]:
        simulator = self._paused.copy()
        picks = choose(self._mw, [feeder.priority for feeder in self._feeders], need_mw, close_enough=0.0)
        for pick in picks:
            simulator.apply(OpenLoad(self._feeders[pick].load))
        trace = simulator.advance(round((HORIZON_S - SNAPSHOT_S) / simulator.step_s))
        return sum(self._mw[pick] for pick in picks), Ending.of(trace, simulator.outcome)
