"""Packets out of pcap and pcapng files.

dpkt's own readers take one link type for a whole file, and trust the length of a damaged record.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from io import BufferedReader
from struct import error as StructError
from struct import unpack_from

log = logging.getLogger(__name__)

MAX_RECORD_BYTES = 1 << 24

# By the first four bytes; each byte order has a mark for microseconds and one for nanoseconds.
_PCAP_ORDERS = {
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xa1\xb2\x3c\x4d": ">",
    b"\xd4\xc3\xb2\xa1": "<",
    b"\x4d\x3c\xb2\xa1": "<",
}
_SECTION = b"\n\r\r\n"
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6


def is_packet_file(head: bytes) -> bool:
    return head[:4] in _PCAP_ORDERS or head[:4] == _SECTION


def packets(file: BufferedReader) -> Iterator[tuple[int, bytes]]:
    """Each packet with its link type. Raises ValueError where the file is damaged."""
    order = _PCAP_ORDERS.get(file.peek(4)[:4])
    try:
        yield from _pcap(file, order) if order else _pcapng(file)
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


def _pcap(file: BufferedReader, order: str) -> Iterator[tuple[int, bytes]]:
    link_type = unpack_from(order + "I", _take(file, 24), 20)[0] & 0xFFFF
    while file.peek(1):
        (size,) = unpack_from(order + "I", _take(file, 16), 8)
        yield link_type, _take(file, size)


def _pcapng(file: BufferedReader) -> Iterator[tuple[int, bytes]]:
    order, link_types = "<", list[int]()
    while file.peek(1):
        head = _take(file, 12)
        if head[:4] == _SECTION:
            order, link_types = ">" if head[8] == 0x1A else "<", []
        kind, size = unpack_from(order + "II", head)
        body = (head[8:] + _take(file, size - 12))[:-4]
        if kind == _INTERFACE:
            link_types.append(unpack_from(order + "H", body)[0])
        elif kind == _ENHANCED_PACKET:
            interface, captured = unpack_from(order + "I8xI", body)
            yield link_types[interface], body[20 : 20 + captured]
        elif kind == _SIMPLE_PACKET:
            yield link_types[0], body[4 : 4 + unpack_from(order + "I", body)[0]]
