"""Translation to and from the opendnp3 binding, which has no types and calls back on its own thread."""

from __future__ import annotations

import atexit
import math
from functools import cache
from typing import Any

import opendnp3

from controller.dnp3.records import ControlCode, Outcome, Point, PointKind, Reply

QUIET = opendnp3.LogLevels.none()
ONLINE = 0x01
# Restart and communication lost; for analogs also over range and reference error. A forced value
# counts: it is how an operator tells the true state of a breaker whose contact has failed.
_BAD_STATE = 0x02 | 0x04
_BAD_ANALOG = _BAD_STATE | 0x20 | 0x40
_CHATTER = 0x20
_DOUBLE_BITS = {opendnp3.DoubleBit.DETERMINED_ON: True, opendnp3.DoubleBit.DETERMINED_OFF: False}


class Stack:
    """The library's thread. Leaving the interpreter while it runs can crash, so exit stops it too."""

    def __init__(self, log: Any = None) -> None:
        self.manager: Any = opendnp3.DNP3Manager(1, log)
        atexit.register(self.close)

    def close(self) -> None:
        atexit.unregister(self.close)
        self.manager.Shutdown()


def duration(seconds: float) -> Any:
    return opendnp3.TimeDuration.Milliseconds(round(seconds * 1000))


@cache
def control_block(code: ControlCode, pulse_ms: int) -> Any:
    """The library copies it for each command."""
    operation, trip_close = opendnp3.OperationType(code & 0x0F), opendnp3.TripCloseCode(code >> 6)
    return opendnp3.ControlRelayOutputBlock(operation, trip_close, onTime=pulse_ms, offTime=0)


def control_code(command: Any) -> ControlCode | None:
    """The code of a received command, or None for anything but a known, single relay operation."""
    if not isinstance(command, opendnp3.ControlRelayOutputBlock) or command.clear or command.count != 1:
        return None
    try:
        return ControlCode(command.tcc.value << 6 | command.opType.value)
    except ValueError:
        return None


def reading(item: Any) -> tuple[Point, bool | float | None] | None:
    """A received input and its value, which is None unless its flags vouch for it."""
    if isinstance(item, opendnp3.IndexedBinary):
        kind, bad, value = PointKind.BINARY, _BAD_STATE | _CHATTER, item.value.value
    elif isinstance(item, opendnp3.IndexedDoubleBitBinary):
        kind, bad, value = PointKind.DOUBLE_BIT, _BAD_STATE | _CHATTER, _DOUBLE_BITS.get(item.value.value)
    elif isinstance(item, opendnp3.IndexedAnalog):
        kind, bad, value = PointKind.ANALOG, _BAD_ANALOG, item.value.value
        value = value if math.isfinite(value) else None
    else:
        return None
    return Point(kind, item.index), value if item.value.flags.value & (ONLINE | bad) == ONLINE else None


def reply(result: Any, select: bool) -> Reply:
    """What a finished command means. The library's summary says success for refusals too."""
    states, done = opendnp3.CommandPointState, opendnp3.TaskCompletion
    if result.summary == done.FAILURE_START_TIMEOUT:
        return Reply(Outcome.NOT_SENT, "the line was busy for too long")
    cause = {
        done.FAILURE_RESPONSE_TIMEOUT: "no answer",
        done.FAILURE_NO_COMMS: "the connection was lost",
    }.get(result.summary, "an unusable answer")
    for point in result.to_list():
        if point.state == states.SUCCESS and point.status == opendnp3.CommandStatus.SUCCESS:
            return Reply(Outcome.ACCEPTED)
        if point.state in (states.SUCCESS, states.SELECT_FAIL):
            return Reply(Outcome.REFUSED, point.status.name.lower().replace("_", " "))
        if select and point.state in (states.INIT, states.SELECT_MISMATCH):
            return Reply(Outcome.NOT_SENT, f"select failed: {cause}")
    return Reply(Outcome.UNKNOWN, cause)
