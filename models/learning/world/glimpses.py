"""Short runs, for the looks alone: the many ways in which a grid rings, with a loss and without."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from models.decision.history import RUNNING_MS
from models.grid.dynamics.simulator import Outcome, Simulator, Trace
from models.learning.moments import RUNNING, Moments, take
from models.learning.problem import Ending
from models.learning.world import non_events
from models.learning.world.draws import Draw, Happening
from models.learning.world.labels import end_s, start
from models.learning.world.losses import AT_ONE_INSTANT
from models.learning.world.runs import FAILING_S, Amounts, reports
from models.learning.world.script import Scenario, joined, play
from models.learning.world.world import Drawn, World

_HARMLESS: tuple[Callable[[Draw], Happening | None], ...] = (
    *[non_events.fault] * 2,
    non_events.line_fault,
    non_events.braking_fault,
    non_events.line_switching,
    non_events.ring_down,
    non_events.heavy_ring_down,
    non_events.second_outage,  # which takes a main line out of the day, for the next too
    *[partial(non_events.line_fault, heavy=True)] * 2,
)
_BEFORE_A_LOSS = (non_events.fault, non_events.fault, non_events.ring_down)
_AFTER_A_PULSE_S = 0.4, 2.0
_SEEN_S = RUNNING_MS / 1000 - 0.2  # after the last event, by when every look has been taken


def without_loss(world: World, rng: np.random.Generator) -> Iterator[Moments]:
    """On a new day. One that leaves the grid in doubt is followed to its end, and dropped if that is bad."""
    draw, problem = world.draw(rng), world.problem
    day, band = _Day(world, draw.day), problem.band
    for make in _HARMLESS:
        if happening := make(draw):
            scenario = draw.scenario("", happening)
            day = day if scenario.case is day.case else _Day(world, scenario)
            moments, simulator, trace = day.glimpse(scenario, rng)
            is_held = simulator.outcome is Outcome.HEALTHY
            if is_held and np.abs(trace.voltage_pu[-1]).min() < band.floor_pu:
                rest = play(simulator, scenario.script, end_s(problem, scenario))
                is_held = Ending.of(rest, simulator.outcome).is_held(band)
            if is_held:
                moments["need_mw"], moments["rides_through"] = -world.sizes.reserve_mw, True
                yield moments


def with_loss(world: World, drawn: Drawn, amounts: Amounts, rng: np.random.Generator) -> Iterator[Moments]:
    """The same loss as a fault clears, or soon after a pulse. Neither changes much what it needs."""
    scenario, label, _ = drawn
    if scenario.kind not in AT_ONE_INSTANT:
        return
    loss = [event for time_s, event in scenario.script if time_s == scenario.onset_s]
    calm = replace(scenario, script=tuple(timed for timed in scenario.script if timed[0] != scenario.onset_s))
    day, draw = _Day(world, calm), Draw(calm, world.sizes, len(world.problem.pilots), rng)
    for make in _BEFORE_A_LOSS:
        first = make(draw)
        lost_s = first.script[-1][0] + (rng.uniform(*_AFTER_A_PULSE_S) if make is non_events.ring_down else 0)
        script = first.script + tuple((lost_s, event) for event in loss)
        moments, simulator, _ = day.glimpse(draw.scenario("", first._replace(script=script)), rng)
        since_s = moments["since_onset_s"] - (lost_s - scenario.onset_s)
        is_linear = since_s < (math.inf if simulator.outcome is Outcome.HEALTHY else FAILING_S)
        moments = moments[(since_s > 0) & is_linear]
        moments["need_mw"], moments["room_mw"] = amounts
        moments["is_urgent"], moments["rides_through"] = label.is_urgent, label.shed_mw == 0
        yield moments


class _Day:
    """Paused at the onset, so that its runs share all that comes before."""

    def __init__(self, world: World, day: Scenario) -> None:
        self._problem, self.case = world.problem, day.case
        self._paused = start(self._problem, day)
        self._before = play(self._paused, day.script, day.onset_s)

    def glimpse(self, scenario: Scenario, rng: np.random.Generator) -> tuple[Moments, Simulator, Trace]:
        simulator = self._paused.copy()
        trace = joined([self._before, play(simulator, scenario.script, scenario.last_s + _SEEN_S)])
        seen = reports(self._problem, scenario, trace, rng)
        moments = take(seen, scenario.case.network.nominal_hz, scenario.onset_s, ())
        return moments[moments["after"] != RUNNING], simulator, trace
