"""A control block of ours on the wire: its pulses, and the timer that repeats them."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterable

from controller.goose.port import Port
from controller.goose.publisher import Publisher
from controller.goose.pulses import Pulses
from controller.settings.goose import control_block
from controller.settings.schema import GoosePublish


class Output:
    """It begins with every member false, which also ends a trip that a crash left standing in a relay."""

    def __init__(self, port: Port, settings: GoosePublish, size: int) -> None:
        self.port, self.settings = port, settings
        self.pulses = Pulses(Publisher(control_block(settings), port.mac, settings.heartbeat_s), size)
        self.error: str | None = None  # why the latest frame did not leave
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None

    def pulse(self, indexes: list[int], length_s: float) -> str | None:
        """Why they did not leave. Then they never will: other feeders go in their place."""
        self.pulses.begin(indexes, time.monotonic() + length_s)
        self.publish()
        if why := self.error:
            self.end(indexes)
        return why

    def end(self, indexes: Iterable[int] | None = None) -> None:
        """Those members, or all."""
        if self.pulses.end(self.pulses.ends_s if indexes is None else indexes):
            self.publish()

    def publish(self) -> None:
        self.pulses.publisher.source = self.port.mac
        try:
            self.port.send(self.pulses.frame(time.monotonic(), time.time()))
            self.error = None
        except OSError as error:
            self.error = f"a frame could not be sent ({error.strerror})"
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(self.pulses.due_s - time.monotonic(), self.publish)

    def close(self) -> None:
        self.end()
        if self._timer:
            self._timer.cancel()
