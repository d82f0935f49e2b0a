"""Joins the PMU streams, the core and both DNP3 roles on one asyncio loop.

From the read that brings a frame to the call that sends its trips, nothing is awaited, queued or
logged. Listeners hear of it afterwards, each on its own thread.
"""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from controller import dnp3
from controller.core import Alarm, Core, Decision, EventEnded, Frame, Reply, Restoration, Trip
from controller.core.outbox import Outbox
from controller.service.actions import Refused, carry_out
from controller.service.alarms import Alarms
from controller.service.assembler import Assembler
from controller.service.loads import PmuLoads
from controller.service.mailbox import Mailbox
from controller.service.panel import Panel
from controller.service.records import (
    Action,
    Breaker,
    Entry,
    Link,
    LinkKind,
    Lost,
    Paused,
    Ready,
    Record,
    Replied,
    SourceStatistics,
    Started,
    Stopped,
)
from controller.service.status import status_of
from controller.settings.links import line_of, transport_of
from controller.settings.schema import Feeder, Outstation, Source
from controller.settings.scheme import Scheme
from pmu_io import Client, Config, DataFrame, Statistics

Listener = Callable[[Entry], object]

TICK_S = 0.02
STARTUP_S = 3.0  # an outstation or a breaker not heard from by then is an alarm
CATCH_UP_S = 0.2  # after a pause, before any breaker is judged to be overdue
DRAIN_S = 1.0  # at shutdown, for trips that are under way
SOURCES_S = 2.0  # between looks at how the sources keep time
LOADS_S = 0.25  # between readings of the feeders' PMU analogs
LOADS_AT_ONCE = 100  # then a waiting frame goes first

_MASTER = "of our outstation"
_LAGGING = "its frames are lost or come over align_s after the others', so older readings stand in for them"
_SLOW_CLOCK = "its timestamps run slower than real time, so delays stretch and a backlog could go unnoticed"
_SLOW_PERCENT = 1.0
_NO_ANALOG = "its outstation gives no good analog input"
_STATUS_KINDS = {"single": dnp3.PointKind.BINARY, "double": dnp3.PointKind.DOUBLE_BIT}
_REPLIES = {
    dnp3.Outcome.ACCEPTED: Reply.ACCEPTED,
    dnp3.Outcome.REFUSED: Reply.REFUSED,
    dnp3.Outcome.UNKNOWN: Reply.UNKNOWN,
    dnp3.Outcome.NOT_SENT: Reply.NOT_SENT,
}


