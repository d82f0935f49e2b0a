"""What a poll asks for: the cheapest read that this outstation is seen to answer with all our points."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Set

from py1815.application import all_objects_header, class_header, object_header

from controller.dnp3.master.objects import Inputs
from controller.dnp3.records import Point, PointKind

EVENT_CLASSES = b"".join(map(class_header, (1, 2, 3)))
_SEARCH_AGAIN_S = 60.0  # while no read brings every point


class Reads:
    """A read is judged by the points that its answer carries, since a refusal has many forms."""

    def __init__(self, points: Set[Point]) -> None:
        numbers = {
            kind: found for kind in PointKind if (found := [p.number for p in points if p.kind == kind])
        }
        ranges = b"".join(object_header(k, 0, start=min(n), stop=max(n)) for k, n in numbers.items())
        groups = b"".join(all_objects_header(kind, 0) for kind in numbers)
        present = [ranges, groups, class_header(0)]  # subset levels 3, 2 and 1
        reads = [EVENT_CLASSES + each for each in present] + present
        self._reads = list(dict.fromkeys(filter(None, reads)))
        self._wanted = len(points)
        self._carried: dict[bytes, int] = {}  # by each read's last answer
        self._unanswered: set[bytes] = set()  # since the last answer
        self._ignored: Counter[bytes] = Counter()
        self._searched_s = -math.inf
        self._skip_events = False  # in the next poll, since one of them hid the present values

    def next(self) -> bytes:
        read = self._best()
        self._skip_events &= read.startswith(EVENT_CLASSES)
        return read.removeprefix(EVENT_CLASSES) if self._skip_events else read

    def answered(self, read: bytes, inputs: Inputs, now_s: float) -> bool:
        """True if it fell short, and another read is worth sending at once."""
        hidden = bool(inputs.unreadable) and len(inputs.present) < self._wanted
        if self._skip_events:  # it is judged in place of the read that it repeats
            read = EVENT_CLASSES + read
        self._skip_events = hidden and not self._skip_events and read.startswith(EVENT_CLASSES)
        return self._skip_events or self._judge(read, len(inputs.present), now_s)

    def missed(self, read: bytes) -> None:
        self._skip_events = False
        self._unanswered.add(read)
        if self._unanswered.issuperset(self._reads):
            self._unanswered.clear()

    def _best(self) -> bytes:
        """One that is untried may bring everything."""
        reads = [each for each in self._reads if each not in self._unanswered]
        best = max(reads, key=lambda read: self._carried.get(read, self._wanted))
        if self._wanted and self._carried.get(best) == 0:  # none works, so they take turns
            return next(each for each in self._carried if each in reads)
        return best

    def _judge(self, read: bytes, carried: int, now_s: float) -> bool:
        # Silence counts against a read only if it has twice been another that broke it.
        self._ignored.update(self._unanswered)
        self._unanswered.clear()
        del self._ignored[read]
        self._carried |= {each: 0 for each, times in self._ignored.items() if times >= 2}
        self._carried.pop(read, None)  # the one tried longest ago stays first
        if carried < self._wanted and now_s - self._searched_s >= _SEARCH_AGAIN_S:
            self._searched_s = now_s
            self._carried = {each: count for each, count in self._carried.items() if each in self._ignored}
        self._carried[read] = carried
        return carried < self._wanted and self._best() not in self._carried
