"""A case: a network, its dynamic data and its voltage zones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from models.grid.dynamics.data import Dynamics
from models.grid.dynamics.dyr import read_dyr
from models.grid.dynamics.typical import typical_dynamics
from models.grid.formats import read_noted_network
from models.grid.ieee39 import machines as ieee39_machines
from models.grid.ieee39 import network as ieee39
from models.grid.network import Network
from models.grid.topology import energised
from userfiles.errors import InputError


@dataclass(frozen=True, slots=True)
class Case:
    network: Network
    dynamics: Dynamics
    zones: Mapping[str, tuple[int, ...]]  # the bus numbers of each zone; a file gives none
    notes: tuple[str, ...] = ()  # what was assumed or skipped, for the user to read


def load_case(
    case: str | Path,
    dyr: Path | None = None,
    *,
    nominal_hz: float | None = None,
    skip_unsupported: bool = False,
    strict: bool = False,
) -> Case:
    """The case that a command's CASE argument names. Its power flow converges and every bus is live.

    ``skip_unsupported`` leaves out network equipment that has no model. ``strict`` refuses stand-ins.
    """
    if case == "ieee39":
        return _ieee39(dyr, nominal_hz, strict)
    if strict and dyr is None:
        raise InputError.at(
            case, None, "has no DYR file, so every machine is a stand-in, which strict refuses"
        )
    network, notes = read_noted_network(
        _file(case), nominal_hz, skip_unsupported=skip_unsupported, keep_ratings=dyr is not None
    )
    # Dead buses go only afterwards, because a DYR file may describe the units on them.
    dynamics, more = typical_dynamics(network) if dyr is None else read_dyr(dyr, network, strict=strict)
    network = energised(network)
    step_ups = {(unit.bus, unit.id): unit.step_up_x_pu for unit in network.generators}
    plants = tuple(
        replace(plant, machine=plant.machine.behind(x_pu)) if x_pu else plant
        for plant in dynamics.plants
        if (x_pu := step_ups.get((plant.bus, plant.id))) is not None
    )
    return Case(network, replace(dynamics, plants=plants), {}, (*notes, *more))


def load_network(
    case: str | Path, nominal_hz: float | None = None, *, skip_unsupported: bool = False
) -> tuple[Network, tuple[str, ...]]:
    """A case's live network and its notes, for steady-state work. Its power flow may have no solution."""
    if case == "ieee39":
        return _ieee39(None, nominal_hz, strict=False).network, ()
    network, notes = read_noted_network(
        _file(case), nominal_hz, skip_unsupported=skip_unsupported, keep_ratings=False, must_solve=False
    )
    return energised(network), notes


def _file(case: str | Path) -> Path:
    path = Path(case)
    if not path.suffix and not path.exists():
        raise InputError.at(case, None, "is not a known case or a file; the built-in case is ieee39")
    return path


def _ieee39(dyr: Path | None, nominal_hz: float | None, strict: bool) -> Case:
    network = ieee39.network()
    if nominal_hz not in (None, network.nominal_hz):
        raise InputError.at("ieee39", None, f"is a {network.nominal_hz:g} Hz system, not {nominal_hz:g} Hz")
    if dyr is None:
        return Case(network, ieee39_machines.dynamics(), dict(ieee39.ZONES))
    dynamics, notes = read_dyr(dyr, network, strict=strict)
    return Case(network, dynamics, dict(ieee39.ZONES), tuple(notes))
