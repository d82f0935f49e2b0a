"""What looks like trouble and needs no shedding: the world's non-events, failed instruments, and pairs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.evaluation import mismeasuring
from controller.evaluation.bench import Bench, Result
from controller.evaluation.closed_loop import Conditions
from controller.evaluation.failures import FAILURES, Failing, Failure, spread
from controller.evaluation.mismeasuring import Distortion
from models.learning.problem import Ending
from models.learning.world import modulations, non_events
from models.learning.world.draws import Draw, Happening
from models.learning.world.labels import end_s
from models.learning.world.script import Scenario

WATCHED_S = 15.0  # after the onset; slow under-voltage stages take up to 10 s
_COMPARED_EVERY = 8  # the other methods meet one non-event in so many


@dataclass(frozen=True, slots=True)
class NonEvent:
    number: int
    kind: str
    description: str = ""
    rejected: tuple[Ending, ...] = ()  # earlier draws, which the unshed grid did not clearly ride through
    results: Mapping[str, Result] = field(default_factory=dict)  # empty if no draw was a non-event


Misread = tuple[Scenario, Distortion | None]
Misreading = Callable[[Bench, Scenario, np.random.Generator], Misread]


class Kind(NamedTuple):
    happening: Callable[[Draw], Happening | None] | None  # None for a quiet day
    misreading: Misreading = lambda _bench, scenario, _rng: (scenario, None)


def kinds(bench: Bench) -> Mapping[str, Kind]:
    if not (longest_s := bench.schemes[bench.method].settings.ride_through_s):
        return KINDS
    return {**KINDS, "interruption": Kind(partial(non_events.interruption, longest_s=longest_s))}


def play(bench: Bench, number: int) -> NonEvent:
    """The kinds take turns."""
    names = list(kinds(bench))
    turn, position = divmod(number, len(names))
    methods = [bench.method] if turn % _COMPARED_EVERY else list(bench.schemes)
    return play_kind(bench, number, names[position], methods)


def play_kind(
    bench: Bench, number: int, name: str, methods: Sequence[str], watched_s: float = WATCHED_S
) -> NonEvent:
    rng, kind = bench.generator(number, "non-event"), kinds(bench)[name]
    if (drawn := bench.world.non_event(name, kind.happening or (lambda _: Happening("")), rng)) is None:
        return NonEvent(number, name)
    scenario, distort = kind.misreading(bench, drawn.scenario, rng)
    # A scheme may put off a doubtful shed until the deadline.
    until_s = max(scenario.onset_s + watched_s, end_s(bench.problem, scenario) * (scenario.lost_mw > 0))
    results = {
        method: bench.play(
            method, scenario, bench.generator(number, "quiet noise"), Conditions(distort=distort), until_s
        )
        for method in methods
    }
    return NonEvent(number, name, scenario.description, drawn.rejected, results)


def _fails(failure: Failure, after_s: Callable[[np.random.Generator], float] = lambda _: 0.0) -> Misreading:
    """An instrument fails so long after the onset. If that is negative, the grid's event is put off."""

    def misread(bench: Bench, event: Scenario, rng: np.random.Generator) -> Misread:
        pilot, gap_s = int(rng.integers(len(bench.problem.pilots))), after_s(rng)
        name, wait_s = bench.problem.pilots[pilot].name, max(-gap_s, 0)
        what, distort = failure(Failing(event.onset_s + max(gap_s, 0), pilot, name, bench.nominal_hz, rng))
        if gap_s:
            what += f", {abs(gap_s):.2f} s {'after' if gap_s > 0 else 'before'} {event.description}"
        script = tuple((time_s + wait_s, each) for time_s, each in event.script)
        return replace(event, description=what, script=script, last_s=event.last_s + wait_s), distort

    return misread


def _any_event(draw: Draw) -> Happening | None:
    return list(non_events.ON_THE_GRID.values())[draw.rng.integers(len(non_events.ON_THE_GRID))](draw)


def _any_failure(bench: Bench, event: Scenario, rng: np.random.Generator) -> Misread:
    """Either may come first, and most pairs are close together, where they are hardest to tell apart."""
    gap_s = _sign(rng) * spread(0.05, 6, rng)
    return _fails(FAILURES[int(rng.integers(len(FAILURES)))], lambda _: gap_s)(bench, event, rng)


def _clock_step(bench: Bench, event: Scenario, rng: np.random.Generator) -> Misread:
    """Whole seconds come while a fault's delays are running. A part of a cycle turns every phasor too."""
    if event.last_s > event.onset_s:
        step_s = _sign(rng) * float(rng.choice([1, 18, 37, 3600]))
        step = mismeasuring.clock_step(event.onset_s + rng.uniform(0, 0.3), step_s)
        return replace(event, description=f"{step_s:+.0f} s around {event.description}"), step
    step_s = _sign(rng) * spread(20e-6, 0.5, rng)
    degrees = np.full(len(bench.problem.pilots), -360 * bench.nominal_hz * step_s)
    modulate = modulations.both(event.modulate, modulations.phase_jump(event.onset_s, degrees))
    turned = replace(event, description=f"{1000 * step_s:+.3f} ms", modulate=modulate)
    return turned, mismeasuring.clock_step(event.onset_s, step_s)


def _sign(rng: np.random.Generator) -> int:
    return 1 if rng.random() < 0.5 else -1


def _in_the_fault(rng: np.random.Generator) -> float:
    """Or just after. What froze on a quiet grid would hold harmless values."""
    return rng.uniform(0, 0.4)


KINDS: Mapping[str, Kind] = {
    **{name: Kind(make) for name, make in {**non_events.ON_THE_GRID, **non_events.IN_THE_PHASORS}.items()},
    "motor_back_feed": Kind(non_events.back_feed),
    "clock_step": Kind(lambda draw: non_events.fault(draw) if draw.either() else Happening(""), _clock_step),
    "pmu_offset": Kind(None, _fails(Failing.frequency_offset)),
    "pmu_drift": Kind(None, _fails(Failing.frequency_drift)),
    "pmu_noise": Kind(None, _fails(Failing.noise)),
    "pmu_frozen": Kind(non_events.fault, _fails(Failing.frozen, _in_the_fault)),
    "pmu_low_voltage": Kind(None, _fails(Failing.low_voltage)),
    "switching_and_low_voltage": Kind(
        non_events.line_switching, _fails(Failing.low_voltage, partial(spread, 0.2, 5))
    ),
    "fault_and_frozen_stream": Kind(non_events.fault, _fails(Failing.frozen_stream, _in_the_fault)),
    "event_and_failure": Kind(_any_event, _any_failure),
}
