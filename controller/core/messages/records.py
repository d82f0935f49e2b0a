"""What the core says. `Trip` and `Close` are the only commands; everything else is for listeners.

Every ``time_s`` is on the frames' clock, and is 0 until a frame has arrived.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Trip:
    """Open this feeder now. Only an armed core says so."""

    time_s: float
    feeder: str
    mw: float
    reason: str


@dataclass(frozen=True, slots=True)
class Decision:
    """Why feeders were chosen, or none was. It follows its trips. In monitor mode it stands alone."""

    time_s: float
    reason: str
    armed: bool
    zone: str | None  # None for the whole system
    asked_mw: float  # in all, in this event
    credit_mw: float  # already shed, or on its way
    chosen: Mapping[str, float] = field(default_factory=dict)  # feeder: MW
    passed_over: Mapping[str, str] = field(default_factory=dict)  # feeder: why
    inputs: Mapping[str, float] = field(default_factory=dict)
    distance: float | None = None  # from the hyperplane, positive on the side that sheds
    sensitivities: str | None = None  # those that guided the choice: their unit, place and conditions
    gains: Mapping[str, float] = field(default_factory=dict)  # chosen feeder: its sensitivity


@dataclass(frozen=True, slots=True)
class Confirmed:
    """A tripped feeder's breaker is open."""

    time_s: float
    feeder: str
    mw: float


@dataclass(frozen=True, slots=True)
class TripFailed:
    """A trip does not count, so another feeder takes its place."""

    time_s: float
    feeder: str
    why: str


@dataclass(frozen=True, slots=True)
class FoundOpen:
    """A breaker that was closed before a restart is open after it."""

    time_s: float
    feeder: str
    mw: float
    latched: bool  # taken for a trip of ours, because an event was or is under way


@dataclass(frozen=True, slots=True)
class Close:
    """Close this feeder now, because a person asked."""

    time_s: float
    feeder: str
    mw: float


@dataclass(frozen=True, slots=True)
class Restored:
    """Its breaker is closed, and its latch released."""

    time_s: float
    feeder: str
    mw: float


@dataclass(frozen=True, slots=True)
class EventBegan:
    time_s: float
    load_mw: float  # of all feeders, before it
    resumed: bool = False  # it began before a restart


@dataclass(frozen=True, slots=True)
class EventEnded:
    time_s: float
    shed_mw: float


@dataclass(frozen=True, slots=True)
class Alarm:
    """Protection is weakened, or with ``active`` false, is whole again in this respect."""

    time_s: float
    kind: str
    subject: str  # the pilot, line, feeder or zone; empty for the whole scheme
    why: str
    active: bool = True


Record = (
    Trip | Decision | Confirmed | TripFailed | FoundOpen | Close | Restored | EventBegan | EventEnded | Alarm
)


class Refused(Exception):
    """What a person asked for may not be done. Carries the reason."""
