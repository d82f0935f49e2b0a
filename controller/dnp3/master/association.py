"""The master's dealings with one outstation, as a state machine: frames and time in, octets and events out.

It has one request under way at most. Whatever the answer, or with none, that request ends and the next one
is chosen afresh, so no request can block another.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from py1815 import application
from py1815.application import FunctionCode, IINBit, Response
from py1815.link import LinkFrame

from controller.dnp3.master.agenda import PROMPTED_S, RETRY_S, START_UP, Agenda, Job
from controller.dnp3.master.controls import Controls
from controller.dnp3.master.events import Event, Inoperable, LinkChanged, Replied
from controller.dnp3.master.framing import Framing
from controller.dnp3.master.objects import Inputs
from controller.dnp3.master.polls import EVENT_CLASSES, Reads
from controller.dnp3.master.status import Status
from controller.dnp3.records import Command, Outcome, Remote, Reply

MISSES_UNTIL_DOWN = 3
_MOST_FRAMES = 500  # in one answer

_INOPERABLE = {IINBit.LOCAL_CONTROL: "is in local control", IINBit.DEVICE_TROUBLE: "reports device trouble"}


class Urgency(IntEnum):
    COMMAND = 0
    CONFIRMATION = 1  # a poll for the status of a breaker that has just been commanded
    ROUTINE = 2


_START_UP_REQUESTS = {
    Job.CLEAR_RESTART: (FunctionCode.WRITE, application.object_header(80, 1, start=7, stop=7) + b"\0"),
    Job.ENABLE_EVENTS: (FunctionCode.ENABLE_UNSOLICITED, EVENT_CLASSES),
}


@dataclass(slots=True)
class Request:
    job: Job
    function: FunctionCode
    body: bytes
    sequence: int  # of the fragment that is awaited
    heard_s: float  # when it left, or when the last part of its answer came
    wait_s: float
    cut_in: bool  # the line may still have been in use
    frames: int = 0
    inputs: Inputs | None = None  # from the first fragment of its answer on


@dataclass(slots=True)
class _Connection:
    """All that is forgotten when the connection ends."""

    framing: Framing
    reads: Reads
    agenda: Agenda
    reset_link: bool = False
    unsolicited: Response | None = None


class Association:
    """The caller takes `events`, and calls `advance` by `wake_s`."""

    def __init__(self, remote: Remote) -> None:
        self.remote = remote
        self.events: list[Event] = []
        self.up = False
        self.misses = 0  # requests in a row without an answer
        self.request: Request | None = None
        self._controls = Controls(remote, self.events.append)
        self._status = Status(remote, self.events.append)
        self._round_trips_s = deque([0.0], maxlen=8)
        self._inoperable: str | None = None
        self._sequence, self._commanded_s = 0, -math.inf
        self._state = self._connection(math.inf)

    # What happens to it

    def opened(self, now_s: float) -> None:
        self._state, self.misses = self._connection(now_s), 0

    def closed(self) -> None:
        if self.request and self.request.job is Job.CONTROL:
            self._controls.abandon(self.request.function, "the connection was lost")
        self.request, self._state = None, self._connection(math.inf)
        self._go_down()

    def command(self, commands: Sequence[Command], now_s: float) -> None:
        if self.up:
            self._controls.add(commands, now_s)
        else:  # a silent outstation might act on it much later
            self.events += [Replied(each, Reply(Outcome.NOT_SENT, "the link is down")) for each in commands]

    def advance(self, now_s: float) -> None:
        if (request := self.request) and now_s >= request.heard_s + request.wait_s:
            self._missed(request, now_s)
        self._controls.drop_late(now_s)
        self._status.advance(now_s)

    def receive(self, frame: LinkFrame, now_s: float, make_way: bool = False) -> bytes:
        """The octets to send back. With `make_way`, no further fragment of a long answer is called for."""
        request, framing = self.request, self._state.framing
        if not frame.is_primary:
            if request and request.job is Job.RESET_LINK:
                self.request = None
            return b""
        answer, fragment = framing.unwrap(frame)
        if fragment is None:
            if request and frame.payload and framing.in_mid_fragment:
                self._keep_waiting(request, now_s)
            return answer
        try:
            response = application.parse_response(fragment)
        except application.ResponseError:
            return answer
        if response.unsolicited:
            self._take_unsolicited(response, now_s)
        elif not (request and self._take_answer(request, response, now_s, make_way)):
            return answer  # unconfirmed, its events will come again
        if response.control.con:
            sequence, unsolicited = response.control.sequence, response.unsolicited
            answer += framing.wrap(application.build_confirm(sequence=sequence, unsolicited=unsolicited))
        return answer

    # What it wants

    @property
    def wake_s(self) -> float:
        timeout_s = self.request.heard_s + self.request.wait_s if self.request else math.inf
        return min(timeout_s, self._controls.drop_s, self._status.wake_s)

    @property
    def confirming(self) -> bool:
        return bool(self._state.agenda.status_polls_s) and not self.misses

    @property
    def answer_s(self) -> float:
        """How long the line needs for an answer: more than `overdue_s` if it has lately been that slow."""
        return max(self.remote.overdue_s, 1.5 * max(self._round_trips_s))

    def wish(self) -> tuple[Urgency, float] | None:
        """How urgent its next request is, and from when it could go."""
        job = self.request.job if self.request else None
        if job is Job.CONTROL:
            return None
        if self._controls.ready:  # outstations take turns, but an operate follows its select
            return Urgency.COMMAND, -math.inf if self._controls.selected else self._commanded_s
        if self.confirming and job is not Job.POLL:
            return Urgency.CONFIRMATION, self._state.agenda.status_polls_s[0]
        return None if job else (Urgency.ROUTINE, self._state.agenda.due_s)

    def begin(self, now_s: float, cut_in: bool = False) -> bytes:
        """Its next request. One that is under way, which is never a command, is given up."""
        if given_up := self.request:
            self._give_up(given_up, now_s)
        state, remote = self._state, self.remote
        job = Job.CONTROL if self._controls.ready else state.agenda.next_job(now_s)
        if job is Job.CONTROL:
            (function, body), self._commanded_s = self._controls.request(now_s), now_s
        elif job is Job.POLL and state.reset_link:
            job, state.reset_link = Job.RESET_LINK, False
            self.request = Request(job, FunctionCode.CONFIRM, b"", -1, now_s, remote.overdue_s, cut_in)
            return state.framing.reset()
        elif job is Job.POLL:
            self._status.line_wait_s = state.agenda.begin(job, now_s)
            self._status.advance(now_s)
            function, body = FunctionCode.READ, state.reads.next()
        else:
            state.agenda.begin(job, now_s)
            function, body = _START_UP_REQUESTS[job]
        self._sequence = sequence = (self._sequence + 1) % application.SEQUENCE_MODULUS
        octets = state.framing.wrap(bytes([0xC0 | sequence, function]) + body)
        wait_s = max(
            remote.response_s, remote.timing.response_s + remote.line.transfer_s(2 * len(octets) + 4)
        )
        self.request = Request(job, function, body, sequence, now_s, wait_s, cut_in)
        return octets

    # Requests

    def _connection(self, first_poll_s: float) -> _Connection:
        remote = self.remote
        framing = Framing(remote.address, remote.master_address)
        return _Connection(framing, Reads(remote.points), Agenda(remote.timing, first_poll_s))

    def _keep_waiting(self, request: Request, now_s: float) -> None:
        request.frames += 1
        if request.frames <= (_MOST_FRAMES if request.job is Job.POLL else 10):
            request.heard_s = now_s

    def _give_up(self, request: Request, now_s: float) -> None:
        self.request = None
        if request.inputs:
            self._take_inputs(request.inputs, now_s)
        if request.job is not Job.RESET_LINK:
            self._state.agenda.plan(request.job, 0.0 if request.job is Job.POLL else PROMPTED_S, now_s)

    def _missed(self, request: Request, now_s: float) -> None:
        state, self.request = self._state, None
        if request.job is Job.CONTROL:
            self._controls.unanswered(request.function, request.cut_in, now_s)
            if request.function is not FunctionCode.SELECT:
                self._state.agenda.watch_breakers(now_s)
        elif request.job is Job.POLL:
            if request.inputs:
                self._take_inputs(request.inputs, now_s)
            state.reads.missed(request.body)
            state.agenda.back_off(max(0, self.misses + 1 - MISSES_UNTIL_DOWN), now_s)
        else:  # many a sound outstation ignores these
            if request.job in START_UP:
                self._state.agenda.plan(request.job, RETRY_S, now_s)
            return
        self.misses += 1
        state.reset_link = True
        if self.misses >= MISSES_UNTIL_DOWN:
            self._go_down()

    # Answers

    def _take_answer(self, request: Request, response: Response, now_s: float, make_way: bool) -> bool:
        control = response.control
        if control.sequence != request.sequence or control.fir == bool(request.inputs):
            return False
        self._round_trips_s.append(min(now_s - request.heard_s, request.wait_s))
        self.request, self.misses, self._state.reset_link = None, 0, False
        if not self.up:
            self.up = True
            self.events.append(LinkChanged(True))
            self._status.begin(now_s)
            self._state.agenda.plan(Job.ENABLE_EVENTS, PROMPTED_S, now_s)
        self._take_indications(response, now_s)
        if request.job is Job.CONTROL:
            if self._controls.answered(request.function, response, request.heard_s + request.wait_s, now_s):
                self._state.agenda.watch_breakers(now_s)
        elif request.job is Job.POLL:
            request.inputs = inputs = request.inputs or Inputs()
            inputs.read(response.body, self.remote.points)
            if control.fin or request.frames >= _MOST_FRAMES:
                self._take_inputs(inputs, now_s)
                if self._state.reads.answered(request.body, inputs, now_s):
                    self._state.agenda.plan(Job.POLL, 0.0, now_s)
            elif make_way:
                self._give_up(request, now_s)
                return False
            else:
                self.request = request
                self._sequence = request.sequence = (request.sequence + 1) % application.SEQUENCE_MODULUS
                self._keep_waiting(request, now_s)
        return True

    def _take_unsolicited(self, response: Response, now_s: float) -> None:
        state = self._state
        repeated, state.unsolicited = response == state.unsolicited, response
        inputs = Inputs()
        if self.up:
            self._take_indications(response, now_s)
            if not repeated:  # a poll may have brought newer values since its first copy
                inputs.read(response.body, self.remote.points)
                self._take_inputs(inputs, now_s)
        if inputs.unreadable or not self.up:
            self._state.agenda.plan(Job.POLL, PROMPTED_S, now_s)

    def _take_inputs(self, inputs: Inputs, now_s: float) -> None:
        if inputs.unreadable:
            hid_points = len(inputs.present) < len(self.remote.points)
            self._status.could_not_read(inputs.unreadable, hid_points, now_s)
        self._status.take(inputs.events | inputs.present, now_s)  # an event may be an old one

    def _take_indications(self, response: Response, now_s: float) -> None:
        """An overflow of events needs nothing, since every poll reads the present values."""
        bits = response.iin.first
        self._set_inoperable(" and ".join(why for bit, why in _INOPERABLE.items() if bits & bit) or None)
        self._state.agenda.note_restart_bit(bool(bits & IINBit.DEVICE_RESTART), response.unsolicited, now_s)

    def _set_inoperable(self, why: str | None) -> None:
        if why != self._inoperable:
            self._inoperable = why
            self.events.append(Inoperable(why))

    def _go_down(self) -> None:
        if self.up:
            self.up = False
            self.events.append(LinkChanged(False))
        self._status.end()
        self._set_inoperable(None)
        self._controls.drop_all("the link is down")
        self._state.agenda.only_poll()
