"""The decision: measurements and breaker reports in, trips and their reasons out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from controller.core.demand import Demand
from controller.core.event import CALM_S, Event
from controller.core.evidence import Evidence, Screen
from controller.core.feeders import BLOCKED, FeederState, select, zone_loads
from controller.core.inputs import Frame, Reply
from controller.core.memory import CREDIT_S, Memory, Restart, carry_over, event_of, recall, remember
from controller.core.outbox import Outbox
from controller.core.policies import Policies
from controller.core.records import (
    Alarm,
    Confirmed,
    Decision,
    EventBegan,
    EventEnded,
    FoundOpen,
    Record,
    Refused,
    Trip,
    TripFailed,
)
from controller.core.stages import frequency_needs
from controller.settings.scheme import Scheme

LOAD_REFRESH_S = 0.5
USUAL_CAP_PERCENT = 50.0
BY_HAND = "by hand"


class Core:
    """Every method returns the records that the call gave rise to. The caller sends each `Trip` at once.

    ``now_s`` is a monotonic clock. Call `tick` about every 20 ms, so that silence is noticed too.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.armed = scheme.settings.mode == "armed"
        self.feeders: Mapping[str, FeederState] = {f.name: FeederState(f) for f in scheme.feeders}
        self.event = Event()
        self.evidence: Evidence | None = None
        self.settings = scheme.settings
        self._outbox = Outbox()
        self._screen = Screen(scheme, self._outbox)
        self._policies = Policies(scheme, self._outbox)
        self._demands: Sequence[Demand] = ()
        self._awaited: dict[str, float] = {}  # feeder: when its breaker must be open
        self._events = 0
        self._busy_s = self._loads_s = -math.inf
        self._seen_s = -math.inf  # when this event last had evidence or a trip, on the monotonic clock
        self._by_hand: Demand | None = None  # stands until its trips are settled
        self._restart = Restart()

    @property
    def alarms(self) -> list[Alarm]:
        """Those that stand now."""
        return list(self._outbox.alarms.values())

    @property
    def stirring(self) -> bool:
        """A delay or a look is running, or a trip is on its way."""
        return self._policies.busy or bool(self._awaited)

    @property
    def awaiting(self) -> bool:
        return bool(self._awaited)

    @property
    def reconciling(self) -> bool:
        return bool(self._restart.unheard)

    @property
    def latched_mw(self) -> float:
        return sum(f.tripped_mw for f in self.feeders.values() if f.latched and not f.failed)

    def feeder(self, name: str) -> FeederState:
        if name not in self.feeders:
            raise Refused(f"there is no feeder {name!r}")
        return self.feeders[name]

    def fresh_evidence(self, now_s: float) -> Evidence | None:
        return None if self._screen.is_stale(now_s) else self.evidence

    def can_decide(self, now_s: float) -> bool:
        evidence = self.fresh_evidence(now_s)
        return not (evidence is None or math.isnan(evidence.agreed_hz) or self.reconciling)

    def preview(self) -> tuple[str, float, list[str]]:
        """What would go next: the reason, the MW still needed, and the feeders. Nothing changes."""
        event = self.event
        if not (event.zone_load_mw or self._restart.crediting):
            self._refresh_loads(-math.inf)
        needs = [(d.reason, d.total_mw - event.shed_mw(d.zone), d.zone) for d in self._demands if d.pressing]
        for reason, need_mw, zone in [*needs, *frequency_needs(self.settings, event)]:
            if need_mw > 1e-6:
                return reason, need_mw, [feeder.settings.name for feeder in self._select(need_mw, zone)[0]]
        return "no frequency stage is left", 0.0, []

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
        if closed is not None:
            self._reconcile(feeder)
        if closed:
            feeder.held_open = False
            if self._restart.crediting and name in self.event.shed and not (was or feeder.latched):
                self._credit(feeder, None)  # it was found open, and gives no relief now
        if (was is False) != (closed is False) and self._is_quiet():
            self.event.zone_load_mw = {}  # the next frame counts them again
        unknown = closed is None and not feeder.settings.protected
        cause = "its status is unknown" if feeder.settings.outstation else "no DNP3 master is connected"
        self._outbox.alarm("breaker", name, f"{cause}, so it cannot be shed" if unknown else None)
        if closed is False and feeder.latched and (name in self._awaited or feeder.failed):
            self._awaited.pop(name, None)
            feeder.failed, feeder.held_open = False, True
            if self.event.begun and feeder.turn == self._events:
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
        if not self._awaited:
            self._by_hand = None
        if self._restart.unheard and now_s >= self._restart.hold_until_s:
            self._restart.unheard.clear()
        if self.event.begun or self._restart.crediting:
            self._age_credit(now_s)
        return self._outbox.take()

    # What people do

    def arm(self, armed: bool) -> list[Record]:
        if armed and not self.armed:
            # What monitor mode only pretended to shed earns no credit.
            self.event.shed = {n: shed for n, shed in self.event.shed.items() if self.feeders[n].latched}
            self._policies.drop_pretence()
            self._demands = ()
        self.armed = armed
        return self._outbox.take()

    def block(self, name: str, blocked: bool) -> list[Record]:
        self.feeder(name).blocked = blocked
        self._outbox.alarm("blocked", name, BLOCKED if blocked else None)
        return self._outbox.take()

    def reset(self) -> list[Record]:
        """Release every latch and end the event. No breaker is closed."""
        self._awaited.clear()
        self._restart.was_armed = False  # so nothing found open later is latched
        for feeder in self.feeders.values():
            if feeder.latched or feeder.failed:
                self._release(feeder)
        self._end_event()
        return self._outbox.take()

    def release(self, name: str) -> list[Record]:
        """Release the latch of a feeder that has been restored."""
        self._release(self.feeders[name])
        return self._outbox.take()

    def shed_by_hand(self, what: float | Sequence[str], now_s: float) -> list[Record]:
        """So many MW more, or the named feeders: all of it, or `Refused`. It needs no evidence."""
        if not self.armed:
            raise Refused("monitor mode sends no control; arm first")
        if self.reconciling:
            raise Refused("the breakers' status is still being read after a start")
        if self._is_quiet() or not self.event.zone_load_mw:
            self._refresh_loads(self._screen.clock_s)
        shed_mw = self.event.shed_mw()
        if isinstance(what, int | float):
            chosen, passed_over = self._select(what, None)
            if not chosen or sum(feeder.mw for feeder in chosen) < what - 1e-6:
                raise Refused(f"the available feeders and the event's cap do not allow {what:g} MW")
            demand = self._by_hand = Demand(BY_HAND, shed_mw + what)
        else:
            chosen, passed_over = [self.feeder(name) for name in dict.fromkeys(what)], {}
            for feeder in chosen:
                if why := feeder.unavailable():
                    raise Refused(f"{feeder.settings.name} cannot be shed: {why}")
            demand = Demand(BY_HAND, shed_mw + sum(feeder.mw for feeder in chosen))
            if demand.total_mw > self._cap_mw() + 1e-9:
                raise Refused(f"that would pass the event's cap of {self._cap_mw():.1f} MW")
        self._busy_s = self._screen.clock_s
        self._shed(demand, chosen, passed_over, now_s)
        return self._outbox.take()

    # Restarts and reloads

    def memory(self) -> Memory:
        loads = self.event.zone_load_mw or zone_loads(self.feeders.values())
        memory = Memory(
            self.armed,
            self._events,
            self.event.begun,
            self.stirring,
            dict(loads),
            self._policies.stages.stirred(),
        )
        return remember(memory, self.feeders, self.event, self._awaited, self._restart)

    def resume(self, memory: Memory, age_s: float, now_s: float) -> list[Record]:
        """Begin where a core left off ``age_s`` ago, and shed nothing until the breakers have been heard."""
        fresh = abs(age_s) < CREDIT_S
        self._restart = Restart(
            {name for name, feeder in self.feeders.items() if not feeder.settings.protected},
            now_s + self.settings.supervision.reconcile_s,
            now_s + CREDIT_S - abs(age_s),
            dict(memory.closed_mw),
            memory.armed,
            memory.begun or memory.stirring,
            fresh,
        )
        self._events, self._seen_s, self._busy_s = memory.events, now_s - abs(age_s), self._screen.clock_s
        recall(memory, self.feeders, self._outbox)
        if fresh:
            self.event = event = event_of(memory, self.feeders)
            self._policies.stages.resume(memory.stirred)
            if event.begun:
                self._outbox.add(EventBegan(self._outbox.time_s, event.load_mw(), resumed=True))
            if self._restart.was_stirring:
                event.switched_s = self._screen.clock_s  # supervision follows what the fast path has missed
        return self._outbox.take()

    def succeed(self, old: Core) -> None:
        """Take over between events from a core with other settings, having watched the grid beside it.

        Its running delays go on. Whatever it decided while it only watched is void.
        """
        if self.event.begun:
            self._end_event()
        self._events, self._restart, self._seen_s = old._events, old._restart, old._seen_s
        self._busy_s = self._screen.clock_s
        self.feeders = carry_over(old.feeders, old.alarms, self.feeders, self._outbox)
        self.event = Event()
        if self._restart.crediting:
            shed = {name: shed for name, shed in old.event.shed.items() if name in self.feeders}
            self.event = Event(old.event.zone_load_mw, shed=shed)
        self._outbox.take()

    def conclude(self) -> list[Record]:
        """End the event, and keep every latch."""
        self._end_event()
        return self._outbox.take()

    def _reconcile(self, feeder: FeederState) -> None:
        """A breaker that opened while nobody watched may be a trip that left just before a crash."""
        restart, name = self._restart, feeder.settings.name
        restart.unheard.discard(name)
        mw = restart.closed_mw.pop(name, None)
        if mw is None or feeder.closed or feeder.latched:
            return
        if restart.crediting:
            if restart.was_armed and restart.was_stirring:
                self._begin()
            self._credit(feeder, mw)
        ours = restart.was_armed and (restart.was_stirring or (restart.crediting and self.event.begun))
        self._found_open(feeder, mw, ours)

    def _found_open(self, feeder: FeederState, mw: float, ours: bool) -> None:
        if ours:
            feeder.latched = feeder.held_open = True
            feeder.tripped_mw, feeder.turn = mw, self._events
        self._outbox.add(FoundOpen(self._outbox.time_s, feeder.settings.name, mw, ours))

    def _age_credit(self, now_s: float) -> None:
        """Credit outlasts a loss of evidence, but not for so long that it could hide another loss."""
        restart, evidence, clock_s = self._restart, self.fresh_evidence(now_s), self._screen.clock_s
        if evidence and not all(map(math.isnan, evidence.frequency_hz)):
            self._seen_s = now_s
        if now_s - self._seen_s >= CREDIT_S and not self._awaited:
            self._end_event()
        elif restart.crediting:
            if now_s < restart.credit_until_s and not self.can_decide(now_s):
                self._busy_s = clock_s  # a calm that nobody has seen is none
            elif not self.event.begun and clock_s - self._busy_s >= CALM_S:
                switched_s = self.event.switched_s
                self._end_event()
                self.event.switched_s = switched_s

    # Shedding

    def _meet(self, demand: Demand, now_s: float) -> None:
        if not self._restart.unheard:
            need_mw = demand.total_mw - self.event.shed_mw(demand.zone)
            self._shed(demand, *self._select(need_mw, demand.zone), now_s)

    def _begin(self) -> None:
        event = self.event
        if not event.begun:
            event.begun = True
            self._events += 1
            self._outbox.add(EventBegan(self._outbox.time_s, event.load_mw()))
            for name, (_, mw) in event.shed.items():  # only a restart gives credit before an event
                self._found_open(self.feeders[name], mw, self._restart.was_armed)

    def _shed(
        self, demand: Demand, chosen: list[FeederState], passed_over: dict[str, str], now_s: float
    ) -> None:
        event, outbox, self._seen_s = self.event, self._outbox, now_s
        self._begin()
        credit_mw = event.shed_mw(demand.zone)
        for feeder in chosen:
            name = feeder.settings.name
            self._credit(feeder, feeder.mw)
            if self.armed:
                feeder.latched, feeder.tripped_mw, feeder.turn = True, feeder.mw, self._events
                if feeder.settings.outstation:  # otherwise no status will come, and the trip counts as it is
                    self._awaited[name] = now_s + self.settings.supervision.confirm_s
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
        return select(feeders, need_mw, max(0.0, self._cap_mw() - self.event.shed_mw()), zone_pu)

    def _cap_mw(self) -> float:
        """Unless it is set, the cap leaves room for every stage and for rounding up to a whole feeder."""
        if (percent := self.settings.supervision.max_shed_percent) is not None:
            return percent / 100 * self.event.load_mw()
        percent = max(USUAL_CAP_PERCENT, sum(stage.shed_percent for stage in self.settings.stages))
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
        if self._by_hand and self.armed:
            self._meet(self._by_hand, now_s)

    def _release(self, feeder: FeederState) -> None:
        feeder.latched = feeder.failed = feeder.held_open = False
        self._outbox.alarm("trip", feeder.settings.name, None)

    def _is_quiet(self) -> bool:
        return not (self.event.begun or self._policies.busy or self._restart.crediting)

    def _refresh_loads(self, clock_s: float) -> None:
        if not (self._restart.crediting and self.event.zone_load_mw):
            self.event.zone_load_mw, self._loads_s = zone_loads(self.feeders.values()), clock_s

    def _end_event(self) -> None:
        if self.event.begun:
            self._outbox.add(EventEnded(self._outbox.time_s, self.event.shed_mw()))
        self.event, self._demands, self._by_hand = Event(), (), None
        self._restart.crediting = False
        self._policies.forget()
        for feeder in self.feeders.values():
            # An unanswered trip may yet run, so it stays latched. A refused one may be tried again.
            feeder.failed &= feeder.latched
        for kind, subject in list(self._outbox.alarms):
            if kind == "shortfall":
                self._outbox.alarm(kind, subject, None)
