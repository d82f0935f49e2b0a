"""The feeders' breakers, by name, behind the DNP3 master."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from controller import dnp3
from controller.settings.links import line_of
from controller.settings.schema import Feeder
from controller.settings.scheme import Scheme

Command = Literal["trip", "close"]

_STATUS_KINDS = {"single": dnp3.PointKind.BINARY, "double": dnp3.PointKind.DOUBLE_BIT}


@dataclass(slots=True)
class _Station:
    """One outstation's feeders by point, and what it last said."""

    name: str
    remote: dnp3.Remote
    feeders: dict[dnp3.Point, Feeder]
    values: dict[dnp3.Point, bool | float | None] = field(default_factory=dict)
    up: bool | None = None  # None until it first answers
    session: dnp3.Session | None = None


Plan = dict[dnp3.Line, dict[dnp3.Remote, _Station]]


def plan_of(scheme: Scheme) -> Plan:
    """The outstations on each line. No link is opened."""
    feeders: dict[str | None, dict[dnp3.Point, Feeder]] = {each.name: {} for each in scheme.outstations}
    for feeder in scheme.feeders:
        if feeder.status_index is not None:
            point = dnp3.Point(_STATUS_KINDS[feeder.status_type], feeder.status_index)
            feeders[feeder.outstation][point] = feeder
        if feeder.live_mw and feeder.live_mw.index is not None:
            feeders[feeder.outstation][dnp3.Point(dnp3.PointKind.ANALOG, feeder.live_mw.index)] = feeder
    # Once the core has given up on a trip and chosen another feeder, that trip must not leave.
    patience_s = scheme.settings.supervision.confirm_s
    plan: Plan = {}
    for each in scheme.outstations:
        remote = dnp3.Remote(
            line_of(each, scheme.folder),
            each.address,
            each.master_address,
            select=each.control == "select",
            points=frozenset(feeders[each.name]),
            timing=dnp3.Timing(send_within_s=patience_s, **each.timing.model_dump()),
        )
        plan.setdefault(remote.line, {})[remote] = _Station(each.name, remote, feeders[each.name])
    return plan


@dataclass
class Breakers:
    master: dnp3.Master
    on_link: Callable[[str, bool, str], object]
    on_status: Callable[[str, bool | None], object]
    on_load: Callable[[str, float | None], object]
    on_reply: Callable[[str, Command, dnp3.Reply], object]
    unanswered: int = 0
    _plan: Plan = field(default_factory=dict)
    _commands: dict[tuple[str, Command], Callable[[], None]] = field(default_factory=dict)
    _answered: asyncio.Event = field(default_factory=asyncio.Event)

    def staying(self, plan: Plan) -> list[str]:
        """The outstations whose line that plan leaves as it is."""
        same = (line for line, stations in plan.items() if stations.keys() == self._plan.get(line, {}).keys())
        return [station.name for line in same for station in plan[line].values()]

    def connect(self, plan: Plan) -> None:
        """A line whose outstations and points are as before stays up. All that is known is told again."""
        for line, stations in list(self._plan.items()):
            if stations.keys() != plan.get(line, {}).keys():
                self.master.disconnect(line)
                del self._plan[line]
        self._commands = {}
        for line, wanted in plan.items():
            for remote, new in wanted.items():
                station = self._plan.setdefault(line, {}).setdefault(remote, new)
                station.name, station.feeders = new.name, new.feeders
                if station.session is None:
                    station.session = self.master.connect(
                        remote,
                        on_link=partial(self._on_link, station),
                        on_status=partial(self._on_value, station),
                        on_analog=partial(self._on_value, station),
                    )
                for feeder in station.feeders.values():
                    self._prepare(station.session, feeder)
                if station.up is not None:
                    self._on_link(station, station.up)
                for point, value in list(station.values.items()):
                    self._on_value(station, point, value)

    def send(self, feeder: str, command: Command) -> None:
        """It returns at once. A feeder that only its latch point trips has nothing to send."""
        if operate := self._commands.get((feeder, command)):
            operate()
            self.unanswered += 1

    async def drain(self, wait_s: float) -> None:
        """Closing between a select and its operate would lose a trip that the log shows as sent."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while self.unanswered:
                    self._answered.clear()
                    await self._answered.wait()

    def _prepare(self, session: dnp3.Session, feeder: Feeder) -> None:
        trip = None if feeder.trip_index is None else (feeder.trip_index, feeder.trip_code)
        controls: dict[Command, tuple[int, str] | None] = {"trip": trip, "close": feeder.close_command}
        for command, control in controls.items():
            if control:
                on_reply = partial(self._on_reply, feeder.name, command)
                self._commands[feeder.name, command] = partial(
                    session.operate,
                    control[0],
                    on_reply,
                    dnp3.ControlCode[control[1].upper()],
                    feeder.pulse_ms,
                )

    def _on_link(self, station: _Station, up: bool) -> None:
        station.up = up
        self.on_link(station.name, up, "it no longer answers")

    def _on_value(self, station: _Station, point: dnp3.Point, value: bool | float | None) -> None:
        station.values[point], feeder = value, station.feeders[point]
        if point.kind is not dnp3.PointKind.ANALOG:
            closed = None if value is None else value == (feeder.status_on_means == "closed")
            self.on_status(feeder.name, closed)
        elif feeder.live_mw:
            self.on_load(feeder.name, None if value is None else value * feeder.live_mw.scale)

    def _on_reply(self, feeder: str, command: Command, reply: dnp3.Reply) -> None:
        self.unanswered -= 1
        self._answered.set()
        self.on_reply(feeder, command, reply)
