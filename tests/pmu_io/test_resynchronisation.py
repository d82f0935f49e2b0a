"""Split, damaged and senseless streams."""

import random
from binascii import crc_hqx
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_io import Config, Decoder, Discarded, Fault, Header, encode
from pmu_io.codec import decoder
from tests.pmu_io.samples import CONFIG, by_hand, data_frames, decode, rich_block, rich_pmu, stream

HEAD, FRAMES = stream(8)
noise = st.lists(
    st.binary(max_size=20) | st.sampled_from([b"\xaa", b"\xaa\x02", b"\xaa\x31\xff", FRAMES[0][:9]])
).map(b"".join)


def fed(data, cuts):
    """The raw data frames and other whole frames, without a flush."""
    reader = Decoder()
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    events = [event for start, stop in pairwise(edges) for event in reader.feed(data[start:stop])]
    return [getattr(event, "raw", event) for event in events if not isinstance(event, Discarded)]


def test_a_byte_at_a_time():
    cfg3 = replace(CONFIG, kind=3)
    data = HEAD + FRAMES[0] + encode(Header(18, "hi")) + encode(cfg3, fragment_bytes=40) + FRAMES[1]
    assert fed(data, range(len(data))) == [CONFIG, FRAMES[0], Header(18, "hi"), cfg3, FRAMES[1]]


@given(noise, st.lists(st.integers(0, 2000)))
def test_garbage_costs_no_whole_frame_however_the_stream_is_split(garbage, cuts):
    data = HEAD + b"".join(FRAMES[:4]) + garbage + b"".join(FRAMES[4:])
    assert fed(data, cuts) == [CONFIG, *FRAMES]


def test_any_flipped_bit_costs_one_frame_and_holds_back_no_other():
    for bit in range(8 * len(FRAMES[0])):
        damaged = (int.from_bytes(FRAMES[0]) ^ 1 << bit).to_bytes(len(FRAMES[0]))
        data = HEAD + damaged + FRAMES[1]
        assert fed(data, []) == fed(data, range(len(data))) == [CONFIG, FRAMES[1]]


def test_a_bad_crc_is_reported_once_with_its_size():
    damaged = FRAMES[0][:-1] + bytes([FRAMES[0][-1] ^ 1])
    assert decode(HEAD + damaged + FRAMES[1])[1] == Discarded(Fault.BAD_CRC, len(damaged))


def test_flush_finds_frames_behind_a_false_start():
    assert decode(b"\xaa\x31\xff\xff" + HEAD + FRAMES[0][:10]) == [
        Discarded(Fault.GARBAGE, 4),
        CONFIG,
        Discarded(Fault.GARBAGE, 10),
    ]


@pytest.mark.parametrize(
    "garbage",
    [b"\xaa\x31\xff\xff" * 75_000, b"\xaa" * 300_000, random.Random(1).randbytes(300_000)],
    ids=["false starts", "sync bytes", "random"],
)
def test_work_and_memory_are_bounded(garbage, monkeypatch):
    summed = []
    monkeypatch.setattr(
        decoder, "crc_hqx", lambda data, seed: summed.append(len(data)) or crc_hqx(data, seed)
    )
    reader = Decoder()
    reader.feed(HEAD)
    for at in range(0, len(garbage), 1500):
        reader.feed(garbage[at : at + 1500])
        assert len(reader._held) < 65_536
    assert [frame.raw for frame in data_frames(reader.feed(b"".join(FRAMES)))] == FRAMES
    assert sum(summed) < 100 * len(garbage)


@given(st.integers(0, 5), st.binary(max_size=80))
def test_any_body_under_a_good_crc_is_survived(frame_type, body):
    assert decode(by_hand(frame_type, body) + HEAD + FRAMES[0])[-1].raw == FRAMES[0]


@pytest.mark.parametrize("kind", [2, 3])
def test_any_values_under_any_readable_configuration_decode(kind):
    chance, decoded = random.Random(kind), 0
    for _ in range(600):
        config = Config(18, (rich_pmu(chance.randrange(16)),), 30, kind=kind)
        head, (frame,) = stream(1, config, [rich_block()])
        body = bytearray(head[14:-2])
        for _ in range(3):
            body[chance.randrange(len(body))] = chance.choice([0, 0x7F, 0xFF, chance.randrange(256)])
        values = b"".join(
            chance.choice([b"\x7f\x80", b"\0\0", b"\x80\0", chance.randbytes(2)]) for _ in frame[16::2]
        )
        for event in data_frames(decode(by_hand(head[1] >> 4, bytes(body)) + by_hand(0, values))):
            decoded += len(event.blocks())
    assert decoded > 100
