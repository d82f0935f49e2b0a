"""All that the field says beside the pilots' frames: links, breaker status, replies and feeder MW."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from controller.breakers import Command, Wiring
from controller.core import Alarm, Reply
from controller.entries.records import Breaker, LinkKind, Replied
from controller.journal import Journal
from controller.service.links import Links
from controller.service.protection import Protection
from controller.service.reporting import Reporter

SOURCES_S = 2.0  # between looks at how the sources keep time
LOADS_S = 0.25  # between readings of the feeders' PMU analogs
LOADS_AT_ONCE = 100  # then a waiting frame goes first


class Feedback:
    """The breakers' `Listener`."""

    def __init__(self, protection: Protection, links: Links, journal: Journal, reporter: Reporter) -> None:
        self._protection, self._links, self._journal, self._reporter = protection, links, journal, reporter
        self._if_no_load: Mapping[str, str] = {}

    def connect(self, wiring: Wiring, awaited: Iterable[str]) -> None:
        """Listen to the scheme in force. The daemon is not ready before it hears the ``awaited`` feeders."""
        intake, self._if_no_load = self._protection.intake, wiring.loads
        intake.on_link = partial(self.on_link, "source")
        sources = {name: stream.state for name, stream in intake.streams.items()}
        self._links.begin_startup(sources, wiring, awaited, time.monotonic())
        wiring.connect()
        self._links.check_ready()

    def reconnect(self, wiring: Wiring) -> None:
        """After a reload. On a link that is opened anew, a breaker's status is unknown until it is told."""
        core = self._protection.core
        self.connect(wiring, wiring.statuses)
        for name in self._links.unheard:
            if core.feeders[name].closed is not None:
                self._protection.act([Breaker(name, None), *core.breaker(name, None, time.monotonic())])

    def tick(self, now_s: float) -> None:
        """When the start-up is over, whatever has not been heard becomes an alarm."""
        links, core = self._links, self._protection.core
        if links.startup_ends_s is None or now_s < links.startup_ends_s:
            return
        links.report_silent()
        for name, feeder in core.feeders.items():
            if name in self._if_no_load and feeder.live_mw is None:
                self.on_load(name, self._if_no_load[name])
            if feeder.closed is None:
                self._protection.act(core.breaker(name, None, time.monotonic()))
        links.end_startup()

    # From the breakers

    def on_link(self, kind: LinkKind, name: str, up: bool, why: str) -> None:
        self._links.report(kind, name, up, why)

    def on_status(self, feeder: str, closed: bool | None) -> None:
        core, restoration = self._protection.core, self._protection.restoration
        if closed != core.feeders[feeder].closed:
            records = core.breaker(feeder, closed, time.monotonic())
            restored = restoration.breaker(core, feeder, closed)
            self._protection.act([Breaker(feeder, closed), *records, *restored])
        self._links.heard(feeder)

    def on_reachable(self, feeder: str, reachable: bool) -> None:
        self._journal.reachable(feeder, reachable)
        self._protection.act(self._protection.core.breaker(feeder, reachable or None, time.monotonic()))
        self._links.heard(feeder)

    def on_inoperable(self, feeder: str, why: str | None) -> None:
        self._protection.core.inoperable(feeder, why)
        self._reporter.changes += 1

    def on_load(self, feeder: str, mw: float | str) -> None:
        """A string says why there is no value, which the core's alarm cannot know."""
        core, publish = self._protection.core, self._reporter.publish
        if isinstance(mw, str):
            why = f"{mw}, so the configured MW is used"
            records = core.feeder_load(feeder, None)
            publish(replace(each, why=why) if isinstance(each, Alarm) else each for each in records)
        elif records := core.feeder_load(feeder, mw):
            publish(records)

    def on_reply(self, feeder: str, command: Command, outcome: Reply, detail: str) -> None:
        if command == "trip":
            records = self._protection.core.reply(feeder, outcome, time.monotonic())
        else:
            records = self._protection.restoration.reply(feeder, outcome)
        self._protection.act([Replied(feeder, outcome.value, detail, command), *records])

    def on_alarm(self, kind: str, subject: str, why: str | None) -> None:
        self._reporter.alarm(kind, subject, why)

    # From the sources

    async def watch_sources(self) -> None:
        while True:
            await asyncio.sleep(SOURCES_S)
            for trouble in self._protection.intake.troubles():
                self.on_alarm(*trouble)

    async def read_loads(self) -> None:
        while True:
            await asyncio.sleep(LOADS_S)
            loads = self._protection.intake.loads
            for source in loads.sources:
                if loads.has_heard(source) or self._links.startup_ends_s is None:
                    for count, (name, mw) in enumerate(loads.read(source, time.monotonic())):
                        if loads is self._protection.intake.loads:  # a reload may have come between
                            self.on_load(name, mw)
                        if count % LOADS_AT_ONCE == 0:
                            await asyncio.sleep(0)
