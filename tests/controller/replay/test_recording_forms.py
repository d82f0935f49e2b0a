"""One event, saved in many forms: a fall of 2 Hz/s from 0.5 s, which trips F1 at about 1 s."""

import json
import random
import struct
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from controller.cli import app
from controller.replay import read_recording, run
from controller.replay.report import report
from controller.settings import load_scheme
from pmu_io.recordings.series import Choices, read_series
from tests.controller.settings.valley import NORTH, write_scheme
from tests.support import outside_file
from userfiles.errors import InputError

SCHEME = """name: valley
nominal_hz: 60
substations: [substations/*.yaml]
stages: [{below_hz: 59.4, delay_s: 0.2, shed_percent: 20}, {below_pu: 0.9, delay_s: 0.3, shed_percent: 20}]
"""
SPARE = "  - {name: F2, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 30, priority: 2}\n"
START = datetime(2024, 5, 14, 10)
SOC = 1_715_680_800
VOLTS = 138e3 / 3**0.5


def hz(t):
    return np.clip(60 - 2 * (t - 0.5), 59, 60)


@pytest.fixture(scope="module")
def scheme_path(tmp_path_factory):
    return write_scheme(tmp_path_factory.mktemp("scheme"), SCHEME, NORTH.replace("345", "138") + SPARE)


@pytest.fixture(scope="module")
def trips_once(scheme_path):
    scheme = load_scheme(scheme_path)

    def check(path, start=START, **choices):
        recording = read_recording(path, scheme, Choices(**choices))
        result = report(scheme, recording, run(scheme, recording.frames))
        (trip,) = result["trips"]
        after = datetime.fromisoformat(trip["time"]).replace(tzinfo=None) - start
        assert (trip["feeder"], 0.99 <= after.total_seconds() <= 1.11) == ("F1", True), trip
        return " ".join(result["notes"] + result["warnings"])

    return check


def csv(folder, header, row, encoding="utf-8"):
    """``row`` is a format, or a function, of the frame n, its time t, its date d, f and v."""
    frames = [
        {"n": n, "t": n / 30, "d": START + timedelta(seconds=n / 30), "f": hz(n / 30), "v": VOLTS}
        for n in range(66)
    ]
    rows = [row(**frame) if callable(row) else row.format(**frame) for frame in frames]
    (folder / "r.csv").write_bytes("\n".join([header, *rows]).encode(encoding))
    return folder / "r.csv"


def comtrade(folder, changes=(), encoding="utf-8", text=False, peak=VOLTS / 1000, tail=b""):
    t = np.arange(720) / 480
    angle = 2 * np.pi * np.cumsum(hz(t)) / 480
    counts = np.round([30000 * np.cos(angle - 2 * np.pi * n / 3) for n in range(3)]).astype(int).T.tolist()
    gain = peak * 2**0.5 / 30000
    config = "\r\n".join(
        [
            "Mill Road,R1,1999\r\n3,3A,0D",
            *(f"{n},V{p},{p},,kV,{gain},0,0,-32767,32767,1200,1,P" for n, p in enumerate("ABC", 1)),
            *("60", "1", "480,720", *["14/05/2024,10:00:00.000000"] * 2, "ASCII" if text else "BINARY", "1"),
        ]
    )
    for old, new in dict(changes).items():
        assert old in config
        config = config.replace(old, new)
    rows = [(n + 1, round(n * 1e6 / 480), *row) for n, row in enumerate(counts)]
    data = [("{},{},{},{},{}\r\n".format(*r)).encode() if text else struct.pack("<II3h", *r) for r in rows]
    (folder / "r.cfg").write_bytes(config.encode(encoding))
    (folder / "r.dat").write_bytes(b"".join(data) + tail)
    return folder / "r.cfg"


