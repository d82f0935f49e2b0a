"""One outstation's side of the talk with its master. No I/O.

It extends py1815's session through methods that are private there, which is why that version is pinned.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import groupby

from py1815 import link
from py1815.application import IIN, FunctionCode, ObjectHeader, Request
from py1815.control import CommandStatus, ControlRelayOutputBlock
from py1815.events import BinaryEvent, Event, EventClass
from py1815.session import Control, Session, _Block, _Unsolicited

from controller.dnp3.lines import Line
from controller.dnp3.outstation_inputs import DoubleBitEvent, Inputs, Values
from controller.dnp3.records import ControlCode

OnOperate = Callable[[int, ControlCode], object]
_BINARY, _BINARY_EVENT, _DOUBLE_BIT_EVENT = 1, 2, 4  # groups
_UNSOLICITED_CONFIRM_S = 1.0
_CONFIRM_S = 5.0
_FRAGMENT_OCTETS = 9 * link.MAX_FRAME
_KEEP_ALIVES = 4  # in a master's `silent_s`
_LOG_AGAIN_S = 60.0


class _Seldom(logging.Filter):
    """py1815 logs each bad frame. A noisy line must not fill the log."""

    def __init__(self) -> None:
        super().__init__()
        self._logged_s: dict[int, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.created - self._logged_s.get(record.lineno, -math.inf) < _LOG_AGAIN_S:
            return False
        self._logged_s[record.lineno] = record.created
        return True


logging.getLogger("py1815.session").addFilter(_Seldom())


class Relays:
    """Accepts a single operation of a listed index and code, and refuses any other control."""

    def __init__(self, controls: Collection[tuple[int, ControlCode]], on_operate: OnOperate) -> None:
        self._controls, self._on_operate = frozenset(controls), on_operate

    def select(self, controls: Sequence[Control]) -> list[CommandStatus]:
        return [
            CommandStatus.SUCCESS if self._code(each) else CommandStatus.NOT_SUPPORTED for each in controls
        ]

    def operate(self, controls: Sequence[Control]) -> list[CommandStatus]:
        for control in controls:
            if code := self._code(control):
                self._on_operate(control.index, code)
        return self.select(controls)

    def _code(self, control: Control) -> ControlCode | None:
        block = control.command
        single = isinstance(block, ControlRelayOutputBlock) and block.count == 1
        if single and (control.index, control.raw[0]) in self._controls:
            return ControlCode(control.raw[0])
        return None


class OutstationSession(Session):
    """Give it each frame, and call `initiate` when `initiate_after` says. Send what they return."""

    def __init__(
        self,
        line: Line,
        address: int,
        master_address: int,
        inputs: Inputs,
        relays: Relays,
        *,
        unsolicited: bool,
        silent_s: float | None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__(
            self,
            control_provider=relays,
            events=inputs,
            outstation_address=address,
            master_address=None,  # given here, it could not equal ours
            clock=clock,
            confirm_timeout=_CONFIRM_S + line.transfer_s(_FRAGMENT_OCTETS),
            unsolicited=unsolicited,
            unsolicited_confirm_timeout=_UNSOLICITED_CONFIRM_S + line.transfer_s(link.MAX_FRAME),
        )
        self._master_address, self._inputs, self._silent_s = master_address, inputs, silent_s
        self._complaints = 0  # IIN2 bits, while a read is being answered
        self.connection_reset()

    def connection_reset(self) -> None:
        super().connection_reset()
        self._announced = False  # so an empty unsolicited response asks each new master whether it confirms
        self._confirms = self._has_read = False
        self._attended_s = self._quiet_since_s = -math.inf

    @property
    def attended(self) -> bool:
        """Whether a master has shown within `silent_s` that a change of a binary input would reach it."""
        return self._silent_s is None or self._clock() - self._attended_s <= self._silent_s

    def update(self, changes: Values, time_ms: int) -> None:
        if self._inputs.update(changes, time_ms):
            # An answer that is kept for a repeated read, or is half sent, may still say "latch on".
            self._outstanding = self._conversation = None

    def take(self, frame: link.LinkFrame) -> bytes:
        answer = self._handle_frame(frame)
        if (frame.destination, frame.source) == (self._outstation_address, self._master_address):
            self._quiet_since_s = self._clock()
            if self._subscribed and self._confirms:
                self._attended_s = self._clock()
        return answer

    def initiate(self) -> bytes:
        if not self._confirms and self._awaited is None:
            self._announced = False  # a poll took the events that it did not confirm: ask again
        octets = super().initiate()
        if self._keep_alive_after() == 0:
            self._quiet_since_s = self._clock()
            ask = link.PrimaryFunction.REQUEST_LINK_STATUS
            control = link.control_byte(from_master=False, primary=True, function=ask)
            octets += link.build(control, self._destination(), self._outstation_address)
        return octets

    def initiate_after(self) -> float | None:
        waits = super().initiate_after(), self._keep_alive_after()
        return min((wait for wait in waits if wait is not None), default=None)

    @property
    def _subscribed(self) -> bool:
        """It has read the inputs and asked to be sent their changes, so it need not poll."""
        return self._has_read and EventClass.CLASS_1 in self._enabled

    def _keep_alive_after(self) -> float | None:
        if self._silent_s is None or not self._subscribed:
            return None
        return max(0.0, self._quiet_since_s + self._silent_s / _KEEP_ALIVES - self._clock())

    # A read waits for the confirmation of an unsolicited response only if the one before got one.

    def _dispatch_fragment(self, fragment: bytes) -> bytes:
        if self._confirms or fragment[1:2] != bytes([FunctionCode.READ]):
            return super()._dispatch_fragment(fragment)
        awaited, self._awaited = self._awaited, None
        answer = super()._dispatch_fragment(fragment)
        self._awaited = awaited
        return answer

    def _confirm_unsolicited(self, sequence: int) -> bytes:
        if self._awaited and self._awaited.sequence == sequence:
            self._confirms = True
        return super()._confirm_unsolicited(sequence)

    def _unconfirmed(self, awaited: _Unsolicited, now: float) -> bytes:
        self._confirms = False
        return super()._unconfirmed(awaited, now)

    # A read is answered as far as it can be, where py1815 would refuse all of it.

    def read(self, headers: Sequence[ObjectHeader]) -> bytes:
        return b"".join(self.read_blocks(headers))

    def read_blocks(self, headers: Sequence[ObjectHeader]) -> list[bytes]:
        blocks, self._complaints = self._inputs.present(headers)
        if any(block[0] == _BINARY for block in blocks):
            self._note_read()
        return blocks

    def _handle_read(self, request: Request, fragment: bytes) -> bytes:
        if any(header.event_class == 1 or header.group == _BINARY_EVENT for header in request.headers):
            self._note_read()
        answer = super()._handle_read(request, fragment)
        self._complaints = 0
        return answer

    def _note_read(self) -> None:
        self._has_read, self._attended_s = True, self._clock()

    def _indications(self, extra: IIN | None = None, reporting: Sequence[Event] = ()) -> IIN:
        return super()._indications(extra, reporting) | IIN(second=self._complaints)

    # Double-bit events.

    def _reads_events(self, header: ObjectHeader) -> bool:
        as_binary = replace(header, group=_BINARY_EVENT) if header.group == _DOUBLE_BIT_EVENT else header
        return super()._reads_events(as_binary)

    def _held(self, header: ObjectHeader, limit: int) -> list[Event]:
        if kind := {_BINARY_EVENT: BinaryEvent, _DOUBLE_BIT_EVENT: DoubleBitEvent}.get(header.group):
            held: list[Event] = [each for each in self._inputs.peek(EventClass.CLASS_1) if type(each) is kind]
            return held[:limit]
        return super()._held(header, limit)

    def _event_blocks(
        self, chosen: Sequence[tuple[Event, int]], headers: Sequence[ObjectHeader]
    ) -> list[_Block]:
        blocks: list[_Block] = []
        for double, run in groupby(chosen, lambda pair: isinstance(pair[0], DoubleBitEvent)):
            for block in super()._event_blocks(list(run), headers):
                blocks.append(replace(block, group=_DOUBLE_BIT_EVENT) if double else block)
        return blocks
