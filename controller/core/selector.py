"""Where load may go, and how much of it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from controller.core.measurement.evidence import Evidence
from controller.core.policies.siting import Siting
from controller.core.shedding.choice import Choice, Order, by_gain, by_priority
from controller.core.shedding.demand import Demand, Guide, Relief
from controller.core.shedding.event import Area, is_in
from controller.core.shedding.feeders import FeederState
from controller.core.shedding.ledger import Ledger
from controller.core.shedding.order import from_the_top, place
from models.decision.feeders import lag_order, sag_order

REPLACEMENT_LIMIT = 2.0  # times the need, for all that was tripped, whether it is confirmed or not


class Selector:
    """Turns a demand into feeders. Without evidence, as for a person's order, every zone is open to it."""

    def __init__(self, ledger: Ledger, siting: Siting | None) -> None:
        self._ledger, self._siting = ledger, siting
        feeders = (feeder.settings for feeder in ledger.feeders.values())
        self._in_order = [
            f.name for f in sorted(feeders, key=place if ledger.paired else lambda f: f.priority)
        ]

    def select(self, demand: Demand, evidence: Evidence | None, anywhere: bool = False) -> Choice:
        area, event = demand.area, self._ledger.event
        if (need_mw := demand.total_mw - event.shed_mw(area)) <= 1e-6:
            return Choice()
        room_mw, known = self._room_mw(demand, evidence), None if anywhere else evidence
        if not event.is_covered_in_doubt(demand.total_mw, area):
            need_mw -= event.doubted_mw(area) if event.doubted else 0.0
            return self._cover(demand, self._still_on(area, known), need_mw, room_mw, evidence)

        if demand.is_measured:  # the doubted trips' relief is missing, whatever stood in for them
            return self._cover(demand, self._still_on(area, known), need_mw, room_mw, evidence)

        # Stand-ins for doubted trips: no more of them than there were trips, so large ones if need be.
        count = len({*event.shed, *event.doubted} - event.foreign - event.stand_ins) - len(event.stand_ins)
        if count <= 0:
            return Choice()
        choice = self._cover(demand, self._still_on(area, known), need_mw, room_mw, evidence)
        if self._ledger.paired:  # they come next in the order, whatever their size
            return choice
        if len(choice.feeders) > count:
            large = (f for f in self._still_on(area, known) if f.mw >= min(need_mw, room_mw) / count)
            if (fewer := self._cover(demand, large, need_mw, room_mw, evidence)).feeders:
                choice = fewer
        return choice._replace(feeders=sorted(choice.feeders, key=lambda feeder: -feeder.mw)[:count])

    def _cover(
        self,
        demand: Demand,
        feeders: Iterable[FeederState],
        need_mw: float,
        room_mw: float,
        evidence: Evidence | None,
    ) -> Choice:
        if evidence is None:
            return self._by_priority(feeders, need_mw, room_mw, partial(sag_order, zone_pu={}))
        if demand.zone and self._siting and (guide := self._siting.for_zone(demand.zone, evidence)):
            return self._by_gain(feeders, guide, need_mw, room_mw, need_is_mw=True)
        order: Order = partial(sag_order, zone_pu=evidence.zone_pu)
        if demand.lag_rad:
            order = partial(lag_order, lag_rad=demand.lag_rad)
        if not (last := {zone for island in evidence.islands for zone in island.doubtful}):
            return self._by_priority(feeders, need_mw, room_mw, order)
        feeders = list(feeders)
        placed = (f for f in feeders if f.settings.zone not in last)
        sure = self._by_priority(placed, need_mw, room_mw, order)
        if sure.mw >= need_mw - 1e-6:
            return sure
        doubtful = (f for f in feeders if f.settings.zone in last)
        rest = self._by_priority(doubtful, need_mw - sure.mw, room_mw - sure.mw, order)
        return Choice([*sure.feeders, *rest.feeders], {**sure.passed_over, **rest.passed_over})

    def relieve(self, demand: Demand, relief: Relief, evidence: Evidence | None) -> tuple[Demand, Choice]:
        """For a line. The demand's MW follow from the choice."""
        event, need_a = self._ledger.event, relief.need_a - relief.given_a(self._ledger.event)
        demand, choice = replace(demand, total_mw=math.inf), Choice()
        for _ in range(2 if event.doubted else 1):  # the limit on replacement needs those MW
            room_mw = self._room_mw(demand, evidence)
            feeders = self._still_on(None, evidence)
            choice = self._by_gain(feeders, relief.guide, need_a, room_mw, need_is_mw=False)
            demand = replace(demand, total_mw=event.shed_mw() + choice.mw)
        return demand, choice

    def _by_priority(
        self, feeders: Iterable[FeederState], need_mw: float, room_mw: float, order: Order
    ) -> Choice:
        if self._ledger.paired:
            return from_the_top(feeders, need_mw, room_mw)
        return by_priority(feeders, need_mw, room_mw, order)

    def _by_gain(
        self, feeders: Iterable[FeederState], guide: Guide, need: float, room_mw: float, *, need_is_mw: bool
    ) -> Choice:
        if self._ledger.paired:
            return from_the_top(feeders, need, room_mw, guide, need_is_mw=need_is_mw)
        return by_gain(feeders, guide, need, room_mw, need_is_mw=need_is_mw)

    def _still_on(self, area: Area, evidence: Evidence | None) -> Iterator[FeederState]:
        """In order of priority, and never in an island with a surplus."""
        barred: set[str] = set()
        if evidence:
            nominal_hz = self._ledger.settings.nominal_hz
            for island in evidence.islands:
                has_surplus = evidence.is_split and island.frequency_hz > nominal_hz
                barred |= island.zones if has_surplus else island.parting
        shed, feeders = self._ledger.event.shed, self._ledger.feeders
        on = (feeders[name] for name in self._in_order if name not in shed)
        if area is None and not barred:
            return on
        return (f for f in on if is_in(f.settings.zone, area) and f.settings.zone not in barred)

    def _room_mw(self, demand: Demand, evidence: Evidence | None) -> float:
        ledger, event, area = self._ledger, self._ledger.event, demand.area
        limits_mw: list[tuple[Area, float]] = [(None, ledger.cap_mw()), (area, demand.most_mw)]
        if evidence and evidence.is_split and area:
            island = demand.island or evidence.island_of(demand.zone or "").zones
            limits_mw.append((island, ledger.cap_mw(island)))
        if doubted_mw := [mw for zone, mw in event.doubted.values() if is_in(zone, area)]:
            # A measured demand asks only for what is still missing, which is less than the event's need.
            need_mw = max(demand.total_mw, event.asked_mw() if demand.is_measured else 0.0, *doubted_mw)
            limits_mw.append((area, REPLACEMENT_LIMIT * need_mw))
        return max(0.0, min(mw - event.shed_mw(where) - event.doubted_mw(where) for where, mw in limits_mw))
