import json

import numpy as np
import pytest

from controller.cli.simulate import Loads, simulate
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
        simulate("ieee39", tmp_path / "run.csv", trip_gen=[32, 35], units=1, until=2, loads=loads, json=True)
    own, impedance = map(json.loads, capsys.readouterr().out.splitlines())
    assert own["lost_mw"] == pytest.approx(260)
    assert own["final_hz"] < impedance["final_hz"] < 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trip_gen": [4]}, "no generator in service at bus 4"),
        ({"trip_gen": [32], "units": 6}, "cannot trip 6"),
        ({"trip_gen": [32], "at": 30}, "--at"),
        ({"until": float("nan")}, "--until"),
        ({"until": 1e9}, "--until"),
        ({"units": 1}, "needs --trip-gen"),
    ],
)
def test_bad_input_leaves_the_old_file(tmp_path, options, message):
    out = tmp_path / "run.csv"
    out.write_text("kept")
    with pytest.raises(InputError, match=message):
        simulate("ieee39", out, **options)
    assert out.read_text() == "kept"
