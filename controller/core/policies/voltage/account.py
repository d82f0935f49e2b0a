"""How far one pilot has fallen with no witness."""

from __future__ import annotations

import math

from controller.core.policies.voltage.levels import REACH, TOLERANCE_PU, Levels
from controller.core.policies.voltage.swing import FIRST_SWING_S, Swing

MEMORY_S = 300.0  # a healthy reading that has stood so long is taken as true
STAIR_PU = 0.002  # marks closer than this are joined, which bounds their number


class Account:
    """Levels come with ``error_pu`` added to the pilot's own, so a failed transformer still shows a real sag.

    On a calm grid the pilot may fall, from any earlier mark, only as far as a witness vouches for since that
    mark. After a jump, a `Swing` judges instead. What either finds unwitnessed is booked as error.
    """

    def __init__(self, low_pu: float, least_pu: float) -> None:
        self.error_pu = 0.0
        self._low_pu, self._least_pu = low_pu, least_pu
        self._marks: list[tuple[float, Levels]] = []  # the last time at which it was so high; highest first
        self._sound = Levels(math.nan, {})  # before the error
        self._booked_s = self._low_s = -math.inf
        self._swing: Swing | None = None
        self._short_handed = False

    def doubt_pu(self, now: Levels, mean: Levels) -> float:
        """What to add to the reading."""
        if self._swing:
            return self.error_pu + self._swing.doubt_pu(now, mean)
        now, doubt_pu = now.lowest(mean), 0.0
        if self._marks and not self._short_handed:
            top = self._marks[0][1]
            if top.own_pu - now.own_pu > TOLERANCE_PU and now.witnessed_pu(top) < self._least_pu:
                doubt_pu = top.own_pu - now.own_pu
        return self.error_pu + max(doubt_pu, self._lone_fall(now)[0])

    def accept(self, now: Levels, clock_s: float) -> None:
        self._marks, self._swing = [(clock_s, now)], None

    def jump_alone(self, fall_pu: float, clock_s: float) -> None:
        if self._marks:
            self._book(fall_pu, self._marks[-1][1], clock_s)

    def jump_with_grid(
        self, before: Levels, after: Levels, large: bool, fall_pu: float, clock_s: float
    ) -> None:
        if not self._marks:
            return
        self._swing = swing = self._swing or Swing(self._marks[-1][1], self._low_pu, self._least_pu, clock_s)
        if clock_s - self._booked_s < FIRST_SWING_S:
            return  # it is failing at this moment, so its share of the jump proves nothing
        if large:
            swing.jump(before, after, clock_s)
        else:
            swing.opened_pu += fall_pu

    def mark(self, now: Levels, mean: Levels, clock_s: float, short_handed: bool) -> None:
        error_pu, self._short_handed = self.error_pu, short_handed
        if now.own_pu - error_pu < self._low_pu:
            self._low_s = clock_s
        if self._swing and not self._swing.is_over(clock_s):
            self._swing.follow(now, clock_s)
            return
        if self._swing:
            self._settle(self._swing, mean, clock_s)
        elif not self._marks:
            if now.own_pu < self._low_pu <= min(now.others_pu.values(), default=math.inf):
                self._marks.append((clock_s, now._replace(own_pu=1.0)))  # alone in being low from the start
        else:
            if short_handed:
                # The lost pilot may be the only one to feel a slow collapse. That must not blind us.
                del self._marks[:-1]
            if error_pu:
                self._mend(now, clock_s)
            if error_pu == self.error_pu and (lone := self._lone_fall(now.lowest(mean)))[0]:
                self._book(*lone, clock_s)
        if error_pu != self.error_pu:
            now = now._replace(own_pu=now.own_pu + self.error_pu - error_pu)
        self._descend(now, clock_s)

    def _lone_fall(self, now: Levels) -> tuple[float, Levels]:
        """The widest gap that has opened with too little fall at any witness, and the mark before it."""
        worst = 0.0, now
        for _, mark in self._marks:
            if (beyond_pu := mark.own_pu - now.own_pu - TOLERANCE_PU) <= 0:
                break
            if beyond_pu > REACH * now.witnessed_pu(mark) and (gap_pu := now.gap_pu(mark)) > worst[0]:
                worst = gap_pu, mark
        return worst

    def _settle(self, swing: Swing, now: Levels, clock_s: float) -> None:
        """Book its verdict, and move the marks with the grid, so that a drift adds up across it."""
        gap_pu, before = now.gap_pu(swing.before), swing.before
        if doubt_pu := swing.doubt_pu(now, now):
            self._book(doubt_pu, before, clock_s)
        unexplained_pu = doubt_pu or min(max(gap_pu - max(swing.opened_pu, 0), 0), TOLERANCE_PU)
        self._marks = [(at_s, _moved(mark, before, now, unexplained_pu)) for at_s, mark in self._marks]
        self._swing = None

    def _book(self, fall_pu: float, sound: Levels, clock_s: float) -> None:
        if not self.error_pu:
            self._sound = sound
        self.error_pu += fall_pu
        self._booked_s = clock_s

    def _mend(self, now: Levels, clock_s: float) -> None:
        """The error shrinks as the reading comes back."""
        short_pu = now.gap_pu(self._sound) + self.error_pu
        if clock_s - max(self._low_s, self._booked_s) > MEMORY_S:
            self.error_pu, self._marks = 0.0, []
        elif short_pu < TOLERANCE_PU / 2:
            self.error_pu = 0.0
        elif self.error_pu > short_pu + TOLERANCE_PU:
            self.error_pu = short_pu

    def _descend(self, now: Levels, clock_s: float) -> None:
        marks = self._marks
        while marks and marks[-1][1].own_pu <= now.own_pu:
            marks.pop()
        if len(marks) > 1 and marks[-2][1].own_pu - now.own_pu < STAIR_PU:
            marks.pop()
        marks.append((clock_s, now))
        if now.own_pu >= self._low_pu and clock_s - marks[0][0] > MEMORY_S:
            del marks[0]


def _moved(mark: Levels, before: Levels, now: Levels, unexplained_pu: float) -> Levels:
    was_pu = before.others_pu
    return Levels(
        mark.own_pu - before.own_pu + now.own_pu + unexplained_pu,
        {
            at: pu + mark.others_pu.get(at, 0) - was_pu[at] if at in was_pu and at in mark.others_pu else pu
            for at, pu in now.others_pu.items()
        },
    )
