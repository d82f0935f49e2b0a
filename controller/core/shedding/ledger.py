"""The account of trips: which were ordered, confirmed or failed, and what each earns in the event."""

from __future__ import annotations

import math
from collections.abc import Mapping

from controller.core.measurement.evidence import Evidence
from controller.core.measurement.screen import Screen
from controller.core.messages.outbox import Outbox
from controller.core.messages.records import (
    Confirmed,
    Decision,
    EventBegan,
    EventEnded,
    FoundOpen,
    Trip,
    TripFailed,
)
from controller.core.shedding.choice import Choice
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import LAG_S, Area, Event
from controller.core.shedding.feeders import FeederState, zone_loads
from controller.core.shedding.life import Cause, Life
from controller.core.shedding.memory import Restart
from controller.settings.scheme import Scheme

USUAL_CAP_PERCENT = 50.0
FASTEST_S = 0.1  # from a trip to the first frame without its load, however soon its status comes
_SHOWS_S = 0.03  # from a status to the first frame without the load, if the frames are on time
VANISHED_SHARE = 0.1  # of what a feeder carried; the meter of an open one reads less
_SHORT = "more is needed than the available feeders and the event's cap allow"
_UNCONFIRMED = "trips are unconfirmed and show no relief, and no more feeders may go in their place"


