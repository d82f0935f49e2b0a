"""Dispatch results as the operating points of a dataset."""

import json

import numpy as np
import pytest

from controller.settings import load_scheme, shipped
from controller.testbed.problem import problem_of
from models.grid.case import load_case
from models.grid.powerflow import solve
from models.learning.scenarios import Mix, OperatingPoint
from models.learning.table import about_path
from models.learning.world import losses
from models.learning.world.world import World
from models.studies.dispatch.record import read_operating_points
from tests.support import in_process
from userfiles.errors import InputError

STUDY = """
taps: [{branch: 12-11}]
shunts: [{name: C8, bus: 8, mvar: 100, steps: 4}]
dispatch:
  periods: [0.9, 0.75]
  particles: 8
  iterations: 10
  units: [{generator: 34, min_mw: 200, cost: {b: 2}, initial_mw: 0, initial_periods: 1, min_off_periods: 9}]
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dispatch")
    (folder / "s.yaml").write_text(STUDY)
    done = in_process("study", "dispatch", "ieee39", "--study", "s.yaml", "--out", "day.json", cwd=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder / "day.json"


def test_scenarios_start_from_the_dispatch(stored):
    case, states = load_case("ieee39"), json.loads(stored.read_text())["states"]
    points = [OperatingPoint(*pair) for pair in read_operating_points(stored, case.network).items()]
    for point, state in zip(points, states, strict=True):
        assert solve(point.network).generator_mw == pytest.approx(
            [g["mw"] for g in state["generators"]], abs=1e-5
        )
    path = shipped("ieee39") / "scheme.yaml"
    world = World.of(problem_of(load_scheme(path, with_model=False), path), points=points)
    drawn = [world.draw(np.random.default_rng(number)) for number in range(20)]
    assert {draw.network.loads for draw in drawn} == {point.network.loads for point in points}
    assert {round(draw.load_mw / 6254.23, 6) for draw in drawn} == {0.9, 0.75}
    assert all(event.bus != 34 for draw in drawn for _, event in losses.large(draw).script)


def test_the_table_names_them(stored):
    options = "-n", 2, "--workers", 1, "--dispatch", "day.json"
    done = in_process("dataset", "ieee39", *options, cwd=stored.parent)
    assert done.returncode == 0, done.stderr
    table = stored.with_name("dataset.csv")
    made = json.loads(about_path(table).read_text())["made"]
    assert made["dispatch"] == ["day.json, period 1", "day.json, period 2"]
    assert Mix(**made["mix"]).most_units == 5
    assert table.read_text().count("from day.json, period") == 2


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d.update(study="overload"), "is not a dispatch result"),
        (lambda d: d.update(version=9), "version 9"),
        (lambda d: d.update(status="infeasible"), "ended as infeasible"),
        (lambda d: d["states"][0]["generators"].pop(), "generators differ at bus 39"),
        (lambda d: d["states"][0]["loads"].pop(0), "loads differ at bus 1"),
        (lambda d: d["states"][0]["generators"][0].update(mw="much"), "states.0.generators.0.mw"),
        (lambda d: d["states"][0]["loads"][0].update(mw=150), "miss this network's balance"),
    ],
)
def test_what_is_not_a_dispatch_of_this_grid(stored, tmp_path, spoil, cause):
    content = json.loads(stored.read_text())
    spoil(content)
    (tmp_path / "bad.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=cause):
        read_operating_points(tmp_path / "bad.json", load_case("ieee39").network)
