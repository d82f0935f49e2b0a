"""The dynamic data of a case, as frozen records."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from models.grid.dynamics.device import Device, Machine
from userfiles.errors import InputError


def _require(record: object, low: float, high: float, *names: str) -> None:
    for name in names:
        if not low <= (value := getattr(record, name)) <= high:
            raise InputError(f"{type(record).__name__}: {name} must be from {low:g} to {high:g}, not {value}")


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
class Motor:
    """A single-cage induction motor, per unit on its rating. The defaults are typical values."""

    rs: float = 0.03  # stator
    xs: float = 0.10
    xm: float = 3.0  # magnetising
    rr: float = 0.03  # rotor
    xr: float = 0.12
    h: float = 0.6  # inertia constant with the driven load, s
    loading: float = 0.75  # the power drawn at the start
    constant_torque: float = 0.3  # this share of the starting torque; the rest goes with speed squared

    def __post_init__(self) -> None:
        _require(self, 0, 1, "rs", "constant_torque")
        _require(self, 0.001, 100, "xs", "xm", "rr", "xr", "h", "loading")


@dataclass(frozen=True, slots=True)
class LoadModel:
    """Motors, and a ZIP load of which what is neither constant power nor current is constant impedance."""

    p_power: float = 0.0  # shares of the starting MW
    p_current: float = 0.0
    q_power: float = 0.0  # shares of the starting Mvar
    q_current: float = 0.0
    p_frequency: float = 0.0  # percent more MW for one percent more frequency
    q_frequency: float = 0.0
    impedance_below_pu: float = 0.7  # under this voltage the whole ZIP load is an impedance
    motor_share: float = 0.0  # of each feeder's consumption; the ZIP load is the rest
    motor: Motor = Motor()
    recovery_s: float = math.inf  # the time constant with which the ZIP load regains its starting power
    solar_current_limit: float = 1.2  # times the starting current
    solar_cutout_pu: float = 0.5  # inverters fade out over the 0.1 pu below this

    def __post_init__(self) -> None:
        _require(self, 0, 1, "motor_share")
        _require(self, 1, math.inf, "recovery_s")
        _require(self, 1, 10, "solar_current_limit")
        _require(self, 0.1, 0.9, "solar_cutout_pu")


@dataclass(frozen=True, slots=True)
class FieldLimit:
    """An over-excitation limiter on every plant that has an exciter."""

    power_factor: float = 0.9  # the limit is the field current for rated MVA at this power factor and 1 pu
    delay_s: float = 10.0  # how long 50% over the limit is allowed; a smaller excess, longer in proportion

    def __post_init__(self) -> None:
        _require(self, 0.5, 1, "power_factor")
        _require(self, 1, 1000, "delay_s")


@dataclass(frozen=True, slots=True)
class Governing:
    """How every governor departs from its data on the day. The defaults change nothing."""

    droop: float = 1.0  # times each governor's own: 2 halves the response
    deadband_hz: float = 0.0  # either side of nominal, with no step at its edge
    headroom: float = math.inf  # the most that torque may rise, per unit of the machine's rating

    def __post_init__(self) -> None:
        _require(self, 0.01, math.inf, "droop")
        _require(self, 0, math.inf, "deadband_hz", "headroom")


@dataclass(frozen=True, slots=True)
class RelayStage:
    """One stage of an under-frequency relay that the grid already has."""

    load: str
    pickup_hz: float
    delay_s: float
    breaker_s: float
    share: float  # of the load's starting power


@dataclass(frozen=True, slots=True)
class Dynamics:
    plants: tuple[Plant, ...]
    loads: LoadModel = LoadModel()
    field_limit: FieldLimit | None = None
    governing: Governing = Governing()
    relays: tuple[RelayStage, ...] = ()  # they act only through ``relays.Relays``

    def with_inertia(self, factor: float) -> Dynamics:
        """The same data with every machine's inertia multiplied by ``factor``."""

        def scaled(machine: Any) -> Any:
            return replace(machine, h=machine.h * factor) if machine.h else machine

        return replace(self, plants=tuple(replace(p, machine=scaled(p.machine)) for p in self.plants))
