"""An outstation from another DNP3 stack, a line that can misbehave, and a watched session."""

import asyncio
import contextlib

from py1815.application import FunctionCode
from py1815.control import CommandStatus
from py1815.events import EventBuffers, EventClass
from py1815.objects import AnalogPoint, BinaryPoint, analog_range, binary_range
from py1815.server import OutstationServer
from py1815.session import Session

from controller.dnp3 import Point, PointKind, Remote, Tcp
from tests.support import own_port, until

HOST = "127.0.0.1"
ADDRESS = 10
BREAKERS = 4


def status(index):
    return Point(PointKind.BINARY, index)


def load(index):
    return Point(PointKind.ANALOG, index)


def free_line():
    return Tcp(HOST, own_port())


class Rtu:
    """Breakers on py1815. By default the plainest kind: no events, and no unsolicited responses."""

    def __init__(self, unsolicited=False):
        self._events = EventBuffers() if unsolicited else None
        self.line = free_line()
        self.closed = [True] * BREAKERS
        self.commands = []

    async def start(self, tls=None, master_name=None):
        events = {"events": self._events, "unsolicited": True} if self._events is not None else {}
        session = Session(self, control_provider=self, outstation_address=ADDRESS, master_address=1, **events)
        secure = {"ssl_context": tls, "authorized_peers": frozenset([master_name])} if tls else {}
        self._server = OutstationServer(session, bind=f"{HOST}:{self.line.port}", **secure)
        await self._server.start()

    def open_by_hand(self, index):
        self.closed[index] = False
        self._events.record_binary(index, BinaryPoint(False), event_class=EventClass(1))

    async def stop(self):
        await self._server.stop()

    def read(self, headers):
        groups = {1 if header.event_class == 0 else header.group for header in headers}
        states = binary_range(0, [BinaryPoint(closed) for closed in self.closed])
        loads = analog_range(0, [AnalogPoint(2500 * closed) for closed in self.closed])
        return states * (1 in groups) + loads * (30 in groups)

    def select(self, controls):
        return [self._take("select", control) for control in controls]

    def operate(self, controls):
        return [
            self._take("operate" if c.function == FunctionCode.OPERATE else "direct", c) for c in controls
        ]

    def _take(self, step, control):
        if control.index >= BREAKERS:
            return CommandStatus.NOT_SUPPORTED
        self.commands.append((step, control.index, control.command.control_code))
        if step != "select":
            closes = control.command.control_code == 0x41
            asyncio.get_running_loop().call_later(0.03, self.closed.__setitem__, control.index, closes)
        return CommandStatus.SUCCESS


class Wire:
    """A TCP relay. While `answers` is off, requests arrive and their answers are lost.

    `muted` loses the answers of one link address only. `sent` is what the master wrote, and `both` the
    whole exchange, marked I and O.
    """

    def __init__(self, target):
        self.line = free_line()
        self.answers = True
        self.muted = None
        self.sent, self.both = [], []
        self.connections = 0
        self.lost = 0
        self._target = target
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._relay, HOST, self.line.port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    def cut(self):
        while self._writers:
            self._writers.pop().close()

    async def _relay(self, near_reader, near):
        far_reader, far = await asyncio.open_connection(HOST, self._target.port)
        self.connections += 1
        self._writers += [near, far]
        with contextlib.suppress(asyncio.CancelledError, ConnectionError):
            await asyncio.gather(self._copy(near_reader, far, False), self._copy(far_reader, near, True))

    async def _copy(self, reader, writer, answering):
        while data := await reader.read(4096):
            self.both.append(("O" if answering else "I", data))
            if not answering:
                self.sent.append(data)
            if answering and (not self.answers or int.from_bytes(data[6:8], "little") == self.muted):
                self.lost += 1
            else:
                writer.write(data)
        writer.close()


class Watched:
    """A session, with everything that it has reported."""

    def __init__(self, master, line, timing, address=ADDRESS, points=None, **options):
        self.links, self.values = [], {}
        points = points or [kind(index) for index in range(BREAKERS) for kind in (status, load)]
        self.session = master.connect(
            Remote(line, address, points=frozenset(points), timing=timing, **options),
            on_link=self.links.append,
            on_status=self.values.__setitem__,
            on_analog=self.values.__setitem__,
        )

    async def up(self):
        """A link is up from its first answer. A test without polls also counts on a quiet line."""
        await until(lambda: self.session.up and self.values.get(status(0)) is not None)
        quiet_looks = 0
        while self.session.remote.timing.poll_s >= 60 and quiet_looks < 40:
            await asyncio.sleep(0.005)
            quiet_looks = quiet_looks + 1 if self.session._association.request is None else 0
        return self

    def operate(self, index, *arguments):
        reply = asyncio.get_running_loop().create_future()
        self.session.operate(index, reply.set_result, *arguments)
        return reply
