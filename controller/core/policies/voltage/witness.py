"""How much of a pilot's low voltage the other pilots bear out.

A real sag pulls its neighbours down at the same moment. A failing voltage transformer does not. This module
sorts the frames into jumps and calm means, and gives them to each pilot's `Account`.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence

from controller.core.measurement.evidence import Evidence
from controller.core.policies.voltage.account import Account
from controller.core.policies.voltage.jumps import Jump, Jumps
from controller.core.policies.voltage.levels import REACH, TOLERANCE_PU, Levels, or_else
from models.decision.features import SLACK_S

MARK_S, MARKS_PER_MEAN = 0.25, 4


class Witnesses:
    """``low_pu`` is the highest pickup, and ``least_pu`` the smallest fall that makes a witness."""

    def __init__(self, zones: Mapping[str, Sequence[int]], low_pu: float, least_pu: float) -> None:
        pilots = sum(map(len, zones.values()))
        self._zones, self._low_pu, self._least_pu = zones, low_pu, least_pu
        self._needed = pilots > 1 and least_pu > 0
        self._jumps = Jumps(least_pu)
        self._accounts = [Account(low_pu, least_pu) for _ in range(pilots)]
        self._frames: list[Sequence[float]] = []  # since the last mark
        self._parts: deque[Sequence[float]] = deque(maxlen=MARKS_PER_MEAN)
        self._latest_pu = self._means_pu = [math.nan] * pilots  # a pilot without evidence keeps its last
        self._marked_s = -math.inf

    def zone_pu(self, evidence: Evidence, under_pu: float) -> Mapping[str, float]:
        """Each zone's voltage, with any unwitnessed fall added back if it reads under ``under_pu``."""
        if not self._needed:
            return evidence.zone_pu
        frame_pu, jump = self._jumps.note(evidence)
        if jump:
            self._jump(jump, evidence)
        if jump and max(jump.sizes_pu) > TOLERANCE_PU:
            self._frames.clear()  # no mark may straddle it
        else:
            self._frames.append(frame_pu)
            if evidence.clock_s - self._marked_s >= MARK_S - SLACK_S:
                self._mark(evidence)
        if min(evidence.zone_pu.values()) >= under_pu:
            return evidence.zone_pu
        return {
            zone: pu + self._doubt_pu(zone, evidence) if pu < under_pu else pu
            for zone, pu in evidence.zone_pu.items()
        }

    def accept(self, zone: str, evidence: Evidence) -> None:
        """The sag so far is proven. Shedding will lift its witnesses, which must not undo that."""
        now_pu = or_else(evidence.voltage_pu, self._latest_pu)
        for pilot in self._zones[zone]:
            if not math.isnan(now_pu[pilot]):
                self._accounts[pilot].accept(self._levels(pilot, now_pu, evidence))

    def _doubt_pu(self, zone: str, evidence: Evidence) -> float:
        read_pu = evidence.voltage_pu
        pilot, *seconds = (each for each in self._zones[zone] if not math.isnan(read_pu[each]))
        if seconds:
            return 0.0  # no one instrument makes a zone's two pilots read low
        now_pu = or_else(read_pu, self._latest_pu)
        now, mean = (self._levels(pilot, pu, evidence) for pu in (now_pu, or_else(self._means_pu, now_pu)))
        doubt_pu, others = self._accounts[pilot].doubt_pu(now, mean), _others(pilot, evidence)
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
            theirs_pu, chief = max(((jump.nearby_pu[other], other) for other in others), default=(0.0, pilot))
            if jump.sliding[pilot] and jump.sliding[chief] and jump.nearby_pu[pilot] > theirs_pu:
                continue  # a quick fall that they share, which the marks can judge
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
                    swing.opened_pu += fall_pu

    def _mark(self, evidence: Evidence) -> None:
        fresh_pu = _means(self._frames)
        self._frames, self._marked_s = [], evidence.clock_s
        self._parts.append(fresh_pu)
        self._latest_pu = or_else(fresh_pu, self._latest_pu)
        self._means_pu = or_else(_means(self._parts), self._latest_pu)
        short_handed = len(fresh_pu) > 2 and sum(map(math.isnan, fresh_pu)) == 1
        for pilot, account in enumerate(self._accounts):
            if not math.isnan(fresh_pu[pilot]):
                now, mean = (self._levels(pilot, pu, evidence) for pu in (self._latest_pu, self._means_pu))
                account.mark(now, mean, evidence.clock_s, short_handed)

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
