"""How much of a pilot's low voltage the other pilots bear out.

A real sag pulls its neighbours down at the same moment. A failing voltage transformer does not. This module
sorts the frames into jumps and calm means, and gives them to each pilot's `Account`.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from operator import sub

from controller.core.measurement.evidence import Evidence
from controller.core.measurement.instant import CommonInstant
from controller.core.policies.voltage.account import Account
from controller.core.policies.voltage.jumps import Jump, Jumps
from controller.core.policies.voltage.levels import REACH, TOLERANCE_PU, Levels, or_else
from models.decision.features import SLACK_S

MARK_S, MARKS_PER_MEAN = 0.25, 4
STILL_S, STILL_PU = 5.0, 0.0005


class Witnesses:
    """``low_pu`` is the highest pickup, and ``least_pu`` the smallest fall that makes a witness."""

    def __init__(self, zones: Mapping[str, Sequence[int]], low_pu: float, least_pu: float) -> None:
        pilots = sum(map(len, zones.values()))
        self._zones, self._low_pu, self._least_pu = zones, low_pu, least_pu
        self._needed = pilots > 1 and least_pu > 0
        self._instant = CommonInstant()
        self._jumps: Jumps | None = None
        self._accounts = [Account(low_pu, least_pu) for _ in range(pilots)]
        self._frames: list[Sequence[float]] = []  # since the last mark
        self._parts: deque[Sequence[float]] = deque(maxlen=MARKS_PER_MEAN)
        self._latest_pu = self._means_pu = [math.nan] * pilots  # a pilot without evidence keeps its last
        self._now_pu: Sequence[float] = self._latest_pu  # as of the oldest reading in the frame
        self._judged_pu: Sequence[float] = ()
        self._marked_s = self._judged_s = -math.inf

    def note(self, evidence: Evidence) -> None:
        if not self._needed:
            return
        self._now_pu = self._instant.align(evidence.clock_s, evidence.voltage_pu, evidence.ages_s)
        if self._jumps is None or self._jumps.period_s != evidence.period_s:
            self._jumps = Jumps(self._now_pu, evidence.period_s, self._least_pu)
        for frame_pu, jump in self._jumps.note(self._now_pu, evidence.synchronous):
            if jump:
                self._jump(jump, evidence)
            if jump and max(jump.sizes_pu) > TOLERANCE_PU:
                self._frames.clear()  # no mark may straddle it
            else:
                self._frames.append(frame_pu)
        if self._frames and evidence.clock_s - self._marked_s >= MARK_S - SLACK_S:
            self._mark(evidence)

    def accept(self, zone: str, evidence: Evidence) -> None:
        """The sag so far is proven. Shedding will lift its witnesses, which must not undo that."""
        now_pu = or_else(self._now_pu, self._latest_pu)
        for pilot in self._zones[zone]:
            if not math.isnan(now_pu[pilot]):
                self._accounts[pilot].accept(self._levels(pilot, now_pu, evidence))

    def doubt_pu(self, zone: str, evidence: Evidence) -> float:
        """The unwitnessed fall, to add back to a zone's reading."""
        read_pu = evidence.voltage_pu
        pilot, *seconds = (each for each in self._zones[zone] if not math.isnan(read_pu[each]))
        if seconds or not self._needed:
            return 0.0  # no one instrument makes a zone's two pilots read low
        now_pu = or_else(self._now_pu, self._latest_pu)
        now, mean = (self._levels(pilot, pu, evidence) for pu in (now_pu, or_else(self._means_pu, now_pu)))
        doubt_pu, others = self._accounts[pilot].doubt_pu(now, mean), _others(pilot, evidence)
        doubt_pu += max(
            0.0, now_pu[pilot] - read_pu[pilot]
        )  # a fall that its witnesses have yet to report on
        low_pu = sorted(read_pu[other] for other in others if read_pu[other] < self._low_pu)
        if len(low_pu) > len(others) / 2:  # nor most of an island's, so it is at least as low as they
            return min(doubt_pu, max(low_pu[len(others) // 2] - read_pu[pilot], 0.0))
        return doubt_pu

    def _jump(self, jump: Jump, evidence: Evidence) -> None:
        """Switching and faults reach every bus at one instant. A blown fuse reaches one."""
        for pilot, account in enumerate(self._accounts):
            if math.isnan(jump.before_pu[pilot]):
                continue  # it has given nothing since the start, or since the rate changed
            own_pu, others = jump.sizes_pu[pilot], _others(pilot, evidence)
            theirs_pu = max((jump.nearby_pu[other] for other in others), default=0.0)
            fall_pu = own_pu if jump.steepest[pilot] else 0.0
            shared = theirs_pu >= self._least_pu and own_pu <= REACH * theirs_pu
            if not (shared or jump.returned[pilot]):
                if fall_pu > TOLERANCE_PU:
                    account.jump_alone(jump.before_pu[pilot] - jump.after_pu[pilot])
            elif swing := account.jump_with_grid(evidence.clock_s):
                if max(own_pu, theirs_pu) > TOLERANCE_PU:
                    before, after = (
                        self._levels(pilot, pu, evidence) for pu in (jump.before_pu, jump.after_pu)
                    )
                    swing.jump(before, after, evidence.clock_s)
                else:
                    jumped_pu = {other: jump.after_pu[other] for other in others if jump.sizes_pu[other]}
                    swing.nudge(fall_pu, Levels(math.nan, jumped_pu))

    def _mark(self, evidence: Evidence) -> None:
        fresh_pu = _means(self._frames)
        self._frames, self._marked_s = [], evidence.clock_s
        self._latest_pu = or_else(fresh_pu, self._latest_pu)
        self._parts.append(self._latest_pu)
        self._means_pu = _means(self._parts)
        if self._is_still(fresh_pu, evidence.clock_s):
            return
        self._judged_pu, self._judged_s = fresh_pu, evidence.clock_s
        short_handed = len(fresh_pu) > 2 and sum(map(math.isnan, fresh_pu)) == 1
        for pilot, account in enumerate(self._accounts):
            if not math.isnan(fresh_pu[pilot]):
                now, mean = (self._levels(pilot, pu, evidence) for pu in (self._latest_pu, self._means_pu))
                account.mark(now, mean, evidence.clock_s, short_handed)

    def _is_still(self, fresh_pu: Sequence[float], clock_s: float) -> bool:
        """Nothing is in question and nothing has moved, so another mark would say the same as the last."""
        return (
            clock_s - self._judged_s < STILL_S
            and all(abs(moved_pu) < STILL_PU for moved_pu in map(sub, fresh_pu, self._judged_pu))
            and all(account.is_clear for account in self._accounts)
        )

    def _levels(self, pilot: int, pu: Sequence[float], evidence: Evidence) -> Levels:
        others_pu = {other: pu[other] for other in _others(pilot, evidence) if not math.isnan(pu[other])}
        return Levels(pu[pilot] + self._accounts[pilot].error_pu, others_pu)


def _others(pilot: int, evidence: Evidence) -> list[int]:
    island = next((island.pilots for island in evidence.islands if pilot in island.pilots), None)
    return [other for other in island or evidence.islands[0].pilots if other != pilot]


def _means(rows: Sequence[Sequence[float]]) -> list[float]:
    return list(map(_mean, zip(*rows, strict=True)))


def _mean(column: Sequence[float]) -> float:
    if math.isnan(total := sum(column)):
        total = sum(column := [pu for pu in column if not math.isnan(pu)])
    return total / len(column) if column else math.nan
