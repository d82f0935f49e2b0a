import math
from dataclasses import replace

import pytest

from controller.core import Reading
from controller.service.assembler import Assembler
from controller.service.binding import Binding
from controller.settings.schema import Pilot, SchemeFile, Source, Substation
from controller.settings.scheme import Scheme
from pmu_io import Block, Config, DataEncoder, Decoder, PhasorChannel, PmuConfig, encode

BASE_V = 345e3 / math.sqrt(3)
PMU = PmuConfig("BUS 18", 1, 60, (PhasorChannel("I1", is_current=True), PhasorChannel("V1")))
CONFIG = Config(1, (PMU,), 60)
T0 = 1_700_000_000


def pilot(name="a", **changes):
    return Pilot(**{"name": name, "zone": "z", "source": name, "phasor": "V1", "nominal_kv": 345} | changes)


def data(time_s=T0, config=CONFIG, stat=0, phasors=(500, 0.95j * BASE_V)):
    block = Block(59.5, phasors, -0.5, stat=stat)
    return list(Decoder().feed(encode(config) + DataEncoder(config).encode(time_s, [block])))[-1]


def assembler(**rates):
    sources = [Source(name=name, url=f"tcp://{name}:1", idcode=1) for name in rates]
    substation = Substation(name="s", sources=sources, pilots=map(pilot, rates))
    result = Assembler(Scheme.of(SchemeFile(name="t", nominal_hz=60, substations=()), [substation]))
    for name, rate in rates.items():
        result.configure(name, replace(CONFIG, data_rate=rate))
    return result


def test_a_phasor_is_found_by_name_and_read_in_per_unit():
    readings = Binding([pilot(station="bus  18")], CONFIG, 60).read(data())
    assert readings["a"] == pytest.approx(Reading(0.95, 59.5, -0.5))


def test_a_flagged_block_gives_its_reason():
    assert "flags" in Binding([pilot()], CONFIG, 60).read(data(stat=0x8000))["a"]


@pytest.mark.parametrize(
    ("changes", "pmus", "words"),
    [
        ({"station": "BUS 19"}, (PMU,), "no station 'BUS 19'; it has 'BUS 18'"),
        ({"station": "BUS 18"}, (PMU, PMU), "2 stations named"),
        ({}, (PMU, PMU), "must name its station"),
        ({"phasor": "I1"}, (PMU,), "is a current"),
        ({}, (replace(PMU, nominal_hz=50),), "set for 50 Hz"),
    ],
)
def test_an_unbound_pilot_says_why(changes, pmus, words):
    assert words in Binding([pilot(**changes)], Config(1, pmus, 60), 60).unbound["a"]


def test_one_phasor_cannot_vote_twice_under_two_spellings():
    assert list(Binding([pilot("a"), pilot("b", station="BUS 18")], CONFIG, 60).unbound) == ["b"]


def test_a_new_configuration_moves_the_channel():
    frames, swapped = assembler(a=60), Config(1, (replace(PMU, phasors=PMU.phasors[::-1]),), 60)
    frames.configure("a", swapped)
    (frame,) = frames.add("a", data(config=swapped, phasors=(BASE_V, 500)), 0, 0)
    assert frame.pilots[0].voltage_pu == pytest.approx(1)


def test_sources_join_in_pilot_order_at_the_median_rate():
    frames = assembler(a=60, b=30, c=10)
    assert frames.add("b", data(stat=0x8000), 0, 0) == frames.add("c", data(), 0, 0) == []
    (frame,) = frames.add("a", data(), 0, 0)
    assert [type(reading) for reading in frame.pilots] == [Reading, str, Reading]
    assert (frame.time_s, frame.period_s, frame.late_s) == (T0, 1 / 30, 0)


def test_one_late_source_does_not_spoil_the_others():
    frames = assembler(a=60, b=60)
    frames.add("a", data(), 0, 0)
    (frame,) = frames.add("b", data(T0 - 2)._replace(late_s=2), 0, 0)
    assert frame.late_s == 0
    assert isinstance(frame.pilots[0], Reading)
    assert "too late" in frame.pilots[1]


def test_a_pause_while_a_frame_waits_makes_it_late():
    frames = assembler(a=60, b=60)
    frames.add("a", data(), 0, 0)
    assert frames.deadline_s == pytest.approx(0.05)
    (frame,) = frames.poll(5)
    assert frame.late_s == 5
    assert all(isinstance(reading, str) for reading in frame.pilots)
