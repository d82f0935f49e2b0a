"""Playing a scenario for the estimator to learn from, with feeders opened much as a controller would."""

from __future__ import annotations

import math

import numpy as np

from models.grid.dynamics.events import Event, OpenLoad, StepLoad, TripUnits
from models.grid.dynamics.simulator import Outcome, Trace
from models.grid.network import Network
from models.learning.moments import Moments, take
from models.learning.pmu_model import Floats, PmuModel, Reports
from models.learning.problem import Ending, Problem
from models.learning.world.labels import Feeders, end_s, start
from models.learning.world.script import Scenario, joined, play
from models.learning.world.world import Drawn, World

_RINGS_S = 8.0  # what loses nothing is followed for this long
_BREAKER_S = 0.08
_LINEAR = 1.0  # reserves: up to this need, the frequency that a run reaches tells it best


def moments_of(world: World, drawn: Drawn, rng: np.random.Generator) -> Moments | None:
    """None if the scenario teaches nothing of frequency."""
    problem, (scenario, label, _) = world.problem, drawn
    if math.isnan(label.shed_mw) or (label.shed_mw > 0 and label.unshed.spare_hz(problem.band) >= 0):
        return None
    simulator = start(problem, scenario)
    feeders, traces = Feeders(problem, scenario, simulator), []
    off: dict[str, float] = {}
    trips = []
    for time_s, share in _trips(scenario, end_s(problem, scenario), rng) if label.shed_mw else ():
        traces.append(play(simulator, scenario.script, time_s))
        if (more_mw := share * label.shed_mw - sum(off.values())) > 0:
            chosen = feeders.pick(more_mw, np.abs(traces[-1].voltage_pu[-1]), off)
            for name in chosen:
                simulator.apply(OpenLoad(name))
            off |= chosen
            trips.append((simulator.time_s, -sum(chosen.values())))
    whole = scenario.lost_mw > 0
    until_s = end_s(problem, scenario) if whole else scenario.last_s + _RINGS_S
    trace = joined([*traces, play(simulator, scenario.script, until_s)])
    if simulator.outcome is not Outcome.HEALTHY:
        return None

    # The grid is nearly linear: each MW lost adds one to the need, and each MW shed takes one away.
    lost = [(time_s, _lost_mw(event, scenario.case.network)) for time_s, event in scenario.script]
    least_mw = label.shed_mw or float(_need_of(world, label.unshed.frequency_hz, label.unshed.nadir_hz))
    changes = np.array([(-math.inf, least_mw - sum(mw for _, mw in lost)), *sorted(lost + trips)])
    final_hz = Ending.of(trace, simulator.outcome).frequency_hz
    lowest_to_come_hz = np.minimum.accumulate(trace.frequency_hz[::-1])[::-1]

    def need_mw(time_s: Floats) -> Floats:
        sums_mw = changes[:, 1].cumsum()
        summed_mw = sums_mw[changes[:, 0].searchsorted(time_s) - 1]
        seen_mw = _need_of(world, final_hz, np.interp(time_s, trace.time_s, lowest_to_come_hz))
        is_left_alone = time_s > max([scenario.last_s, *(when_s for when_s, _ in trips)])
        is_linear = whole & is_left_alone & (seen_mw < _LINEAR * world.sizes.reserve_mw)
        return np.where(is_linear, seen_mw + summed_mw - sums_mw[-1], summed_mw)

    # Most breakers report at once, and some only with the next poll.
    trips_s = [(time_s - _BREAKER_S, time_s + 0.02 + 0.5 * rng.random() ** 3) for time_s, _ in trips]
    seen = reports(problem, scenario, trace, rng)
    moments = take(seen, scenario.case.network.nominal_hz, scenario.onset_s, trips_s, need_mw)
    moments["rides_through"] = label.shed_mw == 0
    return moments


def _need_of(world: World, final_hz: float, lowest_hz: float | Floats) -> Floats:
    """By how far a run overdraws the reserve. It is exact where it matters, at zero."""
    band, nominal_hz = world.problem.band, world.problem.case.network.nominal_hz
    used = np.maximum(
        (nominal_hz - final_hz) / world.band_hz,
        (nominal_hz - lowest_hz) / (nominal_hz - band.nadir_hz) if band.nadir_hz else -math.inf,
    )
    need_mw: Floats = world.sizes.reserve_mw * (used - 1)
    return need_mw


def reports(problem: Problem, scenario: Scenario, trace: Trace, rng: np.random.Generator) -> Reports:
    """Of a run from its very start."""
    pmus = PmuModel(scenario.case.network.nominal_hz, problem.pmu, rng, phase=rng.random())
    return pmus.measure(trace.voltage_pu * (scenario.modulate(trace.time_s) if scenario.modulate else 1))


def _trips(scenario: Scenario, end_s: float, rng: np.random.Generator) -> list[tuple[float, float]]:
    """When to shed, and the share of the need that is off by then."""
    first_s = rng.uniform(scenario.onset_s, scenario.last_s) + 0.35 * 10 ** rng.random() ** 1.5
    second_s = min(max(first_s, scenario.last_s) + 0.6 * 20 ** rng.random(), end_s - 1)
    return [(first_s, rng.uniform(0.4, 1.1)), (second_s, rng.uniform(0.7, 1.15))]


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
