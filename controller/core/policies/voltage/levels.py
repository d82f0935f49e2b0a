"""One pilot's voltage beside its witnesses', and how the two have moved since an earlier moment."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import median, median_low
from typing import NamedTuple

REACH = 15.0  # a witness vouches for so many times its own fall; a load pocket's neighbours feel little
AGREED_REACH = 8.0  # the same for most witnesses together, while all are swinging
WARY_REACH = 2.0  # and for one whose fall may well be chance
TOLERANCE_PU = 0.02  # less than this unwitnessed is a local swing or a tap step


class Levels(NamedTuple):
    own_pu: float
    others_pu: Mapping[int, float]  # by pilot

    def falls_pu(self, then: Levels) -> list[float]:
        """Each witness's."""
        was_pu = then.others_pu
        return [was_pu[other] - pu for other, pu in self.others_pu.items() if other in was_pu] or [0.0]

    def witnessed_pu(self, then: Levels) -> float:
        """The furthest that any witness has fallen."""
        return max(0.0, *self.falls_pu(then))

    def agreed_pu(self, then: Levels) -> float:
        """The fall that most witnesses vouch for. One alone is no majority, and may be merely swinging."""
        falls_pu = self.falls_pu(then)
        return median_low(falls_pu) * (AGREED_REACH if len(falls_pu) > 1 else WARY_REACH)

    def gap_pu(self, then: Levels) -> float:
        """How much further the pilot has fallen than its middle witness. Swings leave this nearly alone."""
        return then.own_pu - self.own_pu - median(self.falls_pu(then))

    def lowest(self, other: Levels) -> Levels:
        """With each witness at the lower of its two levels."""
        return Levels(
            self.own_pu, {at: min(pu, other.others_pu.get(at, pu)) for at, pu in self.others_pu.items()}
        )

    def joined(self, later: Levels) -> Levels:
        """With the witnesses that have appeared since, as when their sources connect one by one."""
        return Levels(self.own_pu, {**later.others_pu, **self.others_pu})

    def moved(self, start: Levels, end: Levels) -> Levels:
        """By as much as each pilot has from ``start`` to ``end``."""
        own, was = self.others_pu, start.others_pu
        others_pu = {
            at: pu + (own[at] - was[at] if at in own and at in was else 0) for at, pu in end.others_pu.items()
        }
        return Levels(self.own_pu + end.own_pu - start.own_pu, others_pu)


def or_else(values_pu: Sequence[float], held_pu: Sequence[float]) -> list[float]:
    return [held if math.isnan(pu) else pu for pu, held in zip(values_pu, held_pu, strict=True)]
