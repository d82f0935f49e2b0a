"""Sudden changes of voltage, timed to the frame."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import groupby, pairwise
from operator import sub
from typing import NamedTuple

from controller.core.measurement.evidence import Evidence
from controller.core.policies.voltage.levels import or_else
from models.decision.features import SLACK_S

BLUR_S = 1 / 60  # a PMU's filter spreads a jump so far to each side
HOLD_S = 0.1  # a slow source's value is repeated until its next, which shows a jump up to so late
SLIDE = 0.3  # of a step: a fall of so much beside it makes the two one slope


class Jump(NamedTuple):
    """By pilot. One jump spans a few frames, and each of them gives one of these."""

    before_pu: Sequence[float]
    after_pu: Sequence[float]
    sizes_pu: Sequence[float]  # either way, and next to nothing for a swing
    steepest: Sequence[bool]  # it fell, and most of all in this frame
    returned: Sequence[bool]  # it gave no evidence just before, so it may have moved at any time
    sliding: Sequence[bool]  # it falls just before or after this too, so it is no clean step


class Jumps:
    """Looks at each frame a little late, when those on both sides of it are known."""

    def __init__(self, least_pu: float) -> None:
        self._least_pu = least_pu
        self._read: deque[Sequence[float]] = deque()
        self._held: deque[Sequence[float]] = deque()  # with the last value in place of NaN
        self._period_s = math.nan
        self._blur = self._delay = self._to_search = 0  # in frames

    def note(self, evidence: Evidence) -> tuple[Sequence[float], Jump | None]:
        """The voltages of the frame looked at, and its jump if it has one."""
        read_pu = held_pu = evidence.voltage_pu
        if evidence.period_s != self._period_s:
            self._start(evidence)
        if math.isnan(sum(read_pu)):
            held_pu = or_else(read_pu, self._held[-1])
        self._read.append(read_pu)
        self._held.append(held_pu)
        if max(0.0, *map(abs, map(sub, held_pu, self._held[-2 - 2 * self._blur]))) >= self._least_pu:
            self._to_search = 2 * self._delay + 1
        if not self._to_search:
            return self._read[-1 - self._delay], None
        self._to_search -= 1
        return self._read[-1 - self._delay], self._search()

    def _start(self, evidence: Evidence) -> None:
        self._period_s = period_s = evidence.period_s
        self._blur = max(1, round(BLUR_S / period_s))
        self._delay = max(3 * self._blur + 1, math.ceil((HOLD_S - SLACK_S) / period_s))
        kept = 4 * self._delay + 3
        self._read, self._held = (deque([evidence.voltage_pu] * kept, kept) for _ in range(2))

    def _search(self) -> Jump | None:
        held, at = self._held, len(self._held) - 1 - self._delay
        traces = list(zip(*held, strict=True))
        hold = max(map(_hold, zip(*self._read, strict=True)))
        side = min(max(self._blur, hold), self._delay)
        # The change across this frame, between those over as long a time before it and after it.
        steps = [[b - a for a, b in pairwise(pu[at - 2 - 3 * side :: 2 * side + 1][:4])] for pu in traces]
        sizes_pu = [_size_pu(*each) for each in steps]
        if max(sizes_pu) < self._least_pu:
            return None
        around = range(at - side, at + side + 1)
        steepest = [
            pu[at + side] < pu[at - 1 - side] and at == max(around, key=lambda k: pu[k - 1] - pu[k])
            for pu in traces
        ]
        lately = zip(self._read[at - 2], self._read[at - 1], self._read[at], strict=True)
        returned = [math.isnan(a) and math.isnan(b) and not math.isnan(now) for a, b, now in lately]
        return Jump(
            held[at - 1 - side],
            held[at + side],
            sizes_pu,
            steepest,
            returned,
            [_slides(*each) for each in steps],
        )


def _size_pu(prior: float, step: float, later: float | None = None) -> float:
    """The step, less what a swing that runs through its neighbours would make."""
    swings = (0.0, prior) if later is None else (0.0, prior, later, (prior + later) / 2)
    return max(0.0, min(abs(step - swing) for swing in swings))  # not NaN


def _slides(prior: float, step: float, later: float = 0.0) -> bool:
    return min(prior, later) < SLIDE * step < 0


def _hold(trace: Sequence[float]) -> int:
    """For how many frames a value is repeated between two changes."""
    return max([len(list(run)) for pu, run in groupby(trace) if not math.isnan(pu)][1:-1], default=0)
