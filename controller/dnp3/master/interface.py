"""The master as its users see it. Use it from one asyncio loop, where its callbacks run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Self

from controller.dnp3.lines import Line
from controller.dnp3.master import events
from controller.dnp3.master.association import Association
from controller.dnp3.master.connection import Connection
from controller.dnp3.records import Command, ControlCode, Point, PointKind, Remote, Reply
from userfiles.errors import InputError

OnLink = Callable[[bool], object]
OnStatus = Callable[[Point, bool | None], object]
OnAnalog = Callable[[Point, float | None], object]
OnCause = Callable[[str | None], object]


def _ignore(*_: object) -> None:
    pass


class Master:
    """Every line has its own connection and queue, so a dead outstation delays none on another line."""

    def __init__(self) -> None:
        self._lines: dict[Line, _OpenLine] = {}

    def connect(
        self,
        remote: Remote,
        *,
        on_link: OnLink = _ignore,
        on_status: OnStatus = _ignore,
        on_analog: OnAnalog = _ignore,
        on_inoperable: OnCause = _ignore,
        on_unread: OnCause = _ignore,
    ) -> Session:
        """Start talking to an outstation, and keep trying until closed.

        The callbacks report changes only. A link starts down and every point as None, which means
        unknown. A point goes back to None when the link goes down, or when it has gone stale.
        `on_inoperable` says why controls may not work, and `on_unread` why inputs are missing. Each gets
        None when that is over.
        """
        if remote.line not in self._lines:
            self._lines[remote.line] = _OpenLine(remote)
        line = self._lines[remote.line]
        if any(other.remote.address == remote.address for other in line.sessions):
            raise InputError(f"two outstations on {remote.line} have the address {remote.address}")
        return Session(line, remote, on_link, on_status, on_analog, on_inoperable, on_unread)

    def disconnect(self, line: Line) -> None:
        """Drop one line, with all its sessions. None of their callbacks runs afterwards."""
        if opened := self._lines.pop(line, None):
            opened.stopped = True
            opened.connection.stop()

    def close(self) -> None:
        """Drop every connection. No callback runs afterwards."""
        for line in list(self._lines):
            self.disconnect(line)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _OpenLine:
    def __init__(self, first: Remote) -> None:
        self.sessions: list[Session] = []
        self.stopped = False
        self.connection = Connection(first.line, first.timing.reconnect_max_s, self._post_events)

    def _post_events(self) -> None:
        """Callbacks run later, so one may give a command, or raise, without upsetting the line."""
        for session in self.sessions:
            pending = session._association.events
            for event in pending:
                self.connection.loop.call_soon(session._tell, event)
            pending.clear()


class Session:
    """The master's dealings with one outstation. `Master.connect` makes it."""

    def __init__(
        self,
        line: _OpenLine,
        remote: Remote,
        on_link: OnLink,
        on_status: OnStatus,
        on_analog: OnAnalog,
        on_inoperable: OnCause = _ignore,
        on_unread: OnCause = _ignore,
    ) -> None:
        self.remote = remote
        self.up = False  # connected, and answering
        self._on_link, self._on_status, self._on_analog = on_link, on_status, on_analog
        self._on_inoperable, self._on_unread = on_inoperable, on_unread
        self._line, self._association = line, Association(remote)
        line.sessions.append(self)
        line.connection.arbiter.add(self._association, line.connection.loop.time())
        line.connection.step()

    def operate(
        self,
        index: int,
        on_reply: Callable[[Reply], object],
        code: ControlCode = ControlCode.TRIP,
        pulse_ms: int = 100,
    ) -> None:
        """Give a command and return at once. `on_reply` runs once, later. Nothing ever runs twice."""
        self.operate_all([Command(index, on_reply, code, pulse_ms)])

    def operate_all(self, commands: Sequence[Command]) -> None:
        """As `operate`, in one request. If the line is free, it is written before this returns."""
        if not self._line.stopped:
            connection = self._line.connection
            self._association.command(commands, connection.loop.time())
            connection.step()

    def _tell(self, event: events.Event) -> None:
        if self._line.stopped:
            return
        match event:
            case events.LinkChanged(up):
                self.up = up
                self._on_link(up)
            case events.PointChanged(point, value) if point.kind is PointKind.ANALOG:
                self._on_analog(point, value)
            case events.PointChanged(point, value):
                self._on_status(point, None if value is None else bool(value))
            case events.Replied(command, reply):
                command.on_reply(reply)
            case events.Inoperable(why):
                self._on_inoperable(why)
            case events.Unread(why):
                self._on_unread(why)
