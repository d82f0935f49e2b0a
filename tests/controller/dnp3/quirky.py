"""Outstations with the habits of real ones, on a line that runs in simulated time."""

import heapq
import itertools
import struct

from py1815 import link, transport

from controller.dnp3 import Command, Point, PointKind, Remote, Tcp
from controller.dnp3.master import events
from controller.dnp3.master.arbiter import Arbiter
from controller.dnp3.master.association import Association

BREAKERS = 24
TCP = Tcp("bus")
TRAVEL_S = 0.05
CONFIRM, READ, WRITE, SELECT, OPERATE, DIRECT, ENABLE = 0, 1, 2, 3, 4, 5, 20
UNKNOWN_OBJECT = bytes([99, 1, 0x17, 1, 0, 0xAA])

QUIRKS = {
    "no-range": "rejects a whole read that has a range",
    "no-range-part": "answers the rest of such a read",
    "no-range-silent": "ignores such a read",
    "class-0-only": "rejects every read of a group",
    "no-classes": "rejects every read of events",
    "no-events": "its inputs make none",
    "restart-stuck": "its restart bit never clears",
    "restart-flaps": "that bit is set in every other answer",
    "overflow-stuck": "its overflow bit never clears, nor those that announce events",
    "unsol-refused": "refuses to enable unsolicited responses",
    "unsol-silent": "ignores that request",
    "write-lost": "its first answer to a write is lost",
    "odd-qualifier": "its events have four-octet indices",
    "odd-object": "an unknown object leads its events, in every poll",
    "events-last": "its events follow the present values",
    "fragments": "answers a poll in several fragments",
    "link-confirm": "sends confirmed frames with no reset, and each twice",
    "link-reset": "hears nothing until its link is reset",
    "one-control": "refuses a request with several controls",
    "one-control-iin": "does so with an empty answer",
    "first-control": "takes the first of them only",
}


class Outstation:
    def __init__(self, *quirks):
        assert set(quirks) <= QUIRKS.keys()
        self.quirks = set(quirks)
        self.closed = [True] * BREAKERS
        self.operated, self.requests = [], []
        self.iin1 = 0
        self.silent = False
        self.hidden = set()  # inputs that it leaves out
        self.delay_s = 0.002
        self._events, self._reported, self._rest = [], 0, []
        self._restarted, self._writes, self._reset, self._selected = True, 0, False, None
        self._reassembler, self._segment = transport.Reassembler(), itertools.count()

    def move(self, index, closed=False):
        self.closed[index] = closed
        if "no-events" not in self.quirks:
            self._events.append((index, closed))

    def hear(self, frame, bus):
        """The frames that it sends back."""
        if self.silent or not frame.is_primary:
            return b""
        if frame.function == 0:
            self._reset = True
            return link.build(0x00, frame.source, frame.destination)
        request = self._reassembler.add(frame.payload)
        if not request or ("link-reset" in self.quirks and not self._reset):
            return b""
        self.requests.append((bus.now_s, request[1]))
        answer = self._answer(request[0] & 15, request[1], request[2:], bus)
        return self.frames(answer, frame.destination) if answer else b""

    def frames(self, fragment, address):
        octets = b""
        for segment in transport.segment(fragment):
            number = next(self._segment)
            segment = bytes([segment[0] & 0xC0 | number % 64]) + segment[1:]
            if "link-confirm" in self.quirks:
                octets += 2 * link.build(0x53 | number % 2 << 5, 1, address, segment)
            else:
                octets += link.build(0x44, 1, address, segment)
        return octets

    def _answer(self, sequence, function, body, bus):
        quirks, objects, iin2, control = self.quirks, b"", 0, 0xC0
        if function == CONFIRM:
            del self._events[: self._reported]
            self._reported = 0
            if not self._rest:
                return None
            objects, sequence = self._rest.pop(0), (sequence + 1) % 16
            control = 0x20 if self._rest else 0x40
        else:
            self._reported, self._rest = 0, []
        if function == READ:
            if (answer := self._read(body)) is None:
                return None
            parts, iin2 = answer
            objects, control = b"".join(parts), 0xE0 if self._reported else 0xC0
            if "fragments" in quirks and len(parts) > 1:
                objects, self._rest, control = parts[0], parts[1:], 0xA0
        elif function == WRITE:
            self._restarted, self._writes = False, self._writes + 1
            if "write-lost" in quirks and self._writes == 1:
                return None
        elif function == ENABLE:
            if "unsol-silent" in quirks:
                return None
            iin2 = int("unsol-refused" in quirks)
        elif function != CONFIRM:
            objects, iin2 = self._control(sequence, function, body, bus)
        flapping = "restart-flaps" in quirks and len(self.requests) % 2
        iin1 = self.iin1 | 0x80 * bool(self._restarted or flapping or "restart-stuck" in quirks)
        stuck = "overflow-stuck" in quirks
        return bytes([control | sequence, 0x81, iin1 | 0x0E * stuck, iin2 | 0x08 * stuck]) + objects

    def _read(self, body):
        quirks, changes, present, iin2, count = self.quirks, [], [], 0, 0
        while body:
            group, variation, qualifier = body[:3]
            ranged, body = qualifier == 0, body[5 if qualifier == 0 else 3 :]
            if ranged and "no-range-silent" in quirks:
                return None
            if (
                (ranged and "no-range" in quirks)
                or (group == 1 and "class-0-only" in quirks)
                or (group == 60 and variation > 1 and "no-classes" in quirks)
            ):
                return [], 4
            if ranged and "no-range-part" in quirks:
                iin2 = 4
            elif group == 1 or variation == 1:
                shown = [n for n in range(BREAKERS) if n not in self.hidden]
                present = [bytes([1, 2, 0, n, n, 1 | self.closed[n] << 7]) for n in shown]
                present = [b"".join(present[:9]), b"".join(present[9:])]
            elif variation == 2:
                count = len(self._events)
                head, item = ("<BBBI", "<IB") if "odd-qualifier" in quirks else ("<BBBH", "<HB")
                block = struct.pack(head, 2, 1, 0x39 if "odd-qualifier" in quirks else 0x28, count)
                block += b"".join(struct.pack(item, n, 1 | closed << 7) for n, closed in self._events)
                changes = [UNKNOWN_OBJECT * ("odd-object" in quirks) + block * bool(count)]
        self._reported = count
        return present + changes if "events-last" in quirks else changes + present, iin2

    def _control(self, sequence, function, body, bus):
        quirks, echo, count = self.quirks, bytearray(body), body[3]
        if count > 1 and "one-control-iin" in quirks:
            return b"", 4
        selected, self._selected = self._selected, ((sequence + 1) % 16, body) if function == SELECT else None
        for number in range(count):
            index, status = body[4 + 12 * number], 0
            if index >= BREAKERS:
                status = 4
            elif (count > 1 and "one-control" in quirks) or (number and "first-control" in quirks):
                status = 8
            elif function == OPERATE and selected != (sequence, body):
                status = 2
            elif function != SELECT:
                self.operated.append(index)
                bus.later(TRAVEL_S, self.move, index)
            echo[15 + 12 * number] = status
        return bytes(echo), 0


