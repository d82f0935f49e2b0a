"""Outstations: binary and analog inputs out, relay commands in."""

from __future__ import annotations

import asyncio
import math
import re
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import opendnp3

from controller.dnp3 import certificates, channels, library
from controller.dnp3.lines import Line, Tcp
from controller.dnp3.records import ControlCode
from controller.dnp3.tls_listener import TlsListener

OnOperate = Callable[[int, ControlCode], object]
_MIN_EVENTS = 100
_FRAME_OCTETS = 292
_CONFIRM_S = 1.0  # reads wait while an unsolicited response is unconfirmed
_KEEP_ALIVES = 4  # in a master's `silent_s`
_LINK_REPLY_S = 0.2  # events wait while a keep-alive is unanswered
_ADDRESSES = re.compile(r"Dest: (\d+) Source: (\d+)")


class OutstationServer:
    """Hosts outstations. Those on equal lines share a port; a new master displaces the one before."""

    def __init__(self) -> None:
        self._ear = _Ear()
        self._stack = library.Stack(self._ear)
        self._ports: dict[Line, _Port] = {}
        self._handlers: list[tuple[_Commands, Any]] = []  # the library holds no Python reference to them

    def serve(
        self,
        line: Line,
        address: int,
        master_address: int = 1,
        *,
        binaries: Mapping[int, bool | None],
        analogs: Mapping[int, float | None] | None = None,
        double_bits: Mapping[int, bool | None] | None = None,
        controls: Collection[tuple[int, ControlCode]] = (),
        on_operate: OnOperate | None = None,
        unsolicited: bool = True,
        silent_s: float | None = None,
    ) -> PointTable:
        """Listen, with these inputs and first values.

        A command is accepted if its index and code are among `controls`; `on_operate` then runs on
        the calling asyncio loop. With `silent_s`, a quiet master is sent link keep-alives, and counts
        as gone once it has not been heard for that long.
        """
        analogs, double_bits = analogs or {}, double_bits or {}
        config = opendnp3.OutstationStackConfig(_database(binaries, analogs, double_bits))
        config.link.LocalAddr, config.link.RemoteAddr = address, master_address
        events = min(max(_MIN_EVENTS, 4 * (len(binaries) + len(analogs) + len(double_bits))), 0xFFFF)
        config.outstation.eventBufferConfig = opendnp3.EventBufferConfig.AllTypes(events)
        config.outstation.params.allowUnsolicited = unsolicited
        config.outstation.params.unsolConfirmTimeout = library.duration(
            _CONFIRM_S + line.transfer_s(_FRAME_OCTETS)
        )
        if line not in self._ports:
            self._ports[line] = _Port(self._stack.manager, line)
        if silent_s is not None:
            config.link.KeepAliveTimeout = library.duration(silent_s / _KEEP_ALIVES)
            config.link.Timeout = library.duration(_LINK_REPLY_S + line.transfer_s(20))
            port = self._ports[line]
            port.connection.silent_s = silent_s
            self._ear.expected[port.name, address, master_address] = port.connection
            port.channel.SetLogFilters(opendnp3.LogLevels(opendnp3.flags.LINK_RX))
        handlers = _Commands(frozenset(controls), on_operate), opendnp3.IOutstationApplication()
        self._handlers.append(handlers)
        outstation = self._ports[line].channel.AddOutstation(f"{line}/{address}", *handlers, config)
        outstation.Apply(_updates(binaries, analogs, double_bits, opendnp3.EventMode.Suppress))
        self._ports[line].add(outstation)
        return PointTable(outstation)

    def has_master(self, line: Line) -> bool:
        """Whether the socket or port is open and, if `silent_s` was given, the master was heard lately."""
        link = self._ports[line].connection
        return link.open and (link.silent_s is None or time.monotonic() - link.heard_s <= link.silent_s)

    def close(self) -> None:
        """Stop listening and drop every connection. No callback runs afterwards."""
        for commands, _ in self._handlers:
            commands.on_operate = None
        while self._ports:
            self._ports.popitem()[1].close()
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Port:
    """The outstations on one line. Under TLS they run only while a master is let in."""

    def __init__(self, manager: Any, line: Line) -> None:
        self.connection = _Connection()
        self._outstations: list[Any] = []
        self._tls: TlsListener | None = None
        if isinstance(line, Tcp) and line.tls:
            certificates.check_files(line.tls)
            self._tls = TlsListener(line, line.tls, channels.bind(line), self._run)
            line = self._tls.inner_line
        self._running = self._tls is None
        self.name = str(line)  # the channel's, in the library's log
        self.channel = channels.listen(manager, line, self.connection)

    def add(self, outstation: Any) -> None:
        self._outstations.append(outstation)
        if self._running:
            outstation.Enable()

    def close(self) -> None:
        if self._tls:
            self._tls.close()

    def _run(self, running: bool) -> None:
        self._running = running
        for outstation in self._outstations:
            (outstation.Enable if running else outstation.Disable)()


