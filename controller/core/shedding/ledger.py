"""The account of trips: which were ordered, confirmed or failed, and what each earns in the event."""

from __future__ import annotations

import math
from collections.abc import Mapping

from controller.core.measurement.evidence import Screen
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
from controller.core.shedding.event import Event
from controller.core.shedding.feeders import FeederState, zone_loads
from controller.core.shedding.life import Cause, Life
from controller.core.shedding.memory import Restart
from controller.settings.scheme import Scheme

USUAL_CAP_PERCENT = 50.0


class Ledger:
    """It never judges whether load should go."""

    def __init__(self, scheme: Scheme, screen: Screen, outbox: Outbox) -> None:
        self.settings, self.outbox, self._screen = scheme.settings, outbox, screen
        self.armed = scheme.settings.mode == "armed"
        self.feeders: Mapping[str, FeederState] = {f.name: FeederState(f) for f in scheme.feeders}
        self.largest_mw = self._largest_mw()  # kept ready, since a trip waits for the cap
        self.event = Event()
        self.events = 0
        self.awaited: dict[str, float] = {}  # each feeder that is `TRIPPING`: when it must be open
        self.restart = Restart()
        self.loads_s = -math.inf  # when the zones' loads were last counted, on the evidence's clock
        self.seen_s = -math.inf  # when this event last had evidence or a trip, on the monotonic clock

    @property
    def clock_s(self) -> float:
        return self._screen.clock_s

    def cap_mw(self) -> float:
        """Unless it is set, the cap leaves room for every stage and for rounding up to a whole feeder."""
        if (percent := self.settings.supervision.max_shed_percent) is not None:
            return percent / 100 * self.event.load_mw()
        percent = max(USUAL_CAP_PERCENT, sum(stage.shed_percent for stage in self.settings.stages))
        return percent / 100 * self.event.load_mw() + self.largest_mw

    def refresh_loads(self, clock_s: float) -> None:
        if not (self.restart.crediting and self.event.zone_load_mw):
            self.event.zone_load_mw, self.loads_s = zone_loads(self.feeders.values()), clock_s
            self.largest_mw = self._largest_mw()

    def shed(self, demand: Demand, choice: Choice, now_s: float) -> None:
        chosen, passed_over, guide = choice
        event, outbox, self.seen_s = self.event, self.outbox, now_s
        self._begin()
        credit_mw = event.shed_mw(demand.zone)
        for feeder in chosen:
            name = feeder.settings.name
            self._credit(feeder, feeder.mw)
            if self.armed:
                feeder.tripped_mw, feeder.turn = feeder.mw, self.events
                feeder.move(Cause.TRIP if feeder.has_status else Cause.LATCH)
                if feeder.life is Life.TRIPPING:
                    self.awaited[name] = now_s + self.settings.supervision.confirm_s
                outbox.add(Trip(outbox.time_s, name, feeder.mw, demand.reason))

        if chosen or event.recorded.get((demand.reason, demand.zone)) != demand.total_mw:
            event.recorded[demand.reason, demand.zone] = demand.total_mw
            outbox.add(
                Decision(
                    outbox.time_s,
                    demand.reason,
                    self.armed,
                    demand.zone,
                    demand.total_mw,
                    credit_mw,
                    {feeder.settings.name: feeder.mw for feeder in chosen},
                    dict(passed_over),
                    demand.inputs,
                    demand.distance,
                    guide.title if guide else None,
                    {f.settings.name: guide.gains[f.settings.name] for f in chosen} if guide else {},
                )
            )
            if event.shed_mw(demand.zone) < demand.total_mw - 1e-6:
                why = "more is needed than the available feeders and the event's cap allow"
                outbox.alarm("shortfall", demand.zone or "", why)

    def hear(self, name: str, closed: bool | None) -> None:
        """Take a breaker's status: it may confirm a trip, undo one, or settle a restart's account."""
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
            self._hear_open(feeder)

    def fail(self, name: str, cause: Cause, why: str) -> None:
        self._move(self.feeders[name], cause)
        self._credit(self.feeders[name], None)
        self.outbox.add(TripFailed(self.outbox.time_s, name, why))
        self.outbox.alarm("trip", name, why)

    def release(self, feeder: FeederState) -> None:
        self._move(feeder, Cause.RELEASE)
        self.outbox.alarm("trip", feeder.settings.name, None)

    def end(self) -> None:
        if self.event.begun:
            self.outbox.add(EventEnded(self.outbox.time_s, self.event.shed_mw()))
        self.event, self.restart.crediting = Event(), False
        for feeder in self.feeders.values():
            feeder.move(Cause.EVENT_END)

    def _move(self, feeder: FeederState, cause: Cause) -> bool:
        if moved := feeder.move(cause):
            self.awaited.pop(feeder.settings.name, None)
        return moved

    def _hear_open(self, feeder: FeederState) -> None:
        name, in_its_event = feeder.settings.name, self.event.begun and feeder.turn == self.events
        if self._move(feeder, Cause.OPENED if in_its_event else Cause.OPENED_LATE):
            if in_its_event:
                self._credit(feeder, feeder.tripped_mw)
            self.outbox.add(Confirmed(self.outbox.time_s, name, feeder.tripped_mw))
            self.outbox.alarm("trip", name, None)

    def _hear_closed(self, feeder: FeederState, was: bool | None) -> None:
        name, alarm = feeder.settings.name, self.outbox.alarm
        moved = self._move(feeder, Cause.FOUND_CLOSED if was is None else Cause.CLOSED)
        credited = name in self.event.shed
        if feeder.life is Life.IN_SERVICE:
            if moved:  # the link is back and the trip never ran
                alarm("trip", name, None)
            elif credited and self.restart.crediting and not was:
                self._credit(feeder, None)  # it was found open, and gives no relief now
        elif credited and feeder.has_status and feeder.life in (Life.LATCHED, Life.RECLOSED):
            self._credit(feeder, None)
            alarm("trip", name, "its breaker closed again during the event")
        elif feeder.is_latched_in_vain and not was:
            alarm("trip", name, "its breaker is closed, but it cannot be shed again until a reset")

    def _largest_mw(self) -> float:
        return max((feeder.mw for feeder in self.feeders.values()), default=0.0)

    def _begin(self) -> None:
        event = self.event
        if not event.begun:
            event.begun = True
            self.events += 1
            self.outbox.add(EventBegan(self.outbox.time_s, event.load_mw()))
            for name, (_, mw) in event.shed.items():  # only a restart gives credit before an event
                self._found_open(self.feeders[name], mw, self.restart.was_armed)

    def _credit(self, feeder: FeederState, mw: float | None) -> None:
        """Count a feeder as off in this event, or with None, as on."""
        if mw is None:
            self.event.shed.pop(feeder.settings.name, None)
        else:
            self.event.shed[feeder.settings.name] = feeder.settings.zone, mw
        self.event.switched_s = self.clock_s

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

    def _found_open(self, feeder: FeederState, mw: float, ours: bool) -> None:
        """It may have been our trip, so it is latched. It may have been a crew, so we never close it."""
        if ours := ours and not (feeder.settings.protected or feeder.blocked):
            feeder.move(Cause.LATCH)
            feeder.tripped_mw, feeder.turn = mw, self.events
        self.outbox.add(FoundOpen(self.outbox.time_s, feeder.settings.name, mw, ours))
