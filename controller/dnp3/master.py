"""The master: commands out, inputs and link state in. Use it from one asyncio loop, where callbacks run."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

import opendnp3

from controller.dnp3 import channels, library
from controller.dnp3.lines import Line
from controller.dnp3.records import ControlCode, Outcome, Point, PointKind, Remote, Reply
from userfiles.errors import InputError

OnLink = Callable[[bool], object]
OnStatus = Callable[[Point, bool | None], object]
OnAnalog = Callable[[Point, float | None], object]

# Polls after a command, timed from its reply: close together while a breaker usually travels.
_STATUS_POLLS_S = (0.02, 0.04, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.4, 0.6)
_MISSES_UNTIL_DOWN = 3
_MISSES_UNTIL_RECONNECT = 6  # a half-open connection never closes by itself
_WATCH_S = 0.005  # how often a shared line is looked at while trips need it


def _ignore(*_: object) -> None:
    pass


class Master:
    """Every line has its own connection and queue, so a dead outstation delays none on another line."""

    def __init__(self) -> None:
        self._stack = library.Stack()
        self._lines: dict[Line, _OpenLine] = {}
        self._retired: list[_OpenLine] = []  # the library may call their handlers until it ends

    def connect(
        self,
        remote: Remote,
        *,
        on_link: OnLink = _ignore,
        on_status: OnStatus = _ignore,
        on_analog: OnAnalog = _ignore,
    ) -> Session:
        """Start talking to an outstation, and keep trying until closed.

        The callbacks report changes only. A link starts down and every point as None, which means
        unknown. Points go back to None when the link goes down.
        """
        if remote.line not in self._lines:
            channel = channels.connect(self._stack.manager, remote.line, remote.timing.reconnect_max_s)
            self._lines[remote.line] = _OpenLine(channel)
        line = self._lines[remote.line]
        if any(other.remote.address == remote.address for other in line.sessions):
            raise InputError(f"two outstations on {remote.line} have the address {remote.address}")
        line.sessions.append(Session(line, remote, on_link, on_status, on_analog))
        return line.sessions[-1]

    def disconnect(self, line: Line) -> None:
        """Drop one line, with all its sessions. None of their callbacks runs afterwards."""
        if opened := self._lines.pop(line, None):
            opened.stop()
            opened.channel.Shutdown()
            self._retired.append(opened)

    def close(self) -> None:
        """Drop every connection. No callback runs afterwards."""
        for line in self._lines.values():
            line.stop()
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _OpenLine:
    """The sessions on one connection.

    The library sends one request at a time, commands first, and waits out each answer. Its only way to
    stop waiting is to disable that session, so a silent outstation is set aside while others need the line.
    """

    def __init__(self, channel: Any) -> None:
        self.channel = channel
        self.sessions: list[Session] = []
        self._timer: asyncio.TimerHandle | None = None

    def make_way(self) -> None:
        self._stop_watching()
        if len(self.sessions) == 1:
            return
        for session in self.sessions:
            others = [each for each in self.sessions if each is not session and not each._aside]
            tripping = any(each._commands for each in others)
            confirming = any(each._status_poll and not each._misses for each in others)
            doubtful = session._misses > 0
            if session._commands:  # it gets one full wait, and loses its turn only if it stays silent
                session._set_aside(tripping and doubtful and session._overdue())
            elif doubtful:
                session._set_aside(tripping or confirming)
            else:
                session._set_aside(tripping and (session._aside or session._overdue()))
        if any(each._commands or each._status_poll or each._aside for each in self.sessions):
            self._timer = asyncio.get_running_loop().call_later(_WATCH_S, self.make_way)

    def replace_if_silent(self) -> None:
        if all(session._misses >= _MISSES_UNTIL_RECONNECT for session in self.sessions):
            for aside in (True, False):  # the connection closes with the last session
                for session in self.sessions:
                    session._misses = _MISSES_UNTIL_DOWN
                    session._set_aside(aside)

    def lost(self) -> None:
        for session in self.sessions:
            session._set_link(False)

    def stop(self) -> None:
        self._stop_watching()
        for session in self.sessions:
            session._stop()

    def _stop_watching(self) -> None:
        if self._timer:
            self._timer.cancel()


class Session:
    """The master's dealings with one outstation. `Master.connect` makes it."""

    def __init__(
        self, line: _OpenLine, remote: Remote, on_link: OnLink, on_status: OnStatus, on_analog: OnAnalog
    ) -> None:
        self.remote = remote
        self.up = False  # connected, and answering
        self._on_link, self._on_status, self._on_analog = on_link, on_status, on_analog
        self._loop = asyncio.get_running_loop()
        self._values: dict[Point, bool | float | None] = dict.fromkeys(remote.points)
        self._stopped = False
        self._line = line
        self._aside = False
        self._commands = 0  # not yet replied to
        self._misses = 0
        self._status_poll: asyncio.TimerHandle | None = None
        # The library holds no Python reference to its handlers.
        self._inputs, self._application = _Inputs(self), _Application(self)
        self._master = line.channel.AddMaster(
            f"{remote.line}/{remote.address}", self._inputs, self._application, _configuration(remote)
        )
        period = library.duration(remote.timing.poll_s)
        self._poll = self._master.AddScan(period, _poll_headers(remote.points), self._inputs)
        self._master.Enable()

    def operate(
        self,
        index: int,
        on_reply: Callable[[Reply], object],
        code: ControlCode = ControlCode.TRIP,
        pulse_ms: int = 100,
    ) -> None:
        """Queue a command and return at once. `on_reply` runs once, later. Nothing is ever retried."""
        if self._stopped or not self.up:  # a silent outstation might act on it much later
            self._post(on_reply, Reply(Outcome.NOT_SENT, "the link is down"))
            return
        self._set_aside(False)
        self._commands += 1
        select = self.remote.select
        send = self._master.SelectAndOperate if select else self._master.DirectOperate
        send(
            library.control_block(code, pulse_ms),
            index,
            lambda result: self._post(self._replied, on_reply, library.reply(result, select)),
        )
        self._line.make_way()

    def _overdue(self) -> bool:
        asked_s = self._application.asked_s
        return asked_s is not None and time.monotonic() - asked_s > self.remote.overdue_s

    def _set_aside(self, aside: bool) -> None:
        """Setting aside abandons the request in flight, and fails the commands behind it."""
        if aside != self._aside:
            self._aside = aside
            (self._master.Disable if aside else self._master.Enable)()

    def _post(self, handler: Callable[..., object], *arguments: object) -> None:
        """Run a handler on the loop, from any thread."""
        if not self._stopped and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(lambda: self._stopped or handler(*arguments))

    def _stop(self) -> None:
        self._stopped = True
        if self._status_poll:
            self._status_poll.cancel()

    def _replied(self, on_reply: Callable[[Reply], object], reply: Reply) -> None:
        self._commands -= 1
        if reply.outcome in (Outcome.ACCEPTED, Outcome.UNKNOWN):
            if self._status_poll:
                self._status_poll.cancel()
            self._schedule_status_poll(self._loop.time(), 0)
        on_reply(reply)

    def _schedule_status_poll(self, since_s: float, number: int) -> None:
        def poll() -> None:
            self._poll.Demand()
            self._schedule_status_poll(since_s, number + 1)

        self._status_poll = None
        if number < len(_STATUS_POLLS_S):
            self._status_poll = self._loop.call_at(since_s + _STATUS_POLLS_S[number], poll)

    def _received(self, readings: Iterable[tuple[Point, bool | float | None]]) -> None:
        for point, value in readings:
            if self._values.get(point, value) != value:
                self._values[point] = value
                if point.kind is PointKind.ANALOG:
                    self._on_analog(point, value)
                else:
                    self._on_status(point, None if value is None else bool(value))

    def _opened(self) -> None:
        self._poll.Demand()  # the library makes its start-up poll on the first connection only

    def _answered(self) -> None:
        self._misses = 0
        self._set_link(True)

    def _missed(self) -> None:
        self._misses += 1
        if self._misses >= _MISSES_UNTIL_DOWN:
            self._set_link(False)
        self._line.replace_if_silent()

    def _set_link(self, up: bool) -> None:
        if up != self.up:
            self.up = up
            self._on_link(up)
        if not up:
            self._received([(point, None) for point in self._values])


