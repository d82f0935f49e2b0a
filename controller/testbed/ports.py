"""Loopback addresses for a plant and a daemon on one machine."""

from __future__ import annotations

import ipaddress
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

LOOPBACK = "127.0.0.1"


@contextmanager
def reserved_ports(count: int) -> Iterator[list[int]]:
    """TCP ports on loopback for servers that start later, or start again, within the block.

    A port that is merely free can be given to any other socket meanwhile. Linux gives away no bound
    port, yet lets a server with ``SO_REUSEADDR`` listen beside a socket that does not listen.
    """
    with ExitStack() as held:
        holders = [held.enter_context(socket.socket()) for _ in range(count)]
        for holder in holders:
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind((LOOPBACK, 0))
        ports = [holder.getsockname()[1] for holder in holders]
        if sys.platform != "linux":  # there a holder would keep our own server out
            held.close()
        yield ports


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
