"""One row of a training table: what the detector and the PMUs make of a scenario, and its label."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from models.decision.disturbance import BEFORE_S
from models.grid.dynamics.events import StepLoad
from models.grid.dynamics.simulator import Outcome
from models.learning.labels import label, start
from models.learning.observing import FOLLOWED_S, feature_names, observe
from models.learning.pmu_model import PmuModel
from models.learning.problem import HORIZON_S, Ending, Problem
from models.learning.scenarios import Mix, OperatingPoint, Scenario, draw, generator_for, losable_units
from models.learning.table import LABEL, UNSHED_HZ, Row

USUAL_UNITS = 5
_PROBE_SHARE = 0.01


def sample(problem: Problem, mix: Mix, seed: int, number: int, points: Sequence[OperatingPoint] = ()) -> Row:
    rng = generator_for(seed, number)
    scenario = draw(problem.case, mix, rng, points)
    simulator = start(problem, scenario)
    answer = label(problem, scenario, simulator)
    healthy = answer.unshed.outcome is Outcome.HEALTHY

    before = simulator.advance(round(BEFORE_S / simulator.step_s))
    for event in scenario.events:
        simulator.apply(event)
    after = simulator.advance(round((FOLLOWED_S + BEFORE_S) / simulator.step_s))
    nominal_hz = scenario.case.network.nominal_hz
    pmus = PmuModel(nominal_hz, problem.pmu, rng, phase=rng.random())
    values = observe(pmus.measure(np.concatenate([before.voltage_pu, after.voltage_pu])), nominal_hz)
    return {
        "scenario": number,
        "event": scenario.description,
        "load_mw": scenario.load_mw,
        "lost_mw": scenario.lost_mw,
        "unshed_outcome": answer.unshed.outcome.value,
        UNSHED_HZ: answer.unshed.frequency_hz if healthy else math.nan,
        "unshed_pu": answer.unshed.voltage_pu if healthy else math.nan,
        LABEL: answer.shed_mw,
        **dict(zip(feature_names([pilot.name for pilot in problem.pilots]), values.tolist(), strict=True)),
    }


def units_to_lose(problem: Problem) -> int:
    """The most units a scenario should lose: five, or as many as make three times the grid's reserve.

    The reserve is the loss that ends at the band's floor, scaled up from the response to a small load step.
    """
    network = problem.case.network
    steps = [
        StepLoad(ld.bus, _PROBE_SHARE * ld.p_mw) for ld in network.loads if ld.in_service and ld.p_mw > 0
    ]
    simulator = start(problem, Scenario(problem.case, (), "", 0.0))
    for step in steps:
        simulator.apply(step)
    ending = Ending.of(simulator.advance(round(HORIZON_S / simulator.step_s)), simulator.outcome)
    fall_hz = max(network.nominal_hz - ending.frequency_hz, 1e-6)
    reserve_mw = sum(step.p_mw for step in steps) * (network.nominal_hz - problem.band.floor_hz) / fall_hz
    sizes_mw = [plant.p_mw / plant.units for plant in losable_units(network)]
    return max(USUAL_UNITS, min(math.ceil(3 * reserve_mw / np.mean(sizes_mw)), 2 * len(sizes_mw) // 3))
