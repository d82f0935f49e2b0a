"""How much of a pilot's low voltage the other pilots bear out.

A real sag pulls its neighbours down at the same moment. A failing voltage transformer does not. That is
asked on two time scales, since swings hide the answer on those between: of a jump, over a few frames, and of
the whole way down, on means over a second.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile

from controller.core.measurement.evidence import Evidence
from models.decision.features import SLACK_S

REACH = 15.0  # a witness vouches for so many times its own move; a load pocket's neighbours feel little
SUSPECT_REACH = 2.0  # the same, for a pilot that has also fallen with no witness
TOLERANCE_PU = 0.02  # less than this unwitnessed is a local swing or a tap step
MEMORY_S = 300.0  # a healthy reading that has stood so long is taken as true

JUMP_PU, JUMP_S = 0.03, 0.05
SKEW_S = 0.1  # how far a witness's jump may lead or lag, as PMUs' filters and rates differ
MENDED_S = 5.0  # longer than the overshoot after a fault

MARK_S, MARKS_PER_MEAN = 0.25, 4
SETTLE_S, USUAL_S = 3.0, 10.0
STAIR_PU = 0.01  # smaller falls are joined, so that a witness's share of one stands clear of noise


class Witnesses:
    """``low_pu`` is the highest pickup, and ``least_pu`` the smallest fall that makes a witness."""

    def __init__(self, zones: Mapping[str, Sequence[int]], low_pu: float, least_pu: float) -> None:
        pilots = sum(map(len, zones.values()))
        self._zones, self._low_pu, self._needed = zones, low_pu, pilots > 1 and least_pu > 0
        self._jumps, self._stairs = _Jumps(pilots, low_pu), _Stairs(pilots, low_pu, least_pu)

    def zone_pu(self, evidence: Evidence, under_pu: float) -> Mapping[str, float]:
        """Each zone's voltage, with any unwitnessed fall added back if it reads under ``under_pu``."""
        if not self._needed:
            return evidence.zone_pu
        self._jumps.note(evidence)
        self._stairs.note(evidence, self._jumps.fell_s)
        if min(evidence.zone_pu.values()) >= under_pu:
            return evidence.zone_pu
        return {
            zone: pu + self._doubt_pu(zone, evidence) if pu < under_pu else pu
            for zone, pu in evidence.zone_pu.items()
        }

    def accept(self, zone: str) -> None:
        """The sag so far is proven. Shedding will lift its witnesses, which must not undo that."""
        for pilot in self._zones[zone]:
            self._stairs.accept(pilot)

    def _doubt_pu(self, zone: str, evidence: Evidence) -> float:
        read_pu = evidence.voltage_pu
        pilot, *seconds = (each for each in self._zones[zone] if not math.isnan(read_pu[each]))
        others = _others(pilot, evidence)
        if seconds or sum(read_pu[other] < self._low_pu for other in others) > len(others) / 2:
            return 0.0  # no one instrument makes a zone's two pilots, or most of an island's, read low
        doubt_pu = max(self._jumps.lone_pu(pilot), self._stairs.unwitnessed_pu(pilot, others, read_pu))
        return doubt_pu if doubt_pu > TOLERANCE_PU else 0.0


@dataclass(slots=True)
class _Slip:
    """What a pilot has lost in jumps of its own."""

    sound_pu: float  # what it read before
    lost_pu: float = 0.0
    short_s: float = 0.0  # when it last read clearly less than that
    low_s: float = 0.0  # and less than the pickup


