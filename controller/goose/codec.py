"""A GOOSE message to an Ethernet frame, and back."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from functools import lru_cache

from controller.goose.values import (
    Malformed,
    UtcTime,
    Value,
    decode_values,
    element,
    elements,
    encode_values,
    integer,
)

__all__ = ["ETHERTYPE", "ControlBlock", "Malformed", "Message", "decode", "encode", "is_goose", "mac_bytes"]

ETHERTYPE = 0x88B8

_GOOSE, _VLAN = ETHERTYPE.to_bytes(2), b"\x81\x00"
_HEADER = struct.Struct(">HHHH")  # APPID, length, and two reserved words
_SIMULATED = 0x8000  # in the first reserved word
_SHORTEST = 60  # an Ethernet frame, without its check sequence
_PDU = 0x61
_GOCB_REF, _TIME_ALLOWED, _DATASET, _GO_ID, _TIME, _ST_NUM, _SQ_NUM = range(0x80, 0x87)
_SIMULATION, _CONF_REV, _NDS_COM, _COUNT, _DATA = 0x87, 0x88, 0x89, 0x8A, 0xAB
_REQUIRED = {
    _GOCB_REF: "gocbRef",
    _TIME_ALLOWED: "timeAllowedToLive",
    _DATASET: "datSet",
    _TIME: "t",
    _ST_NUM: "stNum",
    _SQ_NUM: "sqNum",
    _CONF_REV: "confRev",
    _COUNT: "numDatSetEntries",
    _DATA: "allData",
}

_decode_values = lru_cache(maxsize=256)(decode_values)  # most frames repeat the one before


@dataclass(frozen=True, slots=True)
class ControlBlock:
    """What stays the same in all of a publisher's messages."""

    gocb_ref: str
    dataset: str
    go_id: str
    appid: int
    mac: bytes  # the destination
    conf_rev: int = 1
    vlan: int | None = 0  # None for no tag; 0 for a tag that carries only the priority
    priority: int = 4


@dataclass(frozen=True, slots=True)
class Message:
    block: ControlBlock
    source: bytes  # the sender's MAC address
    time: UtcTime  # of the last change
    st_num: int  # counts the changes
    sq_num: int  # counts the repeats of one
    time_allowed_ms: int  # until the next message
    values: tuple[Value, ...]
    simulated: bool = False  # the first edition calls it test
    needs_commissioning: bool = False


def mac_bytes(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", "").replace("-", ""))


def encode(message: Message) -> bytes:
    block = message.block
    fields = (
        element(_GOCB_REF, block.gocb_ref.encode("latin-1")),
        element(_TIME_ALLOWED, integer(message.time_allowed_ms)),
        element(_DATASET, block.dataset.encode("latin-1")),
        element(_GO_ID, block.go_id.encode("latin-1")),
        element(_TIME, bytes(message.time)),
        element(_ST_NUM, integer(message.st_num)),
        element(_SQ_NUM, integer(message.sq_num)),
        bytes((_SIMULATION, 1, message.simulated)),
        element(_CONF_REV, integer(block.conf_rev)),
        bytes((_NDS_COM, 1, message.needs_commissioning)),
        element(_COUNT, integer(len(message.values))),
        element(_DATA, encode_values(message.values)),
    )
    pdu = element(_PDU, b"".join(fields))
    tag = b"" if block.vlan is None else _VLAN + (block.priority << 13 | block.vlan).to_bytes(2)
    header = _HEADER.pack(block.appid, _HEADER.size + len(pdu), _SIMULATED * message.simulated, 0)
    return b"".join((block.mac, message.source, tag, _GOOSE, header, pdu)).ljust(_SHORTEST, b"\0")


def is_goose(frame: bytes) -> bool:
    return frame.startswith(_GOOSE, _type_at(frame))


def decode(frame: bytes) -> Message:
    """The message in an Ethernet frame, or `Malformed`. Padding and a redundancy trailer are passed over."""
    if not is_goose(frame):
        raise Malformed("it is not a GOOSE frame")
    start = _type_at(frame) + 2
    if len(frame) < start + _HEADER.size:
        raise Malformed("its header is cut short")
    appid, length, reserved, _ = _HEADER.unpack_from(frame, start)
    if start + length > len(frame):
        raise Malformed(f"it has {len(frame) - start} of the {length} bytes that its header states")
    tag, pdu = next(elements(frame[start + _HEADER.size : start + length]), (None, b""))
    if tag != _PDU:
        raise Malformed("it holds no GOOSE message")
    fields = dict(elements(pdu))
    if absent := [name for tag, name in _REQUIRED.items() if tag not in fields]:
        raise Malformed(f"it lacks {', '.join(absent)}")

    def text(tag: int) -> str:
        return fields.get(tag, b"").decode("latin-1")

    def number(tag: int) -> int:
        if not 1 <= len(fields[tag]) <= 5:
            raise Malformed(f"its {_REQUIRED[tag]} has {len(fields[tag])} bytes")
        return int.from_bytes(fields[tag])

    values = _decode_values(fields[_DATA])
    if len(values) != number(_COUNT):
        raise Malformed(f"it has {len(values)} of the {number(_COUNT)} members that it states")
    control = int.from_bytes(frame[14:16])
    vlan, priority = (control & 0xFFF, control >> 13) if start > 14 else (None, 0)
    return Message(
        ControlBlock(
            text(_GOCB_REF), text(_DATASET), text(_GO_ID), appid, frame[:6], number(_CONF_REV), vlan, priority
        ),
        frame[6:12],
        UtcTime.of(fields[_TIME]),
        number(_ST_NUM),
        number(_SQ_NUM),
        number(_TIME_ALLOWED),
        values,
        simulated=any(fields.get(_SIMULATION, b"")) or bool(reserved & _SIMULATED),
        needs_commissioning=any(fields.get(_NDS_COM, b"")),
    )


def _type_at(frame: bytes) -> int:
    return 16 if frame.startswith(_VLAN, 12) else 12
