import cmath
import math

import pytest

from controller.intake.binding import Binding
from controller.intake.loads import PmuLoads
from controller.settings.schema import Feeder, Pilot, SchemeFile, Source, Substation
from controller.settings.scheme import Scheme
from pmu_io import AnalogChannel, Block, Config, DataEncoder, Decoder, PhasorChannel, PmuConfig, encode

BASE_V = 345e3 / math.sqrt(3)
PMU = PmuConfig("P", 1, 60, tuple(map(PhasorChannel, ["VA", "VB", "VC"])), (AnalogChannel("KW"),))
CONFIG = Config(1, (PMU,), 60)


def data(sizes=(1, 1, 1), degrees=(10, -110, 130), analog=0.0, stat=0):
    phasors = [cmath.rect(pu * BASE_V, math.radians(angle)) for pu, angle in zip(sizes, degrees, strict=True)]
    block = Block(60, phasors, analogs=(analog,), stat=stat)
    return list(Decoder().feed(encode(CONFIG) + DataEncoder(CONFIG).encode(1e9, [block])))[-1]


def reading(**frame):
    pilot = Pilot(name="a", zone="z", source="s", phases=("VA", "VB", "VC"), nominal_kv=345)
    return Binding([pilot], CONFIG, 60).read(data(**frame))["a"]


@pytest.mark.parametrize(("sizes", "pu"), [((0.84, 0.85, 0.89), 0.86), ((0.03, 0, 0), 0.01)])
def test_three_phases_give_their_positive_sequence(sizes, pu):
    assert reading(sizes=sizes).voltage_pu == pytest.approx(pu)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        ({"sizes": (1, 0, 1)}, "lost phase B"),
        ({"sizes": (1, 1, math.nan)}, "lost phase C"),
        ({"sizes": (0.6, 1, 1)}, "unbalanced"),
        ({"degrees": (0, 120, -120)}, "rotate backwards"),
        ({"degrees": (0, 60, 120)}, "polarity"),
    ],
)
def test_faulty_phases_are_no_evidence(frame, words):
    assert words in reading(**frame)


@pytest.mark.parametrize(
    ("analog", "frame", "now_s", "expected"),
    [
        ("kw", data(analog=2500), 0.4, 2.5),
        ("KW", data(analog=2500), 0.6, "its source has no fresh data"),
        ("KW", data(analog=2500)._replace(late_s=1), 0, "its source has no fresh data"),
        ("KW", data(analog=math.nan), 0, "its PMU marks the analog as absent"),
        ("KW", data(stat=0x8000), 0, "its PMU flags the data as bad or a test"),
        ("KW", data(analog=2500, stat=0x2000)._replace(late_s=0.5), 0.2, 2.5),
        ("MW", data(), 0, "the stream has no analog 'MW'; it has 'KW'"),
    ],
)
def test_a_live_load_is_a_value_or_a_reason(analog, frame, now_s, expected):
    feeder = Feeder(name="F", zone="z", mw=1, live_mw={"source": "s", "analog": analog, "scale": 0.001})
    substation = Substation(name="n", sources=[Source(name="s", url="tcp://s", idcode=1)], feeders=[feeder])
    loads = PmuLoads(Scheme.of(SchemeFile(name="t", nominal_hz=60, substations=()), [substation]))
    loads.configure("s", CONFIG)
    loads.add("s", frame, 0)
    assert dict(loads.read("s", now_s)) == {"F": expected}
