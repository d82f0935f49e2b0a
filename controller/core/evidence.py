"""Which measurements may be believed, and how much time they show to have passed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.core.inputs import Frame, Reading
from controller.core.outbox import Outbox
from controller.settings.scheme import Scheme
from models.learning.disturbance import quorum

PLAUSIBLE_SHARE = 0.1  # no grid stays up further than this from its nominal frequency
PLAUSIBLE_PU = 1.5
RUNDOWN_FRAMES = 3  # of impossibly fast fall; a step or a phase jump gives fewer
GAP_FRAMES = 2.5  # a longer gap may be a clock step, so it counts as one frame


@dataclass(frozen=True, slots=True)
class Evidence:
    """One frame's believable values, in pilot order, with NaN for the rest."""

    clock_s: float  # runs with the timestamps, but never jumps
    unbroken: bool  # follows on from the evidence before; if not, whatever was being timed starts again
    voltage_pu: Sequence[float]
    frequency_hz: Sequence[float]
    zone_pu: Mapping[str, float]  # what most of each zone's working pilots are at or under
    agreed_hz: float  # the lowest frequency that a quorum of pilots is at or under; NaN without a quorum


class Screen:
    """Turns frames into evidence, and raises an alarm for each pilot that gives none."""

    def __init__(self, scheme: Scheme, outbox: Outbox) -> None:
        self._names = [pilot.name for pilot in scheme.pilots]
        self._zones = pilots_by_zone(scheme)
        self._nominal_hz = scheme.settings.nominal_hz
        self._limits = scheme.settings.supervision
        self._outbox = outbox
        self.clock_s = 0.0
        self._period_s = 0.0
        self._stamp_s: float | None = None  # of the last evidence; None once the thread is broken
        self._heard_s: float | None = None
        self._good_s: list[float | None] = [None] * len(self._names)
        self._previous_hz = [math.nan] * len(self._names)
        self._falling = [0] * len(self._names)

    def admit(self, frame: Frame, now_s: float) -> Evidence | None:
        """The frame as evidence, or None if it is late or a repeat."""
        late = not (frame.late_s <= self._limits.late_s and math.isfinite(frame.time_s))
        self._outbox.alarm("late", "", "frames arrive too late to act on" if late else None)
        if late:
            self._stamp_s = None
            return None
        if frame.time_s == self._stamp_s:
            return None

        self._period_s = frame.period_s
        gap_s = math.inf if self._stamp_s is None or self.is_stale(now_s) else frame.time_s - self._stamp_s
        unbroken = 0 < gap_s <= self._patience_s
        self.clock_s += gap_s if 0 < gap_s <= GAP_FRAMES * frame.period_s else frame.period_s
        self._stamp_s, self._heard_s, self._outbox.time_s = frame.time_s, now_s, frame.time_s

        voltages, frequencies = [], []
        for pilot, reading in enumerate(frame.pilots):
            doubt = reading if isinstance(reading, str) else self._doubt(pilot, reading, gap_s)
            if doubt is None and not isinstance(reading, str):
                voltages.append(reading.voltage_pu)
                frequencies.append(reading.frequency_hz)
            else:
                voltages.append(math.nan)
                frequencies.append(math.nan)
            self._note(pilot, doubt, now_s)

        usable = sorted(hz for hz in frequencies if not math.isnan(hz))
        needed = quorum(len(usable), len(self._names))
        agreed_hz = usable[needed - 1] if len(usable) >= needed else math.nan
        self._check_quorum(now_s)
        zone_pu = {zone: _zone_voltage(voltages, pilots) for zone, pilots in self._zones.items()}
        return Evidence(self.clock_s, unbroken, voltages, frequencies, zone_pu, agreed_hz)

    def is_stale(self, now_s: float) -> bool:
        return self._heard_s is None or now_s - self._heard_s > self._patience_s

    def tick(self, now_s: float) -> None:
        if self.is_stale(now_s):
            for pilot in range(len(self._names)):
                self._note(pilot, "no fresh data", now_s)
            self._check_quorum(now_s)

    @property
    def _patience_s(self) -> float:
        return max(self._limits.stale_s, GAP_FRAMES * self._period_s)

    def _doubt(self, pilot: int, reading: Reading, gap_s: float) -> str | None:
        voltage_pu, hz, _ = reading
        fall_hz, self._previous_hz[pilot] = self._previous_hz[pilot] - hz, hz
        too_fast = gap_s > 0 and fall_hz > self._limits.max_rocof_hz_s * gap_s
        self._falling[pilot] = self._falling[pilot] + 1 if too_fast else 0
        # Written so that NaN fails each test.
        if not 0 <= voltage_pu <= PLAUSIBLE_PU:
            return "its voltage is absent or implausible; check nominal_kv"
        if voltage_pu < self._limits.live_pu:
            return "its bus is dead or faulted"
        if not abs(hz - self._nominal_hz) <= PLAUSIBLE_SHARE * self._nominal_hz:
            return "its frequency is absent or implausible"
        if self._falling[pilot] >= RUNDOWN_FRAMES:
            return "its frequency falls faster than a grid's can, as when motors feed a cut-off bus"
        return None

    def _note(self, pilot: int, doubt: str | None, now_s: float) -> None:
        """A lost frame or a cleared fault is no evidence, but only a lasting doubt is an alarm."""
        good_s = self._good_s[pilot]
        if doubt is None or good_s is None:
            self._good_s[pilot] = good_s = now_s
        if doubt is None or now_s - good_s > self._patience_s:
            self._outbox.alarm("pilot", self._names[pilot], doubt)

    def _check_quorum(self, now_s: float) -> None:
        working = sum(good_s is None or now_s - good_s <= self._patience_s for good_s in self._good_s)
        blind = working < min(len(self._names), 2)
        self._outbox.alarm("blind", "", "too few pilots work for a frequency trip" if blind else None)


def pilots_by_zone(scheme: Scheme) -> dict[str, list[int]]:
    zones: dict[str, list[int]] = {}
    for position, pilot in enumerate(scheme.pilots):
        zones.setdefault(pilot.zone, []).append(position)
    return zones


def _zone_voltage(voltages: Sequence[float], pilots: Sequence[int]) -> float:
    if len(pilots) == 1:
        return voltages[pilots[0]]
    usable = sorted(pu for pilot in pilots if not math.isnan(pu := voltages[pilot]))
    return usable[len(usable) // 2] if usable else math.nan
