"""Where outstations meet their master: a listening socket or a serial port, on the asyncio loop."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import socket
import termios
from abc import ABC, abstractmethod
from typing import cast

import serial
from py1815.link import MAX_FRAME, FrameReader

from controller.dnp3.certificates import server_context
from controller.dnp3.lines import Line, Serial, Tcp
from controller.dnp3.outstation_session import OutstationSession
from userfiles.errors import InputError

_log = logging.getLogger(__name__)
_CHUNK = MAX_FRAME  # read in one turn of the loop, so that a flood of requests cannot hold it
_HANDSHAKE_S = 10.0
_MAX_BACKLOG = 1 << 20  # a master that leaves this many octets unread is dropped
_REOPEN_S = 0.5


class Port(ABC):
    """The outstations on one line."""

    def __init__(self, line: Line) -> None:
        self.loop = asyncio.get_running_loop()
        self.sessions: list[OutstationSession] = []
        self.connected = False
        self._line = line
        self._frames = FrameReader()
        self._timer: asyncio.TimerHandle | None = None
        self._busy_until_s = 0.0

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _write(self, octets: bytes) -> None: ...

    def speak(self) -> None:
        """Send what is due unasked, and come back when more is. Nothing queues up to go stale."""
        if self._timer:
            self._timer.cancel()
        for session in self.sessions:
            if self.connected and self.loop.time() >= self._busy_until_s:
                self._send(session.initiate())
        waits = [wait for session in self.sessions if (wait := session.initiate_after()) is not None]
        if waits and self.connected:
            self._timer = self.loop.call_at(
                max(self.loop.time() + min(waits), self._busy_until_s), self.speak
            )

    def _set_connected(self, connected: bool) -> None:
        self.connected, self._frames = connected, FrameReader()
        for session in self.sessions:
            session.connection_reset()
        self.speak()

    def _receive(self, octets: bytes) -> None:
        for frame in self._frames.feed(octets):
            for session in self.sessions:
                if self.connected:
                    self._send(session.take(frame))
        self.speak()

    def _send(self, octets: bytes) -> None:
        if octets:
            self._busy_until_s = self.loop.time() + self._line.transfer_s(len(octets))
            self._write(octets)


class Listener:
    """A socket with a port for each master that it takes at once.

    When all are taken, a new master displaces the one that has been silent longest, since that may be its
    own dead connection. Under TLS it does so only once it has proved its name.
    """

    def __init__(self, line: Tcp, masters: int) -> None:
        self.loop = asyncio.get_running_loop()
        self.ports = [TcpPort(line, self) for _ in range(masters)]
        self._context = server_context(line.tls, str(line)) if line.tls else None
        try:
            family = socket.AF_INET6 if ":" in line.host else socket.AF_INET
            self._socket = socket.create_server((line.host, line.port), family=family)
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (while")[0]
            raise InputError(f"cannot listen on {line}: {cause}") from error
        self._closed = False
        self._listening = self.loop.create_task(self._listen())
        self._server: asyncio.Server | None = None

    def close(self) -> None:
        self._closed = True
        with contextlib.suppress(RuntimeError):  # the loop has closed first
            self._listening.cancel()
            if self._server:
                self._server.close()
            for port in self.ports:
                port.drop()
        self._socket.close()

    async def _listen(self) -> None:
        self._server = await self.loop.create_server(
            lambda: _Connection(self),
            sock=self._socket,
            ssl=self._context,
            ssl_handshake_timeout=_HANDSHAKE_S if self._context else None,
            start_serving=False,
        )
        try:
            await self._server.start_serving()
            await self.loop.create_future()
        finally:  # also when the loop ends first
            self.close()

    def accept(self, master: asyncio.Transport) -> TcpPort:
        port = min(self.ports, key=lambda each: (each.connected, each.heard_s))
        if self._closed:  # during the handshake
            master.abort()
        else:
            port.accept(master)
        return port


class TcpPort(Port):
    def __init__(self, line: Tcp, listener: Listener) -> None:
        super().__init__(line)
        self.heard_s = 0.0
        self._listener = listener
        self._master: asyncio.Transport | None = None

    def close(self) -> None:
        self._listener.close()

    def accept(self, master: asyncio.Transport) -> None:
        self.drop()
        with contextlib.suppress(OSError):  # it has already left
            master.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._master, self.heard_s = master, self.loop.time()
        self._set_connected(True)

    def heard(self, master: asyncio.Transport, octets: bytes) -> None:
        if master is self._master:
            self.heard_s = self.loop.time()
            self._receive(octets)

    def lost(self, master: asyncio.Transport) -> None:
        if master is self._master:
            self.drop()

    def _write(self, octets: bytes) -> None:
        if self._master:
            self._master.write(octets)
            if self._master.get_write_buffer_size() > _MAX_BACKLOG:
                self.drop()

    def drop(self) -> None:
        master, self._master = self._master, None
        if master:
            self._set_connected(False)
            master.abort()


class _Connection(asyncio.BufferedProtocol):
    def __init__(self, listener: Listener) -> None:
        self._listener, self._buffer = listener, memoryview(bytearray(_CHUNK))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._port = self._listener.accept(self._transport)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._port.heard(self._transport, bytes(self._buffer[:nbytes]))

    def connection_lost(self, exc: Exception | None) -> None:
        self._port.lost(self._transport)


class SerialPort(Port):
    """Opened again if it fails, as when an adapter is unplugged."""

    def __init__(self, line: Serial) -> None:
        super().__init__(line)
        if not os.access(line.device, os.R_OK | os.W_OK):
            raise InputError(f"cannot open {line}: it is missing, or this user may not use it")
        parity = line.parity[0].upper()
        self._device = serial.Serial(None, line.baud, parity=parity, stopbits=line.stop_bits)
        self._device.port = line.device
        self._reopening: asyncio.TimerHandle | None = None
        self._open()

    def close(self) -> None:
        if self._reopening:
            self._reopening.cancel()
        if self._device.is_open:
            self.loop.remove_reader(self._device.fd)
            with contextlib.suppress(termios.error):  # closing would wait for what is unsent
                self._device.reset_output_buffer()
            self._device.close()
        self._set_connected(False)

    def _open(self) -> None:
        try:
            self._device.open()
        except (OSError, termios.error) as error:
            return self._failed(error)
        self._reopening = None
        self.loop.add_reader(self._device.fd, self._read)
        return self._set_connected(True)

    def _read(self) -> None:
        try:
            octets = os.read(self._device.fd, _CHUNK)
        except BlockingIOError:
            return None
        except OSError as error:
            return self._failed(error)
        return self._receive(octets) if octets else self._failed("it has gone")

    def _write(self, octets: bytes) -> None:
        try:
            os.write(self._device.fd, octets)  # the driver holds more than a fragment
        except BlockingIOError:
            pass  # the line is jammed. What the master does not confirm is offered again
        except OSError as error:
            self._failed(error)

    def _failed(self, cause: object) -> None:
        if not self._reopening:
            _log.warning("cannot use %s, and will keep trying: %s", self._line, cause)
        self.close()
        self._reopening = self.loop.call_later(_REOPEN_S, self._open)
