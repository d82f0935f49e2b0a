"""A data set of commands, each true for a limited time. Time comes in as an argument."""

from __future__ import annotations

from collections.abc import Iterable

from controller.goose.publisher import Publisher


class Pulses:
    """A subscriber that was cut off acts on the first frame it gets, so a held command could arrive late.

    No frame is made without first ending the pulses that are over, however late it is asked for.
    """

    def __init__(self, publisher: Publisher, size: int) -> None:
        self.publisher, self.size = publisher, size
        self.ends_s: dict[int, float] = {}  # of each member that is true

    @property
    def due_s(self) -> float:
        return min(self.publisher.due_s, min(self.ends_s.values(), default=self.publisher.due_s))

    def begin(self, indexes: Iterable[int], until_s: float) -> None:
        self.ends_s.update(dict.fromkeys(indexes, until_s))

    def end(self, indexes: Iterable[int]) -> bool:
        """True if any was true."""
        return bool([self.ends_s.pop(index) for index in self.ends_s.keys() & indexes])

    def frame(self, now_s: float, utc_s: float) -> bytes:
        """Send one after `begin` or `end`, and whenever ``due_s`` has come."""
        if self.ends_s and min(self.ends_s.values()) <= now_s:
            self.ends_s = {index: end_s for index, end_s in self.ends_s.items() if now_s < end_s}
        values = tuple(map(self.ends_s.__contains__, range(self.size)))
        if values == self.publisher.values:
            return self.publisher.repeat(now_s)
        return self.publisher.change(values, now_s, utc_s)
