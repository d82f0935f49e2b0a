"""The words of the DNP3 interface: a device, its points, and what became of a command."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from typing import NamedTuple

from controller.dnp3.lines import Line

_EXCHANGE_OCTETS = 40 + 292  # a poll, and an answer that fills one link frame


class PointKind(IntEnum):
    """An input type, by the group number of its static object."""

    BINARY = 1
    DOUBLE_BIT = 3
    ANALOG = 30


class Point(NamedTuple):
    kind: PointKind
    number: int  # the point's index


class ControlCode(IntEnum):
    """The control code of a control relay output block, as on the wire."""

    PULSE_ON = 0x01
    PULSE_OFF = 0x02
    LATCH_ON = 0x03
    LATCH_OFF = 0x04
    CLOSE = 0x41
    TRIP = 0x81


class Outcome(StrEnum):
    """Only the breaker's status says that it opened; this says what became of the command."""

    ACCEPTED = "accepted"
    REFUSED = "refused"
    UNKNOWN = "unknown"  # it left and no answer came: it may have run, or may still run
    NOT_SENT = "not_sent"  # no operate left, and none will


@dataclass(frozen=True, slots=True)
class Reply:
    outcome: Outcome
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Command:
    """One control relay output block, and who hears what became of it."""

    number: int  # the output's index
    on_reply: Callable[[Reply], object]
    code: ControlCode = ControlCode.TRIP
    pulse_ms: int = 100

    def __post_init__(self) -> None:
        if not (0 <= self.number <= 0xFFFF and 0 <= self.pulse_ms <= 0xFFFFFFFF):
            raise ValueError(f"DNP3 cannot carry output {self.number} with a pulse of {self.pulse_ms} ms")


@dataclass(frozen=True, slots=True)
class Timing:
    response_s: float = 0.3
    send_within_s: float = 0.5  # a command still waiting for its turn after this is dropped
    poll_s: float = 1.0
    reconnect_max_s: float = 2.0


@dataclass(frozen=True, slots=True)
class Remote:
    """An outstation as its master sees it."""

    line: Line
    address: int
    master_address: int = 1
    select: bool = True  # select before operate; otherwise direct operate
    points: frozenset[Point] = frozenset()  # the inputs to poll and report
    timing: Timing = Timing()

    @property
    def response_s(self) -> float:
        """The wait for an answer, with the time that the octets take on a serial line."""
        return self.timing.response_s + self.line.transfer_s(_EXCHANGE_OCTETS)

    @property
    def overdue_s(self) -> float:
        """How long an unanswered request may keep another outstation's trip off a shared line."""
        return self.timing.response_s / 6 + self.line.transfer_s(_EXCHANGE_OCTETS)
