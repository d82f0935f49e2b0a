"""The sources' data frames in, the core's frames out. No I/O and no clock, so recordings can use it too."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from statistics import median_low
from typing import Any, NamedTuple

from controller.core import Frame
from controller.intake.binding import FAILED_CLOCK, Binding, Readings, Value
from controller.intake.pace import Cadence, Wait
from controller.settings.schema import Pilot
from controller.settings.scheme import Scheme
from pmu_io import Aligner, Config, DataFrame, Slot
from userfiles.table import listing

_LATE = "its frames arrive too late to act on"
_ASTRAY = "its frames do not come in step with the other sources'; check its clock and its link"
_TOO_SLOW = "its source reports less often than stale_s, and than the other sources"
_LAGGING = "its frames are lost or come over align_s after the others', so older readings stand in for them"
_KEPT = 32  # reports of each source; one that runs early is still held from the right one
_LAGGING_SHARE = 0.2  # of the frames


class _Report(NamedTuple):
    readings: Readings  # no pilot has a line's name
    time_s: float
    arrived_s: float
    due_s: float  # when it would have arrived, had it not been held up
    wait_s: float  # its concentrator's, which is no lateness


class Assembler:
    """`add`, `drop` and `poll` return the frames that are ready. `poll` is due at `deadline_s`.

    A source that is slower than most, or that trails them, is represented by its latest reading.
    Otherwise its pilots would come and go, and no stage could time them. That is of another instant, so it
    has an age and no angle.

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
        self._places = [(pilot.name, pilot.source) for pilot in scheme.pilots]  # a model's fields are slow
        self.sources = tuple(source for source in scheme.sources if source.name in self._pilots)
        self._absences = dict.fromkeys(self._pilots, "its source has sent no data")
        self._bindings: dict[str, Binding] = {}
        self._cadences: dict[str, Cadence] = {}
        self._rates_hz: dict[str, float] = {}  # as they really come
        self._waits: dict[str, Wait] = {}
        # A free-running clock's angles can be compared only with each other.
        self._own_time = {source.name for source in self.sources if not source.stamps_utc}
        self._qualities: dict[str, int] = {}
        self._adrift: dict[str, list[str]] = {}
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
        self._cadences[source], self._rates_hz[source] = Cadence(config.rate_hz), config.rate_hz
        self._waits[source] = Wait(self._limits.late_s)
        self._recent[source].clear()
        # At the median rate most sources report in every frame, and one slow source slows nothing.
        if (rate_hz := median_low(each.announced_hz for each in self._cadences.values())) != self._rate_hz:
            self._align_at(rate_hz)
        self._aligner.set_rate(source, config.rate_hz)

    def add(self, source: str, frame: DataFrame, arrived_s: float, now_s: float) -> list[Frame]:
        rate_hz = self._cadences[source].note(frame.time_s, arrived_s - frame.late_s)
        if rate_hz != self._rates_hz[source]:
            self._rates_hz[source] = rate_hz
            self._aligner.set_rate(source, rate_hz)
        frames = []
        for timed in self._waits[source].admit(frame, arrived_s):
            frames += self._add(source, *timed, now_s)
        return frames

    def _add(
        self, source: str, frame: DataFrame, arrived_s: float, due_s: float, now_s: float
    ) -> list[Frame]:
        if now_s - due_s > self._limits.late_s:
            # A backlog stays out of the aligner, where it would pass for a clock that is wrong.
            frames = self.drop(source, _LATE, now_s)
            if len(self._absences) == len(self._pilots):
                frames.append(self._frame(frame.time_s, {}, {}, {}, self._rate_hz, now_s - due_s))
            return frames
        own_hz = self._rates_hz[source]
        if own_hz * self._limits.stale_s < 1 and own_hz < median_low(self._rates_hz.values()):
            return self.drop(source, _TOO_SLOW, now_s)
        self._absences.pop(source, None)
        readings = self._bindings[source].read(frame)
        self._adrift[source] = readings.adrift
        self._qualities[source] = FAILED_CLOCK if source in self._own_time else readings.time_quality
        report = _Report(readings, frame.time_s, arrived_s, due_s, self._waits[source].wait_s)
        self._recent[source].append(report)
        return self._frames(self._aligner.add(source, frame.time_s, report, now_s), now_s)

    def drop(self, source: str, why: str, now_s: float) -> list[Frame]:
        """Stop waiting for a source. Until its next good frame, ``why`` stands in for its readings."""
        self._absences[source] = why
        self._qualities.pop(source, None)
        self._recent[source].clear()
        return self._frames(self._aligner.drop(source, now_s), now_s)

    def poll(self, now_s: float) -> list[Frame]:
        return self._frames(self._aligner.poll(now_s), now_s)

    def lagging(self) -> set[str]:
        """The sources that have often missed their frame since the last call."""
        lagging = {name for name, count in self._missed.items() if count > _LAGGING_SHARE * self._released}
        self._released, self._missed = 0, Counter()
        return lagging - self._absences.keys()

    def troubles(self) -> Iterator[tuple[str, str, str | None]]:
        """How each source keeps time: an alarm's kind, its subject, and why or None."""
        lagging = self.lagging()
        for name, cadence in self._cadences.items():
            lag, sync = _LAGGING if name in lagging else None, None
            if wait_s := self._waits[name].wait_s:
                lag = f"its frames come {wait_s:.1f} s later now, as when a concentrator waits for a PMU"
            if adrift := self._adrift.get(name):
                sync = (
                    f"time sync is lost for {listing(adrift)}: frequency and voltage are used, but no angle"
                )
            yield "source_lag", name, lag
            yield "source_rate", name, cadence.trouble
            yield "source_sync", name, sync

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
            angles_rad: dict[str, float] = {}
            ages_s: dict[str, float] = {}
            late_s = self._limits.late_s + max(report.wait_s for report in slot.values.values())
            for source, report in slot.values.items():
                if now_s - report.due_s + report.wait_s <= late_s:
                    readings.update(report.readings)
                    if source not in self._own_time or len(self.sources) == 1:
                        angles_rad.update(report.readings.angles_rad)
                else:
                    readings.update(self._by_arrival(source, now_s) or dict.fromkeys(report.readings, _LATE))
            fastest_hz = max(self._rates_hz[source] for source in slot.values)
            for source in self._rates_hz.keys() - slot.values.keys():
                if held := self._held(source, slot, now_s):
                    ages_s[source] = max(0.0, slot.time_s - held.time_s)
                readings.update(held.readings if held else self._by_arrival(source, now_s))
                if self._aligner.is_live(source):
                    fastest_hz = max(fastest_hz, self._rates_hz[source])
            self._released += 1
            freshest_s = max(report.due_s for report in slot.values.values())
            # With only slow sources left, frames come at their rate, and the core must not see gaps.
            rate_hz = min(self._rate_hz, fastest_hz)
            frames.append(self._frame(slot.time_s, readings, angles_rad, ages_s, rate_hz, now_s - freshest_s))
        return frames

    def _held(self, source: str, slot: Slot[_Report], now_s: float) -> _Report | None:
        """The report that stands for a source in a frame that it gave nothing to, if one does."""
        limits, slot_s, period_s = self._limits, 1 / self._rate_hz, 1 / self._rates_hz[source]
        earlier = (each for each in reversed(self._recent[source]) if each.time_s < slot.time_s + slot_s / 2)
        report = next(earlier, None)
        age_s = slot.time_s - report.time_s if report else math.inf
        wait_s = self._waits[source].wait_s
        if report and age_s < period_s - slot_s / 2:  # its next is not due yet
            fresh = now_s - report.due_s - age_s <= limits.late_s
        else:
            # Only while it keeps sending: one last frame must not be stretched over a stage's delay.
            sending = report is not None and slot.opened_s - report.arrived_s <= period_s + 1.5 * slot_s
            fresh = sending and age_s <= period_s + limits.late_s + wait_s
            self._missed[source] += 1
        return report if fresh and age_s <= limits.stale_s + wait_s else None

    def _by_arrival(self, source: str, now_s: float) -> Mapping[str, Value]:
        """The latest readings of a source that owns up to a bad clock, while it keeps sending."""
        if not (self._adrift.get(source) and self._recent[source]):
            return {}
        report, period_s = self._recent[source][-1], 1 / self._rates_hz[source]
        sending = now_s - report.arrived_s <= period_s + 1.5 / self._rate_hz + self._limits.align_s
        return report.readings if sending and now_s - report.due_s <= period_s + self._limits.late_s else {}

    def _frame(
        self,
        time_s: float,
        readings: Mapping[str, Any],
        angles_rad: Mapping[str, float],
        ages_s: Mapping[str, float],
        rate_hz: float,
        late_s: float,
    ) -> Frame:
        pilots = [readings.get(name) or self._absences.get(source, _ASTRAY) for name, source in self._places]
        lines = (
            [
                readings.get(line.name) or self._absences.get(line.source, _ASTRAY)
                for line in self._scheme.lines
            ]
            if self._scheme.lines
            else ()
        )
        angles = [angles_rad.get(name, math.nan) for name, _ in self._places] if angles_rad else ()
        quality = max(self._qualities.values(), key=lambda byte: byte & 15, default=0)
        ages = [ages_s.get(source, 0.0) for _, source in self._places] if ages_s else ()
        return Frame(time_s, pilots, 1 / rate_hz, late_s, lines, angles, quality, ages)