class PointTable:
    """The inputs of one outstation. `OutstationServer.serve` makes it."""

    def __init__(self, outstation: Any) -> None:
        self._outstation = outstation

    def update(
        self,
        binaries: Mapping[int, bool | None] | None = None,
        analogs: Mapping[int, float | None] | None = None,
        double_bits: Mapping[int, bool | None] | None = None,
    ) -> None:
        """Set inputs; a change is an event. None is sent as offline. Analogs go as 32-bit integers."""
        changes = _updates(binaries or {}, analogs or {}, double_bits or {}, opendnp3.EventMode.Detect)
        self._outstation.Apply(changes)


def _database(binaries: Collection[int], analogs: Collection[int], double_bits: Collection[int]) -> Any:
    """The binding makes as many points of every type, and then can only empty a type.

    Unused types must go: some masters stop reading a response at the first object that they do not know.
    """
    database = opendnp3.DatabaseConfig(max([0, *binaries, *analogs, *double_bits]) + 1)
    used = {"binary_input": binaries, "analog_input": analogs, "double_binary": double_bits}
    for kind, member in vars(opendnp3.DatabaseConfig).items():
        if isinstance(member, property) and not used.get(kind):
            setattr(database, kind, {})
    return database


def _updates(
    binaries: Mapping[int, bool | None],
    analogs: Mapping[int, float | None],
    double_bits: Mapping[int, bool | None],
    mode: Any,
) -> Any:
    builder, now = opendnp3.UpdateBuilder(), opendnp3.DNPTime(time.time_ns() // 1_000_000)
    online, offline = opendnp3.Flags(library.ONLINE), opendnp3.Flags(0)
    for index, state in binaries.items():
        builder.Update(opendnp3.Binary(bool(state), offline if state is None else online, now), index, mode)
    for index, value in analogs.items():
        known = value is not None and math.isfinite(value)
        whole = round(value or 0) if known else 0
        builder.Update(opendnp3.Analog(whole, online if known else offline, now), index, mode)
    for index, state in double_bits.items():
        bits = opendnp3.DoubleBit.DETERMINED_ON if state else opendnp3.DoubleBit.DETERMINED_OFF
        contacts = opendnp3.DoubleBitBinary(bits)  # its state is the top two bits of its flags
        contacts.flags = opendnp3.Flags(bits.value << 6 | (0 if state is None else library.ONLINE))
        contacts.time = now
        builder.Update(contacts, index, mode)
    return builder.Build()


class _Connection(opendnp3.IChannelListener):  # type: ignore[misc]
    open = False
    heard_s = -math.inf
    silent_s: float | None = None

    def OnStateChange(self, state: Any) -> None:
        self.open, self.heard_s = state == opendnp3.ChannelState.OPEN, -math.inf


class _Ear(opendnp3.ILogHandler):  # type: ignore[misc]
    """Notes each link frame from a master. The binding shows answers to keep-alives only in its log."""

    def __init__(self) -> None:
        super().__init__()
        self.expected: dict[tuple[str, int, int], _Connection] = {}  # by channel, our address and theirs

    def log(self, _module: Any, channel: str, _level: Any, _place: str, message: str) -> None:
        found = _ADDRESSES.search(message)
        if found and (connection := self.expected.get((channel, int(found[1]), int(found[2])))):
            connection.heard_s = time.monotonic()


class _Commands(opendnp3.ICommandHandler):  # type: ignore[misc]
    """Runs on the library's thread, and answers there without waiting for the loop."""

    def __init__(self, controls: frozenset[tuple[int, ControlCode]], on_operate: OnOperate | None) -> None:
        super().__init__()
        self.on_operate = on_operate
        self._controls = controls
        self._loop = asyncio.get_running_loop()

    def Begin(self) -> None:
        pass

    def End(self) -> None:
        pass

    def Select(self, command: Any, index: int) -> Any:
        known = (index, library.control_code(command)) in self._controls
        return opendnp3.CommandStatus.SUCCESS if known else opendnp3.CommandStatus.NOT_SUPPORTED

    def Operate(self, command: Any, index: int, _updates: Any, _kind: Any) -> Any:
        status, code = self.Select(command, index), library.control_code(command)
        if code and status == opendnp3.CommandStatus.SUCCESS:
            self._loop.call_soon_threadsafe(self._operated, index, code)
        return status

    def _operated(self, index: int, code: ControlCode) -> None:
        if self.on_operate:
            self.on_operate(index, code)
