"""Whatever arrives, the master raises nothing, and reads right what is well formed."""

import random
import struct

import pytest
from py1815 import link

from controller.dnp3 import Point, PointKind
from controller.dnp3.master.objects import Inputs
from tests.controller.dnp3.quirky import BREAKERS, Bus, Outstation

BINARY, DOUBLE, ANALOG = PointKind
WANTED = {Point(kind, number) for kind in PointKind for number in (*range(8), 300)}
GOOD = [
    ("01 01 00 02 04 05", BINARY, {2: True, 3: False, 4: True}),
    ("01 02 01 2c01 2c01 81", BINARY, {300: True}),
    ("02 02 28 0100 0300 01 000000000000", BINARY, {3: False}),
    ("33 01 07 01 000000000000 02 03 17 01 03 81 0000", BINARY, {3: True}),
    ("02 01 39 01000000 2c010000 81", BINARY, {300: True}),
    ("03 01 00 00 04 e4 02", DOUBLE, {0: None, 1: False, 2: True, 3: None, 4: True}),
    ("04 02 17 02 00 41 000000000000 01 81 000000000000", DOUBLE, {0: False, 1: True}),
    ("1e 04 00 01 01 feff", ANALOG, {1: -2}),
    ("1e 05 00 00 01 01 00002040 01 0000c07f", ANALOG, {0: 2.5, 1: None}),
    (
        "6e 03 00 00 00 616263 46 01 5b 01 0200 aabb 0a 01 00 00 08 ff01 20 01 17 01 05 01 07000000",
        ANALOG,
        {5: 7},
    ),
]


def read(body):
    inputs = Inputs()
    inputs.read(body, WANTED)
    return inputs


@pytest.mark.parametrize(("body", "kind", "values"), GOOD)
def test_each_form_of_input_is_read(body, kind, values):
    inputs = read(bytes.fromhex(body))
    assert inputs.present | inputs.events == {Point(kind, n): value for n, value in values.items()}
    assert inputs.unreadable is None


def test_a_huge_count_is_refused_at_once():
    for qualifier, span in ((0x02, struct.pack("<II", 0, 2**32 - 1)), (0x09, b"\xff" * 4)):
        for group, variation in ((1, 1), (1, 2), (110, 0), (60, 1), (50, 1)):
            assert read(bytes([group, variation, qualifier]) + span + bytes(20)).unreadable


def spoiled(draw, octets):
    octets = bytearray(octets)
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(octets) + 1)
        octets[at : at + draw.choice((0, 1, 1, 1, 99))] = draw.randbytes(draw.randint(0, 2))
    return bytes(octets)


def test_spoiled_objects_give_only_wanted_points():
    draw, unreadable = random.Random(1), 0
    for _ in range(10_000):
        inputs = read(spoiled(draw, b"".join(bytes.fromhex(body) for body, *_ in draw.sample(GOOD, 3))))
        assert inputs.present.keys() | inputs.events.keys() <= WANTED
        unreadable += bool(inputs.unreadable)
    assert 1000 < unreadable < 9900


class Garbling(Outstation):
    """It spoils its answers at any layer, and mostly under good CRCs."""

    draw = None

    def frames(self, fragment, address):
        if not (draw := self.draw):
            return super().frames(fragment, address)
        match draw.randrange(6):
            case 0:
                return spoiled(draw, super().frames(fragment, address))
            case 1:
                return link.build(draw.randrange(256), 1, address, draw.randbytes(draw.randrange(12)))
            case 2:
                return super().frames(
                    draw.randbytes(1) + draw.choice((b"\x81", b"\x82")) + fragment[2:], address
                )
            case 3:
                return super().frames(spoiled(draw, fragment), address)
        return super().frames(fragment, address)


@pytest.mark.parametrize("seed", range(20))
def test_through_garbled_answers_each_trip_has_one_reply_and_status_recovers(seed):
    rtus = Garbling("fragments"), Garbling()
    bus = Bus(*rtus, select=bool(seed % 2)).run(1)
    for rtu in rtus:
        rtu.draw = random.Random(seed)
    for first in range(0, BREAKERS, 3):
        for at in (0, 1):
            bus.run(0.7).trip(first, first + 1, first + 2, at=at)
    bus.run(2)
    for rtu in rtus:
        rtu.draw = None
    bus.run(8)
    for rtu, watch in zip(rtus, bus.watches, strict=True):
        assert sorted(index for index, _ in watch.replies) == list(range(BREAKERS))
        assert len(rtu.operated) == len(set(rtu.operated))
        assert watch.closed == rtu.closed


def test_answers_may_come_an_octet_at_a_time():
    bus = Bus(Outstation("link-confirm"))
    *_, (answer,) = bus._agenda.pop()
    for octet in answer:
        bus.step(bytes([octet]))
    assert bus.watches[0].closed == [True] * BREAKERS
