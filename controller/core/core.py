"""The decision: measurements and breaker reports in, trips and their reasons out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from controller.core import restart
from controller.core.measurement.evidence import Evidence
from controller.core.measurement.screen import Screen
from controller.core.messages.inputs import Frame, Reply
from controller.core.messages.outbox import Outbox
from controller.core.messages.records import Alarm, Record, Refused
from controller.core.policies.active import Policies
from controller.core.policies.siting import Siting
from controller.core.policies.stages import frequency_needs
from controller.core.selector import Selector
from controller.core.shedding.choice import Choice
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import CALM_S, Event
from controller.core.shedding.feeders import BLOCKED, FeederState
from controller.core.shedding.ledger import Ledger
from controller.core.shedding.life import Cause, Life
from controller.core.shedding.memory import CREDIT_S, Memory
from controller.settings.scheme import Scheme

LOAD_REFRESH_S = 0.5
BY_HAND = "by hand"


class Core:
    """Every method returns the records that the call gave rise to. The caller sends each `Trip` at once.

    ``now_s`` is a monotonic clock. Call `tick` about every 20 ms, so that silence is noticed too.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.evidence: Evidence | None = None
        self.settings = scheme.settings
        self._outbox = Outbox()
        self._screen = Screen(scheme, self._outbox)
        self.lines = scheme.lines
        siting = Siting(scheme, scheme.sensitivities) if scheme.sensitivities else None
        self._policies = Policies(scheme, siting, self._outbox)
        self._ledger = Ledger(scheme, self._screen, self._outbox)
        self._selector = Selector(self._ledger, siting)
        self._demands: Sequence[Demand] = ()
        self._busy_s = -math.inf
        self._by_hand: Demand | None = None  # stands until its trips are settled

    @property
    def armed(self) -> bool:
        return self._ledger.armed

    @property
    def feeders(self) -> Mapping[str, FeederState]:
        return self._ledger.feeders

    @property
    def event(self) -> Event:
        return self._ledger.event

    @property
    def alarms(self) -> list[Alarm]:
        """Those that stand now."""
        return list(self._outbox.alarms.values())

    @property
    def picked_up(self) -> bool:
        """A delay or a look is running, or a trip is on its way."""
        return self._policies.busy or bool(self._ledger.awaited)

    stirring = picked_up  # its released name

    @property
    def awaiting(self) -> bool:
        return bool(self._ledger.awaited)

    @property
    def reconciling(self) -> bool:
        return bool(self._ledger.restart.unheard)

    @property
    def crediting(self) -> bool:
        """What went before a restart still counts."""
        return self._ledger.restart.crediting

    @property
    def latched_mw(self) -> float:
        off = (f for f in self.feeders.values() if f.latched and not (f.failed or f.is_latched_in_vain))
        return sum(feeder.tripped_mw for feeder in off)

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
        if not (event.zone_load_mw or self._ledger.restart.crediting):
            self._ledger.refresh_loads(-math.inf)
        evidence, zones = self.evidence, None
        if evidence and evidence.is_split:
            zones = next((i.zones for i in evidence.islands if i.frequency_hz == evidence.agreed_hz), None)
        for demand in [
            *(d for d in self._demands if d.pressing),
            *frequency_needs(self.settings, event, zones),
        ]:
            if (need_mw := demand.total_mw - event.shed_mw(demand.area)) > 1e-6:
                feeders = self._selector.select(demand, evidence).feeders
                return demand.reason, need_mw, [feeder.settings.name for feeder in feeders]
        return "no frequency stage is left", 0.0, []

    # What the grid says

    def measure(self, frame: Frame, now_s: float) -> list[Record]:
        self.evidence = evidence = self._screen.admit(frame, now_s)
        self._demands = ()
        if evidence is None:
            return self._outbox.take()
        ledger = self._ledger
        if not ledger.event.zone_load_mw:
            ledger.refresh_loads(evidence.clock_s)
        ledger.event.opening, ledger.event.lagging = ledger.is_opening, ledger.is_lagging
        self._demands = self._policies.demands(evidence, ledger.event)
        for demand in self._demands:
            if demand.pressing:
                self._meet(demand, now_s)

        if ledger.awaited or self._policies.busy or ledger.event.lagging:
            self._busy_s = evidence.clock_s
        elif ledger.event.begun or ledger.event.foreign:
            if evidence.clock_s - self._busy_s >= CALM_S:
                self._end_event()
        elif evidence.clock_s - ledger.loads_s >= LOAD_REFRESH_S:
            ledger.refresh_loads(evidence.clock_s)
        return self._outbox.take()

    def feeder_load(self, name: str, mw: float | None) -> list[Record]:
        """A feeder's measured MW, or None when that measurement is lost or stale."""
        live = self._ledger.meter(self._ledger.feeders[name], mw)
        why = None if live else "its live MW is absent or implausible, so the configured MW is used"
        self._outbox.alarm("feeder_load", name, why)
        return self._outbox.take()

    def breaker(self, name: str, closed: bool | None, now_s: float) -> list[Record]:
        """A feeder's breaker status. None, as when its outstation is down, keeps it from being chosen.

        A feeder without an outstation has no status: say True while its trip can be delivered.
        """
        was = (feeder := self.feeders[name]).closed
        # A partner may have seen a loss that our own frames do not show yet.
        maybe_partner = self._ledger.paired and not feeder.settings.protected
        self._ledger.hear(name, closed, self.event.begun or self._policies.disturbed or maybe_partner)
        if (was is False) != (closed is False) and self._is_quiet():
            self.event.zone_load_mw = {}  # the next frame counts them again
        return self._outbox.take()

    def inoperable(self, name: str, why: str | None) -> None:
        """Why a trip would not work, which keeps the feeder from being chosen. The caller has the alarm."""
        self.feeders[name].inoperable = why

    def reply(self, name: str, reply: Reply, now_s: float) -> list[Record]:
        """The outstation's answer to a trip. Without a clear no, the breaker still has its time to open."""
        if name in self._ledger.awaited and reply in (Reply.REFUSED, Reply.NOT_SENT):
            self._ledger.fail(name, Cause.REFUSAL, f"the trip was {reply.value}")
            self._replace(now_s)
        return self._outbox.take()

    def tick(self, now_s: float) -> list[Record]:
        ledger, evidence = self._ledger, self.fresh_evidence(now_s)
        if evidence is None:
            self._screen.tick(now_s)
        if ledger.awaited:
            for name in [name for name, due_s in ledger.awaited.items() if now_s >= due_s]:
                ledger.fail(name, Cause.TIMEOUT, "its breaker did not report open in time")
        if ledger.review(evidence):
            self._demands = [demand for demand in self._demands if not demand.is_part]
            self._replace(now_s)
        if not ledger.awaited:
            self._by_hand = None
        if ledger.restart.unheard and now_s >= ledger.restart.hold_until_s:
            ledger.restart.unheard.clear()
        if ledger.event.begun or ledger.restart.crediting:
            self._age_credit(evidence, now_s)
        return self._outbox.take()

    # What people do

    def arm(self, armed: bool) -> list[Record]:
        if armed and not self.armed:
            # What monitor mode only would have shed earns no credit.
            event = self.event
            event.shed = {
                n: off for n, off in event.shed.items() if self.feeders[n].latched or n in event.foreign
            }
            self._policies.arm()
            self._demands = ()
        self._ledger.armed = armed
        return self._outbox.take()

    def block(self, name: str, blocked: bool) -> list[Record]:
        self.feeder(name).blocked = blocked
        self._outbox.alarm("blocked", name, BLOCKED if blocked else None)
        return self._outbox.take()

    def reset(self) -> list[Record]:
        """Release every latch and end the event. No breaker is closed."""
        self._ledger.restart.was_armed = False  # so nothing found open later is latched
        for feeder in self.feeders.values():
            if feeder.life is not Life.IN_SERVICE:
                self._ledger.release(feeder)
        self._end_event()
        return self._outbox.take()

    def release(self, name: str) -> list[Record]:
        """Release the latch of a feeder that has been restored."""
        self._ledger.release(self.feeders[name])
        return self._outbox.take()

    def shed_by_hand(self, what: float | Sequence[str], now_s: float) -> list[Record]:
        """So many MW more, or the named feeders: all of it, or `Refused`. It needs no evidence."""
        if not self.armed:
            raise Refused("monitor mode sends no control; arm first")
        if self.reconciling:
            raise Refused("the breakers' status is still being read after a start")
        if self._is_quiet() or not self.event.zone_load_mw:
            self._ledger.refresh_loads(self._screen.clock_s)
        shed_mw = self.event.shed_mw()
        if isinstance(what, int | float):
            demand = Demand(BY_HAND, shed_mw + what)
            choice = self._selector.select(demand, self.evidence, anywhere=True)
            if not choice.feeders or choice.mw < what - 1e-6:
                raise Refused(f"the available feeders and the event's cap do not allow {what:g} MW")
            self._by_hand = demand
        else:
            choice = Choice([self.feeder(name) for name in dict.fromkeys(what)])
            for feeder in choice.feeders:
                if why := feeder.unavailable():
                    raise Refused(f"{feeder.settings.name} cannot be shed: {why}")
            demand = Demand(BY_HAND, shed_mw + choice.mw)
            if demand.total_mw > self._ledger.cap_mw() + 1e-9:
                raise Refused(f"that would pass the event's cap of {self._ledger.cap_mw():.1f} MW")
        self._busy_s = self._screen.clock_s
        self._ledger.shed(demand, choice, self.evidence, now_s)
        return self._outbox.take()

    # Restarts and reloads

    def memory(self) -> Memory:
        return restart.remember(self._ledger, self.picked_up, self._policies.picked_up())

    def resume(self, memory: Memory, age_s: float, now_s: float) -> list[Record]:
        """Begin where a core left off ``age_s`` ago, and shed nothing until the breakers have been heard."""
        self._busy_s = self._screen.clock_s
        if restart.resume(self._ledger, memory, age_s, now_s):
            self._policies.resume(memory.stirred)
        return self._outbox.take()

    def succeed(self, old: Core) -> None:
        """Take over between events from a core with other settings, having watched the grid beside it.

        Its running delays go on. Whatever it decided while it only watched is void.
        """
        if self.event.begun:
            self._end_event()
        self._busy_s = self._screen.clock_s
        restart.carry_over(old._ledger, self._ledger)
        self._outbox.take()

    def conclude(self) -> list[Record]:
        """End the event, and keep every latch."""
        self._end_event()
        return self._outbox.take()

    def _age_credit(self, evidence: Evidence | None, now_s: float) -> None:
        """Credit outlasts a loss of evidence, but not for so long that it could hide another loss."""
        account, clock_s = self._ledger.restart, self._screen.clock_s
        if evidence and not all(map(math.isnan, evidence.frequency_hz)):
            self._ledger.seen_s = now_s
        if now_s - self._ledger.seen_s >= CREDIT_S and not self._ledger.awaited:
            self._end_event()
        elif account.crediting:
            if now_s < account.credit_until_s and not self.can_decide(now_s):
                self._busy_s = clock_s  # a calm that nobody has seen is none
            elif not self.event.begun and clock_s - self._busy_s >= CALM_S:
                switched_s = self.event.switched_s
                self._end_event()
                self.event.switched_s = switched_s

    # Shedding

    def _meet(self, demand: Demand, now_s: float) -> None:
        ledger, evidence = self._ledger, self.evidence
        if ledger.restart.unheard:
            return
        if (relief := demand.relief) is None:
            choice = self._selector.select(demand, evidence, anywhere=demand is self._by_hand)
            ledger.shed(demand, choice, evidence, now_s)
        elif relief.need_a - relief.given_a(self.event) > 1e-6:
            ledger.shed(*self._selector.relieve(demand, relief, evidence), evidence, now_s)

    def _replace(self, now_s: float) -> None:
        """Make up for failed trips, if the latest evidence is fresh and still shows the need."""
        if not self._screen.is_stale(now_s):
            for demand in self._demands:
                self._meet(demand, now_s)
        if self._by_hand and self.armed:
            self._meet(self._by_hand, now_s)

    def _is_quiet(self) -> bool:
        event = self.event
        return not (event.begun or event.foreign or self._policies.busy or self._ledger.restart.crediting)

    def _end_event(self) -> None:
        self._ledger.end()
        self._demands, self._by_hand = (), None
        self._policies.forget()
        for kind, subject in list(self._outbox.alarms):
            if kind == "shortfall":
                self._outbox.alarm(kind, subject, None)
