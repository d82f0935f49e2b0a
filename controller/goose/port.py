"""A raw socket for GOOSE on one Ethernet interface. Linux only."""

from __future__ import annotations

import contextlib
import fcntl
import socket
import struct
import time
from collections.abc import Iterable
from typing import NamedTuple, Self

from controller.goose.codec import ETHERTYPE
from userfiles.errors import InputError

# From Linux's headers; the socket module lacks them.
_SOL_PACKET, _ADD_MEMBERSHIP, _ONE_GROUP, _ALL_GROUPS = 263, 1, 0, 2
_SO_TIMESTAMPNS, _SIOCGIFFLAGS, _IFF_UP, _IFF_RUNNING = 35, 0x8913, 0x1, 0x40
_TIMESPEC, _FLAGS, _MEMBERSHIP = struct.Struct("ll"), struct.Struct("16sH22x"), struct.Struct("iHH8s")
_LONGEST = 2048


class Arrival(NamedTuple):
    frame: bytes  # the kernel has taken off any VLAN tag
    utc_s: float  # when the kernel had it, however long ago that is


class Port:
    """No call waits. Opening raises `InputError` without the interface, or without the right to use it."""

    def __init__(self, interface: str) -> None:
        self.interface, self.mac = interface, bytes(6)
        self._groups: set[bytes | None] = set()
        if not hasattr(socket, "AF_PACKET"):
            raise InputError("GOOSE needs Linux's raw sockets, and this system has none")
        try:
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        except OSError as error:  # under systemd's RestrictAddressFamilies it is no PermissionError
            raise InputError(
                f"GOOSE on {interface} needs a raw socket, which this process may not open "
                f"({error.strerror}); give it the capability CAP_NET_RAW, as docs/goose-tools.md shows"
            ) from None
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            self._bind()
        except (OSError, ValueError):
            self._socket.close()
            names = ", ".join(name for _, name in socket.if_nameindex())
            raise InputError(
                f"there is no network interface {interface!r} for GOOSE; there are {names}"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def fileno(self) -> int:
        return self._socket.fileno()

    def join(self, groups: Iterable[bytes] | None) -> None:
        """A network card passes on only the multicast addresses that it is asked for. None asks for all."""
        for group in ({None} if groups is None else set(groups)) - self._groups:
            self._groups.add(group)
            with contextlib.suppress(OSError):  # the interface is gone; its successor will be asked
                self._join(group)

    def send(self, frame: bytes) -> None:
        """`OSError` if it did not leave."""
        self._socket.send(frame)

    def receive(self) -> Arrival | None:
        """The next frame, if one waits."""
        try:
            frame, notes, _, _ = self._socket.recvmsg(_LONGEST, socket.CMSG_SPACE(_TIMESPEC.size))
        except OSError:  # none waits, or the interface went down, which `trouble` tells
            return None
        seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2]) if notes else (time.time(), 0)
        return Arrival(frame, seconds + nanoseconds / 1e9)

    def trouble(self) -> str | None:
        """Why no frame can pass. An interface that was removed and is back is taken up again."""
        try:
            request = _FLAGS.pack(self.interface.encode(), 0)
            _, flags = _FLAGS.unpack(fcntl.ioctl(self._socket, _SIOCGIFFLAGS, request))
            if socket.if_nametoindex(self.interface) != self._index or not self._socket.getsockname()[0]:
                self._bind()
            self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)  # or an old error fails the next send
        except OSError:
            return "it no longer exists"
        if not flags & _IFF_UP:
            return "it is switched off"
        return None if flags & _IFF_RUNNING else "it has no carrier"

    def close(self) -> None:
        self._socket.close()

    def _bind(self) -> None:
        self._socket.bind((self.interface, ETHERTYPE))
        self._index = socket.if_nametoindex(self.interface)
        self.mac = self._socket.getsockname()[4].ljust(6, b"\0")[:6]
        for group in self._groups:
            self._join(group)

    def _join(self, group: bytes | None) -> None:
        kind, address = (_ALL_GROUPS, b"") if group is None else (_ONE_GROUP, group)
        request = _MEMBERSHIP.pack(self._index, kind, len(address), address)
        self._socket.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, request)
