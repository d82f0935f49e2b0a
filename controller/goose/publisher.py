"""What a control block sends, and when. Time comes in as an argument."""

from __future__ import annotations

import math
from collections.abc import Iterable

from controller.goose.codec import ControlBlock, Message, encode
from controller.goose.values import UtcTime, Value

FIRST_REPEAT_S = 0.004  # each wait after it is twice the last, up to the heartbeat
HEARTBEAT_S = 1.0
WAITS_ALLOWED = 3  # in the time allowed to live, so that a subscriber outlasts a lost frame
LEAST_ALLOWED_S = 0.1  # an ordinary computer cannot promise less
_LAST_COUNT = 2**32 - 1


class Publisher:
    """Send what `change` returns at once, and what `repeat` returns whenever ``due_s`` has come."""

    def __init__(self, block: ControlBlock, source: bytes, heartbeat_s: float = HEARTBEAT_S) -> None:
        self.block, self.source, self.heartbeat_s = block, source, heartbeat_s
        self.values: tuple[Value, ...] = ()
        self.st_num = self.sq_num = 0
        self.due_s = math.inf  # on the clock of ``now_s``
        self._time, self._wait_s = UtcTime(0.0), FIRST_REPEAT_S

    def change(self, values: Iterable[Value], now_s: float, utc_s: float) -> bytes:
        self.values, self._time = tuple(values), UtcTime(utc_s)
        self.st_num, self.sq_num, self._wait_s = _after(self.st_num), 0, FIRST_REPEAT_S
        return self._frame(now_s)

    def repeat(self, now_s: float) -> bytes:
        self.sq_num, self._wait_s = _after(self.sq_num), min(2 * self._wait_s, self.heartbeat_s)
        return self._frame(now_s)

    def _frame(self, now_s: float) -> bytes:
        self.due_s = now_s + self._wait_s
        allowed_ms = round(1000 * max(WAITS_ALLOWED * self._wait_s, LEAST_ALLOWED_S))
        return encode(
            Message(self.block, self.source, self._time, self.st_num, self.sq_num, allowed_ms, self.values)
        )


def _after(count: int) -> int:
    """A counter wraps to 1."""
    return count % _LAST_COUNT + 1
