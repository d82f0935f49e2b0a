"""An event's record, exported and replayed."""

import asyncio
import csv
import json
import math
from dataclasses import replace

import comtrade
import numpy as np
import pytest

from controller.core import Frame, Reading, Trip
from controller.evaluation import closed_loop
from controller.journal import Journal, Reader
from controller.replay import read_recording, run
from controller.replay.report import report
from models.grid.case import load_case
from models.grid.dynamics.events import TripUnits
from pmu_io.recordings.series import Choices
from tests.controller.core.rig import PERIOD_S, STAGE, Rig, make_scheme
from tests.controller.ieee39 import SCHEME as SHIPPED
from tests.controller.ieee39 import VERSION_1
from tests.controller.journal.kept import KeptCore, kept_rig
from tests.controller.service.bench import Bench, running
from tests.support import gridshed, until
from userfiles.errors import InputError

FILES = {"csv": ".csv", "comtrade": ".cfg"}


def exported(folder, kind, event=1):
    for name, data in Reader(folder).export(event, kind).items():
        (folder / name).write_bytes(data)
    return folder / f"event-{event}{FILES[kind]}"


def replayed(path, scheme):
    recording = read_recording(path, scheme, Choices())
    outcome = run(scheme, recording.frames, recording.event)
    return outcome.trips, report(scheme, recording, outcome)


def assert_replays(folder, scheme, trips, event=1):
    assert trips
    for kind in FILES:
        again, result = replayed(exported(folder, kind, event), scheme)
        assert [replace(trip, time_s=0) for trip in again] == [replace(trip, time_s=0) for trip in trips]
        assert [trip.time_s for trip in again] == pytest.approx([trip.time_s for trip in trips], abs=1e-9)
        assert result["same_as_recorded"]


@pytest.fixture
def plain(tmp_path):
    scheme = make_scheme(pilots=['=1+1;"a",b', "Süd | 2", "süd  | 2"], feeders=[{"name": "=cmd()", "mw": 9}])
    with Journal(tmp_path, scheme, print) as journal:
        rig = kept_rig(scheme, journal).play(0.2, late_s=1.0).play(0.2, hz=[60, "@lost, or\tlate", 60])
        rig.play(1, hz=59.4).play(1, hz=59.2).play(3)
    return scheme, rig


def test_frames_come_back_as_the_core_saw_them(tmp_path, plain):
    scheme, rig = plain
    for kind in FILES:
        assert list(read_recording(exported(tmp_path, kind), scheme, Choices()).frames) == rig.core.frames
    assert_replays(tmp_path, scheme, rig.of(Trip))


