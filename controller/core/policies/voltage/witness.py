"""How much of a pilot's low voltage the other pilots bear out.

A real sag pulls its neighbours down at the same moment. A failing voltage transformer does not. This module
brings the readings to one instant, sorts them into `Jumps` and `Marks`, and gives both to each `Account`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from controller.core.measurement.evidence import Evidence
from controller.core.measurement.instant import CommonInstant
from controller.core.policies.voltage.account import Account
from controller.core.policies.voltage.jumps import Jump, Jumps
from controller.core.policies.voltage.levels import REACH, TOLERANCE_PU, Levels, or_else
from controller.core.policies.voltage.marks import Marks

FEW_PILOTS = 2  # in a zone. More need no witness from outside it, whose cost grows with their square


class Witnesses:
    """``low_pu`` is the highest pickup, and ``least_pu`` the smallest fall that makes a witness."""

    def __init__(self, zones: Mapping[str, Sequence[int]], low_pu: float, least_pu: float) -> None:
        pilots = sum(map(len, zones.values()))
        self._zones, self._low_pu, self._least_pu = zones, low_pu, least_pu
        self._instant, self._marks = CommonInstant(), Marks(pilots)
        self._jumps: Jumps | None = None
        watched = [at for each in zones.values() if len(each) <= FEW_PILOTS for at in each]
        self._accounts = {at: Account(low_pu, least_pu) for at in watched if pilots > 1 and least_pu > 0}
        self._now_pu: Sequence[float] = [math.nan] * pilots  # as of the oldest reading in the frame

    def note(self, evidence: Evidence) -> None:
        if not self._accounts:
            return
        self._now_pu = self._instant.align(evidence.clock_s, evidence.voltage_pu, evidence.ages_s)
        if self._jumps is None or self._jumps.period_s != evidence.period_s:
            self._jumps = Jumps(self._now_pu, evidence.period_s, self._least_pu)
        marks = self._marks
        for frame_pu, jump in self._jumps.note(self._now_pu, evidence.synchronous):
            marks.frames.append(frame_pu)
            if jump:
                self._jump(jump, evidence)
                if max(jump.sizes_pu) > TOLERANCE_PU:
                    marks.frames.clear()  # no mark may straddle it
        if marks.take(evidence.clock_s) and (
            marks.moved or any(each.is_open for each in self._accounts.values())
        ):
            self._mark(evidence)

    def doubt_pu(self, zone: str, evidence: Evidence) -> float:
        """The unwitnessed fall, to add back to a zone's reading."""
        read_pu = evidence.voltage_pu
        pilot, *seconds = (each for each in self._zones[zone] if not math.isnan(read_pu[each]))
        if seconds or pilot not in self._accounts:
            return 0.0  # no one instrument makes a zone's two pilots read low
        now_pu, others = or_else(self._now_pu, self._marks.latest_pu), _others(pilot, evidence)
        now, mean = self._levels(pilot, others, now_pu, or_else(self._marks.means_pu, now_pu))
        unreported_pu = max(0.0, now_pu[pilot] - read_pu[pilot])  # by a witness that trails
        doubt_pu = self._accounts[pilot].doubt_pu(now, mean) + unreported_pu
        low_pu = sorted(read_pu[other] for other in others if read_pu[other] < self._low_pu)
        if len(low_pu) > len(others) / 2:  # nor most of an island's, so it is at least as low as they
            return min(doubt_pu, max(low_pu[len(others) // 2] - read_pu[pilot], 0.0))
        return doubt_pu

    def accept(self, zone: str, evidence: Evidence) -> None:
        """The sag so far is proven. Shedding will lift its witnesses, which must not undo that."""
        now_pu = or_else(self._now_pu, self._marks.latest_pu)
        for pilot in self._zones[zone]:
            if pilot in self._accounts and not math.isnan(now_pu[pilot]):
                self._accounts[pilot].accept(*self._levels(pilot, _others(pilot, evidence), now_pu))

    def _jump(self, jump: Jump, evidence: Evidence) -> None:
        """Switching and faults reach every bus at one instant. A blown fuse reaches one."""
        for pilot, account in self._accounts.items():
            if math.isnan(jump.before_pu[pilot]):
                continue  # it has given nothing since the start, or since the rate changed
            own_pu, others = jump.sizes_pu[pilot], _others(pilot, evidence)
            theirs_pu = max((jump.nearby_pu[other] for other in others), default=0.0)
            fall_pu = own_pu if jump.steepest[pilot] else 0.0
            shared = theirs_pu >= self._least_pu and own_pu <= REACH * theirs_pu
            if not (shared or (jump.returned[pilot] and account.may_have_missed_a_jump)):
                if fall_pu > TOLERANCE_PU:
                    account.jump_alone(jump.before_pu[pilot] - jump.after_pu[pilot])
            elif swing := account.jump_with_grid(evidence.clock_s):
                swing.missed |= jump.away[pilot]
                if max(abs(jump.before_pu[pilot] - jump.after_pu[pilot]), theirs_pu) > TOLERANCE_PU:
                    before, after = self._levels(pilot, others, jump.before_pu, jump.after_pu)
                    swing.jump(before, after, evidence.clock_s)
                else:
                    jumped = [other for other in others if jump.sizes_pu[other]]
                    swing.nudge(fall_pu, *self._levels(pilot, jumped, jump.after_pu))

    def _mark(self, evidence: Evidence) -> None:
        marks = self._marks
        working = [pilot for pilot, pu in enumerate(marks.fresh_pu) if not math.isnan(pu)]
        short_handed = 2 <= len(working) == len(marks.fresh_pu) - 1
        for pilot in self._accounts.keys() & working:
            now, mean = self._levels(pilot, _others(pilot, evidence), marks.latest_pu, marks.means_pu)
            self._accounts[pilot].mark(now, mean, evidence.clock_s, short_handed)

    def _levels(self, pilot: int, others: Sequence[int], *rows: Sequence[float]) -> list[Levels]:
        error_pu = self._accounts[pilot].error_pu
        return [
            Levels(pu[pilot] + error_pu, {at: pu[at] for at in others if not math.isnan(pu[at])})
            for pu in rows
        ]


def _others(pilot: int, evidence: Evidence) -> list[int]:
    island = evidence.islands[0]
    if evidence.is_split:
        island = next((each for each in evidence.islands if pilot in each.pilots), island)
    return [other for other in island.pilots if other != pilot]
