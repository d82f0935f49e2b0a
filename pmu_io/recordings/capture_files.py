"""Packets out of pcap and pcapng files.

dpkt's own readers take one link type for a whole file, and trust the length of a damaged record.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from io import BufferedReader
from struct import error as StructError
from struct import unpack_from
from typing import NamedTuple

log = logging.getLogger(__name__)

MAX_RECORD_BYTES = 1 << 24

_MICRO, _NANO = 10**6, 10**9
# By the first four bytes: the byte order, the clock's ticks in a second, and the size of a record's header.
_PCAP_KINDS = {
    b"\xa1\xb2\xc3\xd4": (">", _MICRO, 16),
    b"\xa1\xb2\x3c\x4d": (">", _NANO, 16),
    b"\xd4\xc3\xb2\xa1": ("<", _MICRO, 16),
    b"\x4d\x3c\xb2\xa1": ("<", _NANO, 16),
    b"\xa1\xb2\xcd\x34": (">", _MICRO, 24),  # Wireshark's "modified tcpdump"
    b"\x34\xcd\xb2\xa1": ("<", _MICRO, 24),
}
_SECTION = b"\n\r\r\n"
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6
_RESOLUTION_OPTION = 9


class Packet(NamedTuple):
    link_type: int
    data: bytes
    time_s: float | None  # when it was captured, from 1970


def is_packet_file(head: bytes) -> bool:
    return head[:4] in _PCAP_KINDS or head[:4] == _SECTION


def packets(file: BufferedReader) -> Iterator[Packet]:
    """Raises ValueError where the file is damaged."""
    kind = _PCAP_KINDS.get(file.peek(4)[:4])
    try:
        yield from _pcap(file, *kind) if kind else _pcapng(file)
    except EOFError:
        log.warning("%s: ends in the middle of a packet", file.name)
    except (StructError, IndexError):
        raise ValueError(f"is damaged before byte {file.tell():,}") from None


def _take(file: BufferedReader, size: int) -> bytes:
    if not 0 <= size <= MAX_RECORD_BYTES:
        raise ValueError(f"is damaged at byte {file.tell():,}: a record claims {size:,} bytes")
    data = file.read(size)
    if len(data) < size:
        raise EOFError
    return data


def _pcap(file: BufferedReader, order: str, ticks_per_s: int, header_bytes: int) -> Iterator[Packet]:
    link_type = unpack_from(order + "I", _take(file, 24), 20)[0] & 0xFFFF
    while file.peek(1):
        seconds, ticks, size = unpack_from(order + "III", _take(file, header_bytes))
        yield Packet(link_type, _take(file, size), seconds + ticks / ticks_per_s)


def _pcapng(file: BufferedReader) -> Iterator[Packet]:
    order, interfaces = "<", list[tuple[int, int]]()
    while file.peek(1):
        head = _take(file, 12)
        if head[:4] == _SECTION:
            order, interfaces = ">" if head[8] == 0x1A else "<", []
        kind, size = unpack_from(order + "II", head)
        body = (head[8:] + _take(file, size - 12))[:-4]
        if kind == _INTERFACE:
            interfaces.append((unpack_from(order + "H", body)[0], _ticks_per_s(body[8:], order)))
        elif kind == _ENHANCED_PACKET:
            interface, high, low, captured = unpack_from(order + "IIII", body)
            link_type, ticks_per_s = interfaces[interface]
            yield Packet(link_type, body[20 : 20 + captured], (high << 32 | low) / ticks_per_s)
        elif kind == _SIMPLE_PACKET:
            yield Packet(interfaces[0][0], body[4 : 4 + unpack_from(order + "I", body)[0]], None)


def _ticks_per_s(options: bytes, order: str) -> int:
    at = 0
    while at + 4 < len(options):
        code, size = unpack_from(order + "HH", options, at)
        if code == _RESOLUTION_OPTION:
            is_binary, power = divmod(options[at + 4], 0x80)
            return int((2 if is_binary else 10) ** power)
        at += 4 + size + -size % 4
    return _MICRO
