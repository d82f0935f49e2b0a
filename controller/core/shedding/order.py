"""The order that both members of a pair follow, so that together they shed only the longer run.

It rests on the settings and the studies alone. What a member measures says only how far down it goes,
and which feeders it may not take.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from controller.core.shedding.choice import TIER, Choice, over_the_cap
from controller.core.shedding.demand import Guide
from controller.core.shedding.feeders import FeederState
from controller.settings.schema import Feeder


def place(feeder: Feeder) -> tuple[int, float]:
    """Small ones first within a priority, so that the last one taken overshoots a small need by little."""
    return feeder.priority, feeder.mw


def from_the_top(
    feeders: Iterable[FeederState],
    need: float,
    room_mw: float,
    guide: Guide | None = None,
    *,
    need_is_mw: bool = True,
) -> Choice:
    """The first feeders that cover the need, which is in MW, or else in MW times gain. They come in order."""
    chosen, passed_over = [], {}
    for feeder in _by_usual_gain(feeders, guide) if guide else feeders:
        if need <= 1e-6:
            break
        name = feeder.settings.name
        gain = guide.gains.get(name, 0.0) if guide else 1.0
        if why := feeder.unavailable() or over_the_cap(feeder, room_mw):
            passed_over[name] = why
        elif gain <= 0:
            passed_over[name] = "would help too little, or do harm"
        else:
            chosen.append(feeder)
            room_mw -= feeder.mw
            need -= feeder.mw if need_is_mw else feeder.mw * gain
    return Choice(chosen, passed_over, guide)


def _by_usual_gain(feeders: Iterable[FeederState], guide: Guide) -> list[FeederState]:
    """By tiers, as one daemon goes, but of gains that do not depend on which outage a member infers."""
    best = max(guide.usual.values(), default=0.0)

    def tier(feeder: FeederState) -> float:
        gain = guide.usual.get(feeder.settings.name, 0.0)
        return int(math.log(best / gain, TIER)) if gain > 0 else math.inf

    return sorted(feeders, key=tier)
