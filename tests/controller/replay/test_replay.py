import json
import os

import pytest

from controller.replay import read_recording, run
from controller.settings import load_scheme
from pmu_io import Block, Config, DataEncoder, PhasorChannel, PmuConfig, encode
from pmu_io.recordings.series import Choices
from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from tests.support import gridshed, in_process, outside_file
from userfiles.errors import InputError

SPARE = "  - {name: F2, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 30, priority: 2}\n"
SECOND_PILOT = (
    "  - {name: b2, zone: z1, source: pmu, station: BUS 2, phasor: V1, nominal_kv: 345}\noutstations:"
)


def replayed(scheme_path, path):
    scheme = load_scheme(scheme_path)
    return run(scheme, read_recording(path, scheme, Choices()).frames)


@pytest.mark.parametrize("flags", ["", "--time Timestamp --frequency Frequency --voltage VoltageMag"])
def test_the_ambient_recording_trips_nothing(tmp_path, flags):
    recording = outside_file("ambient_60hz_30fps_2010.csv")
    result = json.loads(
        in_process("replay", write_scheme(tmp_path), recording, "--json", *flags.split()).stdout
    )
    assert (result["trips"], result["usable"], result["rate_hz"]) == ([], 11173, 30)


@pytest.mark.parametrize(
    "flags", ["", "--time time --frequency AnalyzerL1Frequency --voltage AnalyzerL1PhaseVoltage"]
)
def test_the_iberian_blackout_trips_in_time_and_not_on_the_dead_bus(tmp_path, flags):
    # Only the dead bus's readings would reach the deep stage and the voltage stage.
    deep = "  - {below_hz: 47, delay_s: 0, shed_percent: 60}\n"
    changes = {
        "hz: 60": "hz: 50",
        "59.4": "49",
        "mode: armed": "mode: monitor",
        "percent: 5}": "percent: 90}",
    }
    scheme = write_scheme(tmp_path, edited(SCHEME, changes) + deep, edited(NORTH, {"345": "45"}) + SPARE)
    recording, plot = outside_file("iberia_2025-04-28_toledo.csv"), tmp_path / "p.png"
    arguments = ("replay", scheme, recording, "--json", *(flags.split() or ["--plot", plot]))
    result = json.loads(gridshed(*arguments, env=os.environ | {"TZ": "Asia/Tokyo"}).stdout)
    assert [(t["time"], t["feeder"]) for t in result["trips"]] == [("2025-04-28T12:33:22.000", "F1")]
    assert flags or plot.read_bytes().startswith(b"\x89PNG")
    assert not (tmp_path / "state").exists()


def test_a_recording_without_a_usable_sample_says_so(tmp_path):
    (tmp_path / "r.csv").write_text("t,f,v,status\n0,59,1,32768\n0.1,59,1,32768\n")
    done = in_process("replay", write_scheme(tmp_path), tmp_path / "r.csv")
    assert "No sample was usable" in done.stderr and "status flags it" in done.stderr
    assert "No trips" not in done.stdout


def test_a_recording_of_another_grid_is_refused(tmp_path):
    (tmp_path / "r.csv").write_text("t,f,v\n0,50,1\n0.1,50,1\n")
    with pytest.raises(InputError, match="50 Hz grid"):
        replayed(write_scheme(tmp_path), tmp_path / "r.csv")


def test_several_pilots_take_their_own_columns(tmp_path):
    scheme, path = (
        write_scheme(tmp_path, north=edited(NORTH, {"outstations:": SECOND_PILOT})),
        tmp_path / "r.csv",
    )
    rows = "".join(f"{n / 10},59,1,{60 if n < 10 else 59},1\n" for n in range(20))
    path.write_text("t,f_b18,v_b18,f_b2,v_b2\n" + rows)
    assert [trip.time_s for trip in replayed(scheme, path).trips] == [1.2]
    path.write_text("t,f,v\n0,60,1\n1,60,1\n")
    with pytest.raises(InputError, match=r"2 pilots.*no f_b18"):
        replayed(scheme, path)


