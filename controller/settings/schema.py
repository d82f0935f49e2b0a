"""The settings of a scheme and its substations, as frozen, validated objects. No I/O."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Name = Annotated[str, Field(min_length=1, max_length=64)]
Positive = Annotated[float, Field(gt=0)]
Seconds = Annotated[float, Field(ge=0, le=3600)]
Percent = Annotated[float, Field(gt=0, le=100)]
PointIndex = Annotated[int, Field(ge=0, le=65535)]
LinkAddress = Annotated[int, Field(ge=0, le=65519)]


class Section(BaseModel):
    """An unknown key is an error. A name may be typed as a number, as zones often are."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Source(Section):
    name: Name
    url: str
    idcode: Annotated[int, Field(ge=0, le=65535)]


class Pilot(Section):
    name: Name
    zone: Name
    source: Name
    station: str | None = None  # may be left out where the stream has one PMU
    phasor: str
    nominal_kv: Positive  # line to line
    bus: int | None = None  # where the testbed measures it


class Outstation(Section):
    name: Name
    url: str
    address: LinkAddress
    master_address: LinkAddress = 1
    control: Literal["select", "direct"] = "select"


class Feeder(Section):
    name: Name
    zone: Name
    outstation: Name
    trip_index: PointIndex
    status_index: PointIndex
    status_on_means: Literal["closed", "open"] = "closed"
    mw: float
    priority: Annotated[int, Field(ge=1)] = 1
    protected: bool = False
    load: Name | None = None  # its load in the testbed's network; its own name by default


class Substation(Section):
    version: Literal[1] = 1
    name: Name
    sources: tuple[Source, ...] = ()
    pilots: tuple[Pilot, ...] = ()
    outstations: tuple[Outstation, ...] = ()
    feeders: tuple[Feeder, ...] = ()


class Stage(Section):
    below_hz: Positive | None = None
    below_pu: Annotated[float, Field(gt=0, le=1)] | None = None
    delay_s: Seconds
    shed_percent: Percent

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        if (self.below_hz is None) == (self.below_pu is None):
            raise ValueError("a stage needs exactly one of below_hz and below_pu")
        return self


class Supervision(Section):
    """What counts as evidence, and how long a breaker may take."""

    live_pu: Annotated[float, Field(gt=0, lt=1)] = 0.6  # a bus below this has no frequency
    stale_s: Annotated[float, Field(gt=0, le=60)] = 0.5
    late_s: Annotated[float, Field(gt=0, le=60)] = 0.25  # a frame delayed by more is a backlog
    align_s: Annotated[float, Field(ge=0, le=0.5)] = 0.05  # how long one source's frame waits for the others
    max_rocof_hz_s: Positive = 6.0  # a lasting fall faster than this is motors running down
    confirm_s: Annotated[float, Field(gt=0, le=60)] = 0.5
    max_shed_percent: Percent | None = None


class Plant(Section):
    """The network that the testbed simulates. The daemon never reads it."""

    case: str
    dyr: str | None = None


class Api(Section):
    listen: str = "127.0.0.1:8080"


class SchemeFile(Section):
    version: Literal[1] = 1
    name: Name
    nominal_hz: Literal[50, 60]
    mode: Literal["monitor", "armed"] = "monitor"
    substations: tuple[str, ...]
    state_dir: str = "state"
    api: Api | None = None
    model: str | None = None
    stages: tuple[Stage, ...] = ()
    supervision: Supervision = Supervision()
    plant: Plant | None = None
