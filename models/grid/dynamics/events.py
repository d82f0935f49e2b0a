"""What can happen to the grid during a run."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class TripUnits:
    """Lose ``units`` more of a plant's equal units, or all that still run."""

    bus: int
    id: str = "1"
    units: int | None = None


@dataclass(frozen=True, slots=True)
class OpenLoad:
    name: str


@dataclass(frozen=True, slots=True)
class CloseLoad:
    name: str


@dataclass(frozen=True, slots=True)
class StepLoad:
    """Add demand that belongs to no feeder, as drawn at the bus's starting voltage. It may be negative."""

    bus: int
    p_mw: float
    q_mvar: float = 0.0


@dataclass(frozen=True, slots=True)
class OpenBranch:
    from_bus: int
    to_bus: int
    circuit: str = "1"


@dataclass(frozen=True, slots=True)
class CloseBranch:
    from_bus: int
    to_bus: int
    circuit: str = "1"


@dataclass(frozen=True, slots=True)
class Fault:
    """A three-phase fault to earth, through an impedance on the network's base."""

    bus: int
    r_pu: float = 0.0
    x_pu: float = 1e-4


@dataclass(frozen=True, slots=True)
class ClearFault:
    bus: int


Event = TripUnits | OpenLoad | CloseLoad | StepLoad | OpenBranch | CloseBranch | Fault | ClearFault
