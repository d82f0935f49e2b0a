"""The pilots' mean voltages over each quarter of a second, which is fine enough for all but jumps."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from operator import sub

from controller.core.policies.voltage.levels import or_else
from models.decision.features import SLACK_S

MARK_S, MARKS_PER_MEAN = 0.25, 4
STILL_S, STILL_PU = 5.0, 0.0005  # for up to so long, marks within so much of each other say the same


class Marks:
    def __init__(self, pilots: int) -> None:
        self.frames: list[Sequence[float]] = []  # since the last mark
        self.fresh_pu = [math.nan] * pilots  # the last mark, with NaN for a pilot that gave no evidence
        self.latest_pu = self.fresh_pu  # with that pilot's last instead
        self.means_pu = self.fresh_pu  # over the last second
        self._lately: deque[Sequence[float]] = deque(maxlen=MARKS_PER_MEAN)
        self._moved_pu = self.fresh_pu
        self._taken_s = self._moved_s = -math.inf
        self.moved = False

    def take(self, clock_s: float) -> bool:
        """Make a mark, if one is due."""
        if clock_s - self._taken_s < MARK_S - SLACK_S or not self.frames:
            return False
        self.fresh_pu, self.frames, self._taken_s = _means(self.frames), [], clock_s
        self.latest_pu = or_else(self.fresh_pu, self.latest_pu)
        self._lately.append(self.latest_pu)
        self.means_pu = _means(self._lately)
        still = all(abs(pu) < STILL_PU for pu in map(sub, self.fresh_pu, self._moved_pu))
        self.moved = not still or clock_s - self._moved_s >= STILL_S
        if self.moved:
            self._moved_pu, self._moved_s = self.fresh_pu, clock_s
        return True


def _means(rows: Sequence[Sequence[float]]) -> list[float]:
    return list(map(_mean, zip(*rows, strict=True)))


def _mean(column: Sequence[float]) -> float:
    if math.isnan(total := sum(column)):
        total = sum(column := [pu for pu in column if not math.isnan(pu)])
    return total / len(column) if column else math.nan
