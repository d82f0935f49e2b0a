"""Streams for the tests, and frames built by hand so that the encoder is not its own judge."""

import struct
from binascii import crc_hqx
from cmath import rect

from pmu_io import (
    AnalogChannel,
    Block,
    Config,
    DataEncoder,
    DataFrame,
    Decoder,
    DigitalWord,
    PhasorChannel,
    PmuConfig,
    encode,
)

T0 = 1_700_000_000
PMU = PmuConfig("BUS 18", 18, 60, (PhasorChannel("V1"),))
CONFIG = Config(18, (PMU,), 60)
BLOCK = Block(59.5, (200_000 + 0j,))


def rich_pmu(formats, nominal_hz=60):
    """A PMU with every kind of channel; `formats` is the FORMAT word."""
    return PmuConfig(
        f"STATION {formats}",
        100 + formats,
        nominal_hz,
        (PhasorChannel("VA", scale=8.0), PhasorChannel("IA", is_current=True, scale=0.25)),
        (AnalogChannel("MW"), AnalogChannel("MVAR")),
        (DigitalWord(tuple(f"BIT {n}" for n in range(16)), 0x00F0, 0x0FFF),),
        *(bool(formats >> bit & 1) for bit in range(4)),
    )


def rich_block(nominal_hz=60):
    return Block(nominal_hz - 0.75, (rect(199_000, -2.1), rect(812, 0.4)), -0.5, (310.0, -42.0), (0xA5C3,))


def stream(count, config=CONFIG, blocks=(BLOCK,)):
    """A configuration's bytes, and those of `count` data frames."""
    encoder = DataEncoder(config)
    return encode(config), [encoder.encode(T0 + n / config.rate_hz, blocks) for n in range(count)]


def by_hand(frame_type, body, fracsec=0, idcode=18):
    start = struct.pack(">BBHHII", 0xAA, frame_type << 4 | 2, len(body) + 16, idcode, T0, fracsec) + body
    return start + struct.pack(">H", crc_hqx(start, 0xFFFF))


def cfg2_by_hand(formats, *, name=b"A", phunit=100_000, time_base=1_000_000, rate=60):
    """One 60 Hz PMU with one voltage and one analog."""
    head = struct.pack(">IH16s5H16s16s", time_base, 1, name, 18, formats, 1, 1, 0, b"V", b"MW")
    return by_hand(3, head + struct.pack(">IIHHh", phunit, 70 << 24 | 0xFFFFFE, 0, 0, rate))


def data_frames(events):
    return [event for event in events if isinstance(event, DataFrame)]


def decode(data, **options):
    decoder = Decoder(**options)
    return decoder.feed(data) + decoder.flush()
