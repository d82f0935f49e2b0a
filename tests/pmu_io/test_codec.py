"""What each field means, with the mistakes that other implementations have made."""

import math
import struct
from cmath import isnan, rect
from dataclasses import replace

import pytest

from pmu_io import (
    AnalogChannel,
    Block,
    Command,
    CommandCode,
    Config,
    DataEncoder,
    DataError,
    Fault,
    Header,
    PhasorChannel,
    PmuDetails,
    Problem,
    Status,
    TimeQuality,
    encode,
)
from tests.pmu_io.samples import (
    BLOCK,
    CONFIG,
    PMU,
    T0,
    by_hand,
    cfg2_by_hand,
    data_frames,
    decode,
    rich_block,
    rich_pmu,
    stream,
)

NAN = math.nan


def float_frame(stat=0, phasor=(1e5, 0.5), frequency=60.0, rocof=0.0, fracsec=0, time_base=10**6, **options):
    data = by_hand(0, struct.pack(">H5f", stat, *phasor, frequency, rocof, 7.5), fracsec)
    return decode(cfg2_by_hand(15, time_base=time_base) + data, **options)[1]


def integer_frame(polar, phasor=(20_000, 0), frequency=0, rocof=0, analog=0):
    data = by_hand(0, struct.pack(">HHhhhh" if polar else ">H5h", 0, *phasor, frequency, rocof, analog))
    return decode(cfg2_by_hand(polar, phunit=915_527) + data)[1]


def test_float_frequency_and_rocof_are_taken_as_they_are():
    block = float_frame(frequency=59.5, rocof=-0.5).block(0)
    assert (block.frequency_hz, block.rocof_hz_s, block.analogs, block.usable) == (59.5, -0.5, (7.5,), True)
    assert block.phasors[0] == pytest.approx(rect(1e5, 0.5))


def test_a_float_deviation_is_implausible_unless_declared():
    assert float_frame(frequency=-0.25).block(0).problem is Problem.IMPLAUSIBLE_FREQUENCY
    block = float_frame(frequency=-0.25, frequency_is_deviation=True).block(0)
    assert (block.frequency_hz, block.usable) == (59.75, True)


def test_integers_are_signed_and_scaled_but_a_polar_magnitude_is_unsigned():
    block = integer_frame(True, (40_000, -20_944), frequency=-500, rocof=-50, analog=-3).block(0)
    assert (block.frequency_hz, block.rocof_hz_s, block.analogs) == (59.5, -0.5, (-3,))
    assert block.phasors[0] == pytest.approx(rect(40_000 * 9.15527, -2.0944))
    assert integer_frame(False, (-7318, 12_676)).phasor(0, 0) == pytest.approx((-7318 + 12_676j) * 9.15527)


@pytest.mark.parametrize(
    ("frame", "problem"),
    [
        (lambda: integer_frame(True, frequency=-0x8000), Problem.ABSENT),
        (lambda: integer_frame(True, (0x8000, -0x8000)), Problem.ABSENT),
        (lambda: integer_frame(True, (0x8000, 0)), None),
        (lambda: integer_frame(False, (-0x8000, -0x8000)), Problem.ABSENT),
        (lambda: integer_frame(False, (0, 0)), Problem.NO_VOLTAGE),
        (lambda: float_frame(frequency=NAN), Problem.ABSENT),
        (lambda: float_frame(phasor=(NAN, NAN)), Problem.ABSENT),
        (lambda: float_frame(phasor=(1e5, math.inf)), Problem.ABSENT),
        (lambda: float_frame(phasor=(math.inf, 0)), Problem.ABSENT),
        (lambda: float_frame(phasor=(0, 0)), Problem.NO_VOLTAGE),
        (lambda: float_frame(frequency=0), Problem.IMPLAUSIBLE_FREQUENCY),
        (lambda: float_frame(frequency=50), Problem.IMPLAUSIBLE_FREQUENCY),
        (lambda: float_frame(frequency=math.inf), Problem.IMPLAUSIBLE_FREQUENCY),
        (lambda: float_frame(frequency=55, rocof=NAN), None),
        (lambda: float_frame(fracsec=0x0F << 24), Problem.FLAGGED),
        (lambda: float_frame(fracsec=0x75 << 24), None),
    ],
)
def test_verdicts(frame, problem):
    assert frame().block(0).problem is problem


def test_absent_integers_become_nan():
    frame = integer_frame(True, (1, -0x8000), -0x8000, -0x8000, -0x8000)
    block = frame.block(0)
    values = block.frequency_hz, block.rocof_hz_s, *block.phasors, *block.analogs
    assert all(map(isnan, (*values, frame.phasor(0, 0), frame.analog(0, 0))))


