"""Sources that wait, thin their frames or lose their clocks: bytes to trips, on a made-up clock."""

import cmath
import math
import random
from dataclasses import replace
from types import SimpleNamespace

import pytest

from controller.core import Alarm, Core, Trip
from controller.intake.assembler import Assembler
from controller.intake.binding import Binding
from pmu_io import Block, DataEncoder, Decoder, encode
from pmu_io.statistics import Meter
from tests.controller.intake.test_assembler import BASE_V, CONFIG, T0, data, pilot, scheme_of

ONSET_S, DELAY_S = 5.0, 0.2


def play(
    names, arrival=lambda name, t: t, *, low=(ONSET_S, 99), ahead_s=None, stat=0, until_s=7, low_hz=None
):
    """The grid is at 59 Hz during `low`, or at `low_hz` of a source and the time since.

    `arrival` says when the frame of a time comes, or None for never.
    """
    scheme, encoder, decoder, noise = scheme_of(names), DataEncoder(CONFIG), Decoder(), random.Random(0)
    assembler, core, meters = Assembler(scheme), Core(scheme), {name: Meter() for name in names}
    seen = SimpleNamespace(trip_s=None, frames=[], alarms={}, raised=set())
    decoder.feed(encode(CONFIG))
    for name in names:
        assembler.configure(name, CONFIG)
        core.breaker(name, True, 0)

    def measure(frames, now_s):
        seen.frames += frames
        for record in [record for frame in frames for record in core.measure(frame, now_s)]:
            if isinstance(record, Trip) and seen.trip_s is None:
                seen.trip_s = now_s - low[0]
            elif isinstance(record, Alarm):
                seen.raised.add(record.kind)

    sent = [(arrival(name, n / 60), n / 60, name) for n in range(until_s * 60) for name in names]
    for now_s, time_s, name in sorted(each for each in sent if each[0] is not None):
        while (due_s := assembler.deadline_s) is not None and due_s <= now_s:
            measure(assembler.poll(due_s), due_s)
        hz = low_hz(name, time_s - low[0]) if low_hz else 59
        hz = (hz if low[0] <= time_s < low[1] else 60) + noise.gauss(0, 0.001)
        stamp_s = T0 + time_s + (ahead_s or {}).get(name, 0)
        (frame,) = decoder.feed(encoder.encode(stamp_s, [Block(hz, (0, 1j * BASE_V), stat=stat)]))
        (late_s,) = meters[name].read([frame.time_s], 60, now_s, now_s)
        core.tick(now_s)
        measure(assembler.add(name, frame._replace(late_s=late_s), now_s, now_s), now_s)
    seen.alarms = {(kind, name): why for kind, name, why in assembler.troubles() if why}
    return seen


def waiting(wait_s, from_s, which="abc"):
    return lambda name, t: t + wait_s * (t >= from_s and name in which)


@pytest.mark.parametrize("wait_s", [0.1, 0.26, 0.4, 0.5])
@pytest.mark.parametrize("from_s", [1, ONSET_S - 0.3, ONSET_S, ONSET_S + 0.05])
def test_a_wait_delays_a_trip_by_that_wait(wait_s, from_s):
    assert play("a", waiting(wait_s, from_s)).trip_s == pytest.approx(DELAY_S + wait_s, abs=0.02)


@pytest.mark.parametrize(
    ("names", "which", "from_s", "delayed_s"),
    [
        ("abc", "c", ONSET_S, 0.05),  # the others agree without it
        ("ab", "b", 1, 0.4),
        ("abc", "bc", 1, 0.4),
        ("ab", "b", ONSET_S, 0.4 + 0.12),  # while the wait is told from a backlog, the other goes on alone
        ("abc", "bc", ONSET_S, 2 * 0.4 + 0.12),  # and then it falls in with the majority
    ],
)
def test_a_source_that_waits_still_counts_beside_others(names, which, from_s, delayed_s):
    assert DELAY_S - 0.001 <= play(names, waiting(0.4, from_s, which)).trip_s <= DELAY_S + delayed_s + 0.02


@pytest.mark.parametrize(("names", "which"), [("abc", "c"), ("abcde", "de")])
@pytest.mark.parametrize(("from_s", "hz_s"), [(1, 0.5), (1, 2), (ONSET_S, 1), (ONSET_S + 0.5, 2)])
def test_sources_that_wait_in_a_fall_have_not_left_the_others(names, which, from_s, hz_s):
    seen = play(names, waiting(0.4, from_s, which), until_s=8, low_hz=lambda _, t: 60 - hz_s * t)
    assert seen.trip_s
    assert not seen.raised & {"split", "disagreement"}


@pytest.mark.parametrize("short", ["c", "ab", "a"])
def test_a_split_is_found_though_a_source_waits(short):
    seen = play("abc", waiting(0.4, 1, "c"), low_hz=lambda name, t: 60 + (-1 if name in short else 0.4) * t)
    assert "split" in seen.raised


