"""How listeners are kept off the trip path."""

from __future__ import annotations

import logging
import queue
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")


class Mailbox(Generic[T]):
    """Hands items to a listener on a thread of its own, where it may block or fail. `put` never waits.

    Items past ``capacity`` are dropped. ``lost(count)`` makes the item that marks the gap.
    """

    def __init__(
        self, listener: Callable[[T], object], lost: Callable[[int], T], capacity: int = 10_000
    ) -> None:
        self._listener, self._lost, self._capacity = listener, lost, capacity
        self._queue: queue.SimpleQueue[T | None] = queue.SimpleQueue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._deliver, name="listener", daemon=True)
        self._thread.start()

    def put(self, item: T) -> None:
        if self._queue.qsize() >= self._capacity:
            self._dropped += 1
        else:
            self._mark_gap()
            self._queue.put(item)

    def close(self, wait_s: float = 1.0) -> None:
        """Deliver what is queued, but give up on a listener that is stuck."""
        self._mark_gap()
        self._queue.put(None)
        self._thread.join(wait_s)

    def _mark_gap(self) -> None:
        if self._dropped:
            self._queue.put(self._lost(self._dropped))
            self._dropped = 0

    def _deliver(self) -> None:
        while (item := self._queue.get()) is not None:
            try:
                self._listener(item)
            except Exception:
                log.exception("A listener failed")
