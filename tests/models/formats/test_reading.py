"""What survives reading, what is noted, and what damaged files say."""

import json
import random
import re
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import pandapower
import pandapower.networks
import pypowsybl
import pytest

from models.grid.case import load_case
from models.grid.formats import read_network, read_noted_network
from models.grid.powerflow import solve
from userfiles.errors import InputError

HERE = Path(__file__).parent
RAW, M, DGS = "features.raw", "three_buses.m", "three_buses.dgs"


@pytest.fixture
def edited(tmp_path):
    def edit(name, *changes):
        text = (HERE / name).read_text("utf-8")
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return edit


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    pandapower.to_json(pandapower.networks.example_simple(), str(folder / "net.json"))
    pypowsybl.network.create_ieee9().save(folder / "model.zip", "CGMES")
    return {path.name: path for path in (*folder.iterdir(), HERE / RAW, HERE / M, HERE / DGS)}


def test_raw_keeps_numbers_ids_and_machine_data():
    case = load_case(HERE / RAW)
    network = case.network
    assert (network.nominal_hz, network.slack_bus, case.zones) == (50, 101, {})
    assert [bus.number for bus in network.buses] == [101, 102, 201, 202, 301, 401, 901]
    assert network.buses[0].name == "Süd/West"
    assert [(g.id, g.rating_mva, g.source_x_pu, g.in_service) for g in network.generators[1:]] == [
        ("H1", 120, 0.3, True),
        ("H2", 100, 0.32, True),
        ("H3", 100, 0.32, False),
    ]
    assert [load.name for load in network.loads] == ["L301-A", "L301-B", "L401-1", "L202-1"]
    assert [(b.circuit, b.in_service) for b in network.branches[:2]] == [("1", True), ("X", False)]
    for words in ("7.0 MW of load: 900", "export", "switched shunts", "remote voltage", "typical parameters"):
        assert words in str(case.notes)


def test_zip_parts_are_taken_at_the_solved_voltage(edited):
    network = read_network(edited(RAW, "200.0,60.0,0.0,0.0,0.0,0.0", "100.0,20.0,60.0,10.0,40.0,-30.0"))
    v, load = abs(solve(network).voltage_pu[4]), network.loads[0]
    assert abs(v - 1) > 0.005
    assert (load.p_mw, load.q_mvar) == pytest.approx((100 + 60 * v + 40 * v**2, 20 + 10 * v + 30 * v**2))


def test_matpower_source():
    case = load_case(HERE / M)
    assert [bus.name for bus in case.network.buses] == ["North", "Süd 100%", "St John's"]
    assert [(g.bus, g.id, g.rating_mva) for g in case.network.generators] == [
        (10, "1", 400),
        (20, "1", 220),
        (20, "2", 148),
    ]
    assert [(load.name, load.p_mw) for load in case.network.loads] == [("L30", 500), ("G30-1", -40)]
    assert "60 Hz is assumed" in str(case.notes)
    assert read_network(HERE / M, 50).nominal_hz == 50


def test_a_unit_on_a_load_bus_keeps_its_mvar(edited):
    flow = solve(read_network(edited(M, "'wind'", "'hydro'")))
    assert flow.generator_mvar[3] == pytest.approx(5, abs=1e-5)


def test_a_small_mbase_is_replaced_only_without_a_dyr_file(edited):
    path = edited(RAW, "1.02,0,300.0", "1.02,0,100.0")
    assert read_network(path).generators[0].rating_mva == 100
    assert load_case(path).network.generators[0].rating_mva == 318


def test_dgs_parallel_units_scaling_and_outages(edited):
    changes = "25;1;0", "25;0,5;0", "11;1;70", "11;2;70", "9;1;1;0", "9;1;2;0", "12;1;10", "12;3;10"
    network = read_network(edited(DGS, *changes, "55;1;0", "55;1;1"))
    assert sorted(load.p_mw for load in network.loads) == [-30, 40]
    assert (network.generators[0].units, network.generators[0].rating_mva) == (2, 280)
    assert [(b.from_bus, b.to_bus, b.in_service) for b in network.branches] == [
        (22, 33, True),
        (22, 33, False),
        *[(22, 11, True)] * 2,
    ]


