"""Failed instruments and splits, replayed through the shipped scheme and its model."""

import random

import pytest

from controller.core import Alarm, Decision, Trip
from controller.replay import read_recording, run
from controller.settings import load_scheme, shipped
from pmu_io.recordings.series import Choices

SCHEME = load_scheme(shipped("ieee39") / "scheme.yaml")
ZONE_OF = {feeder.name: feeder.zone for feeder in SCHEME.feeders}
PILOTS = {pilot.name: pilot.zone for pilot in SCHEME.pilots}


def replay(tmp_path, seconds, rate, values, frozen_s=1e9):
    """`values` gives a pilot's frequency and voltage at a time. Returns the records by type."""
    rng, rows, row = random.Random(rate), [], ""
    for frame in range(seconds * rate):
        if (time_s := frame / rate) < frozen_s:
            noisy = (
                (rng.gauss(hz, 5e-4), rng.gauss(pu, 2e-4)) for hz, pu in (values(p, time_s) for p in PILOTS)
            )
            row = ",".join(f"{hz:.4f},{pu:.4f}" for hz, pu in noisy)
        rows.append(f"{time_s:.4f},{row}")
    path = tmp_path / "r.csv"
    path.write_text("\n".join(["time," + ",".join(f"f_{name},v_{name}" for name in PILOTS), *rows]))
    records = run(SCHEME, read_recording(path, SCHEME, Choices()).frames).records
    return {kind: [r for r in records if isinstance(r, kind)] for kind in (Trip, Alarm, Decision)}


@pytest.mark.parametrize(("tapped", "failed", "ratio"), [("b28", "b12", 2 / 3), ("b18", "b20", 0.88)])
def test_a_tap_step_is_no_witness_for_a_failed_transformer(tmp_path, tapped, failed, ratio):
    def values(pilot, t):
        return 60, (1.02 - 0.006 * (pilot == tapped and t > 5)) * (ratio if pilot == failed and t > 14 else 1)

    seen = replay(tmp_path, 40, 30, values)
    assert seen[Trip] == []
    assert [(alarm.kind, alarm.subject) for alarm in seen[Alarm]] == [("voltage", PILOTS[failed])]


@pytest.mark.parametrize(("hz", "pu", "rate"), [(60.01, 0.8, 30), (59.3, 0.7, 60), (60, 1.02, 50)])
def test_a_frozen_concentrator_is_an_alarm(tmp_path, hz, pu, rate):
    seen = replay(tmp_path, 16, rate, lambda _, t: (hz, pu) if t >= 3 else (60, 1.02), frozen_s=3.05)
    assert seen[Trip] == []
    assert "blind" in {alarm.kind for alarm in seen[Alarm]}


@pytest.mark.parametrize("hz_s", [8, 20])
def test_a_fast_fall_operates_every_stage(tmp_path, hz_s):
    seen = replay(tmp_path, 5, 60, lambda _, t: (max(50, 60 - hz_s * max(0, t - 3)), 1))
    assert sum(trip.mw for trip in seen[Trip]) >= 0.5 * sum(feeder.mw for feeder in SCHEME.feeders)


@pytest.mark.parametrize("short", ["b12 b15", "b18 b28 b15", "b20", "b18 b28 b12 b15"])
@pytest.mark.parametrize(("hz_s", "rate"), [(0.3, 60), (1, 30), (4, 50)])
def test_after_a_split_load_goes_only_where_it_is_short(tmp_path, short, hz_s, rate):
    def values(pilot, t):
        moved = hz_s * max(0, t - 3)
        return max(57, 60 - moved) if pilot in short.split() else min(60.5, 60 + 0.4 * moved), 1

    seen = replay(tmp_path, 9, rate, values)
    assert {ZONE_OF[trip.feeder] for trip in seen[Trip]} == {PILOTS[name] for name in short.split()}
    assert "split" in {alarm.kind for alarm in seen[Alarm]}
