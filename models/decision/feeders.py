"""Turning an amount of MW into whole feeders. The core and the labelling choose the same way."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from statistics import fmean
from typing import NamedTuple

CLOSE_ENOUGH = 0.01  # an overshoot of this share of the need is not worth a less preferred feeder
VOLTAGE_STEP_PU = 0.02  # zones closer than this are equally good places to shed
LAG_RAD = math.radians(10)  # a zone so far behind another gives all of a priority before that gives any


class Candidate(NamedTuple):
    priority: int
    zone: str
    mw: float
    turn: int = 0  # the number of the last event that shed it


def lags_rad(zones: Sequence[str], then_rad: Sequence[float], now_rad: Sequence[float]) -> dict[str, float]:
    """How far each zone's pilots have fallen behind all the pilots. One with no angle is left out."""
    turns = [
        (zone, cmath.rect(1, then - now))
        for zone, then, now in zip(zones, then_rad, now_rad, strict=True)
        if math.isfinite(then - now)
    ]
    common, by_zone = sum(turn for _, turn in turns).conjugate(), defaultdict(list)
    for zone, turn in turns:
        by_zone[zone].append(cmath.phase(turn * common))
    return {zone: fmean(each) for zone, each in by_zone.items()}


def lag_order(feeders: Sequence[Candidate], lag_rad: Mapping[str, float]) -> list[int]:
    """Positions by priority, and then so that shedding takes back the flows of a loss.

    Zones that lag alike give the same share. Much load gone in one place would be a disturbance of its own.
    Large feeders come early, since the last steps are small and a priority must be used up.
    """
    whole_mw, before_mw, ranks = defaultdict[object, float](float), defaultdict[object, float](float), []
    for priority, zone, mw, _ in feeders:
        whole_mw[priority, zone] += mw
    for at in sorted(range(len(feeders)), key=lambda at: (feeders[at].turn, -feeders[at].mw)):
        priority, zone, mw, _ = feeders[at]
        share = before_mw[priority, zone] / whole_mw[priority, zone]
        ranks.append((priority, share - lag_rad.get(zone, 0.0) / LAG_RAD, at))
        before_mw[priority, zone] += mw
    return [at for _, _, at in sorted(ranks)]


def sag_order(feeders: Sequence[Candidate], zone_pu: Mapping[str, float]) -> list[int]:
    """Positions by priority, then with sagging zones first. Those at 1 pu or more, or unseen, are alike."""
    rank = {zone: pu // VOLTAGE_STEP_PU for zone, pu in zone_pu.items() if pu < 1.0}
    keys = [(priority, rank.get(zone, math.inf), turn) for priority, zone, _, turn in feeders]
    return sorted(range(len(keys)), key=keys.__getitem__)


def choose(
    mw: Sequence[float], priority: Sequence[int], need_mw: float, close_enough: float = CLOSE_ENOUGH
) -> list[int]:
    """Positions of feeders that cover the need, or of all of them if they cannot.

    The feeders come sorted by priority and then by preference. A priority is used up before the next is
    touched, and the last one needed gives the least overshoot.
    """
    chosen: list[int] = []
    for _, members in groupby(range(len(mw)), key=priority.__getitem__):
        if need_mw <= 1e-9:
            break
        group = list(members)
        sizes = [mw[position] for position in group]
        if sum(sizes) > need_mw:
            return chosen + [group[position] for position in cover(sizes, need_mw, close_enough)]
        chosen += group
        need_mw -= sum(sizes)
    return chosen


def cover(sizes: Sequence[float], need: float, close_enough: float) -> list[int]:
    """Positions of the sizes that reach ``need`` with the least to spare, the earlier ones if it is close.

    A subset sum to four significant digits. Bit n of ``reachable[k]`` says whether some of the first k
    sizes add up to n units, so each size costs one shift.
    """
    unit = 10.0 ** (math.floor(math.log10(need)) - 3)
    goal = math.ceil(need / unit - 1e-6)
    units = [int(size / unit + 1e-6) for size in sizes]
    close = (1 << int(goal * close_enough) + 1) - 1
    useful = (1 << 2 * goal) - 1  # sizes under the goal never need to pass twice the goal
    reachable = [1]
    for count in units:
        sums = reachable[-1]
        reachable.append(sums | (sums << count) & useful if count < 2 * goal else sums)
        if reachable[-1] >> goal & close:
            break

    enough = reachable[-1] >> goal
    if not enough:
        return _cover_coarsely(sizes, need)
    total = goal + (enough & -enough).bit_length() - 1
    chosen = []
    for position in reversed(range(len(reachable) - 1)):
        if not reachable[position] >> total & 1:
            chosen.append(position)
            total -= units[position]
    return chosen[::-1]


def _cover_coarsely(sizes: Sequence[float], need: float) -> list[int]:
    """With no sum near the need: the small ones if rounding hid that they suffice, or one large one."""
    chosen, total = [], 0.0
    for position, size in enumerate(sizes):
        if size < need:
            chosen.append(position)
            total += size
            if total >= need:
                return chosen
    large = [position for position, size in enumerate(sizes) if size >= need]
    return [min(large, key=sizes.__getitem__)] if large else chosen
