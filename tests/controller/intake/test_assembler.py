import math
from dataclasses import replace

import pytest

from controller.core import Alarm, Core, Reading, Trip
from controller.intake.assembler import Assembler
from controller.intake.binding import Binding
from controller.settings.schema import Feeder, Pilot, SchemeFile, Source, Stage, Substation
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


def scheme_of(names):
    """Each source has one pilot, in a zone of its own with one feeder."""
    substation = Substation(
        name="s",
        sources=[Source(name=name, url=f"tcp://{name}:1", idcode=1) for name in names],
        pilots=[pilot(name, zone=name) for name in names],
        feeders=[Feeder(name=name, zone=name, mw=10) for name in names],
    )
    stages = [
        Stage(below_hz=59.4, delay_s=0.2, shed_percent=6),
        Stage(below_pu=0.9, delay_s=1, shed_percent=5),
    ]
    settings = SchemeFile(name="t", nominal_hz=60, mode="armed", substations=(), stages=stages)
    return Scheme.of(settings, [substation])


def assembler(**rates):
    result = Assembler(scheme_of(rates))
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


def play(rates, report, lag_s=lambda name, n: 0):
    """Three seconds through the core. `report` gives hertz and per unit, or None for silence."""
    frames, core = assembler(**rates), Core(scheme_of(rates))
    records = [record for name in rates for record in core.breaker(name, True, 0)]
    arrivals = [(n / hz + lag_s(name, n), name, n / hz) for name, hz in rates.items() for n in range(3 * hz)]
    for now_s, name, time_s in sorted(arrivals):
        ready = []
        while (due_s := frames.deadline_s) is not None and due_s <= now_s:
            ready += frames.poll(due_s)
        if values := report(name, time_s):
            raw = DataEncoder(CONFIG).encode(T0 + time_s, [Block(values[0], (0, values[1] * BASE_V))])
            ready += frames.add(name, list(Decoder().feed(encode(CONFIG) + raw))[-1], now_s, now_s)
        records += [record for frame in ready for record in core.measure(frame, now_s)]
    trips = {r.feeder: r.time_s - T0 for r in records if isinstance(r, Trip)}
    return trips, {r.subject: r.why for r in records if isinstance(r, Alarm)}, frames.lagging()


MIXED = {"a": 60, "b": 60, "c": 10}


def test_a_slow_pilot_makes_up_the_quorum_when_a_fast_one_is_lost():
    trips, alarms, _ = play(MIXED, lambda name, t: (60, 1) if t < 1 else None if name == "b" else (59, 1))
    assert list(trips.values()) == pytest.approx([1.2], abs=0.001)
    assert list(alarms) == ["b"]


@pytest.mark.parametrize("others_until_s", [3, 1.5], ids=["among fast ones", "left alone"])
def test_a_slow_pilot_times_its_zones_voltage(others_until_s):
    def report(name, t):
        witness = (60, 0.95) if t < others_until_s else None
        return (60, 1) if t < 1 else (60, 0.8) if name == "c" else witness

    trips, _, lagging = play(MIXED, report)
    assert trips == pytest.approx({"c": 2}, abs=0.001)
    assert "c" not in lagging


@pytest.mark.parametrize(("rate", "lag_s"), [(10, 0), (60, 0), (60, 0.1)])
def test_a_last_reading_is_not_stretched_over_a_delay(rate, lag_s):
    def report(name, t):
        return (60, 1) if t < 1 else (59, 1) if name == "a" or (name == "c" and t == 1) else None

    assert play(MIXED | {"c": rate}, report, lambda name, n: lag_s * (name == "c"))[0] == {}


def test_a_source_too_slow_to_hold_is_an_alarm():
    _, alarms, _ = play(MIXED | {"c": 1}, lambda name, t: (60, 1))
    assert "less often than stale_s" in alarms["c"]


@pytest.mark.parametrize("lags_s", [[0.08], [0.2], [0.03] * 3 + [0.07] * 7], ids=str)
def test_a_trailing_source_still_counts_and_is_named(lags_s):
    trips, _, lagging = play(
        {"a": 60, "b": 60},
        lambda name, t: (60 if t < 1 else 59, 1),
        lambda name, n: lags_s[n % len(lags_s)] * (name == "b"),
    )
    assert 1.2 - 0.001 <= trips["a"] <= 1.25 + max(lags_s)
    assert lagging == {"b"}


def test_a_source_that_trails_by_over_late_s_is_an_alarm():
    trips, alarms, _ = play({"a": 60, "b": 60}, lambda name, t: (59, 1), lambda name, n: 0.4 * (name == "b"))
    assert not trips
    assert "in step" in alarms["b"]
