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

    def read(self, times_s: Sequence[float], rate_hz: float, arrived_s: float, utc_s: float) -> list[float]:
        """Count the frames of one read, and return how late each is."""
        statistics = self.statistics
        self._best_transit_s += max(0.0, arrived_s - self._last_arrived_s) * _FORGET_S_PER_S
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
        self._window = None
        self._steady, self._steady_for_s = (inf, inf, inf), _STEADY_AFTER_OUTAGE_S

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