class Watch:
    """An association, with all that it has told."""

    def __init__(self, remote):
        self.association = Association(remote)
        self.links, self.replies, self.history, self.unread = [], [], [], []
        self.closed = [None] * BREAKERS
        self.inoperable = None

    def take_events(self):
        for event in self.association.events:
            match event:
                case events.LinkChanged(up):
                    self.links.append(up)
                case events.PointChanged(point, value):
                    self.closed[point.number] = value
                    self.history.append((point.number, value))
                case events.Replied(command, reply):
                    self.replies.append((command.number, reply.outcome))
                case events.Inoperable(why):
                    self.inoperable = why
                case events.Unread(why):
                    self.unread.append(why)
        self.association.events.clear()


class Bus:
    """Outstations at addresses from 10, and their master."""

    def __init__(self, *outstations, line=TCP, **options):
        self.outstations = dict(enumerate(outstations, 10))
        self.arbiter, self.now_s = Arbiter(line), 0.0
        self._agenda, self._order = [], itertools.count()
        points = frozenset(Point(PointKind.BINARY, n) for n in range(BREAKERS))
        self.watches = [Watch(Remote(line, at, points=points, **options)) for at in self.outstations]
        for watch in self.watches:
            self.arbiter.add(watch.association, 0.0)
        self.arbiter.opened(0.0)
        self.step()

    def later(self, delay_s, action, *arguments):
        heapq.heappush(self._agenda, (self.now_s + delay_s, next(self._order), action, arguments))

    def trip(self, *indices, at=0):
        self.watches[at].association.command([Command(index, print) for index in indices], self.now_s)
        self.step()

    def step(self, received=b""):
        octets = self.arbiter.receive(received, self.now_s) if received else b""
        for frame in link.FrameReader().feed(octets + self.arbiter.send(self.now_s)):
            outstation = self.outstations[frame.destination]
            if answer := outstation.hear(frame, self):
                self.later(outstation.delay_s, self.step, answer)
        for watch in self.watches:
            watch.take_events()
        assert self.arbiter.wake_s > self.now_s, "the timer would spin"

    def run(self, seconds):
        end_s = self.now_s + seconds
        while True:
            next_s = self._agenda[0][0] if self._agenda else end_s + 1
            if min(next_s, self.arbiter.wake_s) > end_s:
                self.now_s = end_s
                return self
            self.now_s = min(next_s, self.arbiter.wake_s)
            *_, action, arguments = heapq.heappop(self._agenda) if self.now_s == next_s else (self.step, ())
            action(*arguments)

    def run_until(self, condition):
        began_s = self.now_s
        while not condition():
            assert self.now_s < began_s + 60
            self.run(0.001)
        return self.now_s - began_s