class Ledger:
    """It never judges whether load should go."""

    def __init__(self, scheme: Scheme, screen: Screen, outbox: Outbox) -> None:
        self.settings, self.outbox, self._screen = scheme.settings, outbox, screen
        self.armed = scheme.settings.mode == "armed"
        self.paired = scheme.settings.pair is not None
        self.feeders: Mapping[str, FeederState] = {f.name: FeederState(f) for f in scheme.feeders}
        # Kept ready, since a trip waits for the cap.
        self.largest_mw = max((feeder.mw for feeder in self.feeders.values()), default=0.0)
        self.event = Event()
        self.events = 0
        self.awaited: dict[str, float] = {}  # each feeder that is `TRIPPING`: when it must be open
        self._unconfirmed: dict[str, None] = {}  # an ordered set, of this event's
        self._opening_until_s = -math.inf
        self.restart = Restart()
        self.loads_s = -math.inf  # when the zones' loads were last counted, on the evidence's clock
        self.seen_s = -math.inf  # when this event last had evidence or a trip, on the monotonic clock

    @property
    def clock_s(self) -> float:
        return self._screen.clock_s

    @property
    def is_opening(self) -> bool:
        return bool(self.awaited) or self.clock_s <= self._opening_until_s

    @property
    def is_lagging(self) -> bool:
        return self.paired and self.clock_s <= self._opening_until_s + LAG_S

    def cap_mw(self, area: Area = None) -> float:
        """Unless it is set, the cap leaves room for every stage and for rounding up to a whole feeder."""
        if (percent := self.settings.supervision.max_shed_percent) is not None:
            return percent / 100 * self.event.load_mw(area)
        percent = max(USUAL_CAP_PERCENT, sum(stage.shed_percent for stage in self.settings.stages))
        return percent / 100 * self.event.load_mw(area) + self.largest_mw

    def refresh_loads(self, clock_s: float) -> None:
        if not (self.restart.crediting and self.event.zone_load_mw):
            if self.paired:
                for feeder in self.feeders.values():
                    feeder.vanished = False
            self.event.zone_load_mw, self.loads_s = zone_loads(self.feeders.values()), clock_s
            self.largest_mw = max(sizes_mw := [feeder.mw for feeder in self.feeders.values()], default=0.0)
            for feeder, mw in zip(self.feeders.values(), sizes_mw, strict=True):
                feeder.carried_mw = mw if feeder.closed else 0.0

    def meter(self, feeder: FeederState, mw: float | None) -> bool:
        """Take a live MW, and say whether it is plausible.

        In a pair, a feeder whose load vanishes keeps its place and its MW until its status comes.
        Otherwise the slower member would pass over what the other has tripped, and shed the next ones.
        """
        live = feeder.set_live_mw(mw)
        if self.paired:
            feeder.vanished = live and abs(feeder.live_mw or 0.0) < VANISHED_SHARE * feeder.carried_mw
        self.largest_mw = max(self.largest_mw, feeder.mw)
        return live

    def shed(self, demand: Demand, choice: Choice, evidence: Evidence | None, now_s: float) -> None:
        chosen, passed_over, guide = choice
        event, outbox, self.seen_s = self.event, self.outbox, now_s
        self._begin()
        credit_mw = event.shed_mw(area := demand.area)
        if event.is_covered_in_doubt(demand.total_mw, area):
            event.stand_ins.update(feeder.settings.name for feeder in chosen)
        chosen_mw = {feeder.settings.name: feeder.mw for feeder in chosen}
        if chosen:
            event.credit({name: (self.feeders[name].settings.zone, mw) for name, mw in chosen_mw.items()})
            event.switched_s = self.clock_s
            if self.armed:
                self._trip(chosen_mw, demand.reason, evidence, now_s)
            else:
                event.unsent.update(chosen_mw)

        if chosen or event.recorded.get((demand.reason, area)) != demand.total_mw:
            event.recorded[demand.reason, area] = demand.total_mw
            outbox.add(
                Decision(
                    outbox.time_s,
                    demand.reason,
                    self.armed,
                    demand.zone,
                    demand.total_mw,
                    credit_mw,
                    chosen_mw,
                    dict(passed_over),
                    demand.inputs,
                    demand.distance,
                    guide.title if guide else None,
                    {f.settings.name: guide.gains[f.settings.name] for f in chosen} if guide else {},
                )
            )
            self._warn_of_shortfall(area)
        elif event.doubted:
            self._warn_of_shortfall(area)

    def hear(self, name: str, closed: bool | None, disturbed: bool) -> None:
        """Take a breaker's status: it may confirm a trip or undo one, or show another scheme's."""
        feeder = self.feeders[name]
        was, feeder.closed = feeder.closed, closed
        if closed is not None:
            self._reconcile(feeder)
        unknown = closed is None and not feeder.settings.protected
        cause = "its status is unknown" if feeder.has_status else "no DNP3 master is connected"
        self.outbox.alarm("breaker", name, f"{cause}, so it cannot be shed" if unknown else None)
        if closed:
            self._hear_closed(feeder, was)
        elif closed is False:
            self._hear_open(feeder, disturbed)

    def review(self, evidence: Evidence | None) -> bool:
        """An unconfirmed trip has credit until its relief is seen to be missing. True if one lost it."""
        if not self._unconfirmed:
            return False
        event, lost = self.event, False
        for name in list(self._unconfirmed):
            feeder = self.feeders[name]
            if feeder.life is not Life.UNCONFIRMED or not (name in event.shed or name in event.doubted):
                del self._unconfirmed[name]
                continue
            relief = feeder.gives_relief(_island_hz(feeder, evidence))
            if relief and name in event.doubted:
                self._credit(feeder, feeder.tripped_mw)
            elif relief is False and name in event.shed:
                self._doubt(feeder)
                lost = True
        return lost

    def fail(self, name: str, cause: Cause, why: str) -> None:
        self._move(self.feeders[name], cause)
        if cause is Cause.TIMEOUT:
            self._unconfirmed[name] = None
        else:
            self._credit(self.feeders[name], None)
        self.outbox.add(TripFailed(self.outbox.time_s, name, why))
        self.outbox.alarm("trip", name, why)

    def release(self, feeder: FeederState) -> None:
        self._move(feeder, Cause.RELEASE)
        self.outbox.alarm("trip", feeder.settings.name, None)

    def end(self) -> None:
        if (event := self.event).begun:
            ours_mw = sum(mw for name, (_, mw) in event.shed.items() if name not in event.foreign)
            self.outbox.add(EventEnded(self.outbox.time_s, ours_mw))
        self.event, self.restart.crediting = Event(), False
        for feeder in self.feeders.values():
            feeder.move(Cause.EVENT_END)

    def _trip(
        self, chosen_mw: Mapping[str, float], reason: str, evidence: Evidence | None, now_s: float
    ) -> None:
        """The first trip leaves when the last is booked, so the loop holds only what differs between them."""
        confirm_s, time_s, add = self.settings.supervision.confirm_s, self.outbox.time_s, self.outbox.add
        zone_hz: dict[str, float] = {}
        opens_s, trip, tripping = 0.0, Cause.TRIP, Life.TRIPPING
        for name, mw in chosen_mw.items():
            feeder = self.feeders[name]
            if (zone := feeder.settings.zone) not in zone_hz:
                zone_hz[zone] = _island_hz(feeder, evidence)
            feeder.tripped_mw, feeder.tripped_hz, feeder.turn = mw, zone_hz[zone], self.events
            has_status = feeder.settings.has_status
            feeder.move(trip if has_status else Cause.LATCH)
            if feeder.life is tripping:
                self.awaited[name] = now_s + confirm_s
            opens_s = max(opens_s, FASTEST_S if has_status else confirm_s)
            add(Trip(time_s, name, mw, reason))
        self._opening_until_s = max(self._opening_until_s, self.clock_s + opens_s)

    def _move(self, feeder: FeederState, cause: Cause) -> bool:
        if moved := feeder.move(cause):
            self.awaited.pop(feeder.settings.name, None)
        return moved

    def _hear_open(self, feeder: FeederState, disturbed: bool) -> None:
        name, in_its_event = feeder.settings.name, self.event.begun and feeder.turn == self.events
        if self._move(feeder, Cause.OPENED if in_its_event else Cause.OPENED_LATE):
            if in_its_event:
                self._credit(feeder, feeder.tripped_mw)
            self.outbox.add(Confirmed(self.outbox.time_s, name, feeder.tripped_mw))
            self.outbox.alarm("trip", name, None)
        elif disturbed and feeder.has_status and feeder.carried_mw > 0 and not feeder.held_open:
            self._credit(feeder, feeder.carried_mw)
            self.event.foreign.add(name)
        feeder.carried_mw, feeder.vanished = 0.0, False
        # Only once in an event, or a chattering contact would keep both members' models waiting.
        if self.paired and name in self.event.shed and name not in self.event.heard:
            self.event.heard[name] = feeder.settings.zone, self.clock_s
            self._opening_until_s = max(self._opening_until_s, self.clock_s + _SHOWS_S)

    def _hear_closed(self, feeder: FeederState, was: bool | None) -> None:
        name, alarm = feeder.settings.name, self.outbox.alarm
        moved = self._move(feeder, Cause.FOUND_CLOSED if was is None else Cause.CLOSED)
        credited = name in self.event.shed
        feeder.carried_mw = feeder.carried_mw or feeder.mw
        if name in self.event.foreign:
            self._credit(feeder, None)
        elif feeder.life is Life.IN_SERVICE:
            if moved:  # the link is back and the trip never ran
                self._doubt(feeder)
                alarm("trip", name, None)
            elif credited and self.restart.crediting and not was:
                self._credit(feeder, None)  # it was found open, and gives no relief now
        elif credited and feeder.has_status and feeder.life in (Life.LATCHED, Life.RECLOSED):
            self._credit(feeder, None)
            alarm("trip", name, "its breaker closed again during the event")
        elif feeder.is_latched_in_vain and not was:
            alarm("trip", name, "its breaker is closed, but it cannot be shed again until a reset")

    def _begin(self) -> None:
        event = self.event
        if not event.begun:
            event.begun = True
            self.events += 1
            self.outbox.add(EventBegan(self.outbox.time_s, event.load_mw()))
            for name, (_, mw) in event.shed.items():
                if name not in event.foreign:  # then it was found open after a restart
                    self._found_open(self.feeders[name], mw, self.restart.was_armed)

    def _credit(self, feeder: FeederState, mw: float | None) -> None:
        """Count a feeder as off in this event, or with None, as on."""
        event, name = self.event, feeder.settings.name
        event.credit({name: (feeder.settings.zone, mw or 0.0)})
        if mw is None:
            del event.shed[name]
        event.switched_s = self.clock_s

    def _doubt(self, feeder: FeederState) -> None:
        """It earns no credit, but counts towards every limit."""
        if entry := self.event.shed.get(name := feeder.settings.name):
            self._credit(feeder, None)
            self.event.doubted[name] = entry

    def _warn_of_shortfall(self, area: Area) -> None:
        event, why = self.event, None
        if event.shed_mw(area) < max(mw for (_, where), mw in event.recorded.items() if where == area) - 1e-6:
            why = _UNCONFIRMED if event.doubted_mw(area) else _SHORT
        self.outbox.alarm("shortfall", area if isinstance(area, str) else ", ".join(sorted(area or ())), why)

    def _reconcile(self, feeder: FeederState) -> None:
        """A breaker that opened while nobody watched may be a trip that left just before a crash."""
        restart, name = self.restart, feeder.settings.name
        restart.unheard.discard(name)
        mw = restart.closed_mw.pop(name, None)
        if mw is None or feeder.closed or feeder.latched:
            return
        if restart.crediting:
            if restart.was_armed and restart.was_picked_up:
                self._begin()
            self._credit(feeder, mw)
        ours = restart.was_armed and (restart.was_picked_up or (restart.crediting and self.event.begun))
        self._found_open(feeder, mw, ours)
        feeder.carried_mw = 0.0

    def _found_open(self, feeder: FeederState, mw: float, ours: bool) -> None:
        """It may have been our trip, so it is latched. It may have been a crew, so we never close it."""
        if ours := ours and not (feeder.settings.protected or feeder.blocked):
            feeder.move(Cause.LATCH)
            feeder.tripped_mw, feeder.turn = mw, self.events
        self.outbox.add(FoundOpen(self.outbox.time_s, feeder.settings.name, mw, ours))


def _island_hz(feeder: FeederState, evidence: Evidence | None) -> float:
    return evidence.island_of(feeder.settings.zone).frequency_hz if evidence else math.nan
