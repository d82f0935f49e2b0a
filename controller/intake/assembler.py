"""The sources' data frames in, the core's frames out. No I/O and no clock, so recordings can use it too."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from statistics import median_low
from typing import Any, NamedTuple

from controller.core import Frame
from controller.intake.binding import Binding, Value
from controller.settings.schema import Pilot
from controller.settings.scheme import Scheme
from pmu_io import Aligner, Config, DataFrame, Slot

_LATE = "its frames arrive too late to act on"
_ASTRAY = "its frames do not come in step with the other sources'; check its clock and its link"
_TOO_SLOW = "its source reports less often than stale_s, and than the other sources"
_KEPT = 32  # reports of each source; one that runs early is still held from the right one
_LAGGING_SHARE = 0.2  # of the frames


class _Report(NamedTuple):
    readings: Mapping[str, Value]  # no pilot has a line's name
    time_s: float
    arrived_s: float
    due_s: float  # when it would have arrived, had it not been held up


class Assembler:
    """`add`, `drop` and `poll` return the frames that are ready. `poll` is due at `deadline_s`.

    A source that is slower than most, or that trails them, is represented by its latest reading.
    Otherwise its pilots would come and go, and no stage could time them.

    ``now_s`` is a monotonic clock. ``utc_offset_s``, UTC less that clock, only settles an even split
    between sources whose clocks disagree.
    """

    def __init__(self, scheme: Scheme, utc_offset_s: float | None = None) -> None:
        self._scheme, self._utc_offset_s = scheme, utc_offset_s
        self._limits = scheme.settings.supervision
        self._pilots: dict[str, list[Pilot]] = {}
        for pilot in scheme.pilots:
            self._pilots.setdefault(pilot.source, []).append(pilot)
        for line in scheme.lines:
            self._pilots.setdefault(line.source, [])
        self.sources = tuple(source for source in scheme.sources if source.name in self._pilots)
        self._absences = dict.fromkeys(self._pilots, "its source has sent no data")
        self._bindings: dict[str, Binding] = {}
        self._rates_hz: dict[str, float] = {}
        self._recent = {name: deque[_Report](maxlen=_KEPT) for name in self._pilots}
        self._released, self._missed = 0, Counter[str]()  # since `lagging` was last asked
        self._align_at(scheme.settings.nominal_hz)

    @property
    def deadline_s(self) -> float | None:
        return self._aligner.deadline_s

    def configure(self, source: str, config: Config) -> None:
        """Bind the source's pilots and lines afresh. It must come before the source's first data."""
        lines = [line for line in self._scheme.lines if line.source == source]
        self._bindings[source] = Binding(
            self._pilots[source], config, self._scheme.settings.nominal_hz, lines
        )
        self._rates_hz[source] = config.rate_hz
        self._recent[source].clear()
        # At the median rate most sources report in every frame, and one slow source slows nothing.
        if (rate_hz := median_low(self._rates_hz.values())) != self._rate_hz:
            self._align_at(rate_hz)
        self._aligner.set_rate(source, config.rate_hz)

    def add(self, source: str, frame: DataFrame, arrived_s: float, now_s: float) -> list[Frame]:
        due_s = arrived_s - frame.late_s
        if now_s - due_s > self._limits.late_s:
            # A backlog stays out of the aligner, where it would pass for a clock that is wrong.
            frames = self.drop(source, _LATE, now_s)
            if len(self._absences) == len(self._pilots):
                frames.append(self._frame(frame.time_s, {}, self._rate_hz, now_s - due_s))
            return frames
        own_hz = self._rates_hz[source]
        if own_hz < self._rate_hz and own_hz * self._limits.stale_s < 1:
            return self.drop(source, _TOO_SLOW, now_s)
        self._absences.pop(source, None)
        report = _Report(self._bindings[source].read(frame), frame.time_s, arrived_s, due_s)
        self._recent[source].append(report)
        return self._frames(self._aligner.add(source, frame.time_s, report, now_s), now_s)

    def drop(self, source: str, why: str, now_s: float) -> list[Frame]:
        """Stop waiting for a source. Until its next good frame, ``why`` stands in for its readings."""
        self._absences[source] = why
        self._recent[source].clear()
        return self._frames(self._aligner.drop(source, now_s), now_s)

    def poll(self, now_s: float) -> list[Frame]:
        return self._frames(self._aligner.poll(now_s), now_s)

    def lagging(self) -> set[str]:
        """The sources that have often missed their frame since the last call."""
        lagging = {name for name, count in self._missed.items() if count > _LAGGING_SHARE * self._released}
        self._released, self._missed = 0, Counter()
        return lagging - self._absences.keys()

    def _align_at(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._aligner: Aligner[_Report] = Aligner(
            self._pilots, rate_hz, self._limits.align_s, utc_offset_s=self._utc_offset_s
        )
        for source, own_hz in self._rates_hz.items():
            self._aligner.set_rate(source, own_hz)

    def _frames(self, slots: Iterable[Slot[_Report]], now_s: float) -> list[Frame]:
        """Lateness is judged again on release, because the process may have been paused meanwhile."""
        frames = []
        for slot in slots:
            readings: dict[str, Value] = {}
            for report in slot.values.values():
                late = now_s - report.due_s > self._limits.late_s
                readings.update(dict.fromkeys(report.readings, _LATE) if late else report.readings)
            fastest_hz = max(self._rates_hz[source] for source in slot.values)
            for source in self._rates_hz.keys() - slot.values.keys():
                readings.update(self._held(source, slot, now_s))
                if self._aligner.is_live(source):
                    fastest_hz = max(fastest_hz, self._rates_hz[source])
            self._released += 1
            freshest_s = max(report.due_s for report in slot.values.values())
            # With only slow sources left, frames come at their rate, and the core must not see gaps.
            rate_hz = min(self._rate_hz, fastest_hz)
            frames.append(self._frame(slot.time_s, readings, rate_hz, now_s - freshest_s))
        return frames

    def _held(self, source: str, slot: Slot[_Report], now_s: float) -> Mapping[str, Value]:
        """The readings that stand for a source in a frame that it gave nothing to, if any do."""
        limits, slot_s, period_s = self._limits, 1 / self._rate_hz, 1 / self._rates_hz[source]
        earlier = (each for each in reversed(self._recent[source]) if each.time_s < slot.time_s + slot_s / 2)
        report = next(earlier, None)
        age_s = slot.time_s - report.time_s if report else math.inf
        if report and age_s < period_s - slot_s / 2:  # its next is not due yet
            fresh = now_s - report.due_s - age_s <= limits.late_s
        else:
            # Only while it keeps sending: one last frame must not be stretched over a stage's delay.
            sending = report is not None and slot.opened_s - report.arrived_s <= period_s + 1.5 * slot_s
            fresh = sending and age_s <= period_s + limits.late_s
            self._missed[source] += 1
        return report.readings if report and fresh and age_s <= limits.stale_s else {}

    def _frame(self, time_s: float, readings: Mapping[str, Any], rate_hz: float, late_s: float) -> Frame:
        pilots = [readings.get(p.name) or self._absences.get(p.source, _ASTRAY) for p in self._scheme.pilots]
        lines = (
            [
                readings.get(line.name) or self._absences.get(line.source, _ASTRAY)
                for line in self._scheme.lines
            ]
            if self._scheme.lines
            else ()
        )
        return Frame(time_s, pilots, 1 / rate_hz, late_s, lines)
