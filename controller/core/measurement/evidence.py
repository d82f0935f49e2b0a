"""Which measurements may be believed, and how much time they show to have passed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from controller.core.messages.inputs import Current, Frame, Reading
from controller.core.messages.outbox import Outbox
from controller.settings.schema import Line
from controller.settings.scheme import Scheme
from models.decision.disturbance import quorum

PLAUSIBLE_SHARE = 0.1  # no grid stays up further than this from its nominal frequency
PLAUSIBLE_PU = 1.5
RUNDOWN_FRAMES = 3  # of impossibly fast fall; a step or a phase jump gives fewer
GAP_FRAMES = 2.5  # a longer gap may be a clock step, so it counts as one frame
FAULT_LIMITS = 3.0  # a current of so many times its line's limit is a fault's, unless the line says otherwise
IDLE_SHARE = 0.05  # of the limit; an open line may well repeat itself
_NOTHING = Reading(math.nan, math.nan)
_NO_CURRENT = Current(math.nan)


class Island(NamedTuple):
    """Pilots that are in step with each other. A whole grid is one island."""

    pilots: tuple[int, ...]  # positions in the scheme
    zones: frozenset[str]  # each zone is in exactly one island
    frequency_hz: float  # the lowest that a quorum of its pilots is at or under; NaN without a quorum
    doubtful: frozenset[str] = frozenset()  # zones that may lie elsewhere, and so are shed last


class Evidence(NamedTuple):
    """One frame's believable values, in pilot order, with NaN for the rest."""

    clock_s: float  # runs with the timestamps, but never jumps
    period_s: float
    unbroken: bool  # follows on from the evidence before; if not, whatever was being timed starts again
    voltage_pu: Sequence[float]
    frequency_hz: Sequence[float]
    zone_pu: Mapping[str, float]  # what most of each zone's working pilots are at or under
    agreed_hz: float  # the lowest frequency that a quorum of pilots is at or under; NaN without a quorum
    lines: Sequence[Current] = ()  # in the scheme's order
    islands: Sequence[Island] = ()  # at least one, with the largest first

    def island_of(self, zone: str) -> Island:
        return next((island for island in self.islands if zone in island.zones), self.islands[0])


@dataclass(slots=True)
class _Pilot:
    name: str
    last: Reading = _NOTHING
    last_s: float = -math.inf  # when that came, on the evidence's clock
    falling: int = 0  # readings in a row that fell impossibly fast
    stuck_s: float = 0.0  # how long it has repeated itself exactly while other pilots moved
    good_s: float | None = None  # when it last gave evidence, on the monotonic clock
    alarmed: bool = False


@dataclass(slots=True)
class _Line:
    settings: Line
    last_a: float = math.nan
    stuck_s: float = 0.0
    good_s: float | None = None


