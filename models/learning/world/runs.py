"""Playing a scenario for the estimator to learn from, with feeders opened much as a controller would."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from models.decision.history import History
from models.grid.dynamics.events import Event, OpenLoad, StepLoad, TripUnits
from models.grid.dynamics.simulator import Outcome, Trace
from models.grid.network import Network
from models.learning.moments import Moments, take
from models.learning.pmu_model import Floats, PmuModel, Reports
from models.learning.problem import Ending, Problem
from models.learning.world.labels import Feeders, end_s, most_mw, start
from models.learning.world.script import Scenario, joined, play
from models.learning.world.world import Drawn, World

_RINGS_S = 8.0  # what loses nothing is followed for this long
FAILING_S = 1.0  # and a run that fails, since it is then far from linear
_BREAKER_S = 0.08
_LINEAR = 1.0  # reserves: up to this need, the frequency that a run reaches tells it best


class Amounts(NamedTuple):
    """What a scenario needs, or under zero what it has to spare, and what would end at the ceiling."""

    least_mw: float
    most_mw: float

    @classmethod
    def of(cls, world: World, drawn: Drawn) -> Amounts:
        scenario, label, _ = drawn
        return cls(
            label.shed_mw or float(_need_of(world, label.unshed.frequency_hz, label.unshed.nadir_hz)),
            most_mw(world.problem, scenario, label.shed_mw, world.sizes.reserve_mw / world.band_hz),
        )


def moments_of(world: World, drawn: Drawn, amounts: Amounts, rng: np.random.Generator) -> Moments:
    problem, (scenario, label, _) = world.problem, drawn
    trace, outcome, trips = _shedding(problem, drawn, rng)
    # Most breakers report at once, and some only with the next poll.
    trips_s = [(time_s - _BREAKER_S, time_s + 0.02 + 0.5 * rng.random() ** 3) for time_s, _ in trips]
    network, reserve_mw = scenario.case.network, world.sizes.reserve_mw
    history = History(len(problem.pilots), network.nominal_hz)
    moments = take(history, reports(pmus(problem, rng), scenario, trace), scenario.onset_s, trips_s)
    if outcome is not Outcome.HEALTHY:
        moments = moments[moments["since_onset_s"] < scenario.last_s - scenario.onset_s + FAILING_S]
    time_s = moments["since_onset_s"].astype(float) + scenario.onset_s

    # The grid is nearly linear: each MW lost adds one to the need, and each MW shed takes one away.
    lost = [(when_s, _lost_mw(event, network)) for when_s, event in scenario.script]
    changes = np.array([(-math.inf, -sum(mw for _, mw in lost)), *sorted(lost + trips)])
    sums_mw = changes[:, 1].cumsum()
    changed_mw = sums_mw[changes[:, 0].searchsorted(time_s) - 1]

    # Where little is left, and nothing more happens, the frequency that the run reaches tells it better.
    ending = Ending.of(trace, outcome)
    lowest_to_come_hz = np.minimum.accumulate(trace.frequency_hz[::-1])[::-1]
    seen_mw = _need_of(world, ending.frequency_hz, np.interp(time_s, trace.time_s, lowest_to_come_hz))
    is_sound = (
        scenario.lost_mw > 0 and outcome is Outcome.HEALTHY and ending.voltage_pu >= problem.band.floor_pu
    )
    is_left_alone = time_s > max([scenario.last_s, *(when_s for when_s, _ in trips)])
    is_seen = is_sound & is_left_alone & (seen_mw < _LINEAR * reserve_mw)

    moments["need_mw"] = changed_mw + np.where(is_seen, seen_mw - sums_mw[-1], amounts.least_mw)
    moments["room_mw"] = changed_mw + amounts.most_mw
    moments["is_urgent"] = label.is_urgent & ~is_seen & (time_s > scenario.last_s)
    moments["rides_through"] = label.shed_mw == 0
    return moments


def _shedding(
    problem: Problem, drawn: Drawn, rng: np.random.Generator
) -> tuple[Trace, Outcome, list[tuple[float, float]]]:
    """The run, and the time and the change of load of each trip."""
    scenario, label, _ = drawn
    simulator = start(problem, scenario)
    feeders, traces, trips = Feeders(problem, scenario, simulator), [], []
    off: dict[str, float] = {}
    for time_s, share in _trips(drawn, end_s(problem, scenario), rng) if label.shed_mw else ():
        traces.append(play(simulator, scenario.script, time_s))
        if (more_mw := share * label.shed_mw - sum(off.values())) > 0:
            chosen = feeders.pick(more_mw, traces[-1].voltage_pu[-1], off)
            for name in chosen:
                simulator.apply(OpenLoad(name))
            off |= chosen
            trips.append((simulator.time_s, -sum(chosen.values())))
    until_s = end_s(problem, scenario) if scenario.lost_mw > 0 else scenario.last_s + _RINGS_S
    return joined([*traces, play(simulator, scenario.script, until_s)]), simulator.outcome, trips


def _need_of(world: World, final_hz: float, lowest_hz: float | Floats) -> Floats:
    """By how far a run overdraws the reserve. It is exact where it matters, at zero."""
    band, nominal_hz = world.problem.band, world.problem.case.network.nominal_hz
    used = np.maximum(
        (nominal_hz - final_hz) / world.band_hz,
        (nominal_hz - lowest_hz) / (nominal_hz - band.nadir_hz) if band.nadir_hz else -math.inf,
    )
    need_mw: Floats = world.sizes.reserve_mw * (used - 1)
    return need_mw


def pmus(problem: Problem, rng: np.random.Generator) -> PmuModel:
    return PmuModel(problem.case.network.nominal_hz, problem.pmu, rng, phase=rng.random())


def reports(pmus: PmuModel, scenario: Scenario, trace: Trace) -> Reports:
    return pmus.measure(trace.voltage_pu * (scenario.modulate(trace.time_s) if scenario.modulate else 1))


def _trips(drawn: Drawn, end_s: float, rng: np.random.Generator) -> list[tuple[float, float]]:
    """When to shed, and the share of the need that is off by then."""
    scenario, latest = drawn.scenario, 3 if drawn.label.is_urgent else 25
    first_s = rng.uniform(scenario.onset_s, scenario.last_s) + 0.35 * latest ** rng.random() ** 2
    second_s = max(first_s, scenario.last_s) + 0.5 * latest ** rng.random()
    return [
        (min(first_s, end_s - 2), rng.uniform(0.3, 1.1)),
        (min(second_s, end_s - 1), rng.uniform(0.7, 1.15)),
    ]


def _lost_mw(event: Event, network: Network) -> float:
    match event:
        case StepLoad():
            return event.p_mw
        case OpenLoad():
            return -next(load.p_mw for load in network.loads if load.name == event.name)
        case TripUnits():
            plant = next(g for g in network.generators if (g.bus, g.id) == (event.bus, event.id))
            return plant.p_mw * (event.units or plant.units) / plant.units
    return 0.0
