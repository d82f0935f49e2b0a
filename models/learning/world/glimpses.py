"""Short runs, for the looks alone: the many ways in which a grid rings, with a loss and without."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from models.decision.history import RUNNING_MS, History
from models.grid.dynamics.simulator import Outcome, Simulator, Trace
from models.learning.moments import RUNNING, Moments, take
from models.learning.problem import Ending, Problem
from models.learning.world import non_events
from models.learning.world.draws import Draw, Happening
from models.learning.world.labels import end_s, start
from models.learning.world.losses import AT_ONE_INSTANT
from models.learning.world.runs import FAILING_S, Amounts, pmus, reports
from models.learning.world.script import Scenario, at, play
from models.learning.world.world import Drawn, World

_HARMLESS: tuple[Callable[[Draw], Happening | None], ...] = (
    *[non_events.fault] * 2,
    non_events.braking_fault,
    non_events.braking_line_fault,
    non_events.line_switching,
    non_events.ring_down,
    non_events.heavy_ring_down,
    non_events.second_outage,  # which takes a main line out of the day, for the next too
    *[partial(non_events.line_fault, heavy=True)] * 2,
)
_AFTER_A_PULSE_S = 0.4, 2.0
_SEEN_S = RUNNING_MS / 1000 - 0.2  # after the last event, by when every look has been taken


def without_loss(world: World, rng: np.random.Generator) -> Iterator[Moments]:
    """On a new day. One that leaves a voltage low is followed to its end, and dropped if that is bad."""
    draw, problem = world.draw(rng), world.problem
    day = _Day(problem, draw.day, rng)
    for happening in filter(None, (make(draw) for make in _HARMLESS)):
        scenario = draw.scenario("", happening)
        day = day if scenario.case is day.case else _Day(problem, scenario, rng)
        moments, simulator, trace = day.glimpse(scenario)
        is_held = simulator.outcome is Outcome.HEALTHY
        if is_held and np.abs(trace.voltage_pu[-1]).min() < problem.band.floor_pu:
            rest = play(simulator, scenario.script, end_s(problem, scenario))
            is_held = Ending.of(rest, simulator.outcome).is_held(problem.band)
        if is_held:
            moments["need_mw"], moments["rides_through"] = -world.sizes.reserve_mw, True
            yield moments


def with_loss(world: World, drawn: Drawn, amounts: Amounts, rng: np.random.Generator) -> Iterator[Moments]:
    """The same loss again: alone, as a fault clears, and after a pulse. None changes much what it needs."""
    scenario, label, _ = drawn
    if scenario.kind not in AT_ONE_INSTANT:
        return
    onset_s = scenario.onset_s
    loss = [event for time_s, event in scenario.script if time_s == onset_s]
    calm = replace(scenario, script=tuple(timed for timed in scenario.script if timed[0] != onset_s))
    day, draw = _Day(world.problem, calm, rng), Draw(calm, world.sizes, len(world.problem.pilots), rng)
    faults = [(non_events.fault(draw).script, 0.0) for _ in range(2)]
    for first, wait_s in (
        ((), 0.0),
        *faults,
        (non_events.ring_down(draw).script, rng.uniform(*_AFTER_A_PULSE_S)),
    ):
        lost_s = (first[-1][0] if first else onset_s) + wait_s
        moments, simulator, _ = day.glimpse(draw.scenario("", Happening("", first + at(lost_s, *loss))))
        since_s = moments["since_onset_s"] + onset_s - lost_s
        linear_s = math.inf if simulator.outcome is Outcome.HEALTHY else FAILING_S
        moments = moments[(since_s > 0) & (since_s < linear_s)]
        moments["need_mw"], moments["room_mw"] = amounts
        moments["is_urgent"], moments["rides_through"] = label.is_urgent, label.shed_mw == 0
        yield moments


class _Day:
    """Paused at the onset, so that its runs share all that comes before."""

    def __init__(self, problem: Problem, day: Scenario, rng: np.random.Generator) -> None:
        self.case, self._paused, self._pmus = day.case, start(problem, day), pmus(problem, rng)
        self._history = History(len(problem.pilots), day.case.network.nominal_hz)
        take(self._history, reports(self._pmus, day, play(self._paused, day.script, day.onset_s)), math.inf)

    def glimpse(self, scenario: Scenario) -> tuple[Moments, Simulator, Trace]:
        simulator = self._paused.copy()
        trace = play(simulator, scenario.script, scenario.last_s + _SEEN_S)
        moments = take(deepcopy(self._history), reports(self._pmus.copy(), scenario, trace), scenario.onset_s)
        return moments[moments["after"] != RUNNING], simulator, trace
