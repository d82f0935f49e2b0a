"""Ten minutes of readings, as the lowest and highest in each interval, so that a short dip stays in sight."""

from __future__ import annotations

import math
import time
from array import array
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

TRENDS_S = 600.0
SHORTEST_S = 0.5
PILOTS_A_SECOND = 50  # more pilots take longer intervals, so memory and replies stay the same size


@dataclass(frozen=True, slots=True)
class _Interval:
    """The ROCOF, then each pilot's frequency, then each one's voltage. A low over its high is unknown."""

    clock_s: float
    time_s: float
    pilots: tuple[str, ...]
    lows: array[float]
    highs: array[float]

    def as_json(self) -> dict[str, Any]:
        rocof, *ranges = (
            [round(low, 4), round(high, 4)] if low <= high else None
            for low, high in zip(self.lows, self.highs, strict=True)
        )
        return {
            "clock_s": self.clock_s,
            "time_s": self.time_s,
            "rocof_hz_s": rocof,
            "frequency_hz": dict(zip(self.pilots, ranges[: len(self.pilots)], strict=True)),
            "voltage_pu": dict(zip(self.pilots, ranges[len(self.pilots) :], strict=True)),
        }


class Trends:
    def __init__(self) -> None:
        self._intervals: deque[_Interval] = deque()
        self._step_s = SHORTEST_S

    def add(self, status: Mapping[str, Any], at_s: float) -> None:
        """``at_s`` is on the monotonic clock."""
        pilots, islands = status["pilots"], status["islands"]
        values = [islands[0]["rocof_hz_s"] if islands else None]
        values += [pilot[key] for key in ("frequency_hz", "voltage_pu") for pilot in pilots]
        interval = self._interval(tuple(pilot["name"] for pilot in pilots), len(values), at_s)
        for at, value in enumerate(values):
            if value is not None:
                interval.lows[at] = min(interval.lows[at], value)
                interval.highs[at] = max(interval.highs[at], value)

    def since(self, clock_s: float) -> dict[str, Any]:
        """With the interval that began at that time, which may have grown since it was read."""
        if self._intervals and clock_s > self._intervals[-1].clock_s:  # the computer has been restarted
            clock_s = -math.inf
        intervals = [each.as_json() for each in self._intervals if each.clock_s >= clock_s]
        return {"step_s": self._step_s, "intervals": intervals}

    def _interval(self, pilots: tuple[str, ...], size: int, at_s: float) -> _Interval:
        intervals = self._intervals
        self._step_s = max(SHORTEST_S, len(pilots) / PILOTS_A_SECOND)
        if intervals and (last := intervals[-1]).pilots == pilots:
            if at_s - last.clock_s < self._step_s:
                return last
            pilots = last.pilots  # so that they share the names
        time_s = round(time.time() - time.monotonic() + at_s, 3)
        lows, highs = array("d", [math.inf]) * size, array("d", [-math.inf]) * size
        intervals.append(_Interval(at_s, time_s, pilots, lows, highs))
        while len(intervals) > 1 and intervals[1].clock_s <= at_s - TRENDS_S:
            intervals.popleft()
        return intervals[-1]
