"""The dynamic data of a case, as frozen records."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from models.grid.dynamics.device import Device, Machine


@dataclass(frozen=True, slots=True)
class Plant:
    """The models of the generator with this bus and id. Without a control, its output stays constant."""

    bus: int
    id: str
    machine: Machine
    exciter: Device | None = None
    governor: Device | None = None
    stabiliser: Device | None = None

    def devices(self) -> list[Device]:
        """The machine, then its controls, each after what it drives."""
        return [d for d in (self.machine, self.exciter, self.stabiliser, self.governor) if d is not None]


@dataclass(frozen=True, slots=True)
class LoadModel:
    """ZIP loads. What is neither constant power nor constant current is constant impedance."""

    p_power: float = 0.0  # shares of the starting MW
    p_current: float = 0.0
    q_power: float = 0.0  # shares of the starting Mvar
    q_current: float = 0.0
    p_frequency: float = 0.0  # percent more MW for one percent more frequency
    q_frequency: float = 0.0
    impedance_below_pu: float = 0.7  # under this voltage the whole load is an impedance


@dataclass(frozen=True, slots=True)
class Dynamics:
    plants: tuple[Plant, ...]
    loads: LoadModel = LoadModel()

    def with_inertia(self, factor: float) -> Dynamics:
        """The same data with every machine's inertia multiplied by ``factor``."""

        def scaled(machine: Any) -> Any:
            return replace(machine, h=machine.h * factor)

        return replace(self, plants=tuple(replace(p, machine=scaled(p.machine)) for p in self.plants))
