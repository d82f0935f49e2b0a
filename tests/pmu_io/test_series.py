import struct

import comtrade as peer
import numpy as np
import pytest

from pmu_io.recordings.series import Choices, VoltageUnit, read_channels, read_series
from userfiles.errors import InputError

PHASE_V = 45e3 / 3**0.5


def csv(folder, header, *rows):
    (folder / "r.csv").write_text("\n".join([header, *rows]))
    return folder / "r.csv"


def comtrade(folder, channels, rate_hz, kind, combined=False):
    """``channels`` maps "name,phase,,unit" to secondary values, behind a ratio of 100."""
    counts = np.round(np.array(list(channels.values())).T / 0.02).astype(int)
    config = [
        *("SUB,REC,1999", f"{len(channels)},{len(channels)}A,0D"),
        *(f"{n},{name},0.02,0,0,-32767,32767,100,1,S" for n, name in enumerate(channels, 1)),
        *("50", "1", f"{rate_hz},{len(counts)}", *["28/04/2025,12:33:20.000000"] * 2, kind, "1", ""),
    ]
    rows = [(n + 1, round(n * 1e6 / rate_hz), *row) for n, row in enumerate(counts)]
    if kind == "ASCII":
        data = "".join(",".join(map(str, row)) + "\r\n" for row in rows).encode()
    else:
        data = b"".join(struct.pack(f"<II{len(channels)}h", *row) for row in rows)
    text = "\r\n".join(config).encode()
    if combined:
        marker = f"--- file type: DAT {kind}: {len(data)} ---\r\n".encode()
        (folder / "r.cff").write_bytes(b"--- file type: CFG ---\r\n" + text + marker + data)
        return folder / "r.cff"
    (folder / "r.cfg").write_bytes(text)
    (folder / "r.dat").write_bytes(data)
    return folder / "r.cfg"


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("voltage", f"{PHASE_V}"),
        ("Voltage", "45000"),
        ("U (kV)", "45"),
        ("v_pu", "1"),
        ("Va,Vb,Vc,Va angle", "25.9,25.98,26.06,10"),
        ("L1VOLTAGE,L2VOLTAGE,L3VOLTAGE", "25980,25980,25980"),
        ("UL1,UL2,UL3", "25980,25980,25980"),
        ("Vab,Vbc,Vca", "45,45,45"),
    ],
)
def test_names_and_units_are_worked_out(tmp_path, names, values):
    path = csv(tmp_path, f"Time (ms),f,ROCOF (Hz/s),{names}", f"0,50,0,{values}", f"20,49.9,0,{values}")
    series = read_series(path, nominal_kv=45)
    assert series.voltage_v == pytest.approx(PHASE_V, rel=1e-3)
    assert (series.rate_hz, series.nominal_hz, series.frequency_hz[1]) == (50, 50, 49.9)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("t,f,v_1,v_2,v_3", "50,1,1,1", "several columns .* --voltage COL. The columns are 't', 'f'"),
        ("t,x,v", "50,1", "no column .* --frequency"),
        ("t,f,v", "50,110", "--voltage-unit"),
        ("t,f,v", "45,30", "--voltage-unit"),  # a dead bus's 30 V is not 30 kV
    ],
)
def test_it_asks_when_unsure(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        read_series(csv(tmp_path, header, f"0,{row}", f"1,{row}"), nominal_kv=45)


def test_flags_a_status_and_a_separate_date(tmp_path):
    rows = [f"28/04/2025,12:00:0{n},50,0.5,{stat}" for n, stat in enumerate(["0", "0x0800", "32768", "bad"])]
    choices = Choices(frequency="x", voltage="y", voltage_unit=VoltageUnit.PU)
    series = read_series(csv(tmp_path, "Date,Time,x,y,Status", *reversed(rows)), choices, 45)
    assert series.flagged.tolist() == [False, False, True, True]
    assert series.voltage_v == pytest.approx(PHASE_V / 2)
    assert series.clock.iso(series.time_s[1]) == "2025-04-28T12:00:01.000"


@pytest.mark.parametrize("combined", [False, True])
@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_comtrade_magnitudes_come_out_primary(tmp_path, kind, combined):
    channels = {"V1,,,V": [260, 250, 240], "V1 angle,,,deg": [0, 0, 0], "FREQ,,,Hz": [0.5, 0.5, 0.48]}
    series = read_series(comtrade(tmp_path, channels, 25, kind, combined), nominal_kv=45)
    assert series.voltage_v == pytest.approx([26000, 25000, 24000])
    assert series.frequency_hz == pytest.approx([50, 50, 48])
    assert (series.rate_hz, series.clock.iso(series.time_s[1])) == (25, "2025-04-28T12:33:20.040")


@pytest.mark.parametrize(("phases", "rate_hz"), [("ABC", 1200), ("A", 1000), ("A", 3840)])
def test_waveforms_give_magnitude_and_frequency(tmp_path, phases, rate_hz):
    t = np.arange(3 * rate_hz) / rate_hz
    angles = {p: 2 * np.pi * (50 * t - t**2 / 2 - n / 3) for n, p in enumerate(phases)}  # -1 Hz/s
    channels = {f"V{p},{p},,V": 260 * 2**0.5 * (np.cos(a) + 0.03 * np.cos(5 * a)) for p, a in angles.items()}
    series = read_series(comtrade(tmp_path, channels, rate_hz, "BINARY"), nominal_kv=45)
    assert series.frequency_hz == pytest.approx(50 - (series.time_s - 1745843600), abs=0.005)
    assert series.voltage_v == pytest.approx(26000, rel=0.002)
    assert series.rate_hz == 50


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_short_data_file_is_not_filled_with_zeros(tmp_path, kind):
    path = comtrade(tmp_path, {"V,,,V": [260] * 9, "F,,,Hz": [0.5] * 9}, 25, kind)
    data = path.with_suffix(".dat")
    data.write_bytes(data.read_bytes()[:-30])
    with pytest.raises(InputError, match="announces 9 samples"):
        read_series(path)


@pytest.mark.parametrize(
    ("kind", "code", "absent"),
    [("ASCII", "", 99999), ("BINARY", "h", -(2**15)), ("BINARY32", "i", -(2**31)), ("FLOAT32", "f", np.nan)],
)
def test_comtrade_reads_as_another_reader_has_it(tmp_path, kind, code, absent):
    config = [
        *("SUB,REC,2013", "19,2A,17D", "1,VA,A,,kV,0.5,-3,0,-9,9,1,1,P", "2,VB,B,,kV,2,0,0,-9,9,1,1,P"),
        *(f"{n},D{n},,,0" for n in range(1, 18)),
        *("50", "2", "1000,4", "250,9", *["28/04/2025,12:33:20.250000"] * 2, kind, "1", "0,0", "0,0"),
    ]
    rows = [(n, 0, n * 7 - 30, absent if n == 5 else -n) for n in range(1, 10)]
    if code:
        data = b"".join(struct.pack(f"<II2{code}HH", *row, 0xFFFF, 1) for row in rows)
    else:
        data = "".join(",".join(map(str, row)) + ",1" * 17 + "\n" for row in rows).encode()
    (tmp_path / "r.cfg").write_text("\n".join(config))
    (tmp_path / "r.dat").write_bytes(data)
    ours, theirs = read_channels(tmp_path / "r.cfg", Choices()), peer.load(str(tmp_path / "r.cfg"))
    assert ours.time_s - 1745843600.25 == pytest.approx(list(theirs.time), abs=1e-6)
    np.testing.assert_allclose([ours.values(0), ours.values(1)], theirs.analog)
