"""A scheme seen from its plant: the case, the bus that each pilot measures, the load that each feeder is."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from controller.settings.schema import Plant
from controller.settings.scheme import Scheme
from models.grid.case import Case, load_case
from models.grid.dynamics.data import LoadModel
from models.grid.feeder_split import split_into_feeders
from models.grid.network import Kind, Load, split_plants
from models.learning.problem import PilotBus, Problem, Sheddable
from models.studies.outages import find_branch
from userfiles.errors import InputError

BUILT_IN = "ieee39"
_SPLITTING = {"units_per_plant", "feeders_per_load", "largest_feeder_percent"}
_MOST_CAUSES = 20


def prepared(case: Case, plant: Plant) -> Case:
    """The case with the units, feeders and loads that ``plant`` asks for. A built-in one has its own."""
    network, dynamics = case.network, case.dynamics
    if plant.case != BUILT_IN:
        network = split_plants(network, plant.units_per_plant)
        if plant.feeders_per_load > 1:
            network = split_into_feeders(network, plant.feeders_per_load, plant.largest_feeder_percent / 100)
    if plant.case != BUILT_IN or "loads" in plant.model_fields_set:
        dynamics = replace(dynamics, loads=LoadModel(**plant.loads.model_dump()))
    return replace(case, network=network, dynamics=dynamics)


def _with_plant_feeders(case: Case, scheme: Scheme) -> Case:
    """Older schemes list each inverter plant of a RAW file as a feeder. It gets a load that draws nothing."""
    network = case.network
    named = {feeder.load or feeder.name for feeder in scheme.feeders} - {load.name for load in network.loads}
    idle = [
        Load(name, unit.bus, 0.0, 0.0)
        for unit in network.generators
        for name in (f"G{unit.bus}-{unit.id}", f"G{unit.bus}-{unit.id}-1")
        if unit.kind is Kind.INVERTER and name in named
    ]
    return replace(case, network=replace(network, loads=(*network.loads, *idle)))


def problem_of(scheme: Scheme, path: Path) -> Problem:
    """Raises one error with everything that keeps the scheme at ``path`` from being simulated."""
    settings, folder = scheme.settings, Path(scheme.folder)
    if (plant := settings.plant) is None:
        raise InputError.at(path, None, "plant: is needed to simulate; name a network, as {case: ieee39}")
    if plant.case == BUILT_IN and (fixed := sorted(_SPLITTING & plant.model_fields_set)):
        raise InputError.at(path, None, f"plant.{fixed[0]}: is for files; {BUILT_IN} is already split")
    as_filed = load_case(
        plant.case if plant.case == BUILT_IN else folder / plant.case.replace("\\", "/"),
        folder / plant.dyr.replace("\\", "/") if plant.dyr else None,
        nominal_hz=settings.nominal_hz,
        skip_unsupported=plant.skip_unsupported,
        strict=plant.strict,
    )
    case = _with_plant_feeders(prepared(as_filed, plant), scheme)
    network = case.network
    buses, loads = {bus.number for bus in network.buses}, {load.name for load in network.loads}
    causes = [
        f"pilot {pilot.name} needs a `bus` that {network.name} has"
        for pilot in scheme.pilots
        if pilot.bus not in buses
    ] + [
        f"feeder {feeder.name}: {network.name} has no load {feeder.load or feeder.name}; name one with `load`"
        for feeder in scheme.feeders
        if (feeder.load or feeder.name) not in loads
    ]
    for line in scheme.lines:
        try:
            find_branch(network, line.branch)
        except InputError as error:
            causes.append(f"line {line.name}: {error}")
    if network.nominal_hz != settings.nominal_hz:
        causes.append(
            f"nominal_hz is {settings.nominal_hz}, but {network.name} runs at {network.nominal_hz:g}"
        )
    if len(causes) > _MOST_CAUSES:
        causes[_MOST_CAUSES:] = [f"and {len(causes) - _MOST_CAUSES} more; has `plant` changed since `init`?"]
    if causes:
        raise InputError("\n".join(f"{path}: {cause}" for cause in causes))
    return Problem(
        case,
        tuple(PilotBus(p.name, p.zone, p.bus) for p in scheme.pilots if p.bus is not None),
        tuple(Sheddable(f.load or f.name, f.zone, f.priority) for f in scheme.feeders if not f.protected),
        scheme.band,
        spreads=plant.spreads,
        ride_through_s=settings.ride_through_s,
    )