@pytest.mark.parametrize("bit", range(16))
def test_only_errors_and_bad_time_flag_a_block(bit):
    frame = float_frame(stat=1 << bit)
    assert frame.block(0).problem is (Problem.FLAGGED if bit >= 12 else None)
    assert frame.stat(0) == frame.block(0).stat == 1 << bit
    assert frame.config_change_flags() == bytes([bit == 10])


def test_every_stat_word_and_quality_byte_has_a_meaning():
    assert all(Status.from_word(word).word == word for word in range(0x10000))
    assert all(TimeQuality.from_byte(byte).byte == byte for byte in range(0x80))
    expected = Status(DataError.TEST_OR_ABSENT, True, False, True, False, True, 5, 2, 9)
    assert float_frame(stat=0b10_1_0_1_0_1_101_10_1001).block(0).status == expected
    assert TimeQuality.from_byte(0b0_1_0_1_0110) == TimeQuality(True, False, True, 6)


def test_blocks_are_judged_apart_and_one_live_phase_is_enough():
    pmu = replace(PMU, phasors=(PhasorChannel("VA"), PhasorChannel("VB"), PhasorChannel("I", True)))
    blocks = [Block(60, (0, 1e5, 0)), Block(60, (1e5,) * 3, stat=0x8000), Block(60, (0, 0, 500))]
    config, frames = stream(1, Config(18, (pmu,) * 3, 60), blocks)
    problems = [block.problem for block in decode(config + frames[0])[1].blocks()]
    assert problems == [None, Problem.FLAGGED, Problem.NO_VOLTAGE]


def test_timestamps_leave_out_the_flag_bytes():
    assert float_frame(fracsec=0).time_s == T0
    frame = float_frame(fracsec=0x25 << 24 | 0x400000, time_base=0xFF800000)
    assert (frame.time_s, frame.time_quality) == (T0 + 0.5, 0x25)
    assert float_frame(fracsec=2_000_000).fault is Fault.MALFORMED


def test_a_fraction_that_rounds_up_carries_into_the_second():
    raw = DataEncoder(replace(CONFIG, time_base=1000)).encode(T0 + 0.9999, [BLOCK])
    assert struct.unpack_from(">II", raw, 6) == (T0 + 1, 0)


@pytest.mark.parametrize(
    ("raw", "name"),
    [(b" A\0junk", "A"), (b"A\tB\x1b  ", "AB"), ("Süd".encode(), "Süd"), (b"S\xfcd", "Süd"), (b"", "")],
)
def test_names_are_read_leniently(raw, name):
    (pmu,) = decode(cfg2_by_hand(15, name=raw))[0].pmus
    assert (pmu.station, pmu.analogs) == (name, (AnalogChannel("MW", kind=70, user_scale=-2),))


def test_rates():
    assert decode(cfg2_by_hand(15, rate=-5))[0].rate_hz == 0.2
    assert "DATA_RATE" in decode(cfg2_by_hand(15, rate=0))[0].detail
    assert "TIME_BASE" in decode(cfg2_by_hand(15, time_base=0))[0].detail


def test_cfg3_scales_and_turns_phasors_and_scales_analogs():
    body = struct.pack(">HIH", 0, 10**6, 1) + b"\1A" + struct.pack(">H16s4H", 18, b"id", 1, 1, 1, 0)
    body += b"\1V\2MW" + struct.pack(">HBBffff", 0, 4, 0, 2.5, 0.25, 0.5, 10)
    body += struct.pack(">fffciiHHh", 45, 7, 200, b"M", 100, 50, 1, 3, 50)
    config, frame = decode(by_hand(5, body) + by_hand(0, struct.pack(">HHhhhh", 0, 1000, 10_000, 0, 0, 8)))
    assert config.pmus[0].details == PmuDetails(b"id".ljust(16, b"\0"), 45, 7, 200, "M", 100, 50)
    assert frame.block(0).phasors[0] == pytest.approx(rect(2500, 0.75))
    assert (frame.block(0).analogs, frame.block(0).frequency_hz) == ((14,), 50)
    assert encode(config) == by_hand(5, body)


