"""Commands on their way to one outstation: which go in the next request, and what its answer means."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from py1815.application import FunctionCode, IIN2Bit, QualifierCode, Response
from py1815.control import CROB_SIZE, CommandStatus, ControlRelayOutputBlock, encode_crob

from controller.dnp3.master.events import Event, Replied
from controller.dnp3.records import Command, Outcome, Remote, Reply

MOST_AT_ONCE = 150  # which fit a fragment of 2048 octets
_FEWER_FOR_S = 60.0  # after a refusal, which may have had another cause than the number

_REJECTED = IIN2Bit.FUNC_NOT_SUPPORTED | IIN2Bit.OBJECT_UNKNOWN | IIN2Bit.PARAM_ERROR
# How outstations turn down several controls at once. Each says that the output did not move.
_MAY_GO_ALONE = {
    CommandStatus.NO_SELECT,
    CommandStatus.FORMAT_ERROR,
    CommandStatus.NOT_SUPPORTED,
    CommandStatus.ALREADY_ACTIVE,
    CommandStatus.TOO_MANY_OPS,
    CommandStatus.PROCESSING_LIMITED,
}
_STATUS_NAMES = {each.value: each.name.lower().replace("_", " ") for each in CommandStatus}


class _Queued(NamedTuple):
    command: Command
    drop_s: float


class Controls:
    """Each command gets one reply. None is sent again unless it is known not to have run."""

    def __init__(self, remote: Remote, tell: Callable[[Event], object]) -> None:
        self._remote, self._tell = remote, tell
        self._first = FunctionCode.SELECT if remote.select else FunctionCode.DIRECT_OPERATE
        self._waiting: list[_Queued] = []
        self._sent: list[_Queued] = []
        self._selected: list[_Queued] = []
        self._most, self._most_until_s = MOST_AT_ONCE, -math.inf

    @property
    def ready(self) -> bool:
        return bool(self._selected or self._waiting)

    @property
    def selected(self) -> bool:
        return bool(self._selected)

    @property
    def drop_s(self) -> float:
        """When the next command will have waited too long."""
        queued = self._selected + self._waiting
        return min(each.drop_s for each in queued) if queued else math.inf

    def add(self, commands: Sequence[Command], now_s: float) -> None:
        drop_s = now_s + self._remote.timing.send_within_s
        self._waiting += [_Queued(command, drop_s) for command in commands]

    def drop_late(self, now_s: float) -> None:
        for queue in (self._selected, self._waiting):
            if late := [each for each in queue if now_s >= each.drop_s]:
                queue[:] = [each for each in queue if now_s < each.drop_s]
                self._reply(late, Outcome.NOT_SENT, "the line was busy for too long")

    def drop_all(self, why: str) -> None:
        self._reply(self._selected + self._waiting, Outcome.NOT_SENT, why)
        self._selected, self._waiting = [], []

    def request(self, now_s: float) -> tuple[FunctionCode, bytes]:
        if self._selected:
            self._sent, self._selected = self._selected, []
            return FunctionCode.OPERATE, _objects(self._sent)
        most = self._most if now_s < self._most_until_s else MOST_AT_ONCE
        batch: dict[int, _Queued] = {}
        for each in self._waiting[:most]:
            if each.command.number in batch:  # two commands to one output keep their order
                break
            batch[each.command.number] = each
        self._sent, self._waiting = list(batch.values()), self._waiting[len(batch) :]
        return self._first, _objects(self._sent)

    def answered(self, function: FunctionCode, response: Response, due_s: float, now_s: float) -> bool:
        """True if an output may have moved. `due_s` is when the wait for this answer would have ended."""
        sent, self._sent = self._sent, []
        statuses, selecting = _statuses(sent, response), function is FunctionCode.SELECT
        good = [each for each, status in zip(sent, statuses, strict=True) if status == CommandStatus.SUCCESS]
        if selecting and len(good) == len(sent):
            drop_s = max(due_s, sent[0].drop_s)
            self._selected = [each._replace(drop_s=drop_s) for each in sent]
            return False
        again = []
        for each, status in zip(sent, statuses, strict=True):
            if status == CommandStatus.SUCCESS:
                continue
            if len(sent) > 1 and (selecting or status in _MAY_GO_ALONE):
                again.append(each)
            elif status is None:
                self._failed([each], function, "an unusable answer")
            else:
                self._reply([each], Outcome.REFUSED, _STATUS_NAMES.get(status, f"status {status}"))
        if again:
            self._send_fewer(len(good), now_s)
        if selecting:  # an operate must repeat its select exactly, so the good ones are selected anew
            self._waiting[:0] = good + again
            return False
        self._waiting[:0] = again
        self._reply(good, Outcome.ACCEPTED, "")
        return bool(good) or None in statuses

    def unanswered(self, function: FunctionCode, cut_in: bool, now_s: float) -> None:
        """A select moves nothing. It is repeated if its size or a collision may explain the silence."""
        several = len(self._sent) > 1
        if several:
            self._send_fewer(1, now_s)
        if function is FunctionCode.SELECT and (several or cut_in):
            self._waiting[:0], self._sent = self._sent, []
        self.abandon(function, "no answer")

    def abandon(self, function: FunctionCode, why: str) -> None:
        sent, self._sent = self._sent, []
        self._failed(sent, function, why)

    def _send_fewer(self, most: int, now_s: float) -> None:
        self._most, self._most_until_s = max(1, most), now_s + _FEWER_FOR_S

    def _failed(self, queued: Sequence[_Queued], function: FunctionCode, why: str) -> None:
        if function is FunctionCode.SELECT:
            self._reply(queued, Outcome.NOT_SENT, f"select failed: {why}")
        else:
            self._reply(queued, Outcome.UNKNOWN, why)

    def _reply(self, queued: Sequence[_Queued], outcome: Outcome, detail: str) -> None:
        for each in queued:
            self._tell(Replied(each.command, Reply(outcome, detail)))


@lru_cache
def _block(code: int, pulse_ms: int) -> bytes:
    return encode_crob(ControlRelayOutputBlock(code, on_time_ms=pulse_ms))


def _objects(queued: Sequence[_Queued]) -> bytes:
    """With one-octet indices, twenty controls fit the 249 octets that every outstation must take."""
    width, qualifier = 1, QualifierCode.UINT8_COUNT_UINT8_INDEX
    if any(each.command.number > 255 for each in queued):
        width, qualifier = 2, QualifierCode.UINT16_COUNT_UINT16_INDEX
    body = bytes([12, 1, qualifier]) + len(queued).to_bytes(width, "little")
    for command, _ in queued:
        body += command.number.to_bytes(width, "little") + _block(command.code, command.pulse_ms)
    return body


def _statuses(sent: Sequence[_Queued], response: Response) -> list[int | None]:
    """Each control's status in the echo, or None if the answer does not say what became of it."""
    echoed, body = {}, response.body
    while body[:3] in (b"\x0c\x01\x17", b"\x0c\x01\x28"):
        width = 1 if body[2] == QualifierCode.UINT8_COUNT_UINT8_INDEX else 2
        count, body = int.from_bytes(body[3 : 3 + width], "little"), body[3 + width :]
        for _ in range(min(count, len(body) // (width + CROB_SIZE))):
            index, block, body = body[:width], body[width : width + CROB_SIZE], body[width + CROB_SIZE :]
            echoed[int.from_bytes(index, "little"), block[:-1]] = block[-1] & 0x7F
    rejected = response.iin.second & _REJECTED and not body
    absent = CommandStatus.NOT_SUPPORTED if rejected else None
    return [echoed.get((c.number, _block(c.code, c.pulse_ms)[:-1]), absent) for c, _ in sent]