@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"480,720": "480,360"}, "announces 360 samples"),
        ({"480,720": "480,900"}, "announces 900 samples"),
        ({"1\r\n480,720": "2\r\n480,300\r\n480,420"}, ""),
        ({"1\r\n480,720": "0\r\n0,720"}, ""),
        ({"3,3A,0D": "5,4A,1D"}, "lists 3 and 0"),
        *(({"14/05/2024": date}, "") for date in ("14.05.2024", "05/14/2024", "2024-05-14", "14-May-24")),
        ({",1999": "", ",1200,1,P": "", "14/05/2024": "05/14/24"}, ""),
        ({":00.000000": ":00"}, ""),
        ({":00.000000": ":00,000"}, ""),
        ({"VA,": "Bus red,", "VB,": "Bus yellow,", "VC,": "Bus blue,"}, "the mean of"),
    ],
)
def test_comtrade_as_recorders_write_it(tmp_path, trips_once, changes, said, text):
    assert said in trips_once(comtrade(tmp_path, changes, text=text, tail=b"\x1a" * 40))


@pytest.mark.parametrize(
    ("encoding", "name", "unit"),
    [
        ("gbk", "母线电压", "kV"),
        ("cp1251", "Напряжение ", "кВ"),
        ("cp932", "母線電圧", "kV"),
        ("cp1252", "Süd ", "kV"),
    ],
)
def test_comtrade_in_other_code_pages(tmp_path, trips_once, encoding, name, unit):
    said = trips_once(comtrade(tmp_path, {",V": f",{name}U", ",kV": f",{unit}"}, encoding))
    assert f"{name}UA ({unit})" in said and f"taken as {encoding}" in said


def test_a_code_page_or_a_date_order_can_be_given(tmp_path, trips_once):
    path = comtrade(tmp_path, {",V": ",전압V", "14/05": "05/04"}, "cp949")
    assert "--date-order mdy" in trips_once(path, datetime(2024, 4, 5, 10))
    assert "전압VA" in trips_once(path, datetime(2024, 5, 4, 10), encoding="cp949", date_order="mdy")


