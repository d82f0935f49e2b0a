"""A scenario as timed events, and how to play them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from models.grid.case import Case
from models.grid.dynamics.events import Event
from models.grid.dynamics.simulator import Simulator, Trace
from models.learning.pmu_model import Floats, Phasors

Script = tuple[tuple[float, Event], ...]  # seconds from the start of the run
Modulation = Callable[[Floats], Phasors]  # multiplies the pilots' phasors: a row for each time


@dataclass(frozen=True, slots=True)
class Scenario:
    kind: str
    description: str
    case: Case  # the grid on that day
    script: Script
    onset_s: float  # of the first loss, or of whatever looks like one
    last_s: float  # of the last; the criterion's deadline counts from here
    lost_mw: float = 0.0
    modulate: Modulation | None = None

    @property
    def load_mw(self) -> float:
        return sum(load.p_mw for load in self.case.network.loads if load.in_service)


def at(time_s: float, *events: Event) -> Script:
    return tuple((time_s, event) for event in events)


def play(simulator: Simulator, script: Iterable[tuple[float, Event]], until_s: float) -> Trace:
    """Run on from where it is. Events before that, or from ``until_s`` on, are for other calls."""
    step_s, traces = simulator.step_s, []
    now, end = round(simulator.time_s / step_s), round(until_s / step_s)
    for time_s, event in sorted(script, key=lambda timed: timed[0]):
        if now <= (step := round(time_s / step_s)) < end:
            if step > now:
                traces.append(simulator.advance(step - now))
                now = step
            simulator.apply(event)
    traces.append(simulator.advance(end - now))
    return joined(traces)


def joined(traces: Iterable[Trace]) -> Trace:
    columns = zip(*((each.time_s, each.frequency_hz, each.voltage_pu) for each in traces), strict=True)
    time_s, frequency_hz, voltage_pu = map(np.concatenate, columns)
    return Trace(time_s, frequency_hz, voltage_pu)
