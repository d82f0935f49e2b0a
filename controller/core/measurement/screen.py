"""Which measurements may be believed, and how much time they show to have passed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from controller.core.measurement.evidence import Evidence, Island, pilots_by_zone
from controller.core.measurement.freeze import Freeze
from controller.core.measurement.islands import Islands
from controller.core.measurement.pilot import PilotCheck
from controller.core.messages.inputs import Current, Frame
from controller.core.messages.outbox import Outbox
from controller.settings.schema import Line
from controller.settings.scheme import Scheme

GAP_FRAMES = 2.5  # a longer gap may be a clock step, so it counts as one frame
WAIT_S = 0.5  # a concentrator may fall silent for so long as it starts to wait, and lose no frame
CLOCK_FAULT = 0x0F  # the bits of the time quality that are 0 for a locked clock
FAULT_LIMITS = 3.0  # a current of so many times its line's limit is a fault's, unless the line says otherwise
IDLE_SHARE = 0.05  # of the limit; an open line may well repeat itself
_NO_CURRENT = Current(math.nan)


@dataclass(slots=True)
class _Line:
    settings: Line
    freeze: Freeze = field(default_factory=Freeze)
    good_s: float | None = None


class Screen:
    """Turns frames into evidence, and raises an alarm for each pilot or line that gives none."""

    def __init__(self, scheme: Scheme, outbox: Outbox) -> None:
        self._pilots = [PilotCheck(pilot.name, scheme.settings) for pilot in scheme.pilots]
        self._lines = [_Line(line) for line in scheme.lines]
        zones = pilots_by_zone(scheme)
        self._first_pilots = [(zone, pilots[0]) for zone, pilots in zones.items()]
        self._several_pilots = [(zone, pilots) for zone, pilots in zones.items() if len(pilots) > 1]
        self._islands = Islands(scheme, outbox)
        limits = scheme.settings.supervision
        self._late_s, self._stale_s = limits.late_s, limits.stale_s
        self._outbox = outbox
        self.clock_s = 0.0
        self._period_s, self._patience_s = 0.0, limits.stale_s
        self._stamp_s: float | None = None  # of the last evidence
        self._heard_s = -math.inf
        self._moved = self._plunging = 0  # pilots, in the last frame
        self._alarmed = 0

    def admit(self, frame: Frame, now_s: float) -> Evidence | None:
        """The frame as evidence, or None if it is late or a repeat."""
        late = not (frame.late_s <= self._late_s and math.isfinite(frame.time_s))
        if late or self._outbox.alarms:
            self._outbox.alarm("late", "", "frames arrive too late to act on" if late else None)
        if late or frame.time_s == self._stamp_s:
            return None

        if frame.period_s != self._period_s:
            self._period_s = frame.period_s
            self._patience_s = max(self._stale_s, GAP_FRAMES * frame.period_s)
        gap_s = math.inf if self._stamp_s is None else frame.time_s - self._stamp_s
        follows = 0 < gap_s <= GAP_FRAMES * frame.period_s
        if now_s - self._heard_s > self._patience_s + (WAIT_S if follows else 0.0):
            gap_s, follows = math.inf, False
        step_s = gap_s if follows else frame.period_s
        self.clock_s += step_s
        self._stamp_s, self._heard_s, self._outbox.time_s = frame.time_s, now_s, frame.time_s

        currents = self._currents(frame, step_s, now_s) if self._lines else ()
        voltages, frequencies = self._readings(frame, step_s, now_s)
        islands = self._islands.find(frequencies, voltages, frame.angles_rad, frame.ages_s, step_s)
        zone_pu = {}
        for zone, pilot in self._first_pilots:
            zone_pu[zone] = voltages[pilot]
        for zone, pilots in self._several_pilots:
            zone_pu[zone] = _most_at_or_under(voltages, pilots)
        unbroken = 0.0 < gap_s <= self._patience_s
        lowest_hz = islands[0].frequency_hz if len(islands) == 1 else _lowest_hz(islands)
        return Evidence(
            self.clock_s,
            frame.period_s,
            unbroken,
            voltages,
            frequencies,
            zone_pu,
            lowest_hz,
            currents,
            islands,
            _is_synchronous(frame, voltages),
            frame.ages_s,
            frame.angles_rad,
        )

    def is_stale(self, now_s: float) -> bool:
        return now_s - self._heard_s > self._patience_s

    def tick(self, now_s: float) -> None:
        if self.is_stale(now_s):
            for pilot in self._pilots:
                self._miss(pilot, "no fresh data", now_s)
            for line in self._lines:
                self._note_line(line, "no fresh data", now_s)

    def _readings(self, frame: Frame, step_s: float, now_s: float) -> tuple[list[float], list[float]]:
        pilots, readings = self._pilots, frame.pilots
        if len(readings) != len(pilots):
            raise ValueError(f"a frame has {len(readings)} readings for {len(pilots)} pilots")
        voltages, frequencies = [math.nan] * len(pilots), [math.nan] * len(pilots)
        clock_s, lively, together = self.clock_s, self._moved >= 2, self._plunging >= 2
        moved = plunging = 0
        for at, reading in enumerate(readings):
            pilot = pilots[at]
            if isinstance(reading, str):
                self._miss(pilot, reading, now_s)
                continue
            voltage_pu, hz = reading.voltage_pu, reading.frequency_hz
            doubt = pilot.doubt(reading, clock_s, together)
            if pilot.freeze.push(voltage_pu, hz, step_s, lively):
                moved += 1
            elif not doubt and (frozen := pilot.freeze.why(2 * self._patience_s)):
                doubt = f"its values are {frozen}"
            if doubt:
                self._miss(pilot, doubt, now_s)
            else:
                voltages[at], frequencies[at], pilot.good_s = voltage_pu, hz, now_s
                if pilot.alarmed:
                    self._alarm(pilot, None)
            if pilot.plunging:
                plunging += 1
        self._moved, self._plunging = moved, plunging
        return voltages, frequencies

    def _currents(self, frame: Frame, step_s: float, now_s: float) -> list[Current]:
        believed = []
        currents = frame.lines or ["the frames hold no currents"] * len(self._lines)
        for line, current in zip(self._lines, currents, strict=True):
            doubt = current if isinstance(current, str) else self._doubt_line(line, current.amperes, step_s)
            self._note_line(line, doubt, now_s)
            believed.append(_NO_CURRENT if doubt or isinstance(current, str) else current)
        return believed

    def _doubt_line(self, line: _Line, amperes: float, step_s: float) -> str | None:
        limit_a = line.settings.limit_a
        moved = line.freeze.push(amperes / limit_a, 0.0, step_s, self._moved >= 2)
        if not 0 <= amperes < math.inf:
            return "its current is absent or implausible"
        if amperes > (line.settings.fault_a or FAULT_LIMITS * limit_a):
            return "its current is a fault's, or is wrongly scaled"
        if not moved and amperes > IDLE_SHARE * limit_a and (frozen := line.freeze.why(self._patience_s)):
            return f"its current is {frozen}"
        return None

    def _note_line(self, line: _Line, doubt: str | None, now_s: float) -> None:
        if doubt is None or line.good_s is None:
            line.good_s = now_s
        if doubt is None or now_s - line.good_s > self._patience_s:
            self._outbox.alarm("line", line.settings.name, doubt)

    def _miss(self, pilot: PilotCheck, doubt: str, now_s: float) -> None:
        """A lost frame or a cleared fault is no evidence, but only a lasting doubt is an alarm."""
        if pilot.good_s is None:
            pilot.good_s = now_s
        if now_s - pilot.good_s > self._patience_s:
            self._alarm(pilot, doubt)

    def _alarm(self, pilot: PilotCheck, doubt: str | None) -> None:
        self._alarmed += (doubt is not None) - pilot.alarmed
        pilot.alarmed = doubt is not None
        self._outbox.alarm("pilot", pilot.name, doubt)
        blind = len(self._pilots) - self._alarmed < min(len(self._pilots), 2)
        self._outbox.alarm("blind", "", "too few pilots work for a frequency trip" if blind else None)


def _is_synchronous(frame: Frame, voltages: Sequence[float]) -> bool:
    """A reading of doubtful time comes without its angle. A recording may have no angles and sound clocks."""
    if not (angles := frame.angles_rad):
        return not (frame.time_quality & CLOCK_FAULT or any(frame.ages_s))
    return not math.isnan(sum(angles)) or all(
        math.isnan(pu) for pu, angle in zip(voltages, angles, strict=True) if math.isnan(angle)
    )


def _lowest_hz(islands: Sequence[Island]) -> float:
    lowest_hz = math.nan
    for island in islands:
        if math.isnan(lowest_hz) or island.frequency_hz < lowest_hz:
            lowest_hz = island.frequency_hz
    return lowest_hz


def _most_at_or_under(voltages: Sequence[float], pilots: Sequence[int]) -> float:
    usable = sorted(pu for pilot in pilots if not math.isnan(pu := voltages[pilot]))
    return usable[len(usable) // 2] if usable else math.nan
