"""The collected networks and DYR files that were once misread or refused."""

import json

import pytest
from typer.testing import CliRunner

from controller.cli import app
from models.grid.case import load_case
from models.grid.dynamics.inverter import Inverter
from models.grid.powerflow import solve
from tests.support import in_process, outside_file
from userfiles.errors import InputError


def collected(name):
    return outside_file(f"../cases/{name}")


def voltages(name):
    network = load_case(collected(name)).network
    return dict(zip((bus.number for bus in network.buses), abs(solve(network).voltage_pu), strict=True))


@pytest.mark.parametrize(
    ("name", "bus", "pu"),
    [
        ("files/raw-apostrophe/grid.raw", 303, pytest.approx(0.99972, abs=1e-5)),
        ("files/raw-no-rev/grid.raw", 303, pytest.approx(0.99972, abs=1e-5)),
        ("files/pandapower2-characteristic/grid.json", 3, pytest.approx(1.02421, abs=1e-5)),
        ("grids/remote_limit.raw", 5, pytest.approx(1.032, abs=1e-3)),
        # By hand: 40 MW and 5 Mvar, net of the bank, through 1 + j4 ohms drop 0.005 pu from 1.02.
        ("grids/shunt.dgs", 2, pytest.approx(1.015, abs=5e-4)),
    ],
)
def test_a_network_has_its_voltage(name, bus, pu):
    assert voltages(name)[bus] == pu


def test_a_star_leg_of_zero_leaves_every_bus_sound():
    assert min(voltages("grids/star_zero.raw").values()) > 1.01


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("files/matpower-scale-load/grid.m", r"grid.m:17: .*scale_load.* is code, which is not run"),
        ("files/matpower-false-if/grid.m", r"grid.m:18: `if light` is code, which is not run"),
        ("grids/v23.raw", "older than revision 30"),
    ],
)
def test_a_network_is_refused_for_its_true_cause(name, message):
    with pytest.raises(InputError, match=message):
        load_case(collected(name))


def strictly(dyr, raw="five.raw"):
    return load_case(collected(f"grids/{raw}"), collected(f"grids/{dyr}.dyr"), strict=True).dynamics.plants


@pytest.mark.parametrize(
    ("dyr", "role", "models"),
    [
        ("gast", "governor", ["GAST"] * 3),
        ("hydro", "governor", ["HYGOV"] * 3),
        ("esst1a", "exciter", ["ESST1A"] * 3),
        ("genroe_all", "machine", ["GENROE"] * 3),
        ("genroe_two", "machine", ["GENROE", "GENROE", "GENROU"]),
    ],
)
def test_each_record_has_its_own_model(dyr, role, models):
    plants = strictly(dyr)[:3]
    assert [type(getattr(plant, role)).__name__ for plant in plants] == models
    assert [plant.machine.h for plant in plants] == [4 if dyr == "hydro" else 2] * 3


def test_an_inverter_record_makes_a_plain_unit_an_inverter():
    assert isinstance(strictly("solar", "wmod0.raw")[3].machine, Inverter)


@pytest.mark.parametrize(
    ("dyr", "event", "key", "value"),
    [
        ("gast", "--step-load 3:15", "final_hz", pytest.approx(49.87, abs=0.02)),
        ("five", "--trip-gen 5", "lost_mw", pytest.approx(40)),
        ("ldshbl", "--step-load 4:15", "shed_mw", 0),
        ("ldshbl", "--step-load 4:45", "shed_mw", pytest.approx(11, abs=0.5)),  # a tenth of bus 3
    ],
)
def test_a_run_needs_no_flag(dyr, event, key, value, tmp_path):
    files = collected("grids/five.raw"), "--dyr", collected(f"grids/{dyr}.dyr"), "--out", tmp_path / "run.csv"
    done = CliRunner().invoke(app, ["simulate", *map(str, files), *event.split(), "--json"])
    result = json.loads(done.stdout)
    assert (result["outcome"], result[key]) == ("healthy", value), result


@pytest.mark.parametrize("dyr", ["hydro", "esst1a"])
def test_a_small_grid_trains_to_a_model_that_holds_its_losses_and_no_more(dyr, tmp_path):
    def said(*words):
        return json.loads(in_process(*words, "--json", cwd=tmp_path).stdout)

    said("init", collected("grids/five.raw"), ".", "--dyr", collected(f"grids/{dyr}.dyr"))
    said("dataset", "scheme.yaml", "-n", 50, "--workers", 1, "--out", "d.csv")
    assert said("train", "d.csv")["verdict"][0].startswith("The model has the adaptive method")
    with (tmp_path / "scheme.yaml").open("a") as scheme:
        scheme.write("model: model.json\n")
    options = "scheme.yaml", "--method", "adaptive", "--workers", 1, "--only"
    assert said("evaluate", *options, "losses", "-n", 6)["schemes"]["adaptive"]["in_band"] > 0.8
    assert said("evaluate", *options, "non-events", "-n", 3)["non_events"]["trips"] == 0
