"""Whether a pilot's fall is real, in the seconds after switching or a fault.

Every voltage swings then, so a witness that merely falls proves nothing. But the network has no delay: a bus
that it leaves weak is weak at once. A transformer that fails near in time opens its gap at another moment.
"""

from __future__ import annotations

import math

from controller.core.policies.voltage.levels import REACH, TOLERANCE_PU, WARY_REACH, Levels

SWING_S = 8.0  # from a jump until the voltages have settled
FIRST_SWING_S = 2.0
FAULT_S = 0.3  # jumps as close as this are one: a fault and its clearing
DIP_PU = 0.03  # a witness that dips in them, and comes back so far, saw a fault,
CLEARED = 0.75  # if that is this share of the dip. Exciters lift a sag by less
GROWTH = 1 / 3  # a real gap widens by up to this share after its jump, as loads recover
FAULT_REACH = 5.0  # a fault hides the instant of a failure, and is when fuses blow
LIFTED = 0.77  # but a gap that has narrowed to this share since is the grid's


class Swing:
    def __init__(self, before: Levels, low_pu: float, least_pu: float, clock_s: float, failing: bool) -> None:
        self.before, self._low_pu, self._least_pu = before, low_pu, least_pu
        self.opened_pu = 0.0  # the part of the pilot's gap that came in jumps shared with a witness
        self._widest_pu = 0.0  # the most that this has been, outside a fault
        self._begun_s, self._jumped_s = clock_s, -math.inf
        self._start = self._deepest = self._landed = before  # before, in and after the last large jump
        self._trough: Levels | None = None  # the witnesses' lowest in the first swing since
        self._floor = before  # where the jumps left the witnesses, or lower
        self._still = before  # since when the pilot has not changed at all
        self._failing = failing  # it was falling alone just before
        self._faulted = self._stuck = False
        self.missed = False  # it gave no evidence at the end of a jump
        # No jump left it under the pickup, so it is no matter if all the others rose.
        self._landed_well = True

    def is_over(self, clock_s: float) -> bool:
        return clock_s - self._begun_s >= SWING_S

    def jump(self, before: Levels, after: Levels, clock_s: float) -> None:
        """A frame of a large jump."""
        if clock_s - self._jumped_s > FAULT_S:
            self._start = self._deepest = self._landed = before
        self._deepest = after.lowest(self._deepest)
        back_pu = self._deepest.witnessed_pu(after.lowest(self._start))
        self._faulted |= back_pu > max(DIP_PU, CLEARED * self._deepest.witnessed_pu(self._start))
        self._land(after)
        self._begun_s = self._jumped_s = clock_s
        self._trough = None

    def nudge(self, fall_pu: float, after: Levels) -> None:
        """A frame of a small jump, with the witnesses that made it."""
        self.opened_pu += fall_pu
        self._floor = self._floor.lowest(after)

    def follow(self, now: Levels, clock_s: float) -> None:
        if clock_s - self._jumped_s > FAULT_S:
            if self._faulted and not self._trough:
                self._land(now)  # its bus was too low to read until now
            self._widest_pu = max(self._widest_pu, self.opened_pu)
        if clock_s - self._begun_s <= FIRST_SWING_S or not self._trough:
            self._trough = now.lowest(self._trough or self.before)
        if clock_s - self._jumped_s <= FAULT_S or not math.isclose(now.own_pu, self._still.own_pu):
            self._still, self._stuck = now, False
        elif max(map(abs, now.falls_pu(self._still))) > self._least_pu:
            self._stuck = True

    def doubt_pu(self, now: Levels, mean: Levels) -> float:
        """Nothing, or up to its whole gap. Each test takes the kinder of this frame and the last second."""
        gap_pu = min(now.gap_pu(self.before), mean.gap_pu(self.before))
        if gap_pu <= TOLERANCE_PU:
            return 0.0
        if self.late_pu(gap_pu, mean) <= max(GROWTH * self.opened_pu, TOLERANCE_PU) and not self._stuck:
            if self._landed_well or self._is_shared(gap_pu, now, mean):
                return 0.0
            if min(now.own_pu, mean.own_pu) >= self._low_pu:  # but it must not wander under the pickup
                return max(self._low_pu + TOLERANCE_PU - now.own_pu, 0)
        # No one instrument takes two pilots under the pickup, so it is at least as low as such another.
        was_pu = self.before.others_pu
        low_pu = (pu for at, pu in mean.others_pu.items() if pu < self._low_pu <= was_pu.get(at, 0))
        return min(now.gap_pu(self.before), max(min(low_pu, default=math.inf) - now.own_pu, 0))

    def late_pu(self, gap_pu: float, mean: Levels) -> float:
        """What opened after the jumps, beyond what the witnesses vouch for."""
        return max(gap_pu - max(self.opened_pu, 0) - self._vouched_pu(mean), 0)

    def _vouched_pu(self, mean: Levels) -> float:
        sunk_pu = mean.witnessed_pu(self._trough or mean)
        if self._failing:
            return WARY_REACH * sunk_pu
        jumped_pu = max(self._floor.witnessed_pu(self.before), self._least_pu)
        shown = 0.0 if self._faulted else self.opened_pu / jumped_pu
        return max(
            REACH * sunk_pu,  # one sank below its first swing: a collapse
            mean.agreed_pu(self._floor),  # most of them sank
            min(shown, REACH) * mean.witnessed_pu(self._floor),  # the jump went on, in the same proportion
        )

    def _land(self, now: Levels) -> None:
        self.opened_pu += now.gap_pu(self.before) - self._landed.gap_pu(self.before)
        self._floor = now.lowest(self.before)
        self._landed, self._landed_well = now, now.own_pu >= self._low_pu and not self._faulted

    def _is_shared(self, gap_pu: float, now: Levels, mean: Levels) -> bool:
        """A witness has stayed down."""
        # Stalled motors are lifted as the exciters answer. A wrong ratio stays as it is.
        left_by_fault = self._faulted and LIFTED * self._widest_pu < gap_pu < 2 * self.opened_pu
        reach, lately = (FAULT_REACH, mean) if left_by_fault else (REACH, now.lowest(mean))
        witnessed_pu = lately.witnessed_pu(self.before)
        fall_pu = self.before.own_pu - max(now.own_pu, mean.own_pu)
        return witnessed_pu >= self._least_pu and fall_pu <= reach * witnessed_pu