class Screen:
    """Turns frames into evidence, and raises an alarm for each pilot or line that gives none."""

    def __init__(self, scheme: Scheme, outbox: Outbox) -> None:
        self._pilots = [_Pilot(pilot.name) for pilot in scheme.pilots]
        self._lines = [_Line(line) for line in scheme.lines]
        self._zones = pilots_by_zone(scheme)
        self._limits = limits = scheme.settings.supervision
        nominal_hz = scheme.settings.nominal_hz
        self._plausible_hz = (1 - PLAUSIBLE_SHARE) * nominal_hz, (1 + PLAUSIBLE_SHARE) * nominal_hz
        self._outbox = outbox
        self.clock_s = 0.0
        self._patience_s = limits.stale_s
        self._stamp_s: float | None = None  # of the last evidence
        self._heard_s = -math.inf
        self._moved = 0  # pilots whose reading changed in the last frame
        self._alarmed = 0

    def admit(self, frame: Frame, now_s: float) -> Evidence | None:
        """The frame as evidence, or None if it is late or a repeat."""
        late = not (frame.late_s <= self._limits.late_s and math.isfinite(frame.time_s))
        self._outbox.alarm("late", "", "frames arrive too late to act on" if late else None)
        if late or frame.time_s == self._stamp_s:
            return None

        self._patience_s = max(self._limits.stale_s, GAP_FRAMES * frame.period_s)
        gap_s = math.inf if self._stamp_s is None or self.is_stale(now_s) else frame.time_s - self._stamp_s
        step_s = gap_s if 0 < gap_s <= GAP_FRAMES * frame.period_s else frame.period_s
        self.clock_s += step_s
        self._stamp_s, self._heard_s, self._outbox.time_s = frame.time_s, now_s, frame.time_s

        voltages, frequencies, usable = [], [], []
        lively_s, self._moved = step_s if self._moved >= 2 else 0.0, 0
        for pilot, reading in zip(self._pilots, frame.pilots, strict=True):
            if isinstance(reading, str):
                self._miss(pilot, reading, now_s)
            elif doubt := self._doubt(pilot, reading, lively_s):
                self._miss(pilot, doubt, now_s)
            else:
                voltages.append(reading.voltage_pu)
                frequencies.append(reading.frequency_hz)
                usable.append(reading.frequency_hz)
                pilot.good_s = now_s
                if pilot.alarmed:
                    self._alarm(pilot, None)
                continue
            voltages.append(math.nan)
            frequencies.append(math.nan)

        needed = quorum(len(usable), len(voltages))
        agreed_hz = sorted(usable)[needed - 1] if len(usable) >= needed else math.nan
        zone_pu = {
            zone: voltages[pilots[0]] if len(pilots) == 1 else _most_at_or_under(voltages, pilots)
            for zone, pilots in self._zones.items()
        }
        return Evidence(
            self.clock_s,
            frame.period_s,
            0 < gap_s <= self._patience_s,
            voltages,
            frequencies,
            zone_pu,
            agreed_hz,
            self._currents(frame, lively_s, now_s) if self._lines else (),
            [Island(tuple(range(len(voltages))), frozenset(self._zones), agreed_hz)],
        )

    def is_stale(self, now_s: float) -> bool:
        return now_s - self._heard_s > self._patience_s

    def tick(self, now_s: float) -> None:
        if self.is_stale(now_s):
            for pilot in self._pilots:
                self._miss(pilot, "no fresh data", now_s)
            for line in self._lines:
                self._note_line(line, "no fresh data", now_s)

    def _currents(self, frame: Frame, lively_s: float, now_s: float) -> list[Current]:
        believed = []
        currents = frame.lines or ["the frames hold no currents"] * len(self._lines)
        for line, current in zip(self._lines, currents, strict=True):
            doubt = current if isinstance(current, str) else self._doubt_line(line, current.amperes, lively_s)
            self._note_line(line, doubt, now_s)
            believed.append(_NO_CURRENT if doubt or isinstance(current, str) else current)
        return believed

    def _doubt_line(self, line: _Line, amperes: float, lively_s: float) -> str | None:
        limit_a = line.settings.limit_a
        repeated = amperes == line.last_a and amperes > IDLE_SHARE * limit_a
        line.last_a, line.stuck_s = amperes, line.stuck_s + lively_s if repeated else 0.0
        if not 0 <= amperes < math.inf:
            return "its current is absent or implausible"
        if amperes > (line.settings.fault_a or FAULT_LIMITS * limit_a):
            return "its current is a fault's, or is wrongly scaled"
        if line.stuck_s > self._patience_s:
            return "its current is frozen, while the pilots' values move"
        return None

    def _note_line(self, line: _Line, doubt: str | None, now_s: float) -> None:
        if doubt is None or line.good_s is None:
            line.good_s = now_s
        if doubt is None or now_s - line.good_s > self._patience_s:
            self._outbox.alarm("line", line.settings.name, doubt)

    def _doubt(self, pilot: _Pilot, reading: Reading, lively_s: float) -> str | None:
        voltage_pu, hz, _ = reading
        last_pu, last_hz, _ = pilot.last
        if voltage_pu == last_pu and hz == last_hz:
            pilot.stuck_s += lively_s
        else:
            pilot.stuck_s = 0.0
            self._moved += 1
        if reading is not pilot.last:  # the very same one is a slow source's, held until its next
            too_fast = last_hz - hz > self._limits.max_rocof_hz_s * (self.clock_s - pilot.last_s)
            pilot.falling = pilot.falling + 1 if too_fast else 0
            pilot.last, pilot.last_s = reading, self.clock_s
        # Written so that NaN fails each test.
        if not 0 <= voltage_pu <= PLAUSIBLE_PU:
            return "its voltage is absent or implausible; check nominal_kv"
        if voltage_pu < self._limits.live_pu:
            return "its bus is dead or faulted"
        if not self._plausible_hz[0] <= hz <= self._plausible_hz[1]:
            return "its frequency is absent or implausible"
        if pilot.falling >= RUNDOWN_FRAMES:
            return "its frequency falls faster than a grid's can, as when motors feed a cut-off bus"
        if pilot.stuck_s > 2 * self._patience_s:
            return "its values are frozen, while other pilots' move"
        return None

    def _miss(self, pilot: _Pilot, doubt: str, now_s: float) -> None:
        """A lost frame or a cleared fault is no evidence, but only a lasting doubt is an alarm."""
        if pilot.good_s is None:
            pilot.good_s = now_s
        if now_s - pilot.good_s > self._patience_s:
            self._alarm(pilot, doubt)

    def _alarm(self, pilot: _Pilot, doubt: str | None) -> None:
        self._alarmed += (doubt is not None) - pilot.alarmed
        pilot.alarmed = doubt is not None
        self._outbox.alarm("pilot", pilot.name, doubt)
        blind = len(self._pilots) - self._alarmed < min(len(self._pilots), 2)
        self._outbox.alarm("blind", "", "too few pilots work for a frequency trip" if blind else None)


def pilots_by_zone(scheme: Scheme) -> dict[str, list[int]]:
    zones: dict[str, list[int]] = {}
    for position, pilot in enumerate(scheme.pilots):
        zones.setdefault(pilot.zone, []).append(position)
    return zones


def _most_at_or_under(voltages: Sequence[float], pilots: Sequence[int]) -> float:
    usable = sorted(pu for pilot in pilots if not math.isnan(pu := voltages[pilot]))
    return usable[len(usable) // 2] if usable else math.nan
