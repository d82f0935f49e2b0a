"""Sudden changes of voltage, timed as closely as the sources allow."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import groupby, pairwise
from operator import eq, sub
from statistics import median
from typing import NamedTuple

from controller.core.policies.voltage.levels import or_else
from models.decision.features import SLACK_S

BLUR_S = 1 / 60  # a PMU's filter spreads a jump so far to each side
SKEW_S = 0.1  # a slow source, or one whose time is in doubt, shows a jump up to so far from the others
NOISE, NOISIEST_PU = 4.0, 0.01  # up to this size, a step under so many times the roughness is noise


class Jump(NamedTuple):
    """By pilot. One jump spans a few frames, and each of them gives one of these."""

    before_pu: Sequence[float]
    after_pu: Sequence[float]
    sizes_pu: Sequence[float]  # either way
    steepest: Sequence[bool]  # it fell, and most of all in this frame
    away: Sequence[bool]  # it gave no evidence just after
    returned: Sequence[bool]  # it gave no evidence just before, so it may have moved at any time
    nearby_pu: Sequence[float]  # its largest size in any frame that may be of this instant


class Jumps:
    """A jump is a step over twice as large as those on both sides of it. A swing or a ramp has none.

    So each frame is looked at a little late. A step spans two reports of the slowest source.
    """

    def __init__(self, first_pu: Sequence[float], period_s: float, least_pu: float) -> None:
        self.period_s, self._least_pu = period_s, least_pu
        self._blur = max(1, round(BLUR_S / period_s))
        self._skew = math.ceil((SKEW_S - SLACK_S) / period_s)
        self._span = 2 * self._blur + 1
        self._delay = self._skew + self._span
        kept = 6 * self._delay + 3
        self._read = deque([first_pu] * kept, kept)
        self._held = self._read.copy()  # with the last value in place of NaN
        self._waiting = self._to_search = self._to_doubt = 0  # in frames

    def note(self, read_pu: Sequence[float], timed: bool) -> Sequence[tuple[Sequence[float], Jump | None]]:
        """The frames that can now be looked at, a few at a time, each with its jump if it has one."""
        self._read.append(read_pu)
        self._held.append(or_else(read_pu, self._held[-1]) if math.isnan(sum(read_pu)) else read_pu)
        self._waiting += 1
        if not timed:
            self._to_doubt = 4 * self._delay
        if self._waiting < self._delay + self._span:
            return ()
        if self._bends():
            self._to_search = self._waiting + self._skew
        side, frames = self._side() if self._to_search > 0 else self._blur, []
        while self._waiting > max(self._delay, 3 * side):
            jump = self._search(len(self._held) - self._waiting, side) if self._to_search > 0 else None
            frames.append((self._read[-self._waiting], jump))
            self._waiting -= 1
            self._to_search -= 1
            self._to_doubt -= 1
        return frames

    def _bends(self) -> bool:
        """Whether the newest frames may hold a jump, which most do not."""
        held, span = self._held, self._span
        rows = zip(held[-1 - 2 * span], held[-1 - span], held[-1], strict=True)
        return any(abs(then - 2 * between + now) >= self._least_pu for then, between, now in rows)

    def _side(self) -> int:
        """In frames: the filter's blur, or the time between the slowest source's reports."""
        read = self._read
        if not any(map(eq, read[-2], read[-1])) and not any(map(eq, read[-2], read[-3])):
            return self._blur
        return min(max(self._blur, *map(_hold, zip(*read, strict=True))), self._delay)

    def _search(self, at: int, side: int) -> Jump | None:
        traces, span = list(zip(*self._held, strict=True)), max(2 * side, self._span)
        steps = [_step(pu, at + side, span) for pu in traces]
        clean_pu = [size_pu * (2 * size_pu > whole_pu) for size_pu, whole_pu in steps]
        size_pu = max(clean_pu)
        if size_pu < self._least_pu or (size_pu < NOISIEST_PU and size_pu < NOISE * self._roughness_pu()):
            return None
        skew = max(self._skew + self._blur - side, 0) if self._to_doubt > 0 else 0
        ends = range(at + side - skew, at + side + skew + 1)
        around = range(at - side, at + side + 1)
        steepest = [
            pu[at + side] < pu[at - 1 - side]
            and at == max(around, key=lambda k: pu[k - 1] - pu[k])
            and not math.isnan(last)
            for pu, last in zip(traces, self._read[at + side + span], strict=True)
        ]
        lately = zip(self._read[at - 2], self._read[at - 1], self._read[at], strict=True)
        return Jump(
            self._held[at - 1 - side],
            self._held[at + side],
            clean_pu,
            steepest,
            list(map(math.isnan, self._read[at + side])),
            [math.isnan(a) and math.isnan(b) and not math.isnan(now) for a, b, now in lately],
            [max(_step(pu, end, span)[0] for end in ends) for pu in traces],
        )

    def _roughness_pu(self) -> float:
        """The noisiest pilot's usual second difference, to which swings and a few jumps add little."""
        rows = [row for row in self._held if row is not self._held[0]]  # which pads the start
        slopes = (list(map(sub, pu[1:], pu)) for pu in zip(*rows, strict=True))
        bends = ([abs(b - a) for a, b in pairwise(each) if not math.isnan(b - a)] for each in slopes)
        return max(map(median, filter(None, bends)), default=0.0)


def _step(trace: Sequence[float], end: int, span: int) -> tuple[float, float]:
    """How far the step over a span stands out from those beside it, and the whole of it."""
    prior, step, *later = (b - a for a, b in pairwise(trace[end - 2 * span :: span][:4]))
    beside = (0.0, prior, *later)
    return max(0.0, step - max(beside), min(beside) - step), abs(step)


def _hold(trace: Sequence[float]) -> int:
    """For how many frames a value is repeated between two changes. Rounding repeats only some values."""
    runs = [len(list(run)) for pu, run in groupby(trace) if not math.isnan(pu)][1:-1]
    return 0 if 1 in runs else max(runs, default=0)