class _Jumps:
    """Switching and faults make every voltage jump, one way or the other. A blown fuse makes one jump."""

    def __init__(self, pilots: int, low_pu: float) -> None:
        self.fell_s = [-math.inf] * pilots  # when each last jumped down or dropped out, alone or not
        self._low_pu = low_pu
        self._frames: deque[Sequence[float]] = deque()
        self._begun: dict[int, tuple[float, float]] = {}  # by pilot: when a steep fall began, and from where
        self._slips: dict[int, _Slip] = {}

    def lone_pu(self, pilot: int) -> float:
        return self._slips[pilot].lost_pu if pilot in self._slips else 0.0

    def note(self, evidence: Evidence) -> None:
        frames, clock_s, now_pu = self._frames, evidence.clock_s, evidence.voltage_pu
        span = max(1, round(JUMP_S / evidence.period_s))
        if not evidence.unbroken:
            frames.clear()
            self._begun.clear()
        frames.append(now_pu)
        while len(frames) > 2 * span + 1 + 2 * math.ceil(SKEW_S / evidence.period_s):
            frames.popleft()
        if len(frames) > span:
            for pilot, from_pu in enumerate(frames[-1 - span]):
                if from_pu - now_pu[pilot] >= JUMP_PU:
                    self._begun.setdefault(pilot, (clock_s, from_pu))
                    self.fell_s[pilot] = clock_s
                elif math.isnan(now_pu[pilot]) and math.isnan(frames[-2][pilot]):
                    self.fell_s[pilot] = clock_s
        if not (self._begun or self._slips):
            return
        for pilot, (begun_s, from_pu) in list(self._begun.items()):
            if clock_s - begun_s >= SKEW_S - SLACK_S:
                del self._begun[pilot]
                self._judge(pilot, from_pu, span, evidence)
        for pilot, slip in list(self._slips.items()):
            if math.isnan(now_pu[pilot]):
                continue
            if now_pu[pilot] < slip.sound_pu - TOLERANCE_PU:
                slip.short_s = clock_s
            if now_pu[pilot] < self._low_pu:
                slip.low_s = clock_s
            if clock_s - slip.short_s > MENDED_S or clock_s - slip.low_s > MEMORY_S:
                del self._slips[pilot]

    def _judge(self, pilot: int, from_pu: float, span: int, evidence: Evidence) -> None:
        own_pu = self._kink_pu(pilot, span)
        theirs_pu = max((self._kink_pu(other, span) for other in _others(pilot, evidence)), default=0.0)
        if own_pu >= max(JUMP_PU, REACH * theirs_pu):
            slip = self._slips.setdefault(pilot, _Slip(from_pu, 0.0, evidence.clock_s, evidence.clock_s))
            # Measured from the first jump, so that those of a noisy PMU do not add up.
            slip.lost_pu = max(slip.lost_pu, slip.sound_pu - from_pu + own_pu)

    def _kink_pu(self, pilot: int, span: int) -> float:
        """The largest second difference: a step's height, and next to nothing for a swing."""
        pu = [frame[pilot] for frame in self._frames]
        kinks_pu = (abs(a - 2 * b + c) for a, b, c in zip(pu, pu[span:], pu[2 * span :], strict=False))
        return max((kink for kink in kinks_pu if kink > 0), default=0.0)


@dataclass(slots=True)
class _Mark:
    """The last moment at which a pilot's mean was so high, with every pilot's mean then."""

    clock_s: float
    own_pu: float
    all_pu: Sequence[float]
    settled_pu: Sequence[float]  # and SETTLE_S later, past the overshoot that follows a fault
    usual_pu: Sequence[float]  # and over the USUAL_S before
    fell_s: float = -math.inf  # the pilot's last jump before it
    short_handed: bool = False  # one of three or more pilots gave no evidence


