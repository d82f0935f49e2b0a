"""Whether a pilot's fall is real, in the seconds after switching or a fault.

Every voltage swings then, so a witness that merely falls proves nothing. But the network has no delay: a bus
that it leaves weak is weak at once. A transformer that fails nearby in time opens its gap at another moment.
"""

from __future__ import annotations

import math

from controller.core.policies.voltage.levels import REACH, TOLERANCE_PU, Levels

SWING_S = 8.0  # from a jump until the voltages have settled
FIRST_SWING_S = 2.0
FAULT_S = 0.3  # jumps as close as this are one: a fault and its clearing
GROWTH = 4 / 3  # of the gap that a jump opened, as loads recover
FAULT_REACH = 6.0  # a fault hides the instant of a failure, and is when fuses blow


class Swing:
    def __init__(self, before: Levels, low_pu: float, least_pu: float, clock_s: float) -> None:
        self.before, self._low_pu, self._least_pu = before, low_pu, least_pu
        self.opened_pu = 0.0  # the part of the pilot's gap that came in jumps shared with a witness
        self._cleared_pu = 0.0  # the most that this has been, outside a fault
        self._begun_s, self._jumped_s = clock_s, -math.inf
        self._deepest = self._landed = before  # of the last large jump
        self._trough: Levels | None = None  # the witnesses' lowest in the first swing
        self._still = before  # since when the pilot has not changed at all
        self._faulted = self._stuck = False

    def is_over(self, clock_s: float) -> bool:
        return clock_s - self._begun_s >= SWING_S

    def jump(self, before: Levels, after: Levels, clock_s: float) -> None:
        """A frame of a large jump."""
        if clock_s - self._jumped_s > FAULT_S:
            self._deepest = self._landed = before
        self.opened_pu += after.gap_pu(self.before) - self._landed.gap_pu(self.before)
        self._deepest = after.lowest(self._deepest)
        self._faulted |= self._deepest.witnessed_pu(after) > TOLERANCE_PU
        self._landed, self._trough = after, None
        self._begun_s = self._jumped_s = clock_s

    def follow(self, now: Levels, clock_s: float) -> None:
        if clock_s - self._jumped_s > FAULT_S:
            self._cleared_pu = max(self._cleared_pu, self.opened_pu)
        if clock_s - self._begun_s <= FIRST_SWING_S:
            self._trough = now.lowest(self._trough or now)
        if not math.isclose(now.own_pu, self._still.own_pu):
            self._still, self._stuck = now, False
        elif max(map(abs, now.falls_pu(self._still))) > self._least_pu:
            self._stuck = True

    def doubt_pu(self, now: Levels, mean: Levels) -> float:
        """The pilot's whole gap, unless it opened with the jumps and a witness has stayed down."""
        gap_pu = min(now.gap_pu(self.before), mean.gap_pu(self.before))
        is_real = gap_pu <= TOLERANCE_PU or (
            not self._stuck and self._is_timely(gap_pu, mean) and self._is_shared(gap_pu, now, mean)
        )
        return 0.0 if is_real else now.gap_pu(self.before)

    def _is_timely(self, gap_pu: float, mean: Levels) -> bool:
        """It may go on opening only as a collapse does, with a witness that sinks below its first swing."""
        sunk_pu = mean.witnessed_pu(self._trough) if self._trough else 0.0
        return gap_pu <= max(GROWTH * self.opened_pu, self.opened_pu + TOLERANCE_PU) + REACH * sunk_pu

    def _is_shared(self, gap_pu: float, now: Levels, mean: Levels) -> bool:
        landed_well = not self._faulted and self._landed.own_pu >= self._low_pu and self._jumped_s > -math.inf
        if landed_well or (mean.own_pu >= self._low_pu and now.own_pu >= self._low_pu):
            return True  # an outage that weakens one bus may lift the rest
        witnessed_pu = now.lowest(mean).witnessed_pu(self.before)
        vouched_pu = REACH * witnessed_pu
        if self._faulted:
            # Stalled motors are lifted as the exciters answer. A wrong ratio stays as it is.
            vouched_pu = min(vouched_pu, FAULT_REACH * witnessed_pu + max(self._cleared_pu - gap_pu, 0))
        fall_pu = self.before.own_pu - max(now.own_pu, mean.own_pu)
        return witnessed_pu >= self._least_pu and fall_pu <= vouched_pu
