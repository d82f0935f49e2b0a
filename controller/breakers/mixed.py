"""Every way to trip that a scheme uses, as one. A new way is added to `AllBreakers.opened`."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Iterator, Sequence

from controller.breakers.dnp3_master import Dnp3Master
from controller.breakers.goose import GooseBreakers
from controller.breakers.interface import Breakers, Listener, Wiring
from controller.breakers.latch_points import LatchPoints
from controller.core import Close, Core, Trip
from controller.entries.records import Record
from controller.settings.scheme import Scheme


class AllBreakers:
    def __init__(self, *ways: Breakers) -> None:
        self._ways = list(ways)

    @contextlib.contextmanager
    def opened(self, scheme: Scheme, core: Core, listener: Listener) -> Iterator[None]:
        with contextlib.ExitStack() as stack:

            def add(way: Breakers) -> None:
                stack.callback(way.close)
                self._ways.append(way)

            add(GooseBreakers(listener))  # first: one frame trips them all
            add(Dnp3Master(listener))
            if own := scheme.settings.outstation:
                add(LatchPoints(own, scheme, core, listener))
            yield

    @property
    def unanswered(self) -> int:
        return sum(way.unanswered for way in self._ways)

    def prepare(self, scheme: Scheme) -> Wiring:
        parts = [way.prepare(scheme) for way in self._ways]

        def connect() -> None:
            for part in parts:
                part.connect()

        return Wiring(
            connect,
            links={link: why for part in parts for link, why in part.links.items()},
            kept={link for part in parts for link in part.kept},
            statuses={feeder for part in parts for feeder in part.statuses},
            loads={feeder: why for part in parts for feeder, why in part.loads.items()},
        )

    def act(self, core: Core, records: Sequence[Record]) -> None:
        """Every way has its commands before any brings its standing outputs up to date."""
        if commands := [record for record in records if isinstance(record, Trip | Close)]:
            for way in self._ways:
                way.send(commands)
        for way in self._ways:
            way.follow(core, records)

    def tick(self) -> None:
        for way in self._ways:
            way.tick()

    def show_health(self, *, armed: bool, ready: bool, alarm: bool) -> None:
        for way in self._ways:
            way.show_health(armed=armed, ready=ready, alarm=alarm)

    async def drain(self, wait_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                for way in self._ways:
                    await way.drain()
