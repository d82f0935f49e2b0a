"""The members of a data set, and the BER that they and the rest of a message are written in."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

MAX_DEPTH = 8  # of structures within structures

_ARRAY, _STRUCTURE, _BOOLEAN, _BITS, _SIGNED, _UNSIGNED, _FLOAT = 0xA1, 0xA2, 0x83, 0x84, 0x85, 0x86, 0x87
_TEXT, _TIME = 0x8A, 0x91
_FALSE, _TRUE = b"\x83\x01\x00", b"\x83\x01\x01"
_FLOATS = {5: struct.Struct(">xf"), 9: struct.Struct(">xd")}  # after the width of the exponent
_TICKS = 1 << 24  # in a second


class Malformed(ValueError):
    """The only error that decoding raises."""


@dataclass(frozen=True, slots=True)
class Bits:
    """A bit string, with bit 0 first: a closed breaker is ``Bits("10")``."""

    digits: str


@dataclass(frozen=True, slots=True)
class UtcTime:
    utc_s: float
    quality: int = 0x1F  # 0x40 the clock has failed, 0x20 it is not synchronised; 0x1F no accuracy is stated

    def __bytes__(self) -> bytes:
        return (round(self.utc_s * _TICKS) % (1 << 56) << 8 | self.quality).to_bytes(8)

    @classmethod
    def of(cls, content: bytes) -> UtcTime:
        if len(content) != 8:
            raise Malformed(f"a time has {len(content)} bytes, not 8")
        return cls(int.from_bytes(content[:7]) / _TICKS, content[7])


@dataclass(frozen=True, slots=True)
class Opaque:
    """A member of a type that is not read. It keeps its place, so the indexes after it hold."""

    tag: int
    content: bytes


Value: TypeAlias = "bool | int | float | str | Bits | UtcTime | Opaque | tuple[Value, ...]"


def element(tag: int, content: bytes) -> bytes:
    if (size := len(content)) < 0x80:
        return bytes((tag, size)) + content
    return (bytes((tag, 0x81, size)) if size < 0x100 else bytes((tag, 0x82)) + size.to_bytes(2)) + content


def integer(number: int) -> bytes:
    """Two's complement in the fewest bytes, so an unsigned number may begin with a zero."""
    return number.to_bytes((number + (number < 0)).bit_length() // 8 + 1, signed=True)


def elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each tag with its content."""
    at = 0
    while at < len(data):
        if at + 2 > len(data):
            raise Malformed("a field is cut short")
        tag, size, at = data[at], data[at + 1], at + 2
        if size & 0x80:
            if not 1 <= (width := size & 0x7F) <= 4:
                raise Malformed(f"field 0x{tag:02X} has no definite length")
            size, at = int.from_bytes(data[at : at + width]), at + width
        if at + size > len(data):
            raise Malformed(f"field 0x{tag:02X} is longer than what holds it")
        yield tag, data[at : at + size]
        at += size


def encode_values(values: Iterable[Value]) -> bytes:
    return b"".join(
        [_FALSE if each is False else _TRUE if each is True else _encode(each) for each in values]
    )


def decode_values(data: bytes, depth: int = 0) -> tuple[Value, ...]:
    if depth > MAX_DEPTH:
        raise Malformed(f"structures are nested deeper than the limit of {MAX_DEPTH}")
    return tuple(_decode(tag, content, depth) for tag, content in elements(data))


def _encode(value: Value) -> bytes:
    match value:
        case int():
            return element(_SIGNED, integer(value))
        case float():
            return element(_FLOAT, struct.pack(">Bf", 8, value))
        case str():
            return element(_TEXT, value.encode("latin-1"))
        case Bits(digits):
            unused = -len(digits) % 8
            packed = (int(digits or "0", 2) << unused).to_bytes((len(digits) + unused) // 8)
            return element(_BITS, bytes([unused]) + packed)
        case UtcTime():
            return element(_TIME, bytes(value))
        case Opaque(tag, content):
            return element(tag, content)
        case tuple():
            return element(_STRUCTURE, encode_values(value))


def _decode(tag: int, content: bytes, depth: int) -> Value:
    size = len(content)
    if tag == _BOOLEAN and size == 1:
        return content != b"\0"
    if tag == _BITS and size and content[0] <= (7 if size > 1 else 0):
        digits = "".join(f"{byte:08b}" for byte in content[1:])
        return Bits(digits[: len(digits) - content[0]])
    if tag in (_SIGNED, _UNSIGNED) and 1 <= size <= 9:
        return int.from_bytes(content, signed=tag == _SIGNED)
    if tag == _FLOAT and size in _FLOATS:
        return float(_FLOATS[size].unpack(content)[0])
    if tag in (_BOOLEAN, _BITS, _SIGNED, _UNSIGNED, _FLOAT):
        raise Malformed(f"a member of type 0x{tag:02X} has an impossible length")
    if tag in (_ARRAY, _STRUCTURE):
        return decode_values(content, depth + 1)
    if tag == _TIME:
        return UtcTime.of(content)
    return content.decode("latin-1") if tag == _TEXT else Opaque(tag, content)
