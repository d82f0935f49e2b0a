"""Whose turn it is on a line. It has no I/O: octets and time in, octets out."""

from __future__ import annotations

import math

from py1815.link import FrameReader

from controller.dnp3.lines import Line, Tcp
from controller.dnp3.master.agenda import Job
from controller.dnp3.master.association import Association, Urgency

MISSES_UNTIL_RECONNECT = 6  # a half-open connection never closes by itself


class Arbiter:
    """One request has the line at a time, since two answers could collide.

    An urgent request waits only until that answer is overdue. The other outstation may still answer then.
    """

    def __init__(self, line: Line) -> None:
        self.associations: dict[int, Association] = {}
        self.turn_s = math.inf  # when the next request can go
        self._duplex = isinstance(line, Tcp)
        self._open = False
        self._reader, self._read_s = FrameReader(), -math.inf
        self._holder: Association | None = None

    @property
    def wake_s(self) -> float:
        """When `send` is next due."""
        return min([self.turn_s, *(each.wake_s for each in self.associations.values())])

    @property
    def silent(self) -> bool:
        return self._open and all(a.misses >= MISSES_UNTIL_RECONNECT for a in self.associations.values())

    def add(self, association: Association, now_s: float) -> None:
        self.associations[association.remote.address] = association
        if self._open:
            association.opened(now_s)

    def opened(self, now_s: float) -> None:
        self._open, self._reader = True, FrameReader()
        for each in self.associations.values():
            each.opened(now_s)

    def closed(self) -> None:
        self._open = False
        for each in self.associations.values():
            each.closed()

    def receive(self, data: bytes, now_s: float) -> bytes:
        """The confirmations that are owed. Call `send` next."""
        everyone = self.associations.values()
        if all(now_s - self._read_s > each.remote.timing.response_s for each in everyone):
            self._reader = FrameReader()  # a frame that was cut short would swallow the next ones
        self._read_s, answer = now_s, b""
        for frame in self._reader.feed(data):
            sender = self.associations.get(frame.source)
            if sender and frame.destination == sender.remote.master_address:
                tripping = any((wish := each.wish()) and wish[0] is Urgency.COMMAND for each in everyone)
                answer += sender.receive(frame, now_s, make_way=tripping)
        return answer

    def send(self, now_s: float) -> bytes:
        """Bring everyone up to now, and give the request that can go, if any."""
        for each in self.associations.values():
            each.advance(now_s)
        octets = b""
        while chosen := self._choose(now_s):
            octets += chosen.begin(now_s, cut_in=bool(self._holder and self._holder.request))
            self._holder = chosen
        return octets

    def _choose(self, now_s: float) -> Association | None:
        self.turn_s, chosen, best = math.inf, None, None
        everyone, holder = self.associations.values(), self._holder
        for each in everyone:
            if not (wish := each.wish()):
                continue
            urgency, due_s = wish
            if urgency is Urgency.ROUTINE and each.misses and any(other.confirming for other in everyone):
                continue
            if (turn_s := max(due_s, self._free_s(urgency))) > now_s:
                self.turn_s = min(self.turn_s, turn_s)
                continue
            # The silent go last with a command, and do not poll twice running while a sound one waits.
            last = each.misses > 0 and (urgency is Urgency.COMMAND or bool(holder and holder.misses))
            rank = urgency, last, due_s, each is not holder
            if best is None or rank < best:
                chosen, best = each, rank
        return chosen

    def _free_s(self, urgency: Urgency) -> float:
        """When the request that has the line must make way."""
        if not ((holder := self._holder) and (request := holder.request)):
            return -math.inf
        if urgency is Urgency.ROUTINE:
            return math.inf
        alone = self._duplex and len(self.associations) == 1
        if request.job is not Job.CONTROL and (alone or (holder.misses and not request.frames)):
            return -math.inf
        return request.heard_s + holder.answer_s + holder.remote.line.transfer_s(2 * len(request.body))
