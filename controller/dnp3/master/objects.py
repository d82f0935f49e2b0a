"""The inputs in a response. py1815's own reader stops at a double-bit input, so only its table is used."""

from __future__ import annotations

import math
import struct
from collections.abc import Container, Iterator
from dataclasses import dataclass, field

from py1815.decode import LAYOUTS

from controller.dnp3.master.events import Value
from controller.dnp3.records import Point, PointKind

_ONLINE = 0x01
# Restart, communication lost, and chatter or over range; for analogs also reference error. A forced value
# counts: it is how an operator tells the true state of a breaker whose contact has failed.
_BAD_STATE = 0x02 | 0x04 | 0x20
_BAD_ANALOG = _BAD_STATE | 0x40
_DOUBLE_BITS = (None, False, True, None)

_STATIC = {kind.value: kind for kind in PointKind}
_KINDS = _STATIC | {2: PointKind.BINARY, 4: PointKind.DOUBLE_BIT, 32: PointKind.ANALOG}
_PACKED_BITS = {(1, 1): 1, (3, 1): 2, (10, 1): 1, (80, 1): 1}
_OCTET_STRINGS = (110, 111, 112, 113)  # their variation is their length
_MORE_SIZES = {  # of each variation, from 1
    3: (0, 1),
    4: (1, 7, 3),
    13: (1, 7),
    20: (5, 3, 5, 3, 4, 2, 4, 2),
    21: (5, 3, 5, 3, 11, 9, 11, 9, 4, 2, 4, 2),
    22: (5, 3, 5, 3, 11, 9, 11, 9),
    23: (5, 3, 5, 3, 11, 9, 11, 9),
    31: (5, 3, 11, 9, 4, 2, 5, 9),
    33: (5, 3, 11, 9, 5, 9, 11, 15),
    34: (2, 4, 4),
    43: (5, 3, 11, 9, 5, 9, 11, 15),
    50: (6, 10, 6, 11),
    102: (1,),
    121: (7,),
    122: (7, 13),
}
_SIZES = {(group, n): size for group, sizes in _MORE_SIZES.items() for n, size in enumerate(sizes, 1)}
_SIZES |= {name: layout.size for name, layout in LAYOUTS.items()}
_WIDTHS = (1, 2, 4)


@dataclass(slots=True)
class Inputs:
    """The last value of each wanted point in one response."""

    present: dict[Point, Value] = field(default_factory=dict)
    events: dict[Point, Value] = field(default_factory=dict)
    unreadable: str | None = None  # the object that hid the rest of its fragment

    def read(self, body: bytes, wanted: Container[Point]) -> None:
        cursor = _Cursor(body)
        while cursor.left:
            header = body[-cursor.left :][:3]
            try:
                self._read_block(cursor, wanted)
            except _Unreadable:
                named = "group {}, variation {}, qualifier 0x{:02X}"
                self.unreadable = named.format(*header) if len(header) == 3 else "a header that is cut short"
                return

    def _read_block(self, cursor: _Cursor, wanted: Container[Point]) -> None:
        group, variation, qualifier = cursor.take(3)
        kind, into = _KINDS.get(group), self.present if group in _STATIC else self.events
        for index, data in _objects(cursor, group, variation, qualifier):
            if kind is None:
                continue
            if index is None:
                raise _Unreadable
            if (point := Point(kind, index)) in wanted:
                into[point] = _value(kind, group, variation, data)


class _Unreadable(Exception):
    pass


class _Cursor:
    def __init__(self, body: bytes) -> None:
        self._body, self.left = body, len(body)

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise _Unreadable
        at, self.left = len(self._body) - self.left, self.left - count
        return self._body[at : at + count]

    def number(self, width: int) -> int:
        return int.from_bytes(self.take(width), "little")


def _objects(
    cursor: _Cursor, group: int, variation: int, qualifier: int
) -> Iterator[tuple[int | None, bytes]]:
    """Each object's index and octets. Packed bits come as the flag octet that would have held them."""
    prefix, span = divmod(qualifier, 16)
    bits = _PACKED_BITS.get((group, variation))
    size = variation if group in _OCTET_STRINGS else _SIZES.get((group, variation))
    if span <= 2 and not prefix:
        first, last = cursor.number(_WIDTHS[span]), cursor.number(_WIDTHS[span])
        if last < first or not (bits or size):
            raise _Unreadable
        if bits:
            packed = cursor.take(math.ceil((last - first + 1) * bits / 8))
            for at in range(last - first + 1):
                state = packed[at * bits // 8] >> at * bits % 8
                yield first + at, bytes([state << 8 - bits & 0xFF | _ONLINE])
        elif size:
            yield from ((index, cursor.take(size)) for index in range(first, last + 1))
    elif 7 <= span <= 9 and prefix <= 3:
        for _ in range(cursor.number(_WIDTHS[span - 7])):
            if bits or not size:
                raise _Unreadable
            yield cursor.number(_WIDTHS[prefix - 1]) if prefix else None, cursor.take(size)
    elif span == 11 and 4 <= prefix <= 6:  # each object gives its own size
        for _ in range(cursor.number(1)):
            yield None, cursor.take(cursor.number(_WIDTHS[prefix - 4]))
    else:
        raise _Unreadable


def _value(kind: PointKind, group: int, variation: int, data: bytes) -> Value:
    """None unless its flags vouch for it."""
    if kind is PointKind.ANALOG:
        layout = LAYOUTS[group, variation]
        number = float(struct.unpack_from(layout.number or "", data, layout.flags)[0])
        good = not layout.flags or data[0] & (_ONLINE | _BAD_ANALOG) == _ONLINE
        return number if good and math.isfinite(number) else None
    if data[0] & (_ONLINE | _BAD_STATE) != _ONLINE:
        return None
    return bool(data[0] >> 7) if kind is PointKind.BINARY else _DOUBLE_BITS[data[0] >> 6]
