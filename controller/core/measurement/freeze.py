"""Telling a frozen measurement from one that is at rest."""

from __future__ import annotations

import math

NOISE = (1e-5, 0.05)  # a change of this size, in Hz or pu, that undoes the one before is noise
NOISY_SHARE = 0.25  # of all changes. White noise turns on two in three, and a swing on hardly any
ENOUGH_CHANGES, REMEMBERED_CHANGES = 12, 256
OVERDUE, SCATTERS = 0.99, 12.0  # times the usual time between changes, and times its scatter
BRISK, BRISK_S = 1e-4, 0.15  # a change of both values by so much, so soon after the last, is far from rest


class Freeze:
    """A real instrument is never still, so once it has shown noise, it may not repeat itself for long.

    A noise-free simulator is still when its grid is. It is frozen if other measurements move meanwhile,
    or if it stops dead in a swing: a grid comes to rest slowly, and a test set's ramp never turns.
    """

    def __init__(self) -> None:
        self.moved = False
        self._last = (math.nan, math.nan)
        self._rise = (0.0, 0.0)
        self._changes = 0
        self._noisy = 0.0
        self._brisk = 0  # changes in a row
        self._swinging = False  # and one of them turned
        self._usual_s = self._scatter_s = 0.0  # more than a frame for a slow source, or for coarse integers
        self._still_s = self._lone_s = 0.0

    def push(self, first: float, second: float, step_s: float, others_move: bool) -> None:
        last, now, gap_s = self._last, (first, second), self._still_s + step_s
        self.moved = now != last
        if not self.moved:
            self._still_s = gap_s
            self._lone_s += step_s * others_move
            return
        rise, second_rise, was = first - last[0], second - last[1], self._rise
        turned = (rise * was[0] < 0 and NOISE[0] < abs(rise) < NOISE[1]) or (
            second_rise * was[1] < 0 and NOISE[0] < abs(second_rise) < NOISE[1]
        )
        if self._noisy <= NOISY_SHARE or self._changes < ENOUGH_CHANGES:
            brisk = abs(rise) > BRISK and abs(second_rise) > BRISK and gap_s < BRISK_S
            self._brisk = self._brisk + 1 if brisk else 0
            self._swinging = self._brisk > 1 and (
                self._swinging or min(rise * was[0], second_rise * was[1]) < 0
            )
        self._changes = changes = self._changes + (self._changes < REMEMBERED_CHANGES)
        self._noisy += (turned - self._noisy) / changes
        if 0 < 2 * self._usual_s < gap_s:  # one long freeze must not teach it to wait for the next
            gap_s = min(gap_s, 2 * self._overdue_s())
        self._usual_s += (gap_s - self._usual_s) / changes
        self._scatter_s += (abs(gap_s - self._usual_s) - self._scatter_s) / changes
        self._last, self._rise = now, (rise, second_rise)
        self._still_s = self._lone_s = 0.0

    def why(self, patience_s: float) -> str | None:
        if self.moved:
            return None
        if self._lone_s > patience_s:
            return "frozen, while other measurements move"
        is_noisy = self._changes >= ENOUGH_CHANGES and self._noisy > NOISY_SHARE
        if is_noisy and self._still_s > self._overdue_s():
            return "frozen, with none of the usual noise"
        if self._swinging and not is_noisy and self._still_s > BRISK_S:
            return "frozen in the middle of a swing"
        return None

    def _overdue_s(self) -> float:
        return OVERDUE * self._usual_s + SCATTERS * self._scatter_s
