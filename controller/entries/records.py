"""What the daemon says beside the core's records, and the entry in which listeners get either."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from controller import core
from pmu_io import Statistics

LinkKind = Literal["source", "outstation", "master", "interface", "goose"]


@dataclass(frozen=True, slots=True)
class Started:
    scheme: str
    mode: str
    digest: str
    model_digest: str | None


@dataclass(frozen=True, slots=True)
class Link:
    """A link came up, or is down and so weakens protection."""

    kind: LinkKind
    name: str
    up: bool
    why: str = ""


@dataclass(frozen=True, slots=True)
class Ready:
    """Every link is up, at first or again."""


@dataclass(frozen=True, slots=True)
class Breaker:
    feeder: str
    closed: bool | None  # None while unknown


@dataclass(frozen=True, slots=True)
class Replied:
    """What became of a command."""

    feeder: str
    outcome: str
    detail: str
    command: Literal["trip", "close"] = "trip"


@dataclass(frozen=True, slots=True)
class Action:
    """What a person asked for. It follows the records of what it did."""

    action: str
    arguments: Mapping[str, object]
    actor: str
    refused: str | None = None  # why


@dataclass(frozen=True, slots=True)
class Reloaded:
    """Other settings, or another model, are in force from here on."""

    mode: str
    digest: str
    model_digest: str | None


@dataclass(frozen=True, slots=True)
class Serving:
    """The API and the operator page listen here."""

    url: str


@dataclass(frozen=True, slots=True)
class SourceStatistics:
    source: str
    statistics: Statistics


@dataclass(frozen=True, slots=True)
class Paused:
    """The process did not run, and so protected nothing, for this long."""

    duration_s: float


@dataclass(frozen=True, slots=True)
class Lost:
    """This listener fell behind, and missed so many entries here."""

    count: int


@dataclass(frozen=True, slots=True)
class Stopped:
    pass


Record = (
    core.Record
    | Started
    | Link
    | Ready
    | Breaker
    | Replied
    | Action
    | Reloaded
    | Serving
    | SourceStatistics
    | Paused
    | Lost
    | Stopped
)


@dataclass(frozen=True, slots=True)
class Entry:
    utc_s: float  # by this computer's clock; the core's records also carry the frames' time
    record: Record
