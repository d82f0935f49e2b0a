"""How a client reaches a device. A new medium is one class that fits `Transport`."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import urlsplit

from userfiles.errors import InputError

DEFAULT_TCP_PORT = 4712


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


def transport_for(url: str) -> Transport:
    """The transport that a URL such as ``tcp://10.0.0.5:4712`` names. Raises InputError."""
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")
    except ValueError as error:
        raise InputError(f"{url}: {error}") from None
    if parts.scheme != "tcp" or not host or port == 0 or parts.path.strip("/") or parts.query:
        raise InputError(f"{url}: a PMU's address must look like tcp://HOST:PORT")
    return Tcp(host, port or DEFAULT_TCP_PORT)
