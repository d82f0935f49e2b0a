"""Sudden changes of voltage, timed to the frame."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import groupby, pairwise
from operator import sub
from statistics import median
from typing import NamedTuple

from controller.core.measurement.evidence import Evidence
from controller.core.policies.voltage.levels import or_else
from models.decision.features import SLACK_S

BLUR_S = 1 / 60  # a PMU's filter spreads a jump so far to each side
SKEW_S = 0.1  # a slow source, or one whose time is in doubt, shows a jump up to so far from the others
SLIDE = 0.3  # of a step: a fall of so much beside it makes the two one slope
NOISE, NOISIEST_PU = 4.0, 0.01  # up to this size, a step under so many times the roughness is noise


class Jump(NamedTuple):
    """By pilot. One jump spans a few frames, and each of them gives one of these."""

    before_pu: Sequence[float]
    after_pu: Sequence[float]
    sizes_pu: Sequence[float]  # either way, and next to nothing for a swing
    steepest: Sequence[bool]  # it fell, and most of all in this frame
    returned: Sequence[bool]  # it gave no evidence just before, so it may have moved at any time
    nearby_pu: Sequence[float]  # its largest size in any frame that may be of this instant
    sliding: Sequence[bool]  # it falls just before or after that too, so it is no clean step


class Jumps:
    """Looks at each frame a little late, when those on both sides of it are known."""

    def __init__(self, least_pu: float) -> None:
        self._least_pu = least_pu
        self._read: deque[Sequence[float]] = deque()
        self._held: deque[Sequence[float]] = deque()  # with the last value in place of NaN
        self._period_s = math.nan
        self._blur = self._skew = self._delay = self._to_search = self._to_doubt = 0  # in frames

    def note(self, evidence: Evidence) -> tuple[Sequence[float], Jump | None]:
        """The voltages of the frame looked at, and its jump if it has one."""
        read_pu = held_pu = evidence.voltage_pu
        if evidence.period_s != self._period_s:
            self._start(evidence)
        if math.isnan(sum(read_pu)):
            held_pu = or_else(read_pu, self._held[-1])
        self._read.append(read_pu)
        self._held.append(held_pu)
        self._to_doubt = max(self._to_doubt - 1, 0) if evidence.synchronous else len(self._held)
        if max(0.0, *map(abs, map(sub, held_pu, self._held[-2 - 2 * self._blur]))) >= self._least_pu:
            self._to_search = 2 * self._delay + 1
        if not self._to_search:
            return self._read[-1 - self._delay], None
        self._to_search -= 1
        return self._read[-1 - self._delay], self._search()

    def _start(self, evidence: Evidence) -> None:
        self._period_s = period_s = evidence.period_s
        self._blur = max(1, round(BLUR_S / period_s))
        self._skew = math.ceil((SKEW_S - SLACK_S) / period_s)
        self._delay = self._skew + 2 * self._blur + 1
        kept = 4 * self._delay + 3
        self._read, self._held = (deque([evidence.voltage_pu] * kept, kept) for _ in range(2))

    def _search(self) -> Jump | None:
        held, at = self._held, len(self._held) - 1 - self._delay
        traces = list(zip(*held, strict=True))
        hold = max(map(_hold, zip(*self._read, strict=True)))
        side = min(max(self._blur, hold), self._skew + self._blur)
        span = 2 * side + (hold < side)  # whole reports of a slow source, or a slope would look like steps
        sizes_pu = [_change(pu, at + side, span)[0] for pu in traces]
        size_pu = max(sizes_pu)
        if size_pu < self._least_pu or (size_pu < NOISIEST_PU and size_pu < NOISE * self._roughness_pu()):
            return None
        skew = self._skew + self._blur - side if self._to_doubt else 0
        nearby = [max(_change(pu, k + side, span) for k in range(at - skew, at + skew + 1)) for pu in traces]
        around = range(at - side, at + side + 1)
        steepest = [
            pu[at + side] < pu[at - 1 - side] and at == max(around, key=lambda k: pu[k - 1] - pu[k])
            for pu in traces
        ]
        lately = zip(self._read[at - 2], self._read[at - 1], self._read[at], strict=True)
        returned = [math.isnan(a) and math.isnan(b) and not math.isnan(now) for a, b, now in lately]
        nearby_pu, sliding = zip(*nearby, strict=True)
        return Jump(held[at - 1 - side], held[at + side], sizes_pu, steepest, returned, nearby_pu, sliding)

    def _roughness_pu(self) -> float:
        """The noisiest pilot's usual second difference, to which swings and a few jumps add little."""
        rows = [row for row in self._held if row is not self._held[0]]  # which pads the start
        slopes = (list(map(sub, pu[1:], pu)) for pu in zip(*rows, strict=True))
        bends = ([abs(b - a) for a, b in pairwise(each) if not math.isnan(b - a)] for each in slopes)
        return max(map(median, filter(None, bends)), default=0.0)


def _change(trace: Sequence[float], end: int, span: int) -> tuple[float, bool]:
    """The step over a span, less what a swing through those beside it would make, and if it slides."""
    prior, step, *later = (b - a for a, b in pairwise(trace[end - 2 * span :: span][:4]))
    swings = (0.0, prior, *later, *((prior + pu) / 2 for pu in later))
    size_pu = max(0.0, min(abs(step - swing) for swing in swings))  # not NaN
    return size_pu, min(swings) < SLIDE * step < 0


def _hold(trace: Sequence[float]) -> int:
    """For how many frames a value is repeated between two changes. Rounding repeats only some values."""
    runs = [len(list(run)) for pu, run in groupby(trace) if not math.isnan(pu)][1:-1]
    return 0 if 1 in runs else max(runs, default=0)
