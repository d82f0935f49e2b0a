"""The ``dispatch`` section of a study file. What it leaves out comes from the network file."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Name = Annotated[str, Field(min_length=1, max_length=100)]
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Amount = Annotated[float, Field(ge=0, le=1e9)]
Rating = Annotated[float, Field(gt=0, le=1e6)]
Periods = Annotated[int, Field(ge=1, le=10_000)]


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Quadratic(_Entry):
    """a·MW² + b·MW + c, an hour."""

    a: Number = 0.0
    b: Number = 0.0
    c: Number = 0.0


class ValvePoints(_Entry):
    """Adds |d·sin(e·(min_mw - MW))| to a cost."""

    d: Amount
    e: Amount


class UnitRule(_Entry):
    generator: Name  # BUS or BUS:ID
    cost: Quadratic | None = None
    valve_points: ValvePoints | None = None
    start_cost: Amount | None = None
    min_mw: Amount | None = None
    max_mw: Amount | None = None
    ramp_up_mw: Amount | None = None
    ramp_down_mw: Amount | None = None
    ramp_start_mw: Amount | None = None
    ramp_stop_mw: Amount | None = None
    min_on_periods: Periods = 1
    min_off_periods: Periods = 1
    initial_mw: Amount | None = None  # in the period before the first; 0 is off
    initial_periods: Periods | None = None  # for how long it had been on, or off
    must_run: bool = False
    condenser: bool = False  # it holds its voltage when it is off

    @model_validator(mode="after")
    def _has_a_past(self) -> Self:
        if self.initial_periods is not None and self.initial_mw is None:
            raise ValueError("initial_periods needs initial_mw, to tell on from off")
        return self


class Benefit(Quadratic):
    """What the MW served at a bus are worth."""

    bus: int


class BranchRule(_Entry):
    branch: Name
    normal_mw: Rating | None = None
    emergency_mw: Rating | None = None
    toll_per_mw: Amount = 0.0
    toll_cost_share: Amount = 0.0  # of each unit's cost curve, at the MW traced to it


class FaultRule(_Entry):
    bus: int
    clear_s: Annotated[float, Field(ge=0.005, le=1)]
    open: tuple[Name, ...] = ()


class DispatchSettings(_Entry):
    units: tuple[UnitRule, ...] = ()
    benefits: tuple[Benefit, ...] = ()
    branches: tuple[BranchRule, ...] = ()
    ratings_in: Literal["mva", "mw"] = "mva"  # of the branches that have no MW figure above
    periods: Annotated[tuple[Annotated[float, Field(gt=0, le=10)], ...], Field(min_length=1)] = (1.0,)
    faults: Annotated[tuple[FaultRule, ...], Field(max_length=20)] = ()
    max_angle_deg: Annotated[float, Field(gt=0, le=180)] = 180.0
    voltage_term: bool = False
    enforce: tuple[Literal["mva", "voltage", "reactive"], ...] = ()
    particles: Annotated[int, Field(ge=2, le=1000)] = 36
    iterations: Annotated[int, Field(ge=1, le=10_000)] = 50
    polish: bool = True
