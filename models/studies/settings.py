"""The study file: what a network file does not say about its loads, limits and controls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from models.grid.network import Network
from models.studies.dispatch_settings import DispatchSettings
from models.studies.reserve_settings import ReserveSettings

Name = Annotated[str, Field(min_length=1, max_length=100)]
Price = Annotated[float, Field(gt=0, le=1e9)]
PerUnit = Annotated[float, Field(ge=0.5, le=1.5)]
Power = Annotated[float, Field(ge=-1e6, le=1e6)]


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class LoadRule(_Entry):
    """Terms for the loads of a bus, or for one load or feeder by name, which overrides its bus's."""

    bus: int | None = None
    name: Name | None = None
    cost_per_mwh: Price | None = None
    protected: bool = False
    interruptible: bool = False
    max_share: Annotated[float, Field(ge=0, le=1)] = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.bus is None) == (self.name is None):
            raise ValueError("give either bus or name")
        if self.protected and self.interruptible:
            raise ValueError("a load cannot be both protected and interruptible")
        return self


class Band(_Entry):
    """Voltage limits for the listed buses, for those of one base voltage, or else for all."""

    buses: tuple[int, ...] = ()
    kv: float | None = None
    min_pu: PerUnit | None = None
    max_pu: PerUnit | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.min_pu is None and self.max_pu is None:
            raise ValueError("give min_pu, max_pu or both")
        return self


class Rating(_Entry):
    branch: Name
    mva: Annotated[float, Field(gt=0, le=1e6)]


class Tap(_Entry):
    """A tap changer. Its ratio is the network file's: at the from end, and starting where that has it."""

    branch: Name
    min_ratio: PerUnit = 0.9
    max_ratio: PerUnit = 1.1
    step: Annotated[float, Field(ge=1e-4, le=0.5)] = 0.0125

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_ratio >= self.max_ratio:
            raise ValueError("min_ratio must be below max_ratio")
        return self


class Shunt(_Entry):
    """A switched bank of equal steps, off at the start, besides the network file's fixed shunts."""

    name: Name
    bus: int
    mvar: Power  # of all its steps at 1 pu; a reactor's is negative
    steps: Annotated[int, Field(ge=1, le=1000)] = 1


class Feeder(_Entry):
    name: Name
    bus: int
    mw: Annotated[float, Field(gt=0, le=1e6)]
    mvar: Power | None = None  # at the power factor of its bus unless given


@dataclass(frozen=True, slots=True)
class Terms:
    """How much of a load may be shed, and at what price."""

    max_mw: float
    cost_per_mwh: float
    interruptible: bool = False


class StudySettings(_Entry):
    version: Literal[1] = 1
    cost_per_mwh: Price = 1533.0
    interruptible_cost_per_mwh: Price | None = None  # a tenth of cost_per_mwh unless given
    loads: tuple[LoadRule, ...] = ()
    voltages: tuple[Band, ...] = ()
    ratings: tuple[Rating, ...] = ()
    taps: tuple[Tap, ...] = ()
    shunts: tuple[Shunt, ...] = ()
    feeders: tuple[Feeder, ...] = ()
    reserve: ReserveSettings = Field(default_factory=ReserveSettings)
    dispatch: DispatchSettings = Field(default_factory=DispatchSettings)

    def terms(self, network: Network) -> tuple[Terms, ...]:
        """The terms of each of the network's loads, in their order.

        Nothing can be shed from a load that is out or exports, nor from what a bus's feeders leave over.
        """
        rules = {rule.bus if rule.name is None else rule.name: rule for rule in self.loads}
        divided, feeders = {f.bus for f in self.feeders}, {f.name for f in self.feeders}
        cheap = self.interruptible_cost_per_mwh or self.cost_per_mwh / 10
        plain, terms = LoadRule(bus=0), []
        for load in network.loads:
            rule = rules.get(load.name) or rules.get(load.bus) or plain
            switchable = load.in_service and (load.bus not in divided or load.name in feeders)
            max_mw = max(load.p_mw, 0.0) * rule.max_share if switchable and not rule.protected else 0.0
            cost = rule.cost_per_mwh or (cheap if rule.interruptible else self.cost_per_mwh)
            terms.append(Terms(max_mw, cost, rule.interruptible))
        return tuple(terms)