@pytest.mark.parametrize(("step_s", "trip_frame"), [(0, 36), (3600, 39), (-3600, 39)])
def test_raw_frames_feed_a_sole_pilot_and_a_clock_step_meets_no_delay(tmp_path, step_s, trip_frame):
    config = Config(
        7, (PmuConfig("ELSEWHERE", idcode=7, nominal_hz=60, phasors=(PhasorChannel("VA"),)),), data_rate=30
    )
    encoder, times = DataEncoder(config), [1.7e9 + n / 30 + step_s * (n >= 33) for n in range(120)]
    data = [encoder.encode(t, [Block(60 if n < 30 else 59, (199e3,))]) for n, t in enumerate(times)]
    (tmp_path / "r.bin").write_bytes(encode(config) + b"".join(data))
    (trip,) = replayed(write_scheme(tmp_path), tmp_path / "r.bin").trips
    assert times[trip_frame] - 1e-3 < trip.time_s < times[trip_frame] + (1 if step_s else 1e-3)


@pytest.mark.parametrize(("station", "phasor", "usable"), [("PMU1", "VA", 1342), ("PMU2", "PMU2-PHS 1", 0)])
def test_a_real_capture_and_its_idle_block(tmp_path, station, phasor, usable):
    north = edited(NORTH, {"BUS 18": station, "V1": phasor, "345": "0.1732"})
    scheme = write_scheme(tmp_path, edited(SCHEME, {"hz: 60": "hz: 50", "59.4": "49"}), north)
    outcome = replayed(scheme, outside_file("C37.118_4in1PMU_TCP.pcap"))
    assert (outcome.usable, outcome.trips) == (usable, [])


def test_a_capture_with_fewer_frames_than_it_announces_trips_on_time_with_a_warning(tmp_path):
    config = Config(18, (PmuConfig("BUS 18", 18, 60, (PhasorChannel("V1"),)),), data_rate=60)
    encoder = DataEncoder(config)
    data = [encoder.encode(1.7e9 + n / 10, [Block(60 if n < 8 else 59, (199e3,))]) for n in range(30)]
    (tmp_path / "r.bin").write_bytes(encode(config) + b"".join(data))
    result = json.loads(in_process("replay", write_scheme(tmp_path), tmp_path / "r.bin", "--json").stdout)
    assert ([trip["time"][17:23] for trip in result["trips"]], result["rate_hz"]) == (["21.000"], 10)
    assert "fewer frames than the 60 a second" in result["warnings"][0]


def recorded(tmp_path, header, rows):
    (tmp_path / "r.csv").write_text("\n".join([header, *(f"{n / 10},{row}" for n, row in enumerate(rows))]))
    return read_recording(tmp_path / "r.csv", load_scheme(write_scheme(tmp_path)), Choices())


@pytest.mark.parametrize(("column", "angle"), [("angle_b18", 57.29578), ("a_b18 (rad)", 1)])
def test_a_recordings_angles_are_read_unless_its_clock_is_adrift(tmp_path, column, angle):
    recording = recorded(tmp_path, f"t,f_b18,v_b18,{column},stat", [f"59,1,{angle},{s}" for s in (0, 0x2000)])
    good, adrift = recording.frames
    assert (good.angles_rad, adrift.angles_rad) == (pytest.approx([1]), ())
    assert (good.time_quality, adrift.time_quality) == (0, 15)
    assert adrift.pilots[0].frequency_hz == 59
    assert "time sync is lost" in recording.warnings[0]


def test_a_recordings_lost_phase_is_no_sag(tmp_path):
    _, lost, sag = recorded(tmp_path, "t,f,Va,Vb,Vc", ["60,1,1,1", "60,1,0,1", "60,.8,.8,.8"]).frames
    assert "unbalanced" in lost.pilots[0]
    assert sag.pilots[0].voltage_pu == pytest.approx(0.8)


def test_a_collapse_to_fifty_hertz_is_not_taken_for_another_grid(tmp_path):
    *_, last = recorded(tmp_path, "t,f,v", [f"{max(60 - n / 2, 50)},1" for n in range(80)]).frames
    assert last.pilots[0].frequency_hz == 50
