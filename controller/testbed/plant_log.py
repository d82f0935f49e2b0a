"""What the real-time plant says of itself, as text or JSON lines. ``time_s`` counts from its start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal, assert_never

from pydantic import Field, TypeAdapter

from models.grid.dynamics.events import TripUnits


@dataclass(frozen=True, slots=True)
class Started:
    time_s: float
    time: str  # the same instant on the frames' clock
    load_mw: float
    event: Literal["started"] = "started"


@dataclass(frozen=True, slots=True)
class Linked:
    """Every PMU has a reader and every outstation a master; or that has ceased to be so."""

    time_s: float
    complete: bool
    event: Literal["linked"] = "linked"


@dataclass(frozen=True, slots=True)
class Sample:
    time_s: float
    frequency_hz: float  # of the centre of inertia, free of any PMU's error
    event: Literal["sample"] = "sample"


@dataclass(frozen=True, slots=True)
class Lost:
    time_s: float
    mw: float
    units: tuple[TripUnits, ...]
    event: Literal["lost"] = "lost"


@dataclass(frozen=True, slots=True)
class Switched:
    """A breaker has finished moving. ``mw`` is what its feeder drew at the start."""

    time_s: float
    feeder: str
    mw: float
    commanded_s: float
    event: Literal["opened", "closed"]


@dataclass(frozen=True, slots=True)
class Refused:
    """A command that could not be carried out, or lines of this log that had to be dropped."""

    time_s: float
    why: str
    event: Literal["refused"] = "refused"


@dataclass(frozen=True, slots=True)
class Stopped:
    time_s: float
    lost_mw: float
    shed_mw: float
    nadir_hz: float
    final_hz: float
    outcome: str
    worst_lag_s: float  # behind real time
    event: Literal["stopped"] = "stopped"


Entry = Started | Linked | Sample | Lost | Switched | Refused | Stopped
_ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="event")])


def to_json(entry: Entry) -> str:
    return _ENTRY.dump_json(entry).decode()


def from_json(line: bytes | str) -> Entry:
    return _ENTRY.validate_json(line)


def to_text(entry: Entry) -> str:
    return f"{entry.time_s:7.2f} s  {_words(entry)}"


def _words(entry: Entry) -> str:
    match entry:
        case Started():
            return f"the plant is running, with {entry.load_mw:.0f} MW of load"
        case Linked():
            return "every PMU and outstation is connected" if entry.complete else "a link has dropped"
        case Sample():
            return f"{entry.frequency_hz:.3f} Hz"
        case Lost():
            buses = ", ".join(str(lost.bus) for lost in entry.units)
            return f"lost {entry.mw:.0f} MW of generation at bus{'es' * (len(entry.units) > 1)} {buses}"
        case Switched():
            return f"{entry.event} {entry.feeder}, {entry.mw:.1f} MW"
        case Refused():
            return entry.why
        case Stopped():
            return (
                f"stopped: {entry.lost_mw:.0f} MW lost, {entry.shed_mw:.0f} MW shed, "
                f"lowest {entry.nadir_hz:.3f} Hz, last {entry.final_hz:.3f} Hz, {entry.outcome}"
            )
        case _:
            assert_never(entry)
