"""How a client reaches a device. A new medium is one class that fits `Transport`."""

from __future__ import annotations

import asyncio
import socket
import ssl
from dataclasses import dataclass
from typing import Protocol

from pmu_io.codec.wire import MIN_FRAME, SYNC
from pmu_io.datagrams import Datagrams, resolve

DEFAULT_TCP_PORT = 4712
DEFAULT_UDP_PORT = 4713


class Link(Protocol):
    """An open connection. asyncio's stream transports fit as they are."""

    def write(self, data: bytes, /) -> None:
        """Send a command without blocking. A medium with no way back drops it."""

    def abort(self) -> None:
        """Close at once, without waiting for the peer."""


class Transport(Protocol):
    """A way to open links to one device."""

    async def open(self, receiver: asyncio.Protocol) -> Link:
        """Connect, or raise OSError. The link calls `data_received` and `connection_lost` on `receiver`."""


@dataclass(frozen=True, slots=True)
class Tcp:
    """Commands and data on one TCP connection."""

    host: str
    port: int = DEFAULT_TCP_PORT

    async def open(self, receiver: asyncio.Protocol) -> Link:
        link, _ = await asyncio.get_running_loop().create_connection(lambda: receiver, self.host, self.port)
        return link


@dataclass(frozen=True, slots=True)
class Tls:
    """TCP inside TLS. The device's certificate must bear `name`, or else `host`."""

    host: str
    port: int
    context: ssl.SSLContext
    name: str | None = None

    async def open(self, receiver: asyncio.Protocol) -> Link:
        link, _ = await asyncio.get_running_loop().create_connection(
            lambda: receiver, self.host, self.port, ssl=self.context, server_hostname=self.name or self.host
        )
        return link


@dataclass(frozen=True, slots=True)
class Udp:
    """Commands and data over UDP. `local_port` is for a device that answers to a fixed port.

    Only `host` and `port` are heard, or with `any_port` every port of that host.
    `client` is the one address that a virtual PMU obeys; without it, it obeys only loopback.
    """

    host: str
    port: int = DEFAULT_UDP_PORT
    local_port: int = 0
    client: str | None = None
    any_port: bool = False

    async def open(self, receiver: asyncio.Protocol) -> Link:
        family, *_, device = (await resolve(self.host, self.port))[0]
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(device)  # sends nothing; it picks the interface that faces the device
            local_host = probe.getsockname()[0]
        link = Datagrams(receiver, {device[0]}, device, None if self.any_port else self.port)
        return await link.bind(local_host, self.local_port)


@dataclass(frozen=True, slots=True)
class SpontaneousUdp:
    """Data and configurations that `sender` sends unasked to our own `host` and `port`."""

    host: str
    port: int
    sender: str

    async def open(self, receiver: asyncio.Protocol) -> Link:
        senders = {address[0] for *_, address in await resolve(self.sender, 0)}
        return await Datagrams(receiver, senders).bind(self.host, self.port)


@dataclass(frozen=True, slots=True)
class TcpUdp:
    """Commands over TCP; the device sends data to our UDP port `data_port`."""

    host: str
    port: int
    data_port: int

    async def open(self, receiver: asyncio.Protocol) -> Link:
        loop = asyncio.get_running_loop()
        commands, _ = await loop.create_connection(lambda: _WholeFrames(receiver), self.host, self.port)
        try:
            device, local = commands.get_extra_info("peername"), commands.get_extra_info("sockname")
            if device is None:
                raise ConnectionResetError("the device closed the connection")
            data = await Datagrams(receiver, {device[0]}).bind(local[0], self.data_port)
        except BaseException:
            commands.abort()
            raise
        return _Pair(commands, data)


@dataclass(frozen=True, slots=True)
class Serial:
    """A serial line of eight data bits."""

    device: str
    baud: int = 115_200
    parity: str = "N"
    stop_bits: int = 1

    async def open(self, receiver: asyncio.Protocol) -> asyncio.Transport:
        from serial_asyncio_fast import create_serial_connection

        try:
            link, _ = await create_serial_connection(
                asyncio.get_running_loop(),
                lambda: receiver,
                self.device,
                baudrate=self.baud,
                parity=self.parity,
                stopbits=self.stop_bits,
                exclusive=True,
            )
        except OSError:
            raise
        except Exception as error:  # a driver refuses a setting with ValueError or termios.error
            raise OSError(f"{self.device} refuses these line settings: {error}") from error
        return link


class _WholeFrames(asyncio.Protocol):
    """Holds back the start of a frame, so that a datagram cannot land in the middle of it."""

    def __init__(self, receiver: asyncio.Protocol) -> None:
        self._receiver, self._held = receiver, b""

    def data_received(self, data: bytes) -> None:
        held, at = self._held + data, 0
        while len(held) - at >= MIN_FRAME:
            size = int.from_bytes(held[at + 2 : at + 4]) if held[at] == SYNC else 1
            if at + size > len(held):
                break
            at += max(size, 1)
        self._held = held[at:]
        self._receiver.data_received(held[:at])

    def connection_lost(self, exc: Exception | None) -> None:
        self._receiver.connection_lost(exc)


class _Pair:
    def __init__(self, commands: Link, data: Link) -> None:
        self._links = commands, data

    def write(self, data: bytes, /) -> None:
        self._links[0].write(data)

    def abort(self) -> None:
        for link in self._links:
            link.abort()
