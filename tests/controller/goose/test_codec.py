import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.goose.codec import ControlBlock, Malformed, Message, decode, encode, mac_bytes
from controller.goose.subscription import Subscription, measurand, position
from controller.goose.values import Bits, Opaque, UtcTime, decode_values, element

BLOCK = ControlBlock("A/LLN0$GO$g", "A/LLN0$d", "id", 0x8001, mac_bytes("01-0C-CD-01-00-01"), 7, 5)
VALUES = (True, Bits("10"), Bits("0" * 13), -129, ((12.5,), Bits("0" * 13), UtcTime(1.5)), "text")
MESSAGE = Message(BLOCK, bytes(range(6)), UtcTime(1.7e9, 0x0A), 128, 0, 2000, VALUES)

members = st.recursive(
    st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats(width=32, allow_nan=False)
    | st.text("01", max_size=20).map(Bits)
    | st.binary(max_size=20).map(lambda content: Opaque(0x89, content)),
    lambda inner: st.lists(inner, max_size=3).map(tuple),
    max_leaves=6,
)


def test_a_frame_is_laid_out_as_the_standard_says():
    assert encode(replace(MESSAGE, values=(False, Bits("10")))) == bytes.fromhex(
        "010ccd010001 000102030405 8100 8005 88b8 8001 004f 0000 0000 6145"
        f"800b{b'A/LLN0$GO$g'.hex()} 810207d0 8208{b'A/LLN0$d'.hex()} 83026964 8408 6553f100 000000 0a"
        "85020080 860100 870100 880107 890100 8a0102 ab07 830100 84020680"
    )


@given(st.lists(members, max_size=12).map(tuple), st.integers(0, 2**32 - 1), st.booleans())
def test_what_is_encoded_is_decoded(values, count, flag):
    message = replace(MESSAGE, values=values, st_num=count, simulated=flag, needs_commissioning=not flag)
    assert decode(encode(message) + b"a redundancy trailer") == message


def test_either_mark_of_simulation_counts_and_both_are_sent():
    plain, marked = encode(MESSAGE), encode(replace(MESSAGE, simulated=True))
    assert not decode(plain).simulated
    assert decode(marked[:26] + plain[26:]).simulated
    assert decode(plain[:26] + marked[26:]).simulated


def test_what_real_publishers_send_is_read():
    padded, largest, double = "8605 0000000001", "8705 087f7fffff", "8709 0b3ff8000000000000"
    assert decode_values(bytes.fromhex(f"{padded} {largest} {double} 8301ff")) == (
        1,
        pytest.approx(3.4028235e38),
        1.5,
        True,
    )


def test_deep_nesting_is_refused():
    data = b""
    for _ in range(380):
        data = element(0xA2, data)
    with pytest.raises(Malformed, match="nested"):
        decode_values(data)


def test_every_frame_that_is_cut_short_is_refused():
    frame = encode(MESSAGE)
    for size in range(len(frame)):
        with pytest.raises(Malformed):
            decode(frame[:size])


def test_no_damage_raises_past_the_decoder():
    draw, frame, subscription, decoded = random.Random(61850), encode(MESSAGE), Subscription(), 0
    for _ in range(10_000):
        damaged = bytearray(frame)
        for _ in range(draw.randint(1, 3)):
            at, size = draw.randrange(12, len(damaged)), draw.choice([1, 1, 1, 0, 2])
            damaged[at : at + 1] = draw.choice([draw.randbytes(size), b"\0", b"\x80", b"\x84", b"\xa2"])
        try:
            message = decode(bytes(damaged))
        except Malformed:
            continue
        decoded += 1
        subscription.hear(message, 0.0, 0.0)
        for index in range(len(VALUES) + 1):
            assert isinstance(position(message.values, index), bool | str)
            assert isinstance(measurand(message.values, index, quality_first=True), float | str)
    assert 1000 < decoded < 9000
