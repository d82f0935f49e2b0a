"""Wires the parts together and runs them on one asyncio loop. The trip path is in `protection`."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from controller.core import Core, Refused
from controller.entries.records import Action, Paused, Record, Serving, SourceStatistics, Stopped
from controller.journal import Journal, state_folder
from controller.service.actions import carry_out
from controller.service.feedback import Feedback
from controller.service.keeper import Keeper
from controller.service.links import Links
from controller.service.load_off import LoadOff
from controller.service.parsing import Origin
from controller.service.protection import Protection
from controller.service.reloading import Reloader
from controller.service.reporting import Listener, Reporter
from controller.service.status import Status
from controller.service.systemd import Notifier
from controller.settings.criterion import other_than_trained
from controller.settings.scheme import Scheme

TICK_S = 0.02
CATCH_UP_S = 0.2  # after a pause, before any breaker is judged to be overdue
DRAIN_S = 1.0  # at shutdown, for trips that are under way


class Daemon:
    """Runs once. Without ``origin`` it cannot reload."""

    def __init__(
        self, scheme: Scheme, listeners: Iterable[Listener] = (), origin: Origin | None = None
    ) -> None:
        self.state_dir = state_folder(scheme, origin.substation if origin else None)
        self._journal = journal = Journal(self.state_dir, scheme, partial(self.alarm, "journal", ""))
        self._reporter = reporter = Reporter(journal, listeners)
        self._protection = protection = Protection(scheme, journal, reporter)
        self._links = links = Links(reporter)
        self._feedback = feedback = Feedback(protection, links, journal, reporter)
        self._keeper = keeper = Keeper(protection, journal, reporter)
        self._notifier = Notifier()
        self.reloader: Reloader | None = None
        if origin:
            disarm = partial(self.perform, "disarm", {}, "the scheme file")
            self.reloader = Reloader(origin, protection, feedback, keeper, reporter, self._notifier, disarm)
        self._status = Status(protection, links, reporter, lambda: bool(self.reloader and self.reloader.busy))
        self.restoration = protection.restoration

    async def run(self, stop: asyncio.Event, *companions: Callable[[], Any]) -> None:
        """Protect until ``stop`` is set. Each companion is a coroutine function that runs alongside."""
        protection, feedback, breakers = self._protection, self._feedback, self._protection.breakers
        with self._journal, self._reporter, contextlib.ExitStack() as stack:
            self._keeper.resume()
            self.alarm("criterion", "", other_than_trained(self.scheme))
            stack.callback(self._reporter.publish, [Stopped()])
            stack.enter_context(breakers.opened(self.scheme, self.core, feedback))
            feedback.connect(breakers.prepare(self.scheme), self.core.feeders)
            async with asyncio.TaskGroup() as group:
                protection.intake.open(group)
                jobs = [self._tick(), feedback.read_loads(), feedback.watch_sources()]
                jobs += [self.reloader.run(group)] if self.reloader else []
                tasks = [group.create_task(job) for job in [*jobs, *(start() for start in companions)]]
                self._notifier.ready()
                await stop.wait()
                self._notifier.stopping()
                self.log_statistics()
                protection.intake.close()
                for task in tasks:
                    task.cancel()
            await breakers.drain(DRAIN_S)
            self._keeper.save(time.monotonic())

    async def _tick(self) -> None:
        breakers = self._protection.breakers
        while True:
            due_s = time.monotonic() + TICK_S
            await asyncio.sleep(TICK_S)
            if (paused_s := time.monotonic() - due_s) > self.scheme.settings.supervision.late_s:
                self._reporter.publish([Paused(paused_s)])
                # A breaker may have opened meanwhile. To replace it unheard would shed twice.
                await asyncio.sleep(CATCH_UP_S)
            now_s = time.monotonic()
            self._protection.tick(now_s)
            self._notifier.beat(now_s)
            self._feedback.tick(now_s)
            breakers.tick()
            breakers.show_health(armed=self.core.armed, ready=self.ready, alarm=self._reporter.weakened)
            self._keeper.tick(now_s)

    # For people, through the API process and through signals

    @property
    def scheme(self) -> Scheme:
        return self._protection.scheme

    @property
    def core(self) -> Core:
        return self._protection.core

    @property
    def load_off(self) -> LoadOff:
        return self._reporter.load_off

    @property
    def ready(self) -> bool:
        return self._links.ready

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
            self._reporter.publish([Action(action, dict(arguments), actor, str(why))])
            raise
        self.act([Action(action, dict(arguments), actor)])
        self._keeper.save(time.monotonic())
        return result

    def refuse(self, action: str, actor: str, why: str) -> None:
        """Journal an action that was turned away before it got here."""
        self._reporter.publish([Action(action, {}, actor, why)])

    def act(self, records: Sequence[Record]) -> None:
        self._protection.act(records)

    def alarm(self, kind: str, subject: str, why: str | None) -> None:
        self._reporter.alarm(kind, subject, why)

    def serving(self, url: str) -> None:
        self._reporter.publish([Serving(url)])

    def log_statistics(self) -> None:
        statistics = self._protection.intake.statistics()
        self._reporter.publish(SourceStatistics(*each) for each in statistics.items())