def test_other_tools_read_the_exports(tmp_path, plain):
    frames = plain[1].core.frames
    record = comtrade.load(str(exported(tmp_path, "comtrade")), encoding="utf-8", use_double_precision=True)
    hz = [math.nan if isinstance(f.pilots[1], str) else f.pilots[1].frequency_hz for f in frames]
    assert np.allclose(record.analog[record.analog_channel_ids.index("f_Süd | 2")], hz, equal_nan=True)
    assert list(record.status[1]) == list(map(math.isnan, hz))
    assert np.allclose(record.time, [frame.time_s - frames[0].time_s for frame in frames], atol=2e-6)
    assert record.trigger_time == pytest.approx(plain[1].of(Trip)[0].time_s - frames[0].time_s, abs=1e-5)
    assert record.status_channel_ids[3:] == ["trip_=cmd()", "breaker_open_=cmd()"]
    trip, opened = (list(record.status[at]).index(1) for at in (3, 4))
    assert frames[trip].time_s == plain[1].of(Trip)[0].time_s
    assert trip <= opened <= trip + 10
    with exported(tmp_path, "csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert len(rows) == len(frames) + 1
    assert not [cell for row in rows for cell in row if cell.startswith(("=", "+", "@"))]


def test_other_settings_are_replayed_with_a_warning(tmp_path, plain):
    later = plain[0].settings.stages[0].model_copy(update={"delay_s": 0.5})
    other = replace(
        plain[0], digest="abc", settings=plain[0].settings.model_copy(update={"stages": (later,)})
    )
    trips, result = replayed(exported(tmp_path, "csv"), other)
    assert trips[0].time_s - plain[1].of(Trip)[0].time_s == pytest.approx(0.3, abs=1e-3)
    assert not result["same_as_recorded"]
    assert "other settings" in result["warnings"][0]


def test_a_damaged_export_is_refused(tmp_path, plain):
    random = np.random.default_rng(0)
    for path in exported(tmp_path, "csv"), exported(tmp_path, "comtrade").with_suffix(".inf"):
        whole = path.read_bytes()
        for end in random.integers(300, len(whole) - 200, 15):
            path.write_bytes(whole[:end])
            with pytest.raises(InputError):
                replayed(path, plain[0])


def test_feeders_are_replayed_as_they_stood_and_answered(tmp_path):
    scheme = make_scheme(stages=[{"below_hz": 59.4, "delay_s": 50, "shed_percent": 20}], pilots=1)
    with Journal(tmp_path, scheme, print) as journal:
        rig = kept_rig(scheme, journal).play(50.5, hz=59.2).play(0.5)
        first, core = rig.of(Trip), rig.core
        core.tell(core.reset())
        for trip in first:
            core.breaker(trip.feeder, True, rig.now_s)
        core.block("F2", True)
        core.breaker("F3", False, rig.now_s)
        rig.refusing, rig.stuck = {"F4"}, {"F6"}
        rig.play(50.2, hz=59.2)
        core.feeder_load("F7", 9.25)
        rig.play(2, hz=59.2)
        rig.take(core.tell(core.shed_by_hand(["F9"], rig.now_s)))
        rig.play(3)
    assert rig.tripped == ["F0", "F1", "F4", "F5", "F6", "F7", "F9"]
    assert_replays(tmp_path, scheme, first)
    assert_replays(tmp_path, scheme, rig.of(Trip)[2:], event=2)


def test_a_slow_sag_is_replayed_on_the_same_frame_long_after_the_start(tmp_path):
    scheme = make_scheme(pilots=1, undervoltage={})
    with Journal(tmp_path, scheme, print) as journal:
        rig = kept_rig(scheme, journal).play(0.12).wait(0.7).play(50.3).play(8, pu=0.9).play(3)
    assert_replays(tmp_path, scheme, rig.of(Trip))


def test_angles_and_time_quality_come_back(tmp_path):
    scheme = make_scheme(pilots=2)
    with Journal(tmp_path, scheme, print) as journal:
        core = kept_rig(scheme, journal).core
        for n in range(1, 30):
            frame = Frame(1.8e9 + n * PERIOD_S, [Reading(1.0, 59 - n / 1e4)] * 2, PERIOD_S, time_quality=5)
            core.measure(replace(frame, angles_rad=[n / 70, math.nan]), 102 + n * PERIOD_S)
    for kind in FILES:
        first, *_, last = read_recording(exported(tmp_path, kind), scheme, Choices()).frames
        assert (first.angles_rad, first.time_quality, last.time_quality) == ((), 0, 5)
        np.testing.assert_array_equal(last.angles_rad, [29 / 70, math.nan])
    assert exported(tmp_path, "comtrade").read_text().splitlines()[-1] == "5,0"


def test_a_held_reading_stays_one(tmp_path):
    scheme = make_scheme(pilots=1)
    with Journal(tmp_path, scheme, print) as journal:
        core = kept_rig(scheme, journal).core
        for number, reading in enumerate([Reading(1.0, 59.0)] * 20 + [Reading(1.0, 59.0)], 1):
            core.measure(Frame(1.8e9 + number * PERIOD_S, [reading], PERIOD_S), 102 + number * PERIOD_S)
    *_, a, b, c = (f.pilots[0] for f in read_recording(exported(tmp_path, "csv"), scheme, Choices()).frames)
    assert a is b is not c


@pytest.mark.parametrize(("scheme", "stuck"), [(SHIPPED, False), (SHIPPED, True), (VERSION_1, False)])
def test_the_adaptive_method_is_replayed_with_live_mw(tmp_path, monkeypatch, scheme, stuck):
    scheme = replace(scheme, feeders=tuple(f.model_copy(update={"mw": 1.2 * f.mw}) for f in scheme.feeders))
    script = [(47.3, TripUnits(35, units=2)), (47.3, TripUnits(30, units=2)), (49.0, TripUnits(33, units=2))]
    conditions = closed_loop.Conditions(stuck=frozenset(f.name for f in scheme.feeders[::2] if stuck))
    with Journal(tmp_path, scheme, print) as journal:
        monkeypatch.setattr(closed_loop, "Core", lambda scheme: KeptCore(scheme, journal))
        played = closed_loop.run(
            scheme, load_case("ieee39"), script, 66, np.random.default_rng(0), conditions
        )
    trips = [record for record in played.records if isinstance(record, Trip)]
    reasons = {trip.reason for trip in trips if trip.reason.startswith(("adaptive", "top-up"))}
    assert len(reasons) > 1
    assert any(reason.startswith("top-up") for reason in reasons) is (scheme.model.version == 1)
    assert_replays(tmp_path, scheme, trips)


async def test_the_daemons_own_event_is_listed_exported_and_replayed(tmp_path):
    def command(name, *arguments):
        return gridshed(name, tmp_path / "scheme.yaml", *arguments)

    async with running(Bench(tmp_path)) as bench:
        await bench.start()
        await bench.sees("ready")
        await bench.hold(60, 30)
        bench.hz = 59.2
        trip = await bench.sees("trip")
        await until(lambda: [e for e in Reader(tmp_path / "state").entries() if e["type"] == "confirmed"])
        assert "F1, 31.6 MW, confirmed" in (await asyncio.to_thread(command, "events")).stdout
        await bench.stop()
    assert command("events", "7").returncode == 2
    files = json.loads(command("events", "1", "--export", tmp_path, "--format", "comtrade", "--json").stdout)
    result = json.loads(command("replay", files[0], "--json").stdout)
    assert [(t["time"], t["feeder"], t["mw"]) for t in result["trips"]] == [(trip["frame_time"], "F1", 31.6)]
    assert not [warning for warning in result["warnings"] if "settings" in warning]


@pytest.mark.parametrize("saved_after_s", [0, 0.1, 0.4])  # in calm, as the delay runs, after the first trip
@pytest.mark.parametrize("silent", [None, "F1"])
def test_an_event_that_was_carried_over_a_restart_replays_with_its_credit(tmp_path, saved_after_s, silent):
    rig = Rig(stages=[STAGE, {"below_hz": 59.0, "delay_s": 0.2, "shed_percent": 20}]).play(
        saved_after_s, 59.2
    )
    memory = rig.core.memory()
    assert rig.play(0.4, 59.2).tripped == ["F0"]
    with Journal(tmp_path, rig.scheme, print) as journal:
        rig.core = core = KeptCore(rig.scheme, journal)
        records = core.resume(memory, 1.0, rig.now_s)
        journal.resumed(core, memory, 1.0, rig.now_s)
        core.tell(records)
        for name in core.feeders.keys() - {silent}:
            rig.take(core.breaker(name, name != "F0", rig.now_s))
        rig.play(2.5, 59.2).play(1, 58.9).play(3)
    assert len(rig.tripped) == 3  # 30% of the load before the event
    assert_replays(tmp_path, rig.scheme, rig.of(Trip)[1:])


def test_a_record_from_just_after_a_restart_takes_its_loads_from_other_settings(tmp_path):
    rig = Rig(stages=[STAGE | {"shed_percent": 50}])
    with Journal(tmp_path, rig.scheme, print) as journal:
        memory, rig.core = rig.core.memory(), KeptCore(rig.scheme, journal)
        rig.core.resume(memory, 1.0, rig.now_s)
        journal.resumed(rig.core, memory, 1.0, rig.now_s)
        for name in rig.core.feeders:
            rig.core.breaker(name, True, rig.now_s)
        assert len(rig.play(1, 59.2).play(3).tripped) == 5
    smaller = make_scheme(feeders=[{}] * 4, stages=[STAGE | {"shed_percent": 50}])
    assert len(replayed(exported(tmp_path, "csv"), smaller)[0]) == 2
