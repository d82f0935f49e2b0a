"""The GOOSE in a capture, and any GOOSE frame as a plain row for strict JSON."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from controller.goose.codec import Malformed, decode, is_goose
from controller.goose.values import Bits, Opaque, UtcTime, Value
from pmu_io.recordings.capture_files import Packet, is_packet_file, packets
from userfiles.errors import InputError

Row = dict[str, object]
Seen = tuple[bytes, float | None]  # an Ethernet frame, and when it passed

_ETHERNET, _COOKED, _COOKED_2 = 1, 113, 276  # `tcpdump -i any` writes the last two
_NO_ADDRESS = bytes(6)
_CLOCK_FAILED, _CLOCK_UNSYNCHRONISED = 0x40, 0x20
_PASSING = ("time", "sq_num", "time_allowed_ms")  # these differ from one repeat to the next
_MAX_PUBLISHERS = 4096


def captured(path: Path) -> Iterator[Seen]:
    """Each GOOSE frame of a pcap or pcapng file. If there is none, InputError says why."""
    others, found = 0, False
    try:
        with path.open("rb") as file:
            if not is_packet_file(file.peek(4)):
                raise ValueError("is not a pcap or pcapng file")
            for packet in packets(file):
                if is_goose(frame := _as_ethernet(packet)):
                    found = True
                    yield frame, packet.time_s
                else:
                    others += 1
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError.at(path, None, str(error)) from None
    if not found:
        raise InputError.at(path, None, f"has no GOOSE among its {others:,} packets")


def row_of(frame: bytes, time_s: float | None) -> Row:
    """A frame that cannot be decoded has only its time, its addresses and its ``problem``."""
    mac = None if frame.startswith(_NO_ADDRESS) else frame[:6].hex(":")
    row: Row = {"time": _iso(time_s), "source": frame[6:12].hex(":"), "mac": mac}
    try:
        message = decode(frame)
    except Malformed as error:
        return row | {"problem": str(error)}
    block = message.block
    return row | {
        "problem": None,
        "gocb_ref": block.gocb_ref,
        "dataset": block.dataset,
        "go_id": block.go_id,
        "appid": block.appid,
        "vlan": block.vlan,
        "priority": None if block.vlan is None else block.priority,
        "conf_rev": block.conf_rev,
        "st_num": message.st_num,
        "sq_num": message.sq_num,
        "time_allowed_ms": message.time_allowed_ms,
        "changed": _iso(message.time.utc_s),
        "synchronised": not message.time.quality & (_CLOCK_FAILED | _CLOCK_UNSYNCHRONISED),
        "simulated": message.simulated,
        "needs_commissioning": message.needs_commissioning,
        "values": _plain(message.values),
    }


def without_repeats(rows: Iterator[Row]) -> Iterator[Row]:
    """Each publisher's first row and every change, even one for which it does not raise stNum."""
    latest: dict[object, Row] = {}
    for row in rows:
        publisher = row["source"], row.get("gocb_ref")
        state = {key: value for key, value in row.items() if key not in _PASSING}
        if latest.pop(publisher, None) != state:
            yield row
        latest[publisher] = state
        if len(latest) > _MAX_PUBLISHERS:
            del latest[next(iter(latest))]


def _as_ethernet(packet: Packet) -> bytes:
    """A cooked capture keeps the sender's address, but not the destination."""
    data = packet.data
    if packet.link_type == _COOKED:
        return _NO_ADDRESS + data[6:12] + data[14:]
    if packet.link_type == _COOKED_2:
        return _NO_ADDRESS + data[12:18] + data[:2] + data[20:]
    return data if packet.link_type == _ETHERNET else b""


def _plain(value: Value) -> object:
    match value:
        case tuple():
            return [_plain(member) for member in value]
        case Bits(digits):
            return {"bits": digits}
        case UtcTime(utc_s):
            return {"time": _iso(utc_s)}
        case Opaque(tag, content):
            return {"tag": tag, "hex": content.hex()}
        case float() if not math.isfinite(value):
            return None
    return value


def _iso(time_s: float | None) -> str | None:
    try:
        return None if time_s is None else datetime.fromtimestamp(time_s, UTC).isoformat("T", "microseconds")
    except (ValueError, OverflowError, OSError):  # a damaged record's time may lie past the calendar
        return None
