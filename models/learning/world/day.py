"""The grid on one day: its demand, what is out of service, how it responds, and its ambient motion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.grid.case import Case
from models.grid.dynamics.data import Dynamics, Governing
from models.grid.dynamics.events import StepLoad
from models.grid.network import Generator, Kind, Network
from models.grid.powerflow import NotConverged
from models.learning.problem import Problem
from models.learning.scenarios import (
    Mix,
    OperatingPoint,
    draw_demand,
    draw_outage,
    within_mvar_limits,
    without,
)
from models.learning.spreads import Spreads
from models.learning.world import modulations
from models.learning.world.script import Modulation, Scenario, Script, at

ONSET_S = 4.0  # of ambient motion before anything happens
MODES_HZ = (0.2, 1.2)  # of swings between areas
_FULL = 0.95  # of its rating: a plant takes up no more for units that are out
_WANDERS_S = 12.0  # after the onset


def draw_day(
    problem: Problem, mix: Mix, points: Sequence[OperatingPoint], mw_per_hz: float, rng: np.random.Generator
) -> Scenario:
    """With nothing lost yet. A dispatch's operating point is kept as it was planned."""
    spreads, case, source = problem.spreads, problem.case, ""
    if points:
        point = points[int(rng.integers(len(points)))]
        case, source = replace(case, network=point.network), f" from {point.name}"
    else:
        case = _with_outages(draw_demand(case, mix, rng), spreads, rng)
    case = replace(case, dynamics=_responding(case.dynamics, spreads, rng))
    script = _wander(case.network, spreads.wander_hz * mw_per_hz, rng)
    ambient = swing(len(problem.pilots), rng.uniform(0, spreads.swing_hz / 10), rng)
    return Scenario("", source, case, script, ONSET_S, ONSET_S, modulate=ambient)


def swing(pilots: int, peak_hz: float, rng: np.random.Generator) -> Modulation:
    """One that is long under way. The pilots lie all in one area, or on both sides."""
    shape = rng.uniform(0.5, 1, pilots) * (1 if rng.random() < 0.5 else (-1) ** rng.permutation(pilots))
    return modulations.oscillation(
        -rng.uniform(10, 20), rng.uniform(*MODES_HZ), peak_hz * shape / max(abs(shape)), 1.0
    )


def _responding(dynamics: Dynamics, spreads: Spreads, rng: np.random.Generator) -> Dynamics:
    loads, by = dynamics.loads, spreads.loads
    loads = replace(
        loads,
        p_power=float(np.clip(loads.p_power + rng.uniform(-by, by), 0, 1 - loads.p_current))
        if by
        else loads.p_power,
        p_frequency=loads.p_frequency * max(0.0, 1 + 2.5 * rng.uniform(-by, by)),
    )
    governing = Governing(
        rng.uniform(*spreads.droop), rng.uniform(*spreads.deadband_hz), rng.uniform(*spreads.headroom)
    )
    return replace(dynamics.with_inertia(rng.uniform(*spreads.inertia)), loads=loads, governing=governing)


def _with_outages(case: Case, spreads: Spreads, rng: np.random.Generator) -> Case:
    """Or as it was, if the rest cannot carry the load."""
    network = case.network
    plants = [
        plant
        if plant.bus == network.slack_bus or plant.kind is Kind.LINK
        else _less(plant, int(rng.binomial(plant.units, spreads.units_out)))
        for plant in network.generators
    ]
    missing_mw = _running_mw(network.generators) - _running_mw(plants)
    spare_mw = [
        max(0.0, min(_FULL * plant.rating_mva - plant.p_mw, plant.p_mw / 2))
        * (plant.in_service and plant.kind is Kind.MACHINE)
        for plant in plants
    ]
    if 0 < missing_mw < sum(spare_mw):
        taken = missing_mw / sum(spare_mw)
        raised = (replace(p, p_mw=p.p_mw + taken * mw) for p, mw in zip(plants, spare_mw, strict=True))
        network = replace(network, generators=tuple(raised))
    if rng.random() < spreads.line_out and (line := draw_outage(network, rng)):
        network = without(network, line)
    try:
        return replace(case, network=within_mvar_limits(network))
    except NotConverged:
        return case


def _less(plant: Generator, units: int) -> Generator:
    if units == plant.units:
        return replace(plant, in_service=False)
    left = 1 - units / plant.units
    return replace(
        plant,
        units=plant.units - units,
        p_mw=left * plant.p_mw,
        rating_mva=left * plant.rating_mva,
        min_mw=left * plant.min_mw,
        max_mw=left * plant.max_mw,
        min_mvar=left * plant.min_mvar,
        max_mvar=left * plant.max_mvar,
    )


def _running_mw(plants: Sequence[Generator]) -> float:
    return sum(plant.p_mw for plant in plants if plant.in_service)


def _wander(network: Network, deviation_mw: float, rng: np.random.Generator) -> Script:
    """Demand that comes and goes: once long before the onset, and twice by half as much at any time."""
    buses = [load.bus for load in network.loads if load.in_service and load.p_mw > 0]
    steps = [(0.1, 1.0), *((rng.uniform(0.1, ONSET_S + _WANDERS_S), 0.5) for _ in range(2))]
    script: Script = ()
    for time_s, share in steps if deviation_mw else ():
        mw = share * deviation_mw * float(np.clip(rng.normal(), -2.5, 2.5))
        script += at(time_s, StepLoad(buses[rng.integers(len(buses))], mw))
    return script
