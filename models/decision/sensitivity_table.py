"""What one MW shed at each load bus does for pilots and watched branches, as the controller reads it."""

from __future__ import annotations

from typing import Annotated, Final, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

FORMAT: Final = "gridshed-sensitivities"
VERSION: Final = 1


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PilotEffect(_Record):
    voltage_pu: float  # before any shedding
    pu_per_mw: tuple[float, ...]  # gained, in the order of the table's ``buses``


class BranchEffect(_Record):
    """At the end that the branch's name gives first."""

    current_a: Annotated[float, Field(ge=0)]  # before any shedding
    flow_mw: float  # into the branch; negative where it comes out
    limit_a: Annotated[float, Field(gt=0)] | None = None  # its rating at nominal voltage, if it has one
    a_per_mw: tuple[float, ...]  # relieved, in the order of ``buses``; negative where shedding adds current


class Condition(_Record):
    """One state of the network. A pilot or branch that is dead in it is left out."""

    outage: str = ""  # such as ``branch 16-17`` or ``generator 32``; empty for the intact network
    pilots: dict[int, PilotEffect] = {}
    branches: dict[str, BranchEffect] = {}


class SensitivityTable(_Record):
    format: Literal["gridshed-sensitivities"] = FORMAT
    version: Literal[1] = VERSION
    case: str
    buses: tuple[int, ...]  # with load to shed, which goes at constant power factor
    loads: dict[str, int] = {}  # the bus of each load, or of each feeder of a scheme
    conditions: Annotated[tuple[Condition, ...], Field(min_length=1)]  # the intact network first

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.buses)) != len(self.buses):
            raise ValueError("a bus is listed twice")
        if self.conditions[0].outage:
            raise ValueError("the first condition must be the intact network")
        if len({condition.outage for condition in self.conditions}) != len(self.conditions):
            raise ValueError("an outage is listed twice")
        for condition in self.conditions:
            rows = {f"pilot {bus}": effect.pu_per_mw for bus, effect in condition.pilots.items()}
            rows |= {f"branch {name}": effect.a_per_mw for name, effect in condition.branches.items()}
            for name, row in rows.items():
                if len(row) != len(self.buses):
                    where = condition.outage or "the intact network"
                    raise ValueError(f"{where}: {name} has {len(row)} figures for {len(self.buses)} buses")
        return self

    @property
    def intact(self) -> Condition:
        return self.conditions[0]

    def by_bus(self, row: tuple[float, ...]) -> dict[int, float]:
        """A ``pu_per_mw`` or an ``a_per_mw``, keyed by bus number."""
        return dict(zip(self.buses, row, strict=True))