def _configuration(remote: Remote) -> Any:
    config, timing = opendnp3.MasterStackConfig(), remote.timing
    config.link.LocalAddr, config.link.RemoteAddr = remote.master_address, remote.address
    config.master.responseTimeout = library.duration(remote.response_s)
    config.master.taskStartTimeout = library.duration(timing.send_within_s)
    config.master.taskRetryPeriod = library.duration(timing.poll_s)
    config.master.maxTaskRetryPeriod = library.duration(max(timing.poll_s, timing.reconnect_max_s))
    config.master.disableUnsolOnStartup = False
    return config


def _poll_headers(points: frozenset[Point]) -> list[Any]:
    """Events, then the present value of our points: some outstations make no events for them."""
    classes = opendnp3.PointClass
    headers = [opendnp3.Header.From(each) for each in (classes.Class1, classes.Class2, classes.Class3)]
    for kind in PointKind:
        if numbers := [point.number for point in points if point.kind is kind]:
            headers.append(opendnp3.Header.Range16(kind, 0, min(numbers), max(numbers)))
    return headers


class _Inputs(opendnp3.ISOEHandler):  # type: ignore[misc]
    """Runs on the library's thread, where values live only until the callback returns."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._latest: dict[Point, bool | float | None] = {}

    def BeginFragment(self, _info: Any) -> None:
        self._latest = {}

    def Process(self, _header: Any, items: Any) -> None:
        self._latest.update(filter(None, map(library.reading, items)))

    def EndFragment(self, _info: Any) -> None:
        if self._latest:
            self._session._post(self._session._received, self._latest.items())


class _Application(opendnp3.IMasterApplication):  # type: ignore[misc]
    """Runs on the library's thread."""

    asked_s: float | None = None  # when the request in flight left

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session

    def OnOpen(self) -> None:
        self._session._post(self._session._opened)

    def OnClose(self) -> None:
        self.asked_s = None
        if not self._session._aside:
            self._session._post(self._session._line.lost)

    def OnTaskStart(self, *_: Any) -> None:
        self.asked_s = time.monotonic()

    def OnTaskComplete(self, task: Any) -> None:
        if task.result != opendnp3.TaskCompletion.FAILURE_START_TIMEOUT:
            self.asked_s = None
        if task.result == opendnp3.TaskCompletion.SUCCESS:
            self._session._post(self._session._answered)
        elif task.result == opendnp3.TaskCompletion.FAILURE_RESPONSE_TIMEOUT:
            self._session._post(self._session._missed)
