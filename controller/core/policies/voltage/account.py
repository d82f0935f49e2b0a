"""How far one pilot has fallen with no witness."""

from __future__ import annotations

import math

from controller.core.policies.voltage.levels import REACH, TOLERANCE_PU, WARY_REACH, Levels
from controller.core.policies.voltage.swing import Swing

FAILING_S = 2.0  # for so long after a lone fall, a witness vouches for little
LIFTED_S = 20.0  # a witness that a swing has lifted sinks back for so long, which proves nothing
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
        self._sound = self._unlifted = Levels(math.nan, {})  # before the error, and before the last swing
        self._clock_s = 0.0  # of the last mark
        self._booked_s = self._low_s = self._settled_s = -math.inf
        self._swing: Swing | None = None
        self._short_handed = False

    @property
    def is_open(self) -> bool:
        """It has something to settle, and so needs marks even while nothing moves."""
        return bool(self._swing or self.error_pu)

    @property
    def may_have_missed_a_jump(self) -> bool:
        """Not if it left after the grid's, as a transformer does that fails to the edge of a dead bus."""
        return self._swing is None or self._swing.missed

    def doubt_pu(self, now: Levels, mean: Levels) -> float:
        """What to add to the reading: the error, and any fall that has no witness so far."""
        if self._swing:
            return self.error_pu + self._swing.doubt_pu(now, mean)
        now, top = now.lowest(mean), self._marks[0][1] if self._marks else now
        fall_pu = top.own_pu - now.own_pu
        if fall_pu > TOLERANCE_PU and now.witnessed_pu(top) < self._least_pu and not self._short_handed:
            return self.error_pu + fall_pu
        return self.error_pu + self._lone_fall(now)[0]

    def accept(self, now: Levels) -> None:
        self._marks, self._swing = [(self._clock_s, now)], None

    def jump_alone(self, fall_pu: float) -> None:
        if self._marks:
            self._book(fall_pu, self._marks[-1][1])

    def jump_with_grid(self, clock_s: float) -> Swing | None:
        """The swing to credit with the jump. None for a failing pilot, whose share of it proves nothing."""
        if self._marks and not self._swing:
            self._swing = Swing(self._marks[-1][1], self._low_pu, self._least_pu, clock_s, self._is_failing())
        return None if self._is_failing() else self._swing

    def mark(self, now: Levels, mean: Levels, clock_s: float, short_handed: bool) -> None:
        error_pu, self._clock_s, self._short_handed = self.error_pu, clock_s, short_handed
        if now.own_pu - error_pu < self._low_pu:
            self._low_s = clock_s
        if self._swing and not self._swing.is_over(clock_s):
            self._swing.follow(now, clock_s)
            return
        if self._marks and len(now.others_pu) > len(self._marks[0][1].others_pu):
            self._marks = [(at_s, mark.joined(now)) for at_s, mark in self._marks]
        if short_handed:
            del self._marks[:-1]  # the lost pilot may be the only one to feel a slow collapse
        if self._swing:
            self._settle(self._swing, mean)
        elif not self._marks and now.own_pu < self._low_pu <= min(now.others_pu.values(), default=math.inf):
            self._marks.append((clock_s, now._replace(own_pu=1.0)))  # alone in being low from the start
        elif self._marks and self._marks[0][1].own_pu - now.own_pu > TOLERANCE_PU:
            self._book(*self._lone_fall(now.lowest(mean)))
        if error_pu and self.error_pu == error_pu:
            self._mend(now)
        now = Levels(now.own_pu + self.error_pu - error_pu, now.others_pu)
        self._descend(now.lowest(self._unlifted) if clock_s - self._settled_s < LIFTED_S else now)

    def _is_failing(self) -> bool:
        return self._clock_s - self._booked_s < FAILING_S

    def _lone_fall(self, now: Levels) -> tuple[float, Levels]:
        """The widest gap that has opened with too little fall at any witness, and the mark before it."""
        widest, reach = (0.0, now), WARY_REACH if self._is_failing() else REACH
        for _, mark in self._marks:
            if (beyond_pu := mark.own_pu - now.own_pu - TOLERANCE_PU) <= 0:
                break
            if beyond_pu > reach * now.witnessed_pu(mark) and (gap_pu := now.gap_pu(mark)) > widest[0]:
                widest = gap_pu, mark
        return widest

    def _settle(self, swing: Swing, now: Levels) -> None:
        """Book its verdict, and move the marks with the grid, so that a drift adds up across it."""
        self._book(doubt_pu := swing.doubt_pu(now, now), swing.before)
        late_pu = min(swing.late_pu(now.gap_pu(swing.before), now), TOLERANCE_PU)
        to = now._replace(own_pu=now.own_pu + (doubt_pu or late_pu))
        self._marks = [
            (at_s, mark.moved(swing.before, to.lowest(swing.before))) for at_s, mark in self._marks
        ]
        self._swing, self._unlifted, self._settled_s = None, swing.before, self._clock_s

    def _book(self, fall_pu: float, sound: Levels) -> None:
        if fall_pu:
            self._sound = self._sound if self.error_pu else sound
            self.error_pu += fall_pu
            self._booked_s = self._clock_s

    def _mend(self, now: Levels) -> None:
        """The error shrinks as the reading comes back, and grows if the witnesses recover without it."""
        short_pu = now.gap_pu(self._sound) + self.error_pu
        if self._clock_s - max(self._low_s, self._booked_s) > MEMORY_S:
            self.error_pu, self._marks = 0.0, []
        elif short_pu < TOLERANCE_PU / 2:
            self.error_pu = 0.0
        elif self.error_pu > short_pu + TOLERANCE_PU or not now.witnessed_pu(self._sound):
            # That is the whole gap. A mark that was set with a larger error would book it again.
            self.error_pu, self._marks = short_pu, []

    def _descend(self, now: Levels) -> None:
        marks = self._marks
        while marks and marks[-1][1].own_pu <= now.own_pu:
            marks.pop()
        if len(marks) > 1 and marks[-2][1].own_pu - now.own_pu < STAIR_PU:
            marks.pop()
        marks.append((self._clock_s, now))
        if now.own_pu >= self._low_pu and self._clock_s - marks[0][0] > MEMORY_S:
            del marks[0]
