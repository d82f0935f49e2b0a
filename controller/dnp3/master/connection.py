"""A line's socket or serial port, its one timer, and reconnection."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import math
import socket
import struct
from collections.abc import Callable

from controller.dnp3.certificates import client_context
from controller.dnp3.lines import Line, Serial, Tcp
from controller.dnp3.master.arbiter import Arbiter
from pmu_io import transport as ports

_log = logging.getLogger(__name__)
_RECONNECT_MIN_S = 0.1
_CONNECT_S = 5.0


class Connection:
    """It keeps trying until stopped. `on_step` runs whenever the associations may have new events."""

    def __init__(self, line: Line, reconnect_max_s: float, on_step: Callable[[], object]) -> None:
        self.arbiter = Arbiter(line)
        self.loop = asyncio.get_running_loop()
        self._line, self._on_step = line, on_step
        self._tls = client_context(line.tls, str(line)) if isinstance(line, Tcp) and line.tls else None
        self._transport: asyncio.Transport | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._task = self.loop.create_task(self._keep_open(reconnect_max_s))

    def step(self, received: bytes = b"") -> None:
        """Whatever can go now is written before this returns."""
        arbiter, now_s = self.arbiter, self.loop.time()
        if transport := self._transport:
            octets = arbiter.receive(received, now_s) if received else b""
            if octets := octets + arbiter.send(now_s):
                transport.write(octets)
            if arbiter.silent:
                self._drop(discard=True)
            else:
                self._wake_by(arbiter.wake_s)
        self._on_step()

    def stop(self) -> None:
        if not self.loop.is_closed():
            self._task.cancel()
            self._drop()

    def _wake_by(self, wake_s: float) -> None:
        if wake_s < (self._timer.when() if self._timer else math.inf):
            if self._timer:
                self._timer.cancel()
            self._timer = self.loop.call_at(wake_s, self._wake)

    def _wake(self) -> None:
        self._timer = None
        self.step()

    def _drop(self, discard: bool = False) -> None:
        transport, self._transport = self._transport, None
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if transport is None:
            return
        if discard and (sock := transport.get_extra_info("socket")):
            with contextlib.suppress(OSError):  # or the kernel would go on trying to deliver an old trip
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if not transport.is_closing():
            transport.abort()
        self.arbiter.closed()

    async def _keep_open(self, reconnect_max_s: float) -> None:
        pause_s, logged = _RECONNECT_MIN_S, ""
        while True:
            receiver = _Receiver(self.step)
            try:
                async with asyncio.timeout(_CONNECT_S):
                    self._transport = await self._open(receiver)
                self.arbiter.opened(self.loop.time())
                self.step(receiver.start())
                await receiver.ended.wait()
            except (OSError, UnicodeError) as error:  # the second is for a malformed host name
                if str(error) != logged:
                    _log.info("%s: cannot connect: %s", self._line, logged := str(error))
            finally:
                if receiver.heard:
                    pause_s = _RECONNECT_MIN_S
                self._drop()
            self._on_step()
            await asyncio.sleep(pause_s)
            pause_s = max(_RECONNECT_MIN_S, min(2 * pause_s, reconnect_max_s))

    async def _open(self, receiver: _Receiver) -> asyncio.Transport:
        line = self._line
        if isinstance(line, Serial):
            port = ports.Serial(line.device, line.baud, line.parity[0].upper(), line.stop_bits)
            return await port.open(receiver)
        transport, _ = await self.loop.create_connection(
            lambda: receiver, line.host, line.port, ssl=self._tls
        )
        return transport


class _Receiver(asyncio.Protocol):
    """For one connection. What comes before `start` is held."""

    def __init__(self, on_data: Callable[[bytes], object]) -> None:
        self.ended, self.heard = asyncio.Event(), False
        self._on_data = on_data
        self._held: bytes | None = b""

    def start(self) -> bytes:
        held, self._held = self._held, None
        return held or b""

    def data_received(self, data: bytes) -> None:
        self.heard = True
        if self._held is None:
            self._on_data(data)
        else:
            self._held += data

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended.set()
