from dataclasses import replace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from controller.settings.scaffold import write_scheme
from controller.settings.schema import Plant, SchemeFile, Substation
from models.grid.ieee39.network import ZONES, network
from models.grid.network import Load
from models.grid.zones import choose_pilots
from tests.support import ROOT
from userfiles.errors import InputError

PLANT = Plant(case="ieee39")


def write(folder, grid):
    return write_scheme(folder, grid, ZONES, choose_pilots(network(), ZONES), plant=PLANT, model="model.json")


def read(folder):
    load = YAML(typ="safe", pure=True).load
    substations = [Substation(**load(path)) for path in sorted(folder.glob("substations/*.yaml"))]
    return SchemeFile(**load(folder / "scheme.yaml")), substations


def test_the_shipped_substations_follow_the_network(tmp_path):
    write(tmp_path, network())
    _, substations = read(tmp_path)
    assert substations == read(ROOT / "config" / "ieee39")[1]
    feeders = {feeder.name: feeder for substation in substations for feeder in substation.feeders}
    assert {name: f.mw for name, f in feeders.items()} == pytest.approx(
        {x.name: x.p_mw for x in network().loads}
    )
    assert [feeders[f"L4-{part}"].priority for part in range(1, 5)] == [1, 2, 3, 4]
    assert {name for name, f in feeders.items() if f.protected} == {n for n in feeders if n.endswith("-5")}


def test_stages_are_scaled_to_50_hz(tmp_path):
    write(tmp_path, replace(network(), nominal_hz=50.0))
    thresholds = [stage.below_hz for stage in read(tmp_path)[0].stages]
    assert thresholds == [49.5, 49.33, 49.25, 49.17, 49.0, 48.83, 48.67, None, None]


def test_a_file_without_voltages_gets_a_placeholder(tmp_path):
    write(tmp_path, replace(network(), buses=tuple(replace(bus, base_kv=0.0) for bus in network().buses)))
    assert {substation.pilots[0].nominal_kv for substation in read(tmp_path)[1]} == {100}


@settings(max_examples=40)
@given(st.text(min_size=1, max_size=40))
@example("no")
@example("007")
@example("../north")
@example('<b>&" #{a}: \\ Ñ\n\x85\u2028😀')
def test_any_name_survives(tmp_path_factory, name):
    folder = tmp_path_factory.mktemp("scheme")
    grid = replace(network(), name=name, loads=(Load(name, 4, 10, 0),))
    zones = {name: (4,), f"{name}!": (3,)}
    write_scheme(folder, grid, zones, {name: 4, f"{name}!": 3}, plant=Plant(case=name))
    scheme, substations = read(folder)
    assert (scheme.name, scheme.plant.case) == (name, name)
    assert {s.name: [(f.name, f.zone, f.protected) for f in s.feeders] for s in substations} == {
        name: [(name, name, False)],
        f"{name}!": [],
    }


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "scheme.yaml").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write(tmp_path, network())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nominal_hz": 16.7}, "nominal_hz 16.7"),
        ({"loads": (Load("x" * 65, 4, 1, 0),)}, "at most 64"),
        ({"loads": (Load("a", 4, 1, 0), Load("a", 3, 1, 0))}, "two loads are named a"),
        ({"loads": (Load("a", 77, 1, 0),)}, "in no zone"),
    ],
)
def test_a_network_that_cannot_be_described_writes_nothing(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        write(tmp_path, replace(network(), **change))
    assert not list(tmp_path.iterdir())