class _Stairs:
    """Each pilot's way down, as a flight of stairs. A stair counts as far as a witness fell with it."""

    def __init__(self, pilots: int, low_pu: float, least_pu: float) -> None:
        self._low_pu, self._least_pu = low_pu, least_pu
        self._marks: list[list[_Mark]] = [[] for _ in range(pilots)]
        self._frames: list[Sequence[float]] = []
        self._parts: deque[Sequence[float]] = deque(maxlen=MARKS_PER_MEAN)
        self._means_pu = [math.nan] * pilots  # a pilot that gives no evidence keeps its last
        self._usual_pu = self._latest_pu = self._means_pu
        self._marked_s = -math.inf

    def note(self, evidence: Evidence, fell_s: Sequence[float]) -> None:
        self._frames.append(evidence.voltage_pu)
        if (clock_s := evidence.clock_s) - self._marked_s < MARK_S - SLACK_S:
            return
        self._parts.append(_means(self._frames))
        self._latest_pu = _or_else(self._parts[-1], self._latest_pu)
        self._frames, self._marked_s, fresh = [], clock_s, _means(self._parts)
        self._means_pu = means = _or_else(fresh, self._means_pu)
        usual = zip(_or_else(self._usual_pu, means), means, strict=True)
        self._usual_pu = [old + (new - old) * MARK_S / USUAL_S for old, new in usual]
        short_handed = len(fresh) > 2 and sum(map(math.isnan, fresh)) == 1
        for marks, own_pu, last_s in zip(self._marks, fresh, fell_s, strict=True):
            for mark in takewhile(lambda mark: clock_s - mark.clock_s <= SETTLE_S, reversed(marks)):
                mark.settled_pu = means
            if not marks and own_pu < self._low_pu and sum(pu < self._low_pu for pu in means) == 1:
                marks.append(
                    _Mark(clock_s, 1.0, means, means, means)
                )  # low from the start, and alone in that
            if not math.isnan(own_pu):
                self._descend(
                    marks, _Mark(clock_s, own_pu, means, means, self._usual_pu, last_s, short_handed)
                )

    def accept(self, pilot: int) -> None:
        del self._marks[pilot][:-1]

    def unwitnessed_pu(self, pilot: int, others: Sequence[int], read_pu: Sequence[float]) -> float:
        now_pu = _or_else(read_pu, self._latest_pu)
        marks = [mark for mark in self._marks[pilot] if mark.own_pu > now_pu[pilot]]
        marks.append(_Mark(math.inf, now_pu[pilot], now_pu, now_pu, now_pu))
        stairs = [
            (
                upper.own_pu - lower.own_pu,
                max((self._move_pu(at, upper, lower, now_pu) for at in others), default=0.0),
            )
            for upper, lower in pairwise(marks)
        ]
        if sum(move_pu for _, move_pu in stairs) < self._least_pu:
            return marks[0].own_pu - now_pu[pilot]
        if sum(max(fall_pu - REACH * move_pu, 0) for fall_pu, move_pu in stairs) <= TOLERANCE_PU:
            return 0.0
        return sum(max(fall_pu - SUSPECT_REACH * move_pu, 0) for fall_pu, move_pu in stairs)

    def _move_pu(self, witness: int, upper: _Mark, lower: _Mark, now_pu: Sequence[float]) -> float:
        """How far a witness fell with a stair, and has stayed down."""
        sudden = lower.fell_s > upper.clock_s - MARK_S * MARKS_PER_MEAN
        from_pu, then_pu = upper.all_pu[witness], (lower.settled_pu if sudden else lower.all_pu)[witness]
        since_pu = self._means_pu[witness], now_pu[witness]
        to_pu = max(then_pu, min(since_pu))
        # Coming down from an overshoot is a swing, which all pilots make alike.
        move_pu = max(
            min(from_pu, upper.usual_pu[witness]) - to_pu, (from_pu - to_pu) * SUSPECT_REACH / REACH
        )
        if sudden and lower.own_pu >= self._low_pu + STAIR_PU:
            # An outage that weakens one bus may lift the rest. Short of the pickup, that explains a fall too.
            move_pu = max(move_pu, min(then_pu, max(since_pu)) - from_pu)
        if upper.short_handed and not sudden and (fall_pu := upper.own_pu - lower.own_pu) < 2 * STAIR_PU:
            # The lost pilot may be the only one to feel a slow collapse, and losing one must not blind us.
            move_pu = max(fall_pu / REACH, move_pu)
        return move_pu if move_pu > 0 else 0.0  # not NaN

    def _descend(self, marks: list[_Mark], mark: _Mark) -> None:
        while marks and marks[-1].own_pu <= mark.own_pu:
            marks.pop()  # a dip that is over, such as a fault's, leaves no stair
        if len(marks) > 1 and marks[-2].own_pu - mark.own_pu < STAIR_PU:
            marks.pop()
        marks.append(mark)
        if len(marks) > 1 and mark.own_pu >= self._low_pu and mark.clock_s - marks[0].clock_s > MEMORY_S:
            del marks[0]


def _others(pilot: int, evidence: Evidence) -> list[int]:
    island = next((island.pilots for island in evidence.islands if pilot in island.pilots), None)
    return [other for other in island or evidence.islands[0].pilots if other != pilot]


def _means(rows: Sequence[Sequence[float]]) -> list[float]:
    columns = ([pu for pu in column if not math.isnan(pu)] for column in zip(*rows, strict=True))
    return [sum(column) / len(column) if column else math.nan for column in columns]


def _or_else(values_pu: Sequence[float], held_pu: Sequence[float]) -> list[float]:
    return [held if math.isnan(pu) else pu for pu, held in zip(values_pu, held_pu, strict=True)]
