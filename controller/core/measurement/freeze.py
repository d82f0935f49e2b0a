"""Telling a frozen measurement from one that is at rest."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise

FAINT, LOUD = 1e-5, 0.05  # a change between these, in Hz or pu, that undoes the one before is noise
NOISY_SHARE = 0.25  # of all changes. White noise turns on two in three, and a swing on hardly any
ENOUGH_CHANGES, REMEMBERED_CHANGES = 12, 256
OVERDUE, SCATTERS = 0.99, 12.0  # times the usual time between changes, and times its scatter
STEADY_S = 1e-6  # changes that keep time as closely as timestamps can show have nothing more to teach
BRISK, BRISK_S = 1e-4, 0.15  # a change by so much, so soon after the last, is far from rest
CURVE_CHANGES = 5  # so many in a row that all differ are no ramp, even a rounded one


class Freeze:
    """A real instrument is never still, so once it has shown noise, it may not repeat itself for long.

    A noise-free simulator is still when its grid is. It is frozen if other measurements move meanwhile,
    or if it stops dead on a curve: a grid comes to rest slowly, and a test set plays steps and ramps.
    """

    def __init__(self) -> None:
        self._last = (math.nan, math.nan)
        self._rise = (0.0, 0.0)
        self._changes = 0
        self._noisy = 0.0
        self._run: deque[tuple[float, float]] = deque(maxlen=CURVE_CHANGES)  # the second's rises and gaps
        self._usual_s = self._scatter_s = 0.0  # more than a frame for a slow source, or for coarse integers
        self._still_s = self._lone_s = 0.0

    def push(self, first: float, second: float, step_s: float, others_move: bool) -> bool:
        """Returns whether it moved."""
        last, now, gap_s = self._last, (first, second), self._still_s + step_s
        if now == last:
            self._still_s = gap_s
            self._lone_s += step_s * others_move
            return False
        rise, second_rise, (was, second_was) = first - last[0], second - last[1], self._rise
        turned = (rise * was < 0.0 and FAINT < abs(rise) < LOUD) or (
            second_rise * second_was < 0.0 and FAINT < abs(second_rise) < LOUD
        )
        if gap_s >= BRISK_S:
            self._run.clear()
        self._run.append((second_rise, gap_s))
        if self._changes < REMEMBERED_CHANGES:
            self._changes += 1
        self._noisy += (turned - self._noisy) / self._changes
        if self._scatter_s + abs(gap_s - self._usual_s) > STEADY_S:
            self._time(gap_s)
        self._last, self._rise = now, (rise, second_rise)
        self._still_s = self._lone_s = 0.0
        return True

    def why(self, patience_s: float) -> str | None:
        """Of a measurement that has not just moved."""
        if self._lone_s > patience_s:
            return "frozen, while other measurements move"
        is_noisy = self._changes >= ENOUGH_CHANGES and self._noisy > NOISY_SHARE
        if is_noisy and self._still_s > self._overdue_s():
            return "frozen, with none of the usual noise"
        if not is_noisy and self._has_stopped_dead():
            return "frozen in the middle of a swing"
        return None

    def _time(self, gap_s: float) -> None:
        if 0 < 2 * self._usual_s < gap_s:  # one long freeze must not teach it to wait for the next
            gap_s = min(gap_s, 2 * self._overdue_s())
        self._usual_s += (gap_s - self._usual_s) / self._changes
        self._scatter_s += (abs(gap_s - self._usual_s) - self._scatter_s) / self._changes

    def _has_stopped_dead(self) -> bool:
        """Both values were moving, one of them briskly, the second on a curve, and a report is overdue."""
        least, most = sorted(map(abs, self._rise))
        if not (least > 0 and most > BRISK and len(self._run) > 1):
            return False
        rises, gaps_s = zip(*self._run, strict=True)
        turned = any(a * b < 0 and min(abs(a), abs(b)) > BRISK for a, b in pairwise(rises))
        curved = turned or len({round(rise, 9) for rise in rises}) == CURVE_CHANGES
        return curved and self._still_s > OVERDUE * max(gaps_s[1:])

    def _overdue_s(self) -> float:
        return OVERDUE * self._usual_s + SCATTERS * self._scatter_s
