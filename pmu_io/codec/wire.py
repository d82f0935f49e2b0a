"""The envelope that all frames share: sync word, size, ID code, timestamp and CRC."""

from __future__ import annotations

from binascii import crc_hqx
from enum import IntEnum
from struct import Struct

PREFIX = Struct(">BBHHII")  # sync, type and version, size, ID code, SOC, quality and FRACSEC
SYNC = 0xAA
CRC_SEED = 0xFFFF  # a whole frame, its own CRC included, then sums to zero
MIN_FRAME = PREFIX.size + 2
MAX_FRAME = 0xFFFF
LOW_24 = 0xFFFFFF
DEFAULT_TIME_BASE = 1_000_000


class FrameType(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


CONFIG_TYPES = {1: FrameType.CFG1, 2: FrameType.CFG2, 3: FrameType.CFG3}


def wrap(
    frame_type: FrameType, version: int, idcode: int, time_s: float, time_base: int, quality: int, body: bytes
) -> bytes:
    """A complete frame around `body`."""
    size = MIN_FRAME + len(body)
    if size > MAX_FRAME:
        raise ValueError(f"a frame of {size:,} bytes is over the limit of {MAX_FRAME:,}")
    seconds, fraction = divmod(time_s, 1)
    carry, ticks = divmod(round(fraction * time_base), time_base)
    prefix = PREFIX.pack(
        SYNC, frame_type << 4 | version, size, idcode, int(seconds) + carry, quality << 24 | ticks
    )
    return prefix + body + crc_hqx(prefix + body, CRC_SEED).to_bytes(2)


def lenient_text(raw: bytes) -> str:
    """UTF-8 as the standard asks, or else Latin-1 as older devices send."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
