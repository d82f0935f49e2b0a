"""The feeders' breakers, by name, behind the DNP3 master."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from controller import dnp3
from controller.breakers.interface import Command, Listener, Wiring
from controller.core import Close, Core, Reply, Trip
from controller.entries.records import Record
from controller.settings.links import line_of
from controller.settings.schema import Feeder
from controller.settings.scheme import Scheme

_NO_ANALOG = "its outstation gives no good analog input"
_STATUS_KINDS = {"single": dnp3.PointKind.BINARY, "double": dnp3.PointKind.DOUBLE_BIT}


@dataclass(slots=True)
class _Station:
    """One outstation's feeders by point, and what it last said."""

    name: str
    remote: dnp3.Remote
    feeders: dict[dnp3.Point, Feeder]
    values: dict[dnp3.Point, bool | float | None] = field(default_factory=dict)
    up: bool | None = None  # None until it first answers
    inoperable: str | None = None
    unread: str | None = None
    session: dnp3.Session | None = None


_Plan = dict[dnp3.Line, dict[dnp3.Remote, _Station]]


def _plan_of(scheme: Scheme) -> _Plan:
    """The outstations on each line. No link is opened."""
    feeders: dict[str | None, dict[dnp3.Point, Feeder]] = {each.name: {} for each in scheme.outstations}
    for feeder in scheme.feeders:
        if feeder.status_index is not None:
            point = dnp3.Point(_STATUS_KINDS[feeder.status_type], feeder.status_index)
            feeders[feeder.outstation][point] = feeder
        if feeder.outstation and feeder.live_mw and feeder.live_mw.index is not None:
            feeders[feeder.outstation][dnp3.Point(dnp3.PointKind.ANALOG, feeder.live_mw.index)] = feeder
    # Once the core has given up on a trip and chosen another feeder, that trip must not leave.
    patience_s = scheme.settings.supervision.confirm_s
    plan: _Plan = {}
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


class Dnp3Master:
    """`Breakers` for the feeders that name an outstation."""

    def __init__(self, listener: Listener) -> None:
        self.unanswered = 0
        self._master, self._listener = dnp3.Master(), listener
        self._plan: _Plan = {}
        self._commands: dict[tuple[str, Command], tuple[dnp3.Session, dnp3.Command]] = {}
        self._answered = asyncio.Event()

    def prepare(self, scheme: Scheme) -> Wiring:
        plan = _plan_of(scheme)
        same = (line for line, stations in plan.items() if stations.keys() == self._plan.get(line, {}).keys())
        return Wiring(
            partial(self._connect, plan),
            links={
                ("outstation", each.name): f"no answer from address {each.address} at {each.url}"
                for each in scheme.outstations
            },
            kept={("outstation", station.name) for line in same for station in plan[line].values()},
            statuses={f.name for f in scheme.feeders if f.outstation},
            loads={
                f.name: _NO_ANALOG
                for f in scheme.feeders
                if f.outstation and f.live_mw and f.live_mw.index is not None
            },
        )

    def send(self, commands: Sequence[Trip | Close]) -> None:
        requests: dict[dnp3.Session, list[dnp3.Command]] = {}
        for each in commands:
            if found := self._commands.get((each.feeder, "trip" if isinstance(each, Trip) else "close")):
                requests.setdefault(found[0], []).append(found[1])
        for session, controls in requests.items():
            session.operate_all(controls)
            self.unanswered += len(controls)

    def follow(self, core: Core, records: Sequence[Record]) -> None:
        """A control is sent once, so there is no standing output."""

    def tick(self) -> None:
        """Each session keeps its own timers."""

    def show_health(self, *, armed: bool, ready: bool, alarm: bool) -> None:
        """A master publishes nothing."""

    async def drain(self) -> None:
        """Closing between a select and its operate would lose a trip that the log shows as sent."""
        while self.unanswered:
            self._answered.clear()
            await self._answered.wait()

    def close(self) -> None:
        self._master.close()

    def _connect(self, plan: _Plan) -> None:
        """A line whose outstations and points are as before stays up. All that is known is told again."""
        for line, stations in list(self._plan.items()):
            kept = stations.keys() == plan.get(line, {}).keys()
            for remote, station in stations.items():
                if not kept or plan[line][remote].name != station.name:
                    self._listener.on_alarm("outstation_control", station.name, None)
                    self._listener.on_alarm("outstation_data", station.name, None)
            if not kept:
                self._master.disconnect(line)
                del self._plan[line]
        self._commands = {}
        for line, wanted in plan.items():
            for remote, new in wanted.items():
                station = self._plan.setdefault(line, {}).setdefault(remote, new)
                station.name, station.feeders = new.name, new.feeders
                if station.session is None:
                    station.session = self._master.connect(
                        remote,
                        on_link=partial(self._on_link, station),
                        on_status=partial(self._on_value, station),
                        on_analog=partial(self._on_value, station),
                        on_inoperable=partial(self._on_inoperable, station),
                        on_unread=partial(self._on_unread, station),
                    )
                for feeder in station.feeders.values():
                    self._add_controls(station.session, feeder)
                if station.up is not None:
                    self._on_link(station, station.up)
                    self._on_inoperable(station, station.inoperable)
                    self._on_unread(station, station.unread)
                for point, value in list(station.values.items()):
                    self._on_value(station, point, value)

    def _add_controls(self, session: dnp3.Session, feeder: Feeder) -> None:
        trip = None if feeder.trip_index is None else (feeder.trip_index, feeder.trip_code)
        controls: dict[Command, tuple[int, str] | None] = {"trip": trip, "close": feeder.close_command}
        for command, control in controls.items():
            if control:
                on_reply = partial(self._on_reply, feeder.name, command)
                index, code = control[0], dnp3.ControlCode[control[1].upper()]
                self._commands[feeder.name, command] = (
                    session,
                    dnp3.Command(index, on_reply, code, feeder.pulse_ms),
                )

    def _on_link(self, station: _Station, up: bool) -> None:
        station.up = up
        self._listener.on_link("outstation", station.name, up, "it no longer answers")

    def _on_inoperable(self, station: _Station, why: str | None) -> None:
        station.inoperable = why
        commanded = {each.name for each in station.feeders.values() if each.trip_index is not None}
        for name in commanded:
            self._listener.on_inoperable(name, why and f"its outstation {why}")
        alarm = f"it {why}, so its feeders cannot be shed" if why and commanded else None
        self._listener.on_alarm("outstation_control", station.name, alarm)

    def _on_unread(self, station: _Station, why: str | None) -> None:
        station.unread = why
        self._listener.on_alarm("outstation_data", station.name, why)

    def _on_value(self, station: _Station, point: dnp3.Point, value: bool | float | None) -> None:
        station.values[point], feeder = value, station.feeders[point]
        if point.kind is not dnp3.PointKind.ANALOG:
            closed = None if value is None else value == (feeder.status_on_means == "closed")
            self._listener.on_status(feeder.name, closed)
        elif feeder.live_mw:
            self._listener.on_load(feeder.name, _NO_ANALOG if value is None else value * feeder.live_mw.scale)

    def _on_reply(self, feeder: str, command: Command, reply: dnp3.Reply) -> None:
        self.unanswered -= 1
        self._answered.set()
        self._listener.on_reply(feeder, command, Reply[reply.outcome.name], reply.detail)