def test_a_wait_loses_no_frame_and_is_an_alarm_until_it_ends():
    seen = play("a", lambda name, t: t + 0.4 * (t >= ONSET_S), until_s=18)
    assert len([frame for frame in seen.frames if frame.late_s < 0.25]) == 18 * 60
    assert "0.4 s later" in seen.alarms["source_lag", "a"]
    seen = play("a", lambda name, t: t if t < ONSET_S else min(t + 0.4, max(t, 6.4)))
    assert (len([frame for frame in seen.frames if frame.late_s < 0.25]), seen.alarms) == (7 * 60, {})


def test_a_wait_is_told_in_frames_that_come_in_batches():
    seen = play("a", lambda name, t: math.ceil(t / 0.08) * 0.08 + 0.4 * (t >= ONSET_S))
    assert seen.trip_s < DELAY_S + 0.4 + 0.1


@pytest.mark.parametrize(
    "arrival",
    [
        lambda t: max(t, 5.55),
        lambda t: max(t, 8),
        lambda t: max(t, 5.58 + (t - 5) / 2),
        lambda t: t + 0.8,
        lambda t: t + 5,
    ],
    ids=["short stall", "long stall", "slow drain", "long wait", "longer wait"],
)
def test_a_backlog_does_not_pass_for_a_wait(arrival):
    assert play("a", lambda name, t: t if t < 5 else arrival(t), low=(5, 5.3)).trip_s is None


def test_nor_does_a_queue_that_grows_or_a_stall_during_a_wait():
    assert play("a", lambda name, t: t + max(0, t - 4.5) / 10, low=(8, 9), until_s=10).trip_s is None
    stalled = play("a", lambda name, t: t if t < 4.5 else t + 0.4 if t < 6 else max(t + 0.4, 7), low=(6, 6.3))
    assert stalled.trip_s is None


@pytest.mark.parametrize("names", ["a", "abc"])
@pytest.mark.parametrize(("cycle", "kept"), [(2, 1), (3, 1), (6, 1), (12, 2), (20, 1)])
def test_fewer_frames_than_announced_stretch_no_delay(names, cycle, kept):
    seen = play(names, lambda name, t: t if t < 3 or round(t * 60) % cycle < kept else None)
    assert DELAY_S - 0.001 <= seen.trip_s <= DELAY_S + cycle / 60
    assert "fewer frames than the 60" in seen.alarms["source_rate", "a"]


def test_one_gap_is_no_rate_and_meets_no_delay():
    seen = play("a", lambda name, t: None if 5.02 < t < 5.3 else t, low=(5, 5.35))
    assert (seen.trip_s, seen.alarms) == (None, {})


def test_the_announced_rate_is_taken_up_again():
    seen = play("a", lambda name, t: None if t < 3 and round(t * 60) % 6 else t)
    assert (seen.frames[-1].period_s, seen.alarms) == (1 / 60, {})


@pytest.mark.parametrize("stat", [0x2000, 0x1000])
@pytest.mark.parametrize("ahead_s", [{}, {"b": 0.3}, {"b": -0.4, "c": 0.1}, {"b": 7, "c": -3600}], ids=str)
def test_clocks_adrift_cost_only_the_angles(stat, ahead_s):
    seen = play("abc", stat=stat, ahead_s=ahead_s)
    assert DELAY_S - 0.02 <= seen.trip_s <= DELAY_S + 0.15
    assert not any(isinstance(reading, str) for reading in seen.frames[-60].pilots)
    assert not any(frame.angles_rad for frame in seen.frames)
    assert "time sync is lost for 'b'" in seen.alarms["source_sync", "b"]


def test_a_held_reading_has_no_angle():
    angles = play("abc", lambda name, t: t + 0.1 * (name == "c")).frames[-60].angles_rad
    assert angles == pytest.approx([math.pi / 2, math.pi / 2, math.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("stat", "quality", "trusted", "recorded"),
    [
        (0x0880, 4, True, 4),
        (0x2000, 0, False, 15),
        (0x0140, 0, False, 15),
        (0, 7, False, 7),
        (0, 15, False, 15),
    ],
)
def test_an_angle_is_given_only_on_a_good_clock(stat, quality, trusted, recorded):
    raw = DataEncoder(CONFIG).encode(T0, [Block(59, (0, cmath.rect(BASE_V, 2)), stat=stat)], quality)
    readings = Binding([pilot()], CONFIG, 60).read(Decoder().feed(encode(CONFIG) + raw)[-1])
    assert readings["a"].frequency_hz == 59
    assert readings.angles_rad == pytest.approx({"a": 2} if trusted else {})
    assert readings.time_quality == recorded


@pytest.mark.parametrize("stat", [0x4000, 0x8000, 0xE000])
def test_a_data_error_is_still_no_evidence(stat):
    assert "flags" in Binding([pilot()], CONFIG, 60).read(data(stat=stat))["a"]


@pytest.mark.parametrize("floats", [True, False])
def test_any_frequency_and_rocof_reach_the_core(floats):
    config = replace(CONFIG, pmus=(replace(CONFIG.pmus[0], float_frequency=floats),))
    raw = DataEncoder(config).encode(T0, [Block(42, (0, BASE_V), -90)])
    reading = Binding([pilot()], config, 60).read(Decoder().feed(encode(config) + raw)[-1])["a"]
    assert reading == pytest.approx((1, 42, -90))
