"""Which feeders meet a need."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, groupby
from operator import attrgetter
from typing import NamedTuple

from controller.core.shedding.demand import Guide
from controller.core.shedding.feeders import FeederState
from models.decision.feeders import Candidate, choose

TIER = 2.0  # priority rules among feeders whose gains are within this factor of the best
BAND = 1.1  # gains within this factor are as good as each other
_PRIORITY, _MW = attrgetter("settings.priority"), attrgetter("mw")

Order = Callable[[Sequence[Candidate]], Sequence[int]]


class Choice(NamedTuple):
    feeders: Sequence[FeederState] = ()
    passed_over: Mapping[str, str] = {}  # feeder: why
    guide: Guide | None = None

    @property
    def mw(self) -> float:
        return sum(feeder.mw for feeder in self.feeders)


def by_priority(feeders: Iterable[FeederState], need_mw: float, room_mw: float, order: Order) -> Choice:
    """The feeders that cover the need within the room left under the cap, and why others were passed over.

    The feeders come in order of priority, so that a trip waits only for the priorities that it needs.
    """
    priorities = (group for _, group in groupby(feeders, _PRIORITY))
    candidates, reasons, offered_mw = [], [], 0.0
    for group in priorities:
        available, unavailable = _sift(group, room_mw)
        candidates += available
        reasons += unavailable
        if (offered_mw := offered_mw + sum(map(_MW, available))) > need_mw:
            break
    positions = order([Candidate(f.settings.priority, f.settings.zone, f.mw, f.turn) for f in candidates])
    candidates = [candidates[position] for position in positions]
    picks = choose(
        [f.mw for f in candidates], [f.settings.priority for f in candidates], min(need_mw, room_mw)
    )
    chosen = _within([candidates[pick] for pick in picks], room_mw)
    taken = set(picks[: len(chosen)])
    reasons += [(f, "others fit better") for position, f in enumerate(candidates) if position not in taken]
    if not (covered := sum(map(_MW, chosen)) >= need_mw - 1e-6):
        available, unavailable = _sift(chain.from_iterable(priorities), room_mw)
        reasons += unavailable + [(feeder, "others fit better") for feeder in available]
    return Choice(chosen, _passed_over(reasons, chosen, covered))


def by_gain(
    feeders: Iterable[FeederState], guide: Guide, need: float, room_mw: float, *, need_is_mw: bool
) -> Choice:
    """The same by tier of gain, then priority, then gain. The need is in MW, or else in MW times gain."""

    def gain(feeder: FeederState) -> float:
        return guide.gains.get(feeder.settings.name, 0.0)

    def worth(feeder: FeederState) -> float:
        return feeder.mw if need_is_mw else feeder.mw * gain(feeder)

    def useful_gain(feeder: FeederState) -> float:
        """Relief beyond the need is no gain, or a large feeder would go for a few amperes."""
        return gain(feeder) if need_is_mw else min(gain(feeder), need / feeder.mw)

    available, reasons = _sift(feeders, room_mw)
    reasons += [(f, "would help too little, or do harm") for f in available if gain(f) <= 0]
    candidates = [feeder for feeder in available if gain(feeder) > 0]
    rank = _ranking(useful_gain, max(map(useful_gain, candidates), default=0.0))
    candidates.sort(key=lambda feeder: (rank(feeder), feeder.turn))
    ranks = list(map(rank, candidates))
    groups = {each: number for number, each in enumerate(ranks)}
    goal = min(need, room_mw) if need_is_mw else need
    picks = choose(list(map(worth, candidates)), [groups[each] for each in ranks], goal)
    if not need_is_mw:  # the last one needed may be enough without some of those before it
        spare = sum(worth(candidates[pick]) for pick in picks) - need
        for pick in reversed(picks[:-1]):
            if worth(candidates[pick]) <= spare:
                spare -= worth(candidates[pick])
                picks.remove(pick)
    chosen = _within([candidates[pick] for pick in picks], room_mw)
    taken, rivals = set(picks[: len(chosen)]), {ranks[pick] for pick in picks}
    reasons += [
        (feeder, "others fit better" if ranks[position] in rivals else "others help more for each MW")
        for position, feeder in enumerate(candidates)
        if position not in taken
    ]
    return Choice(chosen, _passed_over(reasons, chosen, sum(map(worth, chosen)) >= need - 1e-6), guide)


def over_the_cap(feeder: FeederState, room_mw: float) -> str | None:
    return "over the event's cap" if feeder.mw > room_mw + 1e-9 else None


def _ranking(
    gain: Callable[[FeederState], float], best: float
) -> Callable[[FeederState], tuple[int, int, int]]:
    def rank(feeder: FeederState) -> tuple[int, int, int]:
        behind = math.log(best) - math.log(gain(feeder))
        return int(behind / math.log(TIER)), feeder.settings.priority, int(behind / math.log(BAND))

    return rank


def _sift(
    feeders: Iterable[FeederState], room_mw: float
) -> tuple[list[FeederState], list[tuple[FeederState, str]]]:
    candidates, reasons = [], []
    for feeder in feeders:
        if why := feeder.unavailable() or over_the_cap(feeder, room_mw):
            reasons.append((feeder, why))
        else:
            candidates.append(feeder)
    return candidates, reasons


def _within(chosen: list[FeederState], room_mw: float) -> list[FeederState]:
    while sum(feeder.mw for feeder in chosen) > room_mw + 1e-9:
        chosen.pop()
    return chosen


def _passed_over(
    reasons: Iterable[tuple[FeederState, str]], chosen: Sequence[FeederState], covered: bool
) -> dict[str, str]:
    reached = max(feeder.settings.priority for feeder in chosen) if chosen and covered else math.inf
    return {f.settings.name: why for f, why in reasons if f.settings.priority <= reached}