class Daemon:
    """Runs one scheme, once."""

    def __init__(self, scheme: Scheme, listeners: Iterable[Listener] = ()) -> None:
        self.scheme = scheme
        self.core = Core(scheme)
        self.links: dict[tuple[str, str], Link] = {}  # the latest news of each, by kind and name
        self.ready = False
        self._assembler = Assembler(scheme, utc_offset_s=time.time() - time.monotonic())
        self._mailboxes = [Mailbox(each, lambda count: Entry(time.time(), Lost(count))) for each in listeners]
        self._loads = PmuLoads(scheme)
        self._piloted = {source.name for source in self._assembler.sources}
        used = self._piloted | self._loads.sources
        self._clients = {s.name: self._client(s) for s in scheme.sources if s.name in used}
        self._operate: dict[str, Callable[[], None]] = {}  # by feeder
        self._panel: Panel | None = None
        self._latch_only = [feeder.name for feeder in scheme.feeders if feeder.outstation is None]
        self._has_master = False
        self.alarms, self.restoration, self.reloading = Alarms(), Restoration(), False
        self.frame: Frame | None = None
        self.counters = {"frames": 0, "trips": 0}
        self._starting = True
        self._unheard = set(self.core.feeders)
        self._commands = 0  # sent and not yet answered
        self._answered = asyncio.Event()
        self._alignment: asyncio.TimerHandle | None = None
        self._stopping = False

    async def run(self, stop: asyncio.Event) -> None:
        """Protect until ``stop`` is set."""
        scheme, settings = self.scheme, self.scheme.settings
        self._publish([Started(settings.name, settings.mode, scheme.digest, scheme.model_digest)])
        try:
            with contextlib.ExitStack() as stack:
                if settings.outstation:
                    server = stack.enter_context(dnp3.OutstationServer())
                    self._panel = Panel(server, settings.outstation, scheme, self.core)
                master = stack.enter_context(dnp3.Master())
                for outstation in scheme.outstations:
                    self._connect(master, outstation)
                async with asyncio.TaskGroup() as group:
                    jobs = [self._tick(), self._end_startup(), self._read_loads(), self._watch_sources()]
                    jobs += [client.run() for client in self._clients.values()]
                    tasks = [group.create_task(job) for job in jobs]
                    await stop.wait()
                    self.log_statistics()
                    self._stopping = True
                    for task in tasks:
                        task.cancel()
                await self._drain()
        finally:
            self._stopping = True
            self._publish([Stopped()])
            for mailbox in self._mailboxes:
                mailbox.close()

    def status(self, feeders: bool = False) -> dict[str, object]:
        return status_of(self, feeders=feeders)

    def perform(self, action: str, arguments: dict[str, object], actor: str) -> dict[str, object]:
        try:
            result = carry_out(self, action, arguments, time.monotonic())
        except Refused as why:
            self._publish([Action(action, arguments, actor, str(why))])
            raise
        self._publish([Action(action, arguments, actor)])
        return result

    def reload(self) -> None:
        raise Refused("this daemon was not started from files")

    def statistics(self) -> dict[str, Statistics]:
        """A copy of each source's counters."""
        return {name: replace(client.statistics) for name, client in self._clients.items()}

    def log_statistics(self) -> None:
        self._publish(SourceStatistics(*each) for each in self.statistics().items())

    # The trip path

    def _on_data(self, source: str, frame: DataFrame, arrived_s: float) -> None:
        if source in self._piloted:
            self._measure(self._assembler.add(source, frame, arrived_s, time.monotonic()))
        if source in self._loads.sources:
            self._loads.add(source, frame, arrived_s)

    def _on_deadline(self) -> None:
        self._alignment = None
        self._measure(self._assembler.poll(time.monotonic()))

    def _measure(self, frames: Iterable[Frame]) -> None:
        if self._stopping:
            return
        for frame in frames:
            self.frame = frame
            self.act(self.core.measure(frame, time.monotonic()))
        # A timer that fires early only polls in vain, which costs less than moving it for every frame.
        deadline_s, timer = self._assembler.deadline_s, self._alignment
        if deadline_s is not None and (timer is None or deadline_s < timer.when()):
            if timer:
                timer.cancel()
            self._alignment = asyncio.get_running_loop().call_at(deadline_s, self._on_deadline)

    def act(self, records: Sequence[Record]) -> None:
        for record in records:
            if isinstance(record, Trip) and (operate := self._operate.get(record.feeder)):
                operate()
                self._commands += 1
        if self._panel and any(map(_changes_shedding, records)):
            self._panel.show_shedding()
        self._publish(records)

    def _publish(self, records: Iterable[Record]) -> None:
        for record in records:
            entry = Entry(time.time(), record)
            self.alarms.note(entry)
            for mailbox in self._mailboxes:
                mailbox.put(entry)

    # Sources

    def _client(self, source: Source) -> Client:
        return Client(
            transport_of(source, self.scheme.folder),
            source.idcode,
            on_config=partial(self._on_config, source.name),
            on_data=partial(self._on_data, source.name),
            on_state=partial(self._on_source, source.name),
            stamps_utc=source.stamps_utc,
            prefer_cfg3=source.cfg3,
            frequency_is_deviation=source.frequency_is_deviation,
        )

    def _on_config(self, name: str, config: Config) -> None:
        if name in self._piloted:
            self._assembler.configure(name, config)
        if name in self._loads.sources:
            self._loads.configure(name, config)

    def _on_source(self, name: str, up: bool, why: str) -> None:
        if not up and name in self._piloted:
            self._measure(self._assembler.drop(name, "its source is down", time.monotonic()))
        self._set_link("source", name, up, why)

    async def _watch_sources(self) -> None:
        outbox = Outbox()
        while True:
            await asyncio.sleep(SOURCES_S)
            outbox.time_s, lagging = time.time(), self._assembler.lagging()
            for name in self._piloted:
                slow = self._clients[name].statistics.slow_percent > _SLOW_PERCENT
                outbox.alarm("source_lag", name, _LAGGING if name in lagging else None)
                outbox.alarm("source_clock", name, _SLOW_CLOCK if slow else None)
            self._publish(outbox.take())

    # Live MW

    async def _read_loads(self) -> None:
        while True:
            await asyncio.sleep(LOADS_S)
            for source in self._loads.sources:
                if self._loads.has_heard(source) or not self._starting:
                    for count, (name, mw) in enumerate(self._loads.read(source, time.monotonic())):
                        self._set_load(name, mw)
                        if count % LOADS_AT_ONCE == 0:
                            await asyncio.sleep(0)

    def _on_analog(self, name: str, scale: float, value: float | None) -> None:
        self._set_load(name, _NO_ANALOG if value is None else value * scale)

    def _set_load(self, name: str, mw: float | str) -> None:
        """A string says why there is no value, which the core's alarm cannot know."""
        if isinstance(mw, str):
            for record in self.core.feeder_load(name, None):
                why = f"{mw}, so the configured MW is used"
                self._publish([replace(record, why=why) if isinstance(record, Alarm) else record])
        else:
            self._publish(self.core.feeder_load(name, mw))

    # Outstations

    def _connect(self, master: dnp3.Master, outstation: Outstation) -> None:
        feeders = [feeder for feeder in self.scheme.feeders if feeder.outstation == outstation.name]
        statuses = {
            dnp3.Point(_STATUS_KINDS[feeder.status_type], feeder.status_index): feeder
            for feeder in feeders
            if feeder.status_index is not None
        }
        analogs = {
            dnp3.Point(dnp3.PointKind.ANALOG, live.index): partial(self._on_analog, feeder.name, live.scale)
            for feeder in feeders
            if (live := feeder.live_mw) and live.index is not None
        }
        # Once the core has given up on a trip and chosen another feeder, that trip must not leave.
        patience_s = self.scheme.settings.supervision.confirm_s
        remote = dnp3.Remote(
            line_of(outstation, self.scheme.folder),
            outstation.address,
            outstation.master_address,
            select=outstation.control == "select",
            points=frozenset(statuses | analogs),
            timing=dnp3.Timing(send_within_s=patience_s, **outstation.timing.model_dump()),
        )
        session = master.connect(
            remote,
            on_link=lambda up: self._set_link("outstation", outstation.name, up, "it no longer answers"),
            on_status=lambda point, on: self._on_status(statuses[point], on),
            on_analog=lambda point, value: analogs[point](value),
        )
        for feeder in feeders:
            if feeder.trip_index is not None:
                code, on_reply = (
                    dnp3.ControlCode[feeder.trip_code.upper()],
                    partial(self._on_reply, feeder.name),
                )
                self._operate[feeder.name] = partial(
                    session.operate, feeder.trip_index, on_reply, code, feeder.pulse_ms
                )

    def _on_status(self, feeder: Feeder, on: bool | None) -> None:
        closed = None if on is None else on == (feeder.status_on_means == "closed")
        self.act([Breaker(feeder.name, closed), *self.core.breaker(feeder.name, closed, time.monotonic())])
        self._unheard.discard(feeder.name)
        self._check_ready()

    def _on_reply(self, feeder: str, reply: dnp3.Reply) -> None:
        self._commands -= 1
        self._answered.set()
        outcome = _REPLIES[reply.outcome]
        self.act(
            [
                Replied(feeder, outcome.value, reply.detail),
                *self.core.reply(feeder, outcome, time.monotonic()),
            ]
        )

    async def _drain(self) -> None:
        """Closing between a select and its operate would lose a trip that the log shows as sent."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(DRAIN_S):
                while self._commands:
                    self._answered.clear()
                    await self._answered.wait()

    # Supervision

    async def _tick(self) -> None:
        while True:
            due_s = time.monotonic() + TICK_S
            await asyncio.sleep(TICK_S)
            if (paused_s := time.monotonic() - due_s) > self.scheme.settings.supervision.late_s:
                self._publish([Paused(paused_s)])
                # A breaker may have opened meanwhile. To replace it unheard would shed twice.
                await asyncio.sleep(CATCH_UP_S)
            self.act(self.core.tick(time.monotonic()))
            if self._panel:
                self._watch_master(self._panel.has_master)
                alarm = bool(self.alarms.standing) or not all(link.up for link in self.links.values())
                self._panel.show_health(ready=self.ready, alarm=alarm)

    def _watch_master(self, connected: bool) -> None:
        """A master is a link that protection needs only where it alone can trip a feeder."""
        if self._latch_only and connected != self._has_master:
            self._has_master = connected
            for name in self._latch_only:
                self.act(self.core.breaker(name, connected or None, time.monotonic()))
            self._unheard.difference_update(self._latch_only)
            self._set_link("master", _MASTER, connected, "it has left, or no longer answers")

    async def _end_startup(self) -> None:
        """The master reports changes only, so what has never answered would raise no alarm."""
        await asyncio.sleep(STARTUP_S)
        for outstation in self.scheme.outstations:
            if ("outstation", outstation.name) not in self.links:
                why = f"no answer from address {outstation.address} at {outstation.url}"
                self._set_link("outstation", outstation.name, False, why)
        if self._latch_only and ("master", _MASTER) not in self.links:
            self._set_link("master", _MASTER, False, "none has been heard")
        for name, feeder in self.core.feeders.items():
            if (live := feeder.settings.live_mw) and live.index is not None and feeder.live_mw is None:
                self._set_load(name, _NO_ANALOG)
        self._starting = False
        for name in sorted(self._unheard):
            self.act(self.core.breaker(name, None, time.monotonic()))
        self._unheard.clear()
        self._check_ready()

    def _set_link(self, kind: LinkKind, name: str, up: bool, why: str) -> None:
        self.links[kind, name] = link = Link(kind, name, up, "" if up else why)
        self._publish([link])
        self._check_ready()

    def _check_ready(self) -> None:
        wanted = len(self._clients) + len(self.scheme.outstations) + bool(self._latch_only)
        was, self.ready = self.ready, not self._unheard and sum(k.up for k in self.links.values()) == wanted
        if self.ready and not was:
            self._publish([Ready()])


def _changes_shedding(record: Record) -> bool:
    """A decision follows every trip, and a trip's alarm comes and goes with its failure."""
    return isinstance(record, Decision | EventEnded) or (isinstance(record, Alarm) and record.kind == "trip")
