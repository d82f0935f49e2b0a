"""Joins the PMU streams, the core and the DNP3 master on one asyncio loop.

From the read that brings a frame to the call that sends its trips, nothing is awaited, queued or
logged. Listeners hear of it afterwards, each on its own thread.
"""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Literal

from controller import dnp3
from controller.core import Core, Frame, Reply, Trip
from controller.service.assembler import Assembler
from controller.service.mailbox import Mailbox
from controller.service.records import (
    Breaker,
    Entry,
    Link,
    Lost,
    Paused,
    Ready,
    Record,
    Replied,
    Started,
    Stopped,
)
from controller.settings.schema import Feeder, Outstation, Source
from controller.settings.scheme import Scheme
from pmu_io import Client, DataFrame, transport_for

Listener = Callable[[Entry], object]

TICK_S = 0.02
STARTUP_S = 3.0  # an outstation or a breaker not heard from by then is an alarm
CATCH_UP_S = 0.2  # after a pause, before any breaker is judged to be overdue
DRAIN_S = 1.0  # at shutdown, for trips that are under way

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
        self._trip_points: dict[str, tuple[dnp3.Session, int]] = {}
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
            with dnp3.Master() as master:
                for outstation in scheme.outstations:
                    self._connect(master, outstation)
                async with asyncio.TaskGroup() as group:
                    tasks = [group.create_task(self._stream(source)) for source in self._assembler.sources]
                    tasks += [group.create_task(self._tick()), group.create_task(self._end_startup())]
                    await stop.wait()
                    self._stopping = True
                    for task in tasks:
                        task.cancel()
                await self._drain()
        finally:
            self._stopping = True
            self._publish([Stopped()])
            for mailbox in self._mailboxes:
                mailbox.close()

    # The trip path

    def _on_data(self, source: str, frame: DataFrame, arrived_s: float) -> None:
        self._measure(self._assembler.add(source, frame, arrived_s, time.monotonic()))

    def _on_deadline(self) -> None:
        self._alignment = None
        self._measure(self._assembler.poll(time.monotonic()))

    def _measure(self, frames: Iterable[Frame]) -> None:
        if self._stopping:
            return
        for frame in frames:
            self._act(self.core.measure(frame, time.monotonic()))
        # A timer that fires early only polls in vain, which costs less than moving it for every frame.
        deadline_s, timer = self._assembler.deadline_s, self._alignment
        if deadline_s is not None and (timer is None or deadline_s < timer.when()):
            if timer:
                timer.cancel()
            self._alignment = asyncio.get_running_loop().call_at(deadline_s, self._on_deadline)

    def _act(self, records: Sequence[Record]) -> None:
        for record in records:
            if isinstance(record, Trip):
                session, index = self._trip_points[record.feeder]
                session.operate(index, partial(self._on_reply, record.feeder))
                self._commands += 1
        self._publish(records)

    def _publish(self, records: Iterable[Record]) -> None:
        for record in records:
            entry = Entry(time.time(), record)
            for mailbox in self._mailboxes:
                mailbox.put(entry)

    # Sources

    async def _stream(self, source: Source) -> None:
        await Client(
            transport_for(source.url),
            source.idcode,
            on_config=partial(self._assembler.configure, source.name),
            on_data=partial(self._on_data, source.name),
            on_state=partial(self._on_source, source.name),
        ).run()

    def _on_source(self, name: str, up: bool, why: str) -> None:
        if not up:
            self._measure(self._assembler.drop(name, "its source is down", time.monotonic()))
        self._set_link("source", name, up, why)

    # Outstations

    def _connect(self, master: dnp3.Master, outstation: Outstation) -> None:
        feeders = {
            dnp3.Point(dnp3.PointKind.BINARY, feeder.status_index): feeder
            for feeder in self.scheme.feeders
            if feeder.outstation == outstation.name
        }
        # Once the core has given up on a trip and chosen another feeder, that trip must not leave.
        patience_s = min(dnp3.Timing().send_within_s, self.scheme.settings.supervision.confirm_s)
        remote = dnp3.Remote(
            dnp3.Tcp.from_url(outstation.url),
            outstation.address,
            outstation.master_address,
            select=outstation.control == "select",
            points=frozenset(feeders),
            timing=dnp3.Timing(send_within_s=patience_s),
        )
        session = master.connect(
            remote,
            on_link=lambda up: self._set_link("outstation", outstation.name, up, "it no longer answers"),
            on_status=lambda point, on: self._on_status(feeders[point], on),
        )
        self._trip_points |= {feeder.name: (session, feeder.trip_index) for feeder in feeders.values()}

    def _on_status(self, feeder: Feeder, on: bool | None) -> None:
        closed = None if on is None else on == (feeder.status_on_means == "closed")
        self._act([Breaker(feeder.name, closed), *self.core.breaker(feeder.name, closed, time.monotonic())])
        self._unheard.discard(feeder.name)
        self._check_ready()

    def _on_reply(self, feeder: str, reply: dnp3.Reply) -> None:
        self._commands -= 1
        self._answered.set()
        outcome = _REPLIES[reply.outcome]
        self._act(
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
            self._act(self.core.tick(time.monotonic()))

    async def _end_startup(self) -> None:
        """The master reports changes only, so what has never answered would raise no alarm."""
        await asyncio.sleep(STARTUP_S)
        for outstation in self.scheme.outstations:
            if ("outstation", outstation.name) not in self.links:
                why = f"no answer from address {outstation.address} at {outstation.url}"
                self._set_link("outstation", outstation.name, False, why)
        for name in sorted(self._unheard):
            self._act(self.core.breaker(name, None, time.monotonic()))
        self._unheard.clear()
        self._check_ready()

    def _set_link(self, kind: Literal["source", "outstation"], name: str, up: bool, why: str) -> None:
        self.links[kind, name] = link = Link(kind, name, up, "" if up else why)
        self._publish([link])
        self._check_ready()

    def _check_ready(self) -> None:
        wanted = len(self._assembler.sources) + len(self.scheme.outstations)
        was, self.ready = self.ready, not self._unheard and sum(k.up for k in self.links.values()) == wanted
        if self.ready and not was:
            self._publish([Ready()])