@pytest.mark.parametrize(("scale", "factor"), [(2.0, 2), (0.0, 1)])
def test_cfg3_scales_floats_too_unless_the_scale_was_left_out(scale, factor):
    pmu = replace(
        PMU, phasors=(PhasorChannel("V", scale=scale),), analogs=(AnalogChannel("MW", scale=scale),)
    )
    data = by_hand(0, struct.pack(">H5f", 0, 100, 0, 60, 0, 7))
    block = decode(encode(Config(18, (pmu,), 60, kind=3)) + data)[1].block(0)
    assert (block.phasors, block.analogs) == ((100 * factor,), (7 * factor,))


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"nominal_hz": 50},
        {"polar": False},
        {"phasors": (PhasorChannel("V", scale=2.0),)},
        {"phasors": (PhasorChannel("V", angle_offset_rad=0.5),)},
        {"phasors": (PhasorChannel("V", is_current=True),)},
        {"analogs": (AnalogChannel("P", scale=2.0),)},
        {"analogs": (AnalogChannel("P", offset=1.0),)},
    ],
)
def test_a_block_beside_a_nearly_like_one_reads_as_it_does_alone(change):
    def decoded(*pairs):
        pmus, blocks = zip(*pairs, strict=True)
        head, frames = stream(1, Config(7, pmus, 30, kind=3), blocks)
        return decode(head + frames[0])[1].blocks()

    pmu = replace(PMU, nominal_hz=60, phasors=(PhasorChannel("V"),), analogs=(AnalogChannel("P"),))
    one = pmu, Block(59.9, (0.03 + 0.04j,), analogs=(5.0,))  # a dead voltage, or a good current
    other = replace(pmu, **change), Block(59.8, (0.04 + 0.03j,), analogs=(7.0,))
    assert decoded(one, other) == decoded(one) + decoded(other)


@pytest.mark.parametrize("kind", [2, 3])
def test_every_format_survives_a_round_trip(kind):
    config = Config(7, tuple(map(rich_pmu, range(16))), 30, kind=kind)
    sent = rich_block()
    head, frames = stream(1, config, [sent] * 16)
    received, frame = decode(head + frames[0])
    assert received == config
    for index, block in enumerate(frame.blocks()):
        assert block.phasors == pytest.approx(sent.phasors, rel=3e-4)
        assert block._replace(phasors=()) == sent._replace(phasors=())
        assert (frame.phasor(index, 0), frame.phasor(index, -1)) == block.phasors
        assert (frame.analog(index, 0), frame.analog(index, 1)) == block.analogs
    with pytest.raises(IndexError):
        frame.phasor(0, 2)


@pytest.mark.parametrize("formats", [0, 1])
@pytest.mark.parametrize("value", [NAN, 1e9])
def test_what_an_integer_cannot_hold_is_sent_as_absent(formats, value):
    sent = Block(value, (complex(value),) * 2, value, (value,) * 2, (0,))
    head, frames = stream(1, Config(7, (rich_pmu(formats),), 30), [sent])
    block = decode(head + frames[0])[1].block(0)
    assert all(map(isnan, (block.frequency_hz, block.rocof_hz_s, *block.phasors, *block.analogs)))


def test_cfg3_fragments_are_joined_and_a_lost_one_is_noticed():
    config = Config(7, tuple(map(rich_pmu, range(4))), 30, kind=3)
    raw = encode(config, fragment_bytes=100)
    assert decode(raw) == [config]
    *lost, whole = decode(raw[:100] + raw[200:] + raw)
    assert ({event.fault for event in lost}, whole) == ({Fault.MALFORMED}, config)


def test_a_configuration_too_large_for_one_frame_needs_cfg3():
    config = Config(7, (rich_pmu(15),) * 500, 60, kind=3)
    assert decode(encode(config)) == [config]
    with pytest.raises(ValueError, match="over the limit"):
        encode(replace(config, kind=2))


def test_endless_fragments_are_refused():
    events = decode(b"".join(by_hand(5, index.to_bytes(2) + bytes(60_000)) for index in range(1, 19)))
    assert "over the limit" in events[0].detail


def test_data_follows_the_latest_configuration_but_never_cfg1():
    head, (frame,) = stream(1)
    wider = encode(replace(CONFIG, pmus=(PMU, PMU)))
    assert decode(encode(replace(CONFIG, kind=1)) + frame)[1].fault is Fault.NO_CONFIG
    assert decode(head + wider + frame)[2].fault is Fault.WRONG_SIZE
    assert decode(head + by_hand(3, b"unreadable") + frame)[2].fault is Fault.NO_CONFIG
    (kept,) = data_frames(decode(wider + head + frame + wider))
    assert kept.blocks() == [BLOCK]


@pytest.mark.parametrize(
    "frame",
    [Header(7, "Süd PMU", 2, T0 + 0.5, 3), Command(7, CommandCode.EXTENDED, b"xy", 2, T0), Command(7, 999)],
)
def test_headers_and_commands(frame):
    assert decode(encode(frame)) == [frame]


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: encode(replace(CONFIG, idcode=70_000)),
        lambda: encode(replace(CONFIG, pmus=(replace(PMU, station="X" * 17),))),
        lambda: encode(replace(CONFIG, pmus=(replace(PMU, nominal_hz=55),))),
        lambda: DataEncoder(CONFIG).encode(T0, []),
        lambda: DataEncoder(CONFIG).encode(T0, [Block(60)]),
        lambda: DataEncoder(CONFIG).encode(-1, [BLOCK]),
    ],
)
def test_the_encoder_refuses_what_the_wire_cannot_carry(attempt):
    with pytest.raises(ValueError):
        attempt()