@pytest.mark.parametrize("name", [RAW, M, DGS, "net.json"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(name, encoding, samples, tmp_path):
    saved = tmp_path / f"copy{Path(name).suffix.upper()}"
    saved.write_text(samples[name].read_text("utf-8"), encoding, newline="\r\n")
    assert read_network(saved) == replace(read_network(samples[name]), name="copy")


def test_cgmes_from_a_folder_and_with_a_broken_profile(samples, tmp_path):
    with zipfile.ZipFile(samples["model.zip"]) as archive:
        archive.extractall(tmp_path)
    assert read_network(tmp_path).branches == read_network(samples["model.zip"]).branches
    profile = next(tmp_path.glob("*SSH.xml"))
    profile.write_text("\n".join(profile.read_text().splitlines()[:20]))
    with pytest.raises(InputError, match=r"SSH\.xml:20: is not XML"):
        read_network(tmp_path)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (RAW, "200.0,60.0", "2OO.0,60.0", ":12: PL must be a number, not '2OO.0'"),
        (RAW, "201,202,'1'", "201,203,'1'", ":26: bus 203 is not among the buses"),
        (RAW, "'H2'", "'H1'", ":23: unit H1 at bus 102 is given twice"),
        (RAW, "'Hydro'", "'Hydro", ":5: a quotation mark is not closed"),
        (RAW, "100.0, 33", "100.0, 29", ":1: REV must be from 30 to 35"),
        (
            RAW,
            "0 / VSC",
            "'Link',1,5.0\n201,1\n202,1\n0 / VSC",
            ":45: SETVL is missing",
        ),
        (RAW, "200.0,60.0", "9000.0,60.0", ": the power flow does not converge"),
        (M, "0.001\t0.05\t", "0.001\t", ":24: this row of branch has 10 values, but its first has 11"),
        (M, "mpc.bus_name", "mpc.bus(:, 3) = 0;\nmpc.bus_name", ":27: `mpc.bus(:, 3) = 0` is code"),
        (M, "mpc.bus_name", "mpc.dcline = [10 20 1];\nmpc.bus_name", ":27: PF is missing"),
        (M, "'wind'};", "'wind'", ":28: this bracket is never closed"),
        (DGS, "6;40;1", "6;forty;1", ":17: dline must be a number"),
        (DGS, "$$ElmGenstat", "$$ElmSvs", ":33: cannot model ElmSvs Solar"),
    ],
)
def test_a_mistake_is_named_with_its_place(name, old, new, message, edited):
    with pytest.raises(InputError, match=re.escape(name + message)):
        read_network(edited(name, old, new))


def test_a_frequency_that_contradicts_the_file_is_refused():
    with pytest.raises(InputError, match="is a 50 Hz system, but 60 Hz"):
        load_case(HERE / RAW, nominal_hz=60)


@pytest.mark.parametrize(("name", "extra"), [(DGS, "pypowsybl"), ("net.json", "pandapower")])
def test_a_missing_extra_says_how_to_install_it(name, extra, samples, monkeypatch):
    monkeypatch.setitem(sys.modules, extra, None)
    with pytest.raises(InputError, match=re.escape(f'pip install ".[{extra}]"')):
        read_network(samples[name])


def test_a_module_that_a_pandapower_file_names_is_not_imported(samples, tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(samples["net.json"].read_text())
    content["_object"]["name"] = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    content["_object"]["bus"]["_module"] = "named_by_the_file"
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert len(read_network(tmp_path / "net.json").buses) == 7
    assert "named_by_the_file" not in sys.modules


def damaged(data, chance):
    start = chance.randrange(len(data))
    if chance.random() < 0.6:
        word = chance.choice(list(re.finditer(rb"[\w.-]+", data)))
        odd = chance.choice(
            [b"", b"0", b"-1", b"1e308", b"1e-320", b"inf", b"nan", b"null", b"x", b"4", b"202"]
        )
        return data[: word.start()] + odd + data[word.end() :]
    return data[:start] + chance.choice([b"", chance.randbytes(2) + data[start:], data[start + 40 :]])


@pytest.mark.parametrize(
    ("name", "runs"), [(RAW, 300), (M, 300), (DGS, 40), ("net.json", 12), ("model.zip", 20)]
)
def test_damage_gives_a_solvable_network_or_an_input_error(name, runs, samples, tmp_path):
    chance, data, refused = random.Random(4), samples[name].read_bytes(), 0
    for _ in range(runs):
        (tmp_path / name).write_bytes(damaged(data, chance))
        try:
            network, _ = read_noted_network(tmp_path / name)
        except InputError as error:
            assert name in str(error)
            refused += 1
        else:
            solve(network)
    assert refused


def test_pandapower_placeholders_are_no_ratings(tmp_path):
    net = pandapower.create_empty_network()
    high, low, far = pandapower.create_buses(net, 3, [110, 20, 20])
    pandapower.create_ext_grid(net, high)
    pandapower.create_load(net, far, 10)
    for mva in (99.999, 99_999, 100):
        pandapower.create_transformer_from_parameters(net, high, low, mva, 110, 20, 0.1, 10, 0, 0)
    pandapower.create_line_from_parameters(net, low, far, 1, 0.1, 0.3, 0, 99_999)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    network, notes = read_noted_network(tmp_path / "net.json")
    assert sorted(branch.rating_mva for branch in network.branches) == [100, *[float("inf")] * 3]
    assert any("placeholder" in note for note in notes)
