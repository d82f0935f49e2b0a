"""All the GOOSE on an interface, as a capture would show it. Linux only.

A `Port` hears neither VLAN tags nor what this machine sends, and whoever commissions a scheme needs both.
"""

from __future__ import annotations

import ctypes
import socket
import struct
import time
from collections.abc import Callable, Iterator

from controller.goose.codec import ETHERTYPE, is_goose
from controller.goose.port import Port

# From Linux's headers; the socket module lacks them.
_EVERY_PROTOCOL, _SO_ATTACH_FILTER, _SOL_PACKET, _AUXDATA, _HAD_TAG, _LOOPBACK = 3, 26, 263, 8, 0x10, 772
_AUXILIARY = struct.Struct("I12xH2x")  # the status, and the tag that the kernel took off
_VLAN = 0x8100
_LONGEST = 2048
# Run by the kernel, since a process bus carries thousands of other frames a second.
_ONLY_GOOSE = b"".join(
    struct.pack("HBBI", *instruction)
    for instruction in (
        (0x28, 0, 0, 12),  # load the EtherType
        (0x15, 0, 1, _VLAN),  # unless it is a tag, skip one
        (0x28, 0, 0, 16),  # load the EtherType after the tag
        (0x15, 0, 1, ETHERTYPE),  # unless it is GOOSE, skip one
        (0x06, 0, 0, _LONGEST),  # keep
        (0x06, 0, 0, 0),  # drop
    )
)


def tapped(interface: str, on_listening: Callable[[], object]) -> Iterator[tuple[bytes, float]]:
    """Each frame and its time, without end. It sends nothing. `OSError` if the interface goes down."""
    with Port(interface) as port, socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as tap:
        port.join(None)
        program = ctypes.create_string_buffer(_ONLY_GOOSE)
        place = struct.pack("HP", len(_ONLY_GOOSE) // 8, ctypes.addressof(program))
        tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, place)
        tap.setsockopt(_SOL_PACKET, _AUXDATA, 1)
        tap.bind((interface, _EVERY_PROTOCOL))
        on_listening()
        while True:
            frame, notes, _, (_, _, way, kind, _) = tap.recvmsg(_LONGEST, socket.CMSG_SPACE(_AUXILIARY.size))
            if kind == _LOOPBACK and way == socket.PACKET_OUTGOING:  # it is about to come in
                continue
            status, tag = _AUXILIARY.unpack(notes[0][2])
            if status & _HAD_TAG:
                frame = frame[:12] + struct.pack(">HH", _VLAN, tag) + frame[12:]
            if is_goose(frame):
                yield frame, time.time()
