"""The decision: measurements and breaker reports in, trips and their reasons out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from controller.core.demand import Demand
from controller.core.event import CALM_S, Event
from controller.core.evidence import Evidence, Screen
from controller.core.feeders import FeederState, select
from controller.core.inputs import Frame, Reply
from controller.core.outbox import Outbox
from controller.core.policies import Policies
from controller.core.records import (
    Alarm,
    Confirmed,
    Decision,
    EventBegan,
    EventEnded,
    Record,
    Trip,
    TripFailed,
)
from controller.settings.scheme import Scheme

LOAD_REFRESH_S = 0.5
USUAL_CAP_PERCENT = 50.0


class Core:
    """Every method returns the records that the call gave rise to. The caller sends each `Trip` at once.

    ``now_s`` is a monotonic clock. Call `tick` about every 20 ms, so that silence is noticed too.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.armed = scheme.settings.mode == "armed"
        self.feeders: Mapping[str, FeederState] = {f.name: FeederState(f) for f in scheme.feeders}
        self.event = Event()
        self.evidence: Evidence | None = None
        self._settings = scheme.settings
        self._outbox = Outbox()
        self._screen = Screen(scheme, self._outbox)
        self._policies = Policies(scheme, self._outbox)
        self._demands: Sequence[Demand] = ()
        self._awaited: dict[str, float] = {}  # feeder: when its breaker must be open
        self._events = 0
        self._busy_s = self._loads_s = -math.inf

    @property
    def alarms(self) -> list[Alarm]:
        """Those that stand now."""
        return list(self._outbox.alarms.values())

    # What the grid says

    def measure(self, frame: Frame, now_s: float) -> list[Record]:
        self.evidence = evidence = self._screen.admit(frame, now_s)
        self._demands = ()
        if evidence is None:
            return self._outbox.take()
        if not self.event.zone_load_mw:
            self._refresh_loads(evidence.clock_s)
        self._demands = self._policies.demands(evidence, self.event)
        for demand in self._demands:
            if demand.pressing:
                self._meet(demand, now_s)

        if self._awaited or self._policies.busy:
            self._busy_s = evidence.clock_s
        elif self.event.begun:
            if evidence.clock_s - self._busy_s >= CALM_S:
                self._end_event()
        elif evidence.clock_s - self._loads_s >= LOAD_REFRESH_S:
            self._refresh_loads(evidence.clock_s)
        return self._outbox.take()

    def feeder_load(self, name: str, mw: float | None) -> list[Record]:
        """A feeder's measured MW, or None when that measurement is lost or stale."""
        live = self.feeders[name].set_live_mw(mw)
        why = None if live else "its live MW is absent or implausible, so the configured MW is used"
        self._outbox.alarm("feeder_load", name, why)
        return self._outbox.take()

    def breaker(self, name: str, closed: bool | None, now_s: float) -> list[Record]:
        """A feeder's breaker status. None, as when its outstation is down, keeps it from being chosen.

        A feeder without an outstation has no status: say True while its trip can be delivered.
        """
        feeder = self.feeders[name]
        was, feeder.closed = feeder.closed, closed
        unknown = closed is None and not feeder.settings.protected
        cause = "its status is unknown" if feeder.settings.outstation else "no DNP3 master is connected"
        self._outbox.alarm("breaker", name, f"{cause}, so it cannot be shed" if unknown else None)
        if closed is False and feeder.latched and (name in self._awaited or feeder.failed):
            self._awaited.pop(name, None)
            feeder.failed = False
            if self.event.begun:
                self._credit(feeder, feeder.tripped_mw)
            self._outbox.add(Confirmed(self._outbox.time_s, name, feeder.tripped_mw))
            self._outbox.alarm("trip", name, None)
        elif closed and was is None and feeder.failed:
            # The link is back and the trip never ran. It may be chosen afresh, if the need remains.
            feeder.failed = feeder.latched = False
            self._outbox.alarm("trip", name, None)
        elif closed and feeder.latched and feeder.settings.outstation and self._is_confirmed(name):
            self._credit(feeder, None)
            self._outbox.alarm("trip", name, "its breaker closed again during the event")
        return self._outbox.take()

    def reply(self, name: str, reply: Reply, now_s: float) -> list[Record]:
        """The outstation's answer to a trip. Without a clear no, the breaker still has its time to open."""
        if name in self._awaited and reply in (Reply.REFUSED, Reply.NOT_SENT):
            self.feeders[name].latched = False
            self._fail(name, f"the trip was {reply.value}")
            self._replace(now_s)
        return self._outbox.take()

    def tick(self, now_s: float) -> list[Record]:
        self._screen.tick(now_s)
        if overdue := [name for name, due_s in self._awaited.items() if now_s >= due_s]:
            for name in overdue:
                self._fail(name, "its breaker did not report open in time")
            self._replace(now_s)
        return self._outbox.take()

    # What people do

    def arm(self, armed: bool) -> list[Record]:
        if armed and not self.armed:
            # What monitor mode only pretended to shed earns no credit.
            self.event.shed = {n: shed for n, shed in self.event.shed.items() if self.feeders[n].latched}
        self.armed = armed
        return self._outbox.take()

    def block(self, name: str, blocked: bool) -> list[Record]:
        self.feeders[name].blocked = blocked
        self._outbox.alarm("blocked", name, "it is blocked, so it cannot be shed" if blocked else None)
        return self._outbox.take()

    def reset(self) -> list[Record]:
        """Release every latch and end the event. No breaker is closed."""
        self._awaited.clear()
        for name, feeder in self.feeders.items():
            feeder.latched = feeder.failed = False
            self._outbox.alarm("trip", name, None)
        self._end_event()
        return self._outbox.take()

    # Shedding

    def _meet(self, demand: Demand, now_s: float) -> None:
        event, outbox = self.event, self._outbox
        if not event.begun:
            event.begun = True
            self._events += 1
            outbox.add(EventBegan(outbox.time_s, event.load_mw()))
        credit_mw = event.shed_mw(demand.zone)
        chosen, passed_over = self._select(demand.total_mw - credit_mw, demand.zone)
        for feeder in chosen:
            name = feeder.settings.name
            self._credit(feeder, feeder.mw)
            if self.armed:
                feeder.latched, feeder.tripped_mw, feeder.turn = True, feeder.mw, self._events
                if feeder.settings.outstation:  # otherwise no status will come, and the trip counts as it is
                    self._awaited[name] = now_s + self._settings.supervision.confirm_s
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
                    passed_over,
                    demand.inputs,
                    demand.distance,
                )
            )
            if event.shed_mw(demand.zone) < demand.total_mw - 1e-6:
                why = "more is needed than the available feeders and the event's cap allow"
                outbox.alarm("shortfall", demand.zone or "", why)

    def _select(self, need_mw: float, zone: str | None) -> tuple[list[FeederState], dict[str, str]]:
        if need_mw <= 1e-6:
            return [], {}
        feeders = (
            feeder
            for name, feeder in self.feeders.items()
            if name not in self.event.shed and zone in (None, feeder.settings.zone)
        )
        zone_pu = self.evidence.zone_pu if self.evidence else {}
        return select(feeders, need_mw, self._cap_mw() - self.event.shed_mw(), zone_pu)

    def _cap_mw(self) -> float:
        """Unless it is set, the cap leaves room for every stage and for rounding up to a whole feeder."""
        if (percent := self._settings.supervision.max_shed_percent) is not None:
            return percent / 100 * self.event.load_mw()
        percent = max(USUAL_CAP_PERCENT, sum(stage.shed_percent for stage in self._settings.stages))
        return percent / 100 * self.event.load_mw() + max((f.mw for f in self.feeders.values()), default=0.0)

    def _is_confirmed(self, name: str) -> bool:
        return name in self.event.shed and name not in self._awaited

    def _credit(self, feeder: FeederState, mw: float | None) -> None:
        """Count a feeder as off in this event, or with None, as on."""
        if mw is None:
            self.event.shed.pop(feeder.settings.name, None)
        else:
            self.event.shed[feeder.settings.name] = feeder.settings.zone, mw
        self.event.switched_s = self._screen.clock_s

    def _fail(self, name: str, why: str) -> None:
        del self._awaited[name]
        self._credit(self.feeders[name], None)
        self.feeders[name].failed = True
        self._outbox.add(TripFailed(self._outbox.time_s, name, why))
        self._outbox.alarm("trip", name, why)

    def _replace(self, now_s: float) -> None:
        """Make up for failed trips, if the latest evidence is fresh and still shows the need."""
        if not self._screen.is_stale(now_s):
            for demand in self._demands:
                self._meet(demand, now_s)

    def _refresh_loads(self, clock_s: float) -> None:
        loads: dict[str, float] = {}
        for feeder in self.feeders.values():
            if feeder.closed is not False and (feeder.settings.outstation or not feeder.latched):
                loads[feeder.settings.zone] = loads.get(feeder.settings.zone, 0.0) + max(feeder.mw, 0.0)
        self.event.zone_load_mw, self._loads_s = loads, clock_s

    def _end_event(self) -> None:
        if self.event.begun:
            self._outbox.add(EventEnded(self._outbox.time_s, self.event.shed_mw()))
        self.event, self._demands = Event(), ()
        self._policies.forget()
        for feeder in self.feeders.values():
            # An unanswered trip may yet run, so it stays latched. A refused one may be tried again.
            feeder.failed &= feeder.latched
        for kind, subject in list(self._outbox.alarms):
            if kind == "shortfall":
                self._outbox.alarm(kind, subject, None)
