import json
import shutil

import pytest

from controller.settings import load_scheme
from controller.testbed.problem import problem_of
from tests.support import ROOT, gridshed, in_process
from userfiles.errors import InputError


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    files = shutil.copytree(ROOT / "examples", folder / "red eléctrica")
    arguments = ("init", files / "island.raw", folder / "scheme", "--dyr", files / "island.dyr", "--json")
    return folder, arguments, json.loads(gridshed(*arguments).stdout)


def problem(made, tmp_path, changes=()):
    """Of a copy elsewhere, so the plant's files must be found from the scheme."""
    path = shutil.copytree(made[0], tmp_path / "moved") / "scheme" / "scheme.yaml"
    text = path.read_text("utf-8")
    assert str(made[0]) not in text
    for old, new in dict(changes).items():
        assert old in text
        text = text.replace(old, new)
    path.write_text(text, "utf-8")
    return problem_of(load_scheme(path), path)


def test_the_scheme_rebuilds_its_case(made, tmp_path):
    found = problem(made, tmp_path, {"p_power: 0.4": "p_power: 0.6", "plant: 5": "plant: 2"})
    network = found.case.network
    assert {p.zone: p.bus for p in found.pilots} == made[2]["pilots"] == {"z1": 103, "z2": 204, "z3": 303}
    assert [g.units for g in network.generators] == [1, 2, 2, 2, 2]
    assert found.case.dynamics.loads.p_power == 0.6
    mw = {load.name: load.p_mw for load in network.loads}
    assert sum(mw.values()) == pytest.approx(1500)
    assert sum(load.q_mvar for load in network.loads) == pytest.approx(420)
    assert max(mw.values()) <= 30
    assert len({round(size, 1) for size in mw.values()}) > len(mw) / 2
    sheddable = {feeder.load for feeder in found.feeders}
    assert {x.bus for x in network.loads if x.name not in sheddable} == {x.bus for x in network.loads}
    assert sum(mw[name] for name in sheddable) == pytest.approx(1200, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"p_power: 0.4": "p_power: 0.9"}, r"scheme.yaml:\d+: plant.loads: .* add up to over 1"),
        ({"feeders_per_load: 5": "feeders_per_load: 1"}, "has `plant` changed"),
        ({"island.dyr": "gone.dyr"}, "gone.dyr: cannot be read"),
    ],
)
def test_a_changed_plant_is_explained(made, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        problem(made, tmp_path, changes)


def test_a_second_init_changes_nothing(made):
    folder, arguments, _ = made
    before = {path: path.read_bytes() for path in folder.rglob("*.yaml")}
    done = in_process(*arguments, "--zones", 4)
    assert (done.returncode, done.stdout) == (2, "")
    assert "already exists" in done.stderr
    assert {path: path.read_bytes() for path in folder.rglob("*.yaml")} == before


def test_the_built_in_case_keeps_its_own_feeders(tmp_path):
    assert "fewer than three pilots" in in_process("init", "ieee39", tmp_path, "--zones", 2).stderr
    found = problem_of(load_scheme(tmp_path / "scheme.yaml"), tmp_path / "scheme.yaml")
    assert (len(found.pilots), len(found.feeders), found.case.dynamics.loads.p_power) == (2, 84, 0.7)
