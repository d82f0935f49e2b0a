"""Bringing load back, a feeder at a time. Nothing here acts unless a person calls `step`."""

from __future__ import annotations

import math

from controller.core.core import Core
from controller.core.messages.inputs import Reply
from controller.core.messages.outbox import Outbox
from controller.core.messages.records import Close, Record, Refused, Restored
from controller.core.shedding.feeders import FeederState
from controller.core.shedding.life import Cause


class Restoration:
    """Call `tick` with the core's, and pass on each breaker's status after the core has had it."""

    def __init__(self) -> None:
        self.closing: str | None = None
        self._outbox = Outbox()
        self._healthy_s: float | None = None  # since when
        self._stepped_s = self._ticked_s = -math.inf

    def tick(self, core: Core, now_s: float) -> list[Record]:
        unwatched = now_s - self._ticked_s > core.settings.supervision.stale_s
        self._ticked_s = now_s
        if unwatched or _unhealthy(core, now_s):
            self._healthy_s = None
        elif self._healthy_s is None:
            self._healthy_s = now_s
        if self.closing and now_s - self._stepped_s >= core.settings.restore.confirm_s:
            self._fail("its breaker did not report closed in time")
        return self._outbox.take()

    def obstacle(self, core: Core, now_s: float) -> str | None:
        """Why no step may be taken now."""
        try:
            self._choose(core, None, now_s)
        except Refused as why:
            return str(why)
        return None

    def step(self, core: Core, name: str | None, now_s: float) -> Close:
        """The command for the named feeder, or for the most important one that is off."""
        feeder = self._choose(core, name, now_s)
        feeder.move(Cause.CLOSE)
        self.closing, self._stepped_s = feeder.settings.name, now_s
        return Close(self._outbox.time_s, self.closing, feeder.tripped_mw)

    def let_go(self, core: Core, name: str, now_s: float) -> list[Record]:
        """Release a latch, so that the other member of a pair may close that breaker; or `Refused`."""
        if core.feeder(name).blocked:
            raise Refused(f"{name} is blocked")
        if why := self.objection(core, now_s):
            raise Refused(why)
        return core.release(name)

    def objection(self, core: Core, now_s: float) -> str | None:
        """Why no breaker should be closed now, by whichever member."""
        limits = core.settings.restore
        if core.event.begun:
            return "the event is not over"
        if why := _unhealthy(core, now_s):
            return why
        if self._healthy_s is None or now_s - self._healthy_s < limits.healthy_s:
            return f"the grid has not been healthy for {limits.healthy_s:g} s yet"
        if self.closing or now_s - self._stepped_s < limits.pause_s:
            return f"the last step is not confirmed, or is less than {limits.pause_s:g} s ago"
        return None

    def reply(self, name: str, reply: Reply) -> list[Record]:
        if name == self.closing and reply in (Reply.REFUSED, Reply.NOT_SENT):
            self._fail(f"the close was {reply.value}")
        return self._outbox.take()

    def breaker(self, core: Core, name: str, closed: bool | None) -> list[Record]:
        if closed:
            self._outbox.alarm("restore", name, None)
        if not (closed and name == self.closing):
            return self._outbox.take()
        self.closing = None
        restored = Restored(self._outbox.time_s, name, core.feeders[name].tripped_mw)
        return [*self._outbox.take(), restored, *core.release(name)]

    def reset(self) -> list[Record]:
        for kind, name in list(self._outbox.alarms):
            self._outbox.alarm(kind, name, None)
        return self._outbox.take()

    def _choose(self, core: Core, name: str | None, now_s: float) -> FeederState:
        if name is not None:
            if why := _not_restorable(feeder := core.feeder(name)):
                raise Refused(f"{name} cannot be restored: {why}")
        elif off := restorable(core):
            feeder = off[0]
        else:
            raise Refused("no feeder that was shed can be closed from here")
        if not core.armed:
            raise Refused("monitor mode sends no control; arm first")
        if why := self.objection(core, now_s):
            raise Refused(why)
        evidence = core.fresh_evidence(now_s)
        if evidence and math.isnan(evidence.zone_pu.get(zone := feeder.settings.zone, 0.0)):
            raise Refused(f"no pilot shows the voltage in {zone}, the zone of {feeder.settings.name}")
        return feeder

    def _fail(self, why: str) -> None:
        self._outbox.alarm("restore", self.closing or "", why)
        self.closing = None


def restorable(core: Core) -> list[FeederState]:
    """The feeders that are open by our trips and can be closed from here, the most important first."""
    off = (f for f in core.feeders.values() if f.closed is False and not _not_restorable(f))
    return sorted(off, key=lambda each: (-each.settings.priority, each.turn))


def _unhealthy(core: Core, now_s: float) -> str | None:
    evidence, limits = core.fresh_evidence(now_s), core.settings.restore
    if evidence is None or math.isnan(evidence.agreed_hz):
        return "too few pilots show the state of the grid"
    if evidence.agreed_hz < (least_hz := core.settings.nominal_hz - limits.within_hz):
        return f"the frequency is under {least_hz:g} Hz"
    for zone, voltage_pu in evidence.zone_pu.items():
        if voltage_pu < limits.above_pu:
            return f"the voltage in {zone} is under {limits.above_pu:g} pu"
    for line, current in zip(core.lines, evidence.lines, strict=True):
        if current.amperes > line.limit_a:
            return f"line {line.name} is over its limit"
    return None


def _not_restorable(feeder: FeederState) -> str | None:
    """A breaker that someone else opened may have people working behind it."""
    if feeder.settings.close_command is None:
        return "it has no close command"
    if not feeder.held_open:
        return "it is not latched open by a trip of ours"
    if feeder.blocked:
        return "it is blocked"
    return None if feeder.closed is False else "its status is unknown"
