"""A scheme seen from its plant: the case, the bus that each pilot measures, the load that each feeder is."""

from __future__ import annotations

from pathlib import Path

from controller.settings.scheme import Scheme
from models.grid.case import load_case
from models.learning.model import Band
from models.learning.problem import PilotBus, Problem, Sheddable
from userfiles.errors import InputError


def problem_of(scheme: Scheme, path: Path) -> Problem:
    """Raises one error with everything that keeps the scheme at ``path`` from being simulated."""
    settings, folder = scheme.settings, Path(scheme.folder)
    if (plant := settings.plant) is None:
        raise InputError.at(path, None, "plant: is needed to simulate; name a network, as {case: ieee39}")
    case = load_case(
        plant.case if plant.case == "ieee39" else str(folder / plant.case),
        folder / plant.dyr if plant.dyr else None,
    )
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
    if network.nominal_hz != settings.nominal_hz:
        causes.append(
            f"nominal_hz is {settings.nominal_hz}, but {network.name} runs at {network.nominal_hz:g}"
        )
    if causes:
        raise InputError("\n".join(f"{path}: {cause}" for cause in causes))
    return Problem(
        case,
        tuple(PilotBus(p.name, p.zone, p.bus) for p in scheme.pilots if p.bus is not None),
        tuple(Sheddable(f.load or f.name, f.zone, f.priority) for f in scheme.feeders if not f.protected),
        scheme.model.band if scheme.model else Band.usual(settings.nominal_hz),
    )
