"""What the core is told."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class Reading(NamedTuple):
    """What one pilot's PMU reported. The core judges whether it is plausible."""

    voltage_pu: float
    frequency_hz: float
    rocof_hz_s: float = 0.0


class Current(NamedTuple):
    """What a watched line's PMU reported."""

    amperes: float
    power_factor: float = math.nan  # positive where MW flow from the bus into the line; NaN if unknown


@dataclass(slots=True, unsafe_hash=True)  # never changed, but a frozen one costs four times as much to make
class Frame:
    """All pilots at one instant, in the scheme's order. A string says why a reading is missing."""

    time_s: float  # the frames' own timestamp, in seconds since 1970
    pilots: Sequence[Reading | str]
    period_s: float  # the usual time between frames
    late_s: float = 0.0  # how much longer than usual it took to arrive
    lines: Sequence[Current | str] = ()  # likewise; empty where the frames hold no currents
    angles_rad: Sequence[float] = ()  # of the pilots' voltages: NaN where doubtful, empty if there are none
    time_quality: int = 0  # the C37.118 byte of the worst clock
    ages_s: Sequence[float] = ()  # how much older than the frame each pilot's reading is; empty if none is


class Reply(StrEnum):
    """What became of a trip command. Only the breaker's status says that it worked."""

    ACCEPTED = "accepted"
    REFUSED = "refused"
    UNKNOWN = "unknown"  # no answer: it may have run, or may still
    NOT_SENT = "not sent"
