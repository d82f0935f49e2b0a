import json

import numpy as np
import pytest

from controller.cli.simulate import Loads, simulate
from tests.models.dynamics.shipped import KUNDUR
from tests.support import gridshed
from userfiles.errors import InputError


def test_it_writes_the_frequency_and_every_voltage(tmp_path):
    out = tmp_path / "run.csv"
    done = gridshed("simulate", "ieee39", "--trip-gen", 32, "--at", 1, "--until", 5, "--out", out, "--json")
    assert done.returncode == 0, done.stderr
    result, table = json.loads(done.stdout), np.genfromtxt(out, delimiter=",", names=True)
    assert table.dtype.names == ("time_s", "frequency_hz", *(f"v_{bus}" for bus in range(1, 40)))
    assert table["time_s"] == pytest.approx(np.arange(601) / 120, abs=1e-6)
    assert (table["frequency_hz"][:121] == 60).all()
    assert table["frequency_hz"][121] < 60
    assert (result["outcome"], result["lost_mw"]) == ("healthy", pytest.approx(650))
    assert result["final_hz"] == pytest.approx(table["frequency_hz"][-1])


def test_units_and_loads_change_the_run(tmp_path, capsys):
    for loads in Loads:
        simulate(
            "ieee39",
            tmp_path / "run.csv",
            trip_gen=["32", "35:1", "32"],
            units=1,
            until=2,
            loads=loads,
            json=True,
        )
    own, impedance = map(json.loads, capsys.readouterr().out.splitlines())
    assert own["lost_mw"] == pytest.approx(260)
    assert own["final_hz"] < impedance["final_hz"] < 60


@pytest.mark.parametrize(
    ("options", "outcome"),
    [
        ({"trip_line": ["17-16"]}, "healthy"),
        ({"trip_line": ["16-19"]}, "split"),
        ({"fault": 16, "clear_after": 0.05, "trip_line": ["16-17:1"]}, "healthy"),
        ({"fault": 16, "clear_after": 0.6}, "lost synchronism"),
        ({"step_load": ["4:100:20"]}, "healthy"),
        ({"trip_gen": [str(bus) for bus in range(30, 40)]}, "collapsed"),
    ],
)
def test_each_event_and_outcome(tmp_path, capsys, options, outcome):
    simulate("ieee39", tmp_path / "run.csv", until=4, json=True, **options)
    assert json.loads(capsys.readouterr().out)["outcome"] == outcome
    voltage = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)["v_16"]
    assert len(voltage) == 481
    assert np.ptp(voltage[:121]) == 0 < abs(voltage[121] - voltage[120])
    if "fault" in options:
        assert (voltage[:200] < 0.05).sum() == round(options["clear_after"] * 120)


def test_it_says_what_it_assumed_or_cannot_read(tmp_path, capsys):
    raw, out = str(KUNDUR[0]), tmp_path / "run.csv"
    simulate(raw, out, until=1)
    assert "typical parameters" in capsys.readouterr().err
    simulate(raw, out, KUNDUR[1], until=1)
    assert "kundur_full.dyr:37: Toggle" in capsys.readouterr().err
    with pytest.raises(InputError, match="name one of the circuits in service: 7-8:1, 7-8:2"):
        simulate(raw, out, trip_line=["7-8"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trip_gen": ["4"]}, "no generator in service at bus 4"),
        ({"trip_gen": ["32"], "units": 6}, "cannot trip 6"),
        ({"trip_gen": ["32"], "at": 30}, "--at"),
        ({"until": float("nan")}, "--until"),
        ({"until": 1e9}, "--until"),
        ({"trip_gen": ["32:2"]}, "no generator 2 in service"),
        ({"trip_line": ["1-30"]}, "no branch in service"),
        ({"step_load": ["4"]}, "takes BUS:MW"),
        ({"fault": 99}, "no bus 99"),
        ({"fault": 4, "clear_after": 0}, "--clear-after"),
        ({"units": 1}, "needs --trip-gen"),
    ],
)
def test_bad_input_leaves_the_old_file(tmp_path, options, message):
    out = tmp_path / "run.csv"
    out.write_text("kept")
    with pytest.raises(InputError, match=message):
        simulate("ieee39", out, **options)
    assert out.read_text() == "kept"
