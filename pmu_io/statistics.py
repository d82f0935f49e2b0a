"""The health of one source, and how late each of its frames is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

# How fast the best transit time is forgotten. It outruns any clock's drift, and lets a route that
# has become slower for good count as normal again.
_FORGET_S_PER_S = 0.01
# A backlog grows or drains. Lateness that holds this still for this long is a clock that was set.
_STEADY_SPREAD_S = 0.25
_STEADY_FOR_S = 10.0
_STEADY_AFTER_OUTAGE_S = 3.0  # a new connection has no old queue, and devices set their clocks on restart
_RATE_WINDOW_S = 1.0
# A simulator that cannot quite keep up with real time looks like a backlog that grows for ever. It is
# told apart by never having kept time: no two windows in a row have had the same best transit time.
_SLOWEST_SHARE = 0.15
_PACE_WINDOW_S = 2.0
_KEEPS_TIME_SHARE = 0.001


@dataclass(slots=True)
class Statistics:
    """Live counters since the client was made. Copy them with `dataclasses.replace` to keep them."""

    connections: int = 0  # links on which data began to flow
    frames: int = 0
    gaps: int = 0
    missing_frames: int = 0  # in those gaps, by timestamp
    duplicates: int = 0
    backward_steps: int = 0
    off_slot_frames: int = 0  # stamped over a tenth of a period from a reporting instant
    bad_crcs: int = 0
    discarded_bytes: int = 0
    config_changes: int = 0
    rate_hz: float = 0.0  # frames received a second, over the last second or so; 0 while down
    delay_s: float = 0.0  # the latest frame's `late_s`
    slow_percent: float = 0.0  # how slowly its timestamps advance; 0 once it has been seen to keep time
    clock_offset_s: float = 0.0  # our UTC clock less the device's, the best transit time included


class Meter:
    """Keeps `Statistics` from timestamps and arrival times."""

    def __init__(self) -> None:
        self.statistics = Statistics()
        self._best_transit_s = inf  # arrival less timestamp, so it includes the offset between the clocks
        self._last_time_s: float | None = None
        self._last_arrived_s = 0.0
        self._steady = (inf, inf, inf)  # until when the transit time must stay near which value; its lowest
        self._steady_for_s = _STEADY_FOR_S
        self._window: tuple[float, int] | None = None  # its start, and the count of frames then
        self._keeps_time = False
        self._pace = (inf, inf, inf)  # a window's start, its best transit time, and that of the one before

    def read(self, times_s: Sequence[float], rate_hz: float, arrived_s: float, utc_s: float) -> list[float]:
        """Count the frames of one read, and return how late each is."""
        statistics = self.statistics
        waited_s = max(0.0, arrived_s - self._last_arrived_s)
        self._best_transit_s += waited_s * _FORGET_S_PER_S
        if not self._keeps_time:
            # Neither a stall nor the burst after it earns this allowance.
            self._best_transit_s += min(waited_s, 1 / rate_hz) * _SLOWEST_SHARE
            self._judge_pace(arrived_s - times_s[-1], arrived_s)
        self._last_arrived_s = arrived_s
        for time_s in times_s:
            self._count(time_s, rate_hz)
            self._best_transit_s = min(self._best_transit_s, arrived_s - time_s)
        self._follow_clock(arrived_s - times_s[-1], arrived_s)
        late_s = [max(0.0, arrived_s - time_s - self._best_transit_s) for time_s in times_s]
        statistics.delay_s = late_s[-1]
        statistics.clock_offset_s = utc_s - arrived_s + self._best_transit_s
        if self._window and (elapsed_s := arrived_s - self._window[0]) >= _RATE_WINDOW_S:
            statistics.rate_hz = (statistics.frames - self._window[1]) / elapsed_s
            self._window = None
        self._window = self._window or (arrived_s, statistics.frames)
        return late_s

    def link_lost(self) -> None:
        self.statistics.rate_hz = 0.0
        self._window, self._pace = None, (inf, inf, inf)
        self._steady, self._steady_for_s = (inf, inf, inf), _STEADY_AFTER_OUTAGE_S

    def _judge_pace(self, transit_s: float, arrived_s: float) -> None:
        began_s, best_s, before_s = self._pace
        if 0 <= arrived_s - began_s < _PACE_WINDOW_S:
            self._pace = began_s, min(best_s, transit_s), before_s
            return
        if before_s < inf:
            share = (best_s - before_s) / _PACE_WINDOW_S
            self._keeps_time = abs(share) <= _KEEPS_TIME_SHARE
            self.statistics.slow_percent = 0.0 if self._keeps_time else 100 * max(0.0, share)
        self._pace = arrived_s, transit_s, best_s

    def _follow_clock(self, transit_s: float, arrived_s: float) -> None:
        """Take a transit time that has held still as the best, however far it is from the old one."""
        until_s, near_s, lowest_s = self._steady
        if abs(transit_s - near_s) <= _STEADY_SPREAD_S:
            lowest_s = min(lowest_s, transit_s)
            if arrived_s < until_s:
                self._steady = until_s, near_s, lowest_s
                return
            self._best_transit_s = max(self._best_transit_s, lowest_s)
            self._steady_for_s = _STEADY_FOR_S
        self._steady = arrived_s + self._steady_for_s, transit_s, transit_s

    def _count(self, time_s: float, rate_hz: float) -> None:
        statistics = self.statistics
        statistics.frames += 1
        slot = time_s * rate_hz
        statistics.off_slot_frames += abs(slot - round(slot)) > 0.1
        last_s, self._last_time_s = self._last_time_s, time_s
        if last_s is None:
            return
        if time_s == last_s:
            statistics.duplicates += 1
        elif time_s < last_s:
            # No backlog runs backwards: the device's clock was set, and the old best means nothing.
            statistics.backward_steps += 1
            self._best_transit_s = inf
        elif (missing := round((time_s - last_s) * rate_hz) - 1) > 0:
            statistics.gaps += 1
            statistics.missing_frames += missing