@pytest.mark.parametrize("unit", ["V", "В", "B", ""])
@pytest.mark.parametrize("ratio", ["", ",0,0,S", ",1,1,S", ",1200,1,P"])
def test_secondary_volts_need_a_ratio(tmp_path, trips_once, unit, ratio):
    path = comtrade(tmp_path, {",kV": f",{unit}", ",1200,1,P": ratio}, "cp1251", peak=VOLTS / 1200)
    with pytest.raises(InputError, match=r"secondary volts.*--vt-ratio 138000:115"):
        trips_once(path)
    trips_once(path, vt_ratio=1200)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"14/05/2024": "14/15/2024"}, r"r.cfg:9: '14/15/2024' is not a date"),
        ({"10:00:00": "10:61:00"}, r"r.cfg:9: .* is not a time of day"),
        ({"VB,B,,kV,": "VB,B,,kV,x"}, r"r.cfg:4: the multiplier of 'VB' must be a number"),
        ({"BINARY": "HEX"}, r"r.cfg:11: the data's type"),
        ({"BINARY": "ASCII"}, r"r.dat: is not text"),
        ({"\r\n60\r\n": "\r\n1,Trip,,,0\r\n60\r\n"}, r"r.dat: announces 720 samples"),
    ],
)
def test_a_broken_comtrade_file_is_refused_with_its_line(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_series(comtrade(tmp_path, changes), nominal_kv=138)


def test_any_damage_to_a_configuration_gives_values_or_a_message(tmp_path):
    path, rng = comtrade(tmp_path), random.Random(1)
    whole = path.read_bytes()
    for _ in range(200):
        at = rng.randrange(len(whole))
        piece = rng.choice([b"", b",", b"\n", b"-", b"0", b"1e999", b"\xc2", b"9" * 30])
        path.write_bytes(whole[:at] + piece + whole[at + rng.choice([0, 1, 5, 999]) :])
        with suppress(InputError):
            assert np.isfinite(read_series(path, nominal_kv=138).time_s).all()


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("Timestamp", lambda n, d: (SOC + 62_135_596_800) * 10**7 + n * 10**7 // 30),
        ("Time", lambda n, d: (SOC + 11_644_473_600) * 10**7 + n * 10**7 // 30),
        ("Time", lambda n, d: SOC * 10**9 + n * 10**9 // 30),
        *(
            ("SOC,FRACSEC", lambda n, d, base=base: f"{SOC + n // 30},{round(n % 30 * base / 30)}")
            for base in (30, 1000, 10**6, 2**24 - 1, 720_720, 10**9)
        ),
        ("SOC,FRACSEC", lambda n, d: f"{SOC + n // 30},{(5 << 24) + n % 30 * 10**6 // 30}"),
        ("PMU SOC,PMU FRACSEC", lambda n, d: f"{SOC + n // 30},{n % 30 / 30}"),
        ("Date,Time,ms", lambda n, d: f"{d:%d.%m.%Y,%X},{d.microsecond // 1000}"),
        ("Time", lambda n, d: f"{d:%Y%m%d%H%M%S.%f}"),
        *(
            ("Time", lambda n, d, date=date: f"{date} {d:%H:%M:%S.%f}")
            for date in (
                "14-mag-2024",
                "14. Mai 2024",
                "14 de mayo de 2024",
                "14 мая 2024 г.",
                "2024年5月14日",
            )
        ),
        ("Ora", lambda n, d: f"14-mag-2024 {d:%H.%M.%S.%f}"),
    ],
)
def test_times_as_historians_write_them(tmp_path, trips_once, header, time):
    trips_once(csv(tmp_path, f"{header},Frequency,Voltage", lambda n, d, f, v, t: f"{time(n, d)},{f},{v}"))


def test_a_time_base_that_the_file_does_not_show_is_asked_for(tmp_path):
    with pytest.raises(InputError, match="add a column TIME_BASE"):
        read_series(csv(tmp_path, "SOC,FRACSEC,f,v", lambda n, **_: f"{SOC + n},500,60,{VOLTS}"))
    path = csv(tmp_path, "SOC,FRACSEC,TIME_BASE,f,v", lambda n, **_: f"{SOC + n},500,1000,60,{VOLTS}")
    assert read_series(path).time_s[0] == SOC + 0.5


@pytest.mark.parametrize(
    "header",
    [
        "Time,East,East,West,West\nT,F,VM,F,VM\nsec,HZ,KV,HZ,KV",
        "Export\n\n,East,,West,\nTime,F,VM,F,VM",
        "Time,East,East,West,West\n,F,VM,F,VM",
        "Time,East,East,West,West\nT,F,VM,F,VM\nUTC,(Hz),(kV),(Hz),(kV)",
        "Time,East F,East VM,West F,West VM",
    ],
)
def test_a_column_under_stacked_headers_is_named_by_its_cells(tmp_path, trips_once, header):
    path = csv(tmp_path, header, "{d},60,40,{f},79.67")
    with pytest.raises(InputError, match=r"--frequency COL.*'West F"):
        trips_once(path)
    assert "voltage: 'West VM" in trips_once(path, frequency="West F")


def test_a_station_brings_its_own_voltage_and_status(tmp_path):
    header = "Time" + ",East" * 4 + ",West" * 4 + "\nT" + ",F,V,A,STAT" * 2
    path = csv(tmp_path, header, "{t},60,0,0,0,{f},{v},12,0x8000")
    series = read_series(path, Choices(frequency="West F"), 138)
    assert series.flagged.all() and series.voltage_v == pytest.approx(VOLTS)


def test_a_row_of_the_header_may_be_left_out_of_a_name(tmp_path, trips_once):
    header = "Station,East,East,West,West\nID,101,101,102,102\nTime,F,VM,F,VM"
    trips_once(csv(tmp_path, header, "{d},60,40,{f},79.67"), frequency="West F")


def test_frequency_alone(tmp_path, trips_once, scheme_path):
    assert "has no voltage" in trips_once(csv(tmp_path, "MeasurementTime,Frequency", "{d},{f}"))
    path = csv(tmp_path, "Time,Frequency,Bus 7", "{d},{f},0")
    with pytest.raises(InputError, match="--voltage none"):
        trips_once(path)
    result = CliRunner().invoke(app, ["replay", str(scheme_path), str(path), "--voltage", "none", "--json"])
    assert "voltage: none, so it is taken as healthy" in json.loads(result.stdout)["notes"]


def test_a_workbook(tmp_path, trips_once):
    book = openpyxl.Workbook()
    book.active.append(["Exported on", START])
    sheet = book.create_sheet("Event")
    sheet.append(["Date", "Time", "Frequency", "Voltage"])
    for n in range(60):
        sheet.append([START.date(), (START + timedelta(seconds=n / 30)).time(), hz(n / 30), "79.674,3"])
    book.save(tmp_path / "r.xlsx")
    assert "sheet: 'Event'" in trips_once(tmp_path / "r.xlsx")
    book.copy_worksheet(sheet)
    book.save(tmp_path / "r.xlsx")
    with pytest.raises(InputError, match="give --sheet NAME"):
        trips_once(tmp_path / "r.xlsx")
    trips_once(tmp_path / "r.xlsx", sheet="event")


@pytest.mark.parametrize(
    ("level", "pu", "during"),
    [
        *((VOLTS, pu, during) for pu in (1.3, 1.45, 1.73) for during in (range(20, 35), range(10, 55))),
        (VOLTS, 1.4, range(10, 66)),
        (138e3, 0.58, range(10, 55)),
        (138e3, 0.5, range(10, 66)),
    ],
)
def test_neither_a_swell_nor_a_sag_changes_the_unit(tmp_path, level, pu, during):
    path = csv(tmp_path, "t,f,Voltage", lambda n, t, **_: f"{t},60,{level * (pu if n in during else 1)}")
    assert read_series(path, nominal_kv=138).voltage_v[0] == pytest.approx(VOLTS)


def test_a_lasting_step_by_the_root_of_three_is_refused(tmp_path):
    path = csv(tmp_path, "t,f,Voltage", lambda n, t, **_: f"{t},60,{VOLTS if n < 10 else 138e3}")
    with pytest.raises(InputError, match=r"several units fit.*--voltage-unit"):
        read_series(path, nominal_kv=138)


CASES = {
    **dict.fromkeys(("more-rows", "date-dots", "1999-month-first", "whole-seconds", "gbk"), ""),
    **dict.fromkeys(("cp1251-secondary", "secondary-no-ratio"), "--vt-ratio 138000:115"),
}


@pytest.mark.parametrize(
    ("case", "flags", "start"),
    [
        *((f"comtrade-{name}/rec.cfg", flags.split(), "2024-03-14T10") for name, flags in CASES.items()),
        *(
            (f"csv-{name}/rec.csv", [], "2024-05-14T10")
            for name in ("dotnet-ticks", "soc-fracsec", "italian-month", "frequency-only")
        ),
        ("csv-stacked-header/rec.csv", ["--frequency", "West F"], "1970-01-01T00"),
        ("xlsx-recording/rec.xlsx", [], "2024-05-14T10"),
        ("pmu-slower-than-configured/rec.PmuCapture", [], ""),
    ],
)
def test_the_collected_recordings(case, flags, start):
    files = outside_file("../cases/files")
    command = ["replay", str(files / "scheme/scheme.yaml"), str(files / case), "--json"]
    if flags:
        assert flags[0] in str(CliRunner().invoke(app, command).exception)
    result = json.loads(CliRunner().invoke(app, command + flags).stdout)
    (trip,) = result["trips"]
    assert trip["feeder"] == "F1" and trip["time"].startswith(start)
    assert "00:01.000" <= trip["time"][14:23] <= "00:01.100"


def test_the_collected_feeder_list():
    scheme = load_scheme(outside_file("../cases/files") / "xlsx-feeders/scheme.yaml")
    assert [(feeder.name, feeder.mw) for feeder in scheme.feeders] == [("F1", 20), ("F2", 20), ("F3", 60)]
