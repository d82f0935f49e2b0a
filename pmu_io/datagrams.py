"""UDP links. Several may share one of our ports, as when every PMU sends to 4713."""

from __future__ import annotations

import asyncio
import socket
from typing import Any, Self

from pmu_io.codec.wire import SYNC

_ports: dict[tuple[object, ...], _Port] = {}  # by event loop and address


async def resolve(host: str, port: int) -> list[tuple[Any, ...]]:
    """A host's UDP addresses, IPv4 first: UDP cannot find out which family the device listens on."""
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    return sorted(found, key=lambda entry: entry[0] != socket.AF_INET)


class Datagrams:
    """A link. Datagrams from any host but `senders`, or any port but `port`, are not for it."""

    _shared: _Port

    def __init__(
        self, receiver: asyncio.Protocol, senders: set[str], device: Any = None, port: int | None = None
    ) -> None:
        self.receiver, self.senders, self.port, self._device = receiver, senders, port, device
        self.idcode: int | None = getattr(receiver, "idcode", None)

    async def bind(self, host: str, port: int) -> Self:
        family, *_, local = (await resolve(host, port))[0]
        key = asyncio.get_running_loop(), local[:2] if port else self
        if key not in _ports:
            _ports[key] = _Port(key, local[:2], family)
        self._shared = _ports[key]
        self._shared.links.append(self)
        try:
            await asyncio.shield(self._shared.opening)
        except BaseException:
            self.abort()
            raise
        return self

    def write(self, data: bytes, /) -> None:
        if self._device is not None:
            self._shared.send(self, data, self._device)

    def abort(self) -> None:
        self._shared.leave(self)


class _Port(asyncio.DatagramProtocol):
    """One socket, open while it has links."""

    def __init__(self, key: tuple[object, ...], local: tuple[str, int], family: int) -> None:
        loop = asyncio.get_running_loop()
        self.links: list[Datagrams] = []
        self.opening = loop.create_task(loop.create_datagram_endpoint(lambda: self, local, family=family))
        self._key = key
        self._writer: Datagrams | None = None

    def send(self, link: Datagrams, data: bytes, device: Any) -> None:
        self._writer = link
        self.opening.result()[0].sendto(data, device)

    def leave(self, link: Datagrams) -> None:
        if link not in self.links:
            return
        self.links.remove(link)
        if not self.links:
            del _ports[self._key]
            if not (self.opening.cancel() or self.opening.cancelled() or self.opening.exception()):
                self.opening.result()[0].abort()

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        host = addr[0].removeprefix("::ffff:")
        links = [link for link in self.links if host in link.senders and link.port in (None, addr[1])]
        if len(links) > 1 and data[:1] == bytes([SYNC]):
            # What is nobody's goes to all, so that a link with a wrong ID code can say which it sees.
            links = [link for link in links if link.idcode == int.from_bytes(data[4:6])] or links
        for link in links:
            link.receiver.data_received(data)

    def error_received(self, exc: Exception) -> None:
        """Only sending fails on a socket that is not connected."""
        if self._writer and self._writer in self.links:
            self._writer.receiver.connection_lost(exc)
