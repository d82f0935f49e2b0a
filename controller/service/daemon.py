"""Joins the PMU streams, the core and both DNP3 roles on one asyncio loop.

From the read that brings a frame to the call that sends its trips, nothing is awaited, queued or
logged. The journal and the listeners hear of it afterwards, each on its own thread.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from controller import dnp3
from controller.breakers.dnp3_master import Breakers, Command, Plan, plan_of
from controller.breakers.latch_points import Panel
from controller.core import Alarm, Close, Core, Frame, Refused, Reply, Restoration, Trip
from controller.entries.records import (
    Action,
    Breaker,
    Link,
    LinkKind,
    Paused,
    Ready,
    Record,
    Reloaded,
    Replied,
    Serving,
    SourceStatistics,
    Started,
    Stopped,
)
from controller.intake.sources import Intake
from controller.journal import Journal, state_folder
from controller.service import state
from controller.service.actions import carry_out
from controller.service.parsing import Origin
from controller.service.reloading import Reloader
from controller.service.reporting import Listener, Reporter
from controller.service.status import Status
from controller.service.systemd import Notifier
from controller.settings.scheme import Scheme
from pmu_io import Statistics

TICK_S = 0.02
HAND_OVER_S = 0.001  # the DNP3 thread must wake and take the GIL before it can send; our records can wait
STARTUP_S = 3.0  # an outstation or a breaker not heard from by then is an alarm
CATCH_UP_S = 0.2  # after a pause, before any breaker is judged to be overdue
DRAIN_S = 1.0  # at shutdown, for trips that are under way
SOURCES_S = 2.0  # between looks at how the sources keep time
LOADS_S = 0.25  # between readings of the feeders' PMU analogs
LOADS_AT_ONCE = 100  # then a waiting frame goes first
SAVE_S = 10.0  # the state is saved this often at least, so that a restart can tell how long it was away

_MASTER = "of our outstation"
_NO_ANALOG = "its outstation gives no good analog input"


class Daemon:
    """Runs once. Without ``origin`` it cannot reload."""

    def __init__(
        self, scheme: Scheme, listeners: Iterable[Listener] = (), origin: Origin | None = None
    ) -> None:
        self.scheme, self.core, self.restoration = scheme, Core(scheme), Restoration()
        self.points = state.points_of(scheme)
        self.intake = Intake(scheme, self._measure)
        self.state_dir = state_folder(scheme, origin.substation if origin else None)
        self.links: dict[tuple[str, str], Link] = {}  # the latest news of each, by kind and name
        self.frame: Frame | None = None  # the latest
        self.ready = False
        self.notifier = Notifier()
        self.reloader = Reloader(self, origin) if origin else None
        self._journal = Journal(self.state_dir, scheme, partial(self.alarm, "journal", ""))
        self.reporter = Reporter(self._journal, listeners)
        self._status = Status(self)
        self._panel: Panel | None = None
        self._latch_only = [feeder.name for feeder in scheme.feeders if feeder.outstation is None]
        self._has_master = False
        self._unheard = set(self.core.feeders)
        self._startup_s: float | None = None  # when those who have not answered are given up on
        self._saved_s, self._saved_changes, self._saved_stirring = -math.inf, 0, False

    async def run(self, stop: asyncio.Event, *companions: Callable[[], Any]) -> None:
        """Protect until ``stop`` is set. Each companion is a coroutine function that runs alongside."""
        with self._journal, self.reporter, contextlib.ExitStack() as stack:
            self._resume()
            stack.callback(self.reporter.publish, [Stopped()])
            if own := self.scheme.settings.outstation:
                server = stack.enter_context(dnp3.OutstationServer())
                self._panel = Panel(server, own, self.scheme, self.core)
            self._breakers = Breakers(
                stack.enter_context(dnp3.Master()),
                partial(self._set_link, "outstation"),
                self._on_status,
                lambda name, mw: self._set_load(name, _NO_ANALOG if mw is None else mw),
                self._on_reply,
            )
            self._connect(plan_of(self.scheme))
            async with asyncio.TaskGroup() as group:
                self.intake.open(group)
                jobs = [self._tick(), self._read_loads(), self._watch_sources()]
                jobs += [self.reloader.run(group)] if self.reloader else []
                tasks = [group.create_task(job) for job in [*jobs, *(start() for start in companions)]]
                self.notifier.ready()
                await stop.wait()
                self.notifier.stopping()
                self.log_statistics()
                self.intake.close()
                for task in tasks:
                    task.cancel()
            await self._breakers.drain(DRAIN_S)
            self._save(time.monotonic())

    # For people, through the desk and through signals

    def status(self, feeders: bool = False) -> dict[str, Any]:
        status = self._status.overview()
        return status | {"feeders": self.feeder_status(0, len(self.core.feeders))} if feeders else status

    def feeder_status(self, start: int, stop: int) -> list[dict[str, Any]]:
        return self._status.feeders(start, stop)

    def perform(self, action: str, arguments: Mapping[str, object], actor: str) -> dict[str, Any]:
        """The result, or `Refused`. It is journalled either way."""
        try:
            result = carry_out(self, action, arguments, time.monotonic())
        except Refused as why:
            self.reporter.publish([Action(action, dict(arguments), actor, str(why))])
            raise
        self.act([Action(action, dict(arguments), actor)])
        self._save(time.monotonic())
        return result

    def refuse(self, action: str, actor: str, why: str) -> None:
        """Journal an action that was turned away before it got here."""
        self.reporter.publish([Action(action, {}, actor, why)])

    def alarm(self, kind: str, subject: str, why: str | None) -> None:
        self.reporter.alarm(kind, subject, why)

    def serving(self, url: str) -> None:
        self.reporter.publish([Serving(url)])

    def statistics(self) -> dict[str, Statistics]:
        """A copy of each source's counters."""
        return {name: replace(stream.client.statistics) for name, stream in self.intake.streams.items()}

    def log_statistics(self) -> None:
        self.reporter.publish(SourceStatistics(*each) for each in self.statistics().items())

    # The trip path

    def _measure(self, frame: Frame) -> None:
        now_s, self.frame = time.monotonic(), frame
        if records := self.core.measure(frame, now_s):
            self.act(records)
        self._journal.frame(frame, self.core, now_s)
        self.reporter.counters["frames"] += 1

    def act(self, records: Sequence[Record]) -> None:
        waiting = self._breakers.unanswered
        for record in records:
            if isinstance(record, Trip):
                self._breakers.send(record.feeder, "trip")
            elif isinstance(record, Close):
                self._breakers.send(record.feeder, "close")
        if self._panel:
            self._panel.follow(records)
        if self._breakers.unanswered > waiting:
            time.sleep(HAND_OVER_S)
        self.reporter.publish(records)

    # Restarts and reloads

    def _resume(self) -> None:
        scheme, now_s = self.scheme, time.monotonic()
        journal = self._journal
        memory, age_s, armed, readable = state.recall(journal.state, journal.is_held, scheme, time.time())
        self.core.arm(armed)
        mode = "armed" if armed else "monitor"
        self.reporter.publish([Started(scheme.settings.name, mode, scheme.digest, scheme.model_digest)])
        records = self.core.resume(memory, age_s, now_s)
        journal.resumed(self.core, memory, age_s, now_s)
        self.reporter.publish(records)
        self.alarm("state", "", None if readable else state.UNREADABLE)

    def _save(self, now_s: float) -> None:
        memory, mode = self.core.memory(), self.scheme.settings.mode
        saved = state.to_state(memory, mode, time.time(), self.points)
        self._journal.save_state(saved, state.to_holds(memory, mode, self.points))
        self._saved_s, self._saved_stirring = now_s, memory.stirring
        self._saved_changes = self.reporter.changes

    @property
    def commanding(self) -> bool:
        return bool(self._breakers.unanswered or self.restoration.closing or self.core.awaiting)

    def adopt(self, scheme: Scheme, core: Core, intake: Intake, plan: Plan) -> None:
        """Change over in one step of the loop, so that every frame meets one core or the other."""
        old, old_intake = self.core, self.intake
        if old.event.begun:  # in monitor mode; otherwise the reload has waited
            self.act(old.conclude())
        core.succeed(old)
        core.arm(state.is_armed(old.armed, self.scheme.settings.mode, scheme.settings.mode))
        self.scheme, self.core, self.intake, self.frame = scheme, core, intake, None
        self.points = state.points_of(scheme)
        intake.on_frame = self._measure
        old_intake.close()
        self._journal.use(scheme)
        if self._panel:
            self._panel.core = core
        self.act([Reloaded("armed" if core.armed else "monitor", scheme.digest, scheme.model_digest)])

        kept = {(alarm.kind, alarm.subject): alarm.why for alarm in core.alarms}
        for kind, subject in {(alarm.kind, alarm.subject) for alarm in old.alarms} - kept.keys():
            self.alarm(kind, subject, None)
        for (kind, subject), why in kept.items():
            if (kind, subject) not in self.reporter.alarms:
                self.alarm(kind, subject, why)
        for name in old_intake.streams.keys() - intake.streams.keys():
            self.alarm("source_lag", name, None)
            self.alarm("source_clock", name, None)
        self._unheard = {f.name for f in scheme.feeders if f.outstation}
        self._connect(plan)
        for name in self._unheard:  # on a line that has just been opened anew
            if core.feeders[name].closed is not None:
                self.act([Breaker(name, None), *core.breaker(name, None, time.monotonic())])

    def _connect(self, plan: Plan) -> None:
        """Only what the links of this scheme have said stays known."""
        self._startup_s = time.monotonic() + STARTUP_S
        self.intake.on_link = partial(self._set_link, "source")
        known = {("source", name): s.state for name, s in self.intake.streams.items() if s.state}
        kept = {("outstation", name) for name in self._breakers.staying(plan)} | {("master", _MASTER)}
        for key in self.links.keys() - known.keys() - kept:
            del self.links[key]
            self.alarm(*key, None)
        for (_, name), (up, why) in known.items():
            self._set_link("source", name, up, why)
        self._breakers.connect(plan)
        self._check_ready()

    # Sources and breakers

    async def _watch_sources(self) -> None:
        while True:
            await asyncio.sleep(SOURCES_S)
            for trouble in self.intake.troubles():
                self.alarm(*trouble)

    async def _read_loads(self) -> None:
        while True:
            await asyncio.sleep(LOADS_S)
            loads = self.intake.loads
            for source in loads.sources:
                if loads.has_heard(source) or self._startup_s is None:
                    for count, (name, mw) in enumerate(loads.read(source, time.monotonic())):
                        if loads is self.intake.loads:  # a reload may have come between
                            self._set_load(name, mw)
                        if count % LOADS_AT_ONCE == 0:
                            await asyncio.sleep(0)

    def _set_load(self, name: str, mw: float | str) -> None:
        """A string says why there is no value, which the core's alarm cannot know."""
        if isinstance(mw, str):
            for record in self.core.feeder_load(name, None):
                why = f"{mw}, so the configured MW is used"
                self.reporter.publish([replace(record, why=why) if isinstance(record, Alarm) else record])
        elif records := self.core.feeder_load(name, mw):
            self.reporter.publish(records)

    def _on_status(self, name: str, closed: bool | None) -> None:
        core = self.core
        if closed != core.feeders[name].closed:
            records = core.breaker(name, closed, time.monotonic())
            self.act([Breaker(name, closed), *records, *self.restoration.breaker(core, name, closed)])
        if name in self._unheard:
            self._unheard.remove(name)
            if not self._unheard:
                self._check_ready()

    def _on_reply(self, name: str, command: Command, reply: dnp3.Reply) -> None:
        outcome = Reply[reply.outcome.name]
        if command == "trip":
            records = self.core.reply(name, outcome, time.monotonic())
        else:
            records = self.restoration.reply(name, outcome)
        self.act([Replied(name, outcome.value, reply.detail, command), *records])

    # Supervision

    async def _tick(self) -> None:
        while True:
            due_s = time.monotonic() + TICK_S
            await asyncio.sleep(TICK_S)
            if (paused_s := time.monotonic() - due_s) > self.scheme.settings.supervision.late_s:
                self.reporter.publish([Paused(paused_s)])
                # A breaker may have opened meanwhile. To replace it unheard would shed twice.
                await asyncio.sleep(CATCH_UP_S)
            core, now_s = self.core, time.monotonic()
            self.act(core.tick(now_s) + self.restoration.tick(core, now_s))
            self.notifier.beat(now_s)
            if self._startup_s is not None and now_s >= self._startup_s:
                self._end_startup()
            if self._panel:
                self._watch_master(self._panel.has_master)
                self._panel.show_health(ready=self.ready, alarm=bool(self.reporter.alarms))
            changed = self.reporter.changes != self._saved_changes or core.stirring > self._saved_stirring
            if changed or now_s - self._saved_s >= SAVE_S:
                self._save(now_s)
            self._journal.check(now_s)

    def _watch_master(self, connected: bool) -> None:
        """A master is a link that protection needs only where it alone can trip a feeder."""
        if self._latch_only and connected != self._has_master:
            self._has_master = connected
            for name in self._latch_only:
                self._journal.reachable(name, connected)
                self.act(self.core.breaker(name, connected or None, time.monotonic()))
            self._unheard.difference_update(self._latch_only)
            self._set_link("master", _MASTER, connected, "it has left, or no longer answers")

    def _end_startup(self) -> None:
        """The master reports changes only, so what has never answered would raise no alarm."""
        self._startup_s = None
        for outstation in self.scheme.outstations:
            if ("outstation", outstation.name) not in self.links:
                why = f"no answer from address {outstation.address} at {outstation.url}"
                self._set_link("outstation", outstation.name, False, why)
        if self._latch_only and ("master", _MASTER) not in self.links:
            self._set_link("master", _MASTER, False, "none has been heard")
        for name, feeder in self.core.feeders.items():
            if (live := feeder.settings.live_mw) and live.index is not None and feeder.live_mw is None:
                self._set_load(name, _NO_ANALOG)
            if feeder.closed is None:
                self.act(self.core.breaker(name, None, time.monotonic()))
        self._unheard.clear()
        self._check_ready()

    def _set_link(self, kind: LinkKind, name: str, up: bool, why: str) -> None:
        if (link := Link(kind, name, up, "" if up else why)) != self.links.get((kind, name)):
            self.links[kind, name] = link
            self.reporter.publish([link])
        self._check_ready()

    def _check_ready(self) -> None:
        wanted = len(self.intake.streams) + len(self.scheme.outstations) + bool(self._latch_only)
        whole = sum(link.up for link in self.links.values()) == wanted
        was, self.ready = self.ready, whole and (self.ready or not self._unheard)
        if self.ready and not was:
            self.reporter.publish([Ready()])
