"""A network as frozen records. Buses keep the numbers of the user's file.

Powers are MW and Mvar. Impedances are per unit on the network's ``base_mva``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum


@dataclass(frozen=True, slots=True)
class Bus:
    number: int
    base_kv: float
    name: str = ""
    shunt_mw: float = 0.0  # drawn at 1 pu
    shunt_mvar: float = 0.0  # injected at 1 pu
    min_pu: float = 0.9
    max_pu: float = 1.1
    guess_pu: float = 1.0  # where a power flow starts from
    guess_deg: float = 0.0


@dataclass(frozen=True, slots=True)
class Branch:
    """A π section behind an ideal transformer at the from end."""

    from_bus: int
    to_bus: int
    r_pu: float
    x_pu: float
    b_pu: float = 0.0  # total charging
    tap: float = 1.0
    shift_deg: float = 0.0
    rating_mva: float = math.inf
    circuit: str = "1"
    transformer: bool = False
    in_service: bool = True
    from_shunt_pu: complex = 0j  # G + jB at the bus that opens with the branch: a reactor, or magnetising
    to_shunt_pu: complex = 0j
    emergency_mva: float | None = None  # the short-term rating, where the file gives one


@dataclass(frozen=True, slots=True)
class Cost:
    """What a plant costs an hour: a polynomial in its MW, or else straight lines between points."""

    polynomial: tuple[float, ...] = ()  # the constant first
    points: tuple[tuple[float, float], ...] = ()  # MW and cost, by rising MW
    start: float = 0.0  # paid once for starting it


class Kind(Enum):
    """What a generator is, as far as the network's file tells."""

    MACHINE = "machine"
    INVERTER = "inverter"  # wind, solar or a battery
    LINK = "link"  # one end of an HVDC link; both ends have the same id
    COMPENSATOR = "compensator"


@dataclass(frozen=True, slots=True)
class Generator:
    """A plant of ``units`` equal machines. Every figure is for the whole plant."""

    bus: int
    p_mw: float
    voltage_pu: float
    rating_mva: float
    id: str = "1"
    units: int = 1
    min_mw: float = 0.0
    max_mw: float = math.inf
    min_mvar: float = -math.inf
    max_mvar: float = math.inf
    source_r_pu: float = 0.0  # on rating_mva, as in a RAW file
    source_x_pu: float | None = None
    in_service: bool = True
    cost: Cost | None = None
    kind: Kind = Kind.MACHINE
    step_up_x_pu: float = 0.0  # of a transformer between it and its bus; the source impedance includes it


@dataclass(frozen=True, slots=True)
class Load:
    """One switchable load. A feeder is a load, and a bus may have several."""

    name: str
    bus: int
    p_mw: float
    q_mvar: float
    in_service: bool = True
    solar_mw: float = 0.0  # inverter generation on the feeder; p_mw is net of it, and may be negative


@dataclass(frozen=True, slots=True)
class Network:
    name: str
    nominal_hz: float
    slack_bus: int
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    generators: tuple[Generator, ...]
    loads: tuple[Load, ...]
    base_mva: float = 100.0


def split_loads(network: Network, parts: int) -> Network:
    """Divide each load into equal feeders: ``L4`` becomes ``L4-1``, ``L4-2`` and so on."""
    if parts < 1:
        raise ValueError(f"a load cannot be split into {parts} parts")
    feeders = tuple(
        replace(
            load,
            name=f"{load.name}-{part}",
            p_mw=load.p_mw / parts,
            q_mvar=load.q_mvar / parts,
            solar_mw=load.solar_mw / parts,
        )
        for load in network.loads
        for part in range(1, parts + 1)
    )
    return replace(network, loads=feeders)


def split_plants(network: Network, units: int) -> Network:
    """Make each plant but the slack a set of equal units that can be lost one at a time."""
    if units < 1:
        raise ValueError(f"a plant cannot be split into {units} units")
    plants = tuple(
        plant if plant.bus == network.slack_bus else replace(plant, units=units)
        for plant in network.generators
    )
    return replace(network, generators=plants)
