"""A pilot that reads one phasor, at a PMU that also sends the phases."""

import cmath
import math

import pytest

from controller.intake.binding import Binding
from pmu_io import Block, Config, DataEncoder, Decoder, PhasorChannel, PmuConfig, encode
from tests.controller.intake.test_assembler import BASE_V, T0, pilot


def phases(*sizes, turn=-1):
    return [cmath.rect(size, turn * at * math.tau / 3) for at, size in enumerate(sizes)]


def read(channels, phasor, *frames, kind=2):
    channels = tuple(PhasorChannel(each) if isinstance(each, str) else each for each in channels)
    config = Config(1, (PmuConfig("P", 1, 60, channels),), 60, kind=kind)
    binding = Binding([pilot(phasor=phasor)], config, 60)
    for phasors_pu in frames:
        raw = DataEncoder(config).encode(T0, [Block(60, [pu * BASE_V for pu in phasors_pu])])
        reading = binding.read(Decoder().feed(encode(config) + raw)[-1])["a"]
    return reading if isinstance(reading, str) else round(reading.voltage_pu, 3)


@pytest.mark.parametrize("names", ["VA VB VC", "VAPM VBPM VCPM", "UL1 UL2 UL3", "Bus_Vr Bus_Vy Bus_Vb"])
@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ((1, 0, 1), "it has lost phase B"),
        ((0, 1, 0), "it has lost phase A and C"),
        ((0.6, 1, 1), "its phases are unbalanced, as in a fault or with a blown fuse"),
        ((0.8, 0.8, 0.8), 0.8),
        ((0.78, 0.8, 0.82), 0.8),
    ],
)
def test_the_positive_sequence_is_checked_against_its_phases(names, sizes, expected):
    assert read(["V+", *names.split()], "V+", [sum(sizes) / 3, *phases(*sizes)]) == expected


def test_cfg3_names_the_phases_whatever_they_are_called():
    channels = ["V1", *(PhasorChannel(name, component=4 + at) for at, name in enumerate(["x", "yy", "zzz"]))]
    assert read(channels, "V1", [2 / 3, *phases(1, 1, 0)], kind=3) == "it has lost phase C"


def test_phases_in_the_other_order_are_no_fault():
    assert read(["V1", "VA", "VB", "VC"], "V1", [0.8, *phases(0.8, 0.8, 0.8, turn=1)]) == 0.8


def test_another_transformers_phases_do_not_count():
    assert read(["V1", "LINE VA", "LINE VB", "LINE VC"], "V1", [0.85, *phases(0.85, 0, 0.85)]) == 0.85


def test_a_pilot_on_one_phase_is_checked_against_the_others():
    names = ["VA", "VB", "VC"]
    assert "unbalanced" in read(names, "VA", phases(0.7, 1, 1))
    assert read(names, "VA", phases(1, 1, 1), phases(1, 0, 0)) == "it has lost phase B and C"
    assert read(names, "VA", phases(1, 1, 1), phases(0.8, 0.8, 0.8)) == 0.8


def test_what_only_looks_like_phases_does_not_count():
    assert read(["VA", "VB", "VC"], "VA", phases(0.8, 0, 0)) == 0.8  # the others are not wired
    assert read(["V1", "V2", "V3"], "V1", [1, 1, 1], [0.7, 1, 1]) == 0.7  # three buses
    assert read(["V1", "V2", "V3"], "V1", [1, 1, 1], [-1, 1, 1]) == 1  # one of them in an island
