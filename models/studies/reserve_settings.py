"""The ``reserve`` section of a study file."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Steps = Annotated[int, Field(ge=0, le=1000)]


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Svc(_Entry):
    """A static var compensator, which the network file has as a generator."""

    bus: int
    step_pu: Annotated[float, Field(ge=0.001, le=0.1)] = 0.01


class ReserveSettings(_Entry):
    floor_percent: Annotated[float, Field(ge=0, le=100)] = 70.0  # less reserve is an alarm, never a cut
    formula: Literal["in_service", "published"] = "in_service"
    q_limits: bool = True
    tolerance_pu: Annotated[float, Field(ge=0, le=0.01)] = 0.0005  # in the verdict; the search is strict
    capacitor_order: Annotated[tuple[dict[str, Steps], ...], Field(max_length=256)] = ()  # steps by shunt
    svcs: tuple[Svc, ...] = ()
    block_percent: Annotated[float, Field(ge=1, le=100)] = 100.0  # of a load, shed at a time
