"""The device's end of each transport: commands come in, and frames go out to peers."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import Callable
from dataclasses import replace
from ipaddress import ip_address
from typing import Any, cast

from pmu_io.codec.decoder import Decoder
from pmu_io.codec.frames import Command
from pmu_io.datagrams import resolve
from pmu_io.transport import Serial, SpontaneousUdp, TcpUdp, Tls, Udp
from pmu_io.urls import Medium

MAX_CLIENTS = 64
MAX_BACKLOG_BYTES = 1 << 16  # for each client, in our buffer and again in the kernel's
_SERIAL_BACKLOG_S = 0.5
_BITS_PER_BYTE = 10  # on a serial line, with start and stop
_MAX_DATAGRAM_BYTES = 65_507


class Peer(asyncio.Protocol):
    """One client. It has a stream, or a UDP address, or both, and then data takes UDP."""

    def __init__(self, outlet: Outlet, address: Any = None) -> None:
        self._outlet, self.address = outlet, address
        self._decoder = Decoder()
        self._backlog_bytes = MAX_BACKLOG_BYTES
        self.link: asyncio.Transport | None = None
        self.streaming = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        outlet, medium = self._outlet, self._outlet.medium
        self.link = link = cast(asyncio.Transport, transport)
        if not outlet.is_open or len(outlet.peers) >= MAX_CLIENTS:
            link.abort()
            return
        if isinstance(medium, Serial):
            self._backlog_bytes = round(medium.baud / _BITS_PER_BYTE * _SERIAL_BACKLOG_S)
        else:
            link.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MAX_BACKLOG_BYTES)
        if isinstance(medium, TcpUdp) and (address := link.get_extra_info("peername")):
            self.address = address[0], medium.data_port
        outlet.peers.append(self)

    def connection_lost(self, exc: Exception | None) -> None:
        if self in self._outlet.peers:
            self._outlet.peers.remove(self)

    def data_received(self, data: bytes) -> None:
        for event in self._decoder.feed(data):
            if isinstance(event, Command):
                self._outlet.on_command(self, event)

    def has_room(self) -> bool:
        link = self.link
        return link is None or (not link.is_closing() and link.get_write_buffer_size() < self._backlog_bytes)

    def send(self, frame: bytes) -> bool:
        """Send a reply. False if it was dropped."""
        if self.link is None:
            return self.send_data(frame)
        if room := self.has_room():
            self.link.write(frame)
        return room

    def send_data(self, frame: bytes) -> bool:
        """Send on the data channel. False if it was dropped."""
        if self.address is None:
            return self.send(frame)
        udp = self._outlet.udp
        if udp is None or cast(asyncio.Transport, udp).get_write_buffer_size() >= MAX_BACKLOG_BYTES:
            return False
        for at in range(0, len(frame), _MAX_DATAGRAM_BYTES):
            udp.sendto(frame[at : at + _MAX_DATAGRAM_BYTES], self.address)
        return True

    def drop(self) -> None:
        """Make the client begin again. A serial line stays open for that."""
        self.streaming = False
        if self.link is not None and not isinstance(self._outlet.medium, Serial):
            self.link.abort()


class Outlet(asyncio.DatagramProtocol):
    """The sockets or the serial port of a virtual PMU."""

    def __init__(self, medium: Medium, on_command: Callable[[Peer, Command], None]) -> None:
        self.medium, self.on_command = medium, on_command
        self.spontaneous = isinstance(medium, SpontaneousUdp)
        self.peers: list[Peer] = []
        self.is_open = False
        self.udp: asyncio.DatagramTransport | None = None
        self._listener: asyncio.Server | None = None

    async def open(self) -> int:
        """Returns the port, which is kept if the outlet is opened again; 0 for a serial line."""
        self.is_open = True
        try:
            if isinstance(self.medium, Serial):
                await self.medium.open(Peer(self))
                return 0
            port = await self._listen(self.medium.host, self.medium.port)
        except BaseException:
            await self.close()
            raise
        self.medium = replace(self.medium, port=port)
        return port

    async def _listen(self, host: str, port: int) -> int:
        medium = self.medium
        if isinstance(medium, Udp):
            return await self._bind_udp(host, port)
        if isinstance(medium, SpontaneousUdp):
            await self._bind_udp(medium.sender, 0)
            peer = Peer(self, (await resolve(host, port))[0][-1])
            peer.streaming = True
            self.peers.append(peer)
            return port
        if isinstance(medium, TcpUdp):
            await self._bind_udp(host, 0)
        self._listener = await asyncio.get_running_loop().create_server(
            lambda: Peer(self), host, port, ssl=medium.context if isinstance(medium, Tls) else None
        )
        return int(self._listener.sockets[0].getsockname()[1])

    async def _bind_udp(self, host: str, port: int) -> int:
        local = (await resolve(host, port))[0][-1]
        self.udp, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, local[:2])
        return int(self.udp.get_extra_info("sockname")[1])

    async def close(self) -> None:
        self.is_open = False
        listener, self._listener, udp, self.udp = self._listener, None, self.udp, None
        if listener is not None:
            listener.close()
        for link in (udp, *(peer.link for peer in self.peers)):
            if link is not None:
                link.abort()
        self.peers.clear()
        if listener is not None:
            await listener.wait_closed()
        await asyncio.sleep(0)  # aborted links close their sockets on the next turn

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        medium = self.medium
        if not isinstance(medium, Udp) or not self._may_command(medium, addr[0]):
            return
        address = (addr[0], medium.local_port) if medium.local_port else addr
        peer = next((peer for peer in self.peers if peer.address == address), None)
        if peer is None:
            # UDP clients leave without a word, so the longest known makes way, an idle one first.
            if len(self.peers) >= MAX_CLIENTS:
                self.peers.remove(min(self.peers, key=lambda peer: peer.streaming))
            self.peers.append(peer := Peer(self, address))
        peer.data_received(data)

    @staticmethod
    def _may_command(medium: Udp, host: str) -> bool:
        """One forged START would aim a stream at a stranger, so only the configured client is obeyed."""
        return (
            ip_address(host) == ip_address(medium.client) if medium.client else ip_address(host).is_loopback
        )
