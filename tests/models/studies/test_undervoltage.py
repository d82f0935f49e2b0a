"""The under-voltage study against its source's figures, and against pandapower's power flow."""

import json
import subprocess
import sys

import numpy as np
import pandapower
import pandapower.networks
import pytest
from pandapower.converter.pypower import to_ppc
from typer.testing import CliRunner

from controller.cli import app
from models.grid.case import load_network
from models.grid.network import Cost
from tests.support import ROOT, gridshed

FIVE = ROOT / "examples/studies/five_bus.m"
OPENED = [(2, 6), (3, 4), (4, 12), (6, 28), (9, 10), (12, 13), (14, 15), (21, 22), (23, 24), (27, 30)]


def study(*arguments):
    run = CliRunner().invoke(
        app, ["study", "undervoltage", *map(str, arguments), "--json"], catch_exceptions=False
    )
    result = json.loads(run.stdout)
    assert run.exit_code == (result["status"] != "solved")
    return result


def shed(result):
    return {load["bus"]: load["shed_mw"] for load in result["loads"]}


def published_outage(first_bus):
    less = 1 - first_bus
    branches = [f"--out-branch={a - less}-{b - less}" for a, b in OPENED]
    return [*branches, "--out-gen", 13 - less, "--vmin", 0.9, "--vmax", 1.1]


def edited(folder, old, new):
    text = FIVE.read_text()
    assert old in text
    (path := folder / "edited.m").write_text(text.replace(old, new))
    return path


@pytest.fixture(scope="module")
def case30(tmp_path_factory):
    """pandapower's case30 in both formats, by the number of its first bus."""
    folder, net = tmp_path_factory.mktemp("case30"), pandapower.networks.case30()
    pandapower.to_json(net, str(folder / "case30.json"))
    case = to_ppc(net, init="flat", mode="opf")
    tables = {name: case[name].real.copy() for name in ("bus", "gen", "branch", "gencost")}
    for name, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
        tables[name][:, :columns] += 1
    text = "mpc.baseMVA = 100;\n"
    for name, table in tables.items():
        rows = (" ".join(f"{value:.7g}" for value in row) for row in np.nan_to_num(table).round(7))
        text += f"mpc.{name} = [\n" + ";\n".join(rows) + "];\n"
    (folder / "case30.m").write_text(text)
    return {0: folder / "case30.json", 1: folder / "case30.m"}


def test_five_buses_fixed():
    run = gridshed(
        "study", "undervoltage", FIVE, "--json"
    )  # a real process, so IPOPT's own output would show
    result = json.loads(run.stdout)
    assert (run.returncode, result["status"], result["actions"]) == (0, "solved", [])
    assert shed(result) == {1: pytest.approx(16.826, abs=0.002)}
    for state, published in (("before", [0.8621, 1.0779, 1.0364]), ("after", [0.9, 1.0804, 1.0381])):
        assert [bus["voltage_pu"] for bus in result[state]["buses"][:3]] == pytest.approx(published, abs=2e-4)
    assert [unit["mvar"] for unit in result["after"]["generators"]] == pytest.approx(
        [164.494, 223.103], abs=0.01
    )


def test_five_buses_redispatched():
    result = study(FIVE, "--redispatch")
    assert (result["shed_mw"], result["after"]["violations"]) == (0, [])
    assert result["actions"]


@pytest.mark.parametrize("first", [0, 1])
def test_thirty_buses(case30, first):
    fixed = study(case30[first], *published_outage(first))
    assert fixed["shed_mw"] == pytest.approx(55.674, abs=0.02)
    assert [bus + 1 - first for bus in shed(fixed)] == [12, *range(14, 22)]
    assert fixed["before"]["min_voltage_pu"] == pytest.approx(0.8943, abs=2e-4)
    moved = study(case30[first], *published_outage(first), "--redispatch")
    assert shed(moved) == pytest.approx({7 + first: 7.02, 11 + first: 11.2}, abs=0.01)
    unrated = study(case30[first], *published_outage(first), "--ignore", "ratings")
    assert unrated["shed_mw"] == pytest.approx(11.169, abs=0.01)


@pytest.mark.parametrize("first", [0, 1])
def test_limits_and_costs_survive_reading(case30, first):
    net, (network, _) = pandapower.networks.case30(), load_network(case30[first])
    units = {unit.bus - first: unit for unit in network.generators}
    for cost in net.poly_cost.itertuples():
        row = net[cost.et].loc[cost.element]
        unit = units[row.bus]
        assert (unit.min_mw, unit.max_mw) == (row.min_p_mw, row.max_p_mw)
        assert (unit.min_mvar, unit.max_mvar) == (row.min_q_mvar, row.max_q_mvar)
        assert unit.cost.polynomial == pytest.approx((0, cost.cp1_eur_per_mw, cost.cp2_eur_per_mw2))
    assert [b.rating_mva for b in network.branches] == pytest.approx(list(net.line.max_i_ka * 135 * 3**0.5))
    if not first:
        assert [(b.min_pu, b.max_pu) for b in network.buses] == list(
            zip(net.bus.min_vm_pu, net.bus.max_vm_pu, strict=True)
        )


def test_piecewise_costs_are_read(tmp_path):
    costs = "mpc.gencost = [1 50 0 2 100 900 800 9000; 2 0 0 2 7 3 0 0];\nmpc.gen = ["
    network, _ = load_network(edited(tmp_path, "mpc.gen = [", costs))
    assert [unit.cost for unit in network.generators] == [
        Cost(points=((100, 900), (800, 9000)), start=50),
        Cost((3, 7)),
    ]


@pytest.mark.parametrize(("mva", "status", "mw"), [(16.01, "solved", 52.38), (15.99, "infeasible", None)])
def test_either_side_of_the_degenerate_rating(case30, tmp_path, mva, status, mw):
    (path := tmp_path / "s.yaml").write_text(f"ratings:\n  - {{branch: 15-23, mva: {mva}}}\n")
    result = study(case30[1], *published_outage(1), "--study", path)
    assert (result["status"], result["shed_mw"]) == (status, pytest.approx(mw, abs=0.01))


def test_a_collapsed_network_gets_a_plan():
    result = study(FIVE, "--out-branch", "2-1", "--redispatch")
    assert result["before"] is None
    assert result["shed_mw"] > 100 and result["after"]["violations"] == []


def test_a_fixed_unit_that_overloads_its_only_way_out_is_infeasible():
    result = study(FIVE, "--out-branch", "1-2")  # 500 MW less bus 2's 200 must leave by a 200 MVA line
    assert (result["status"], result["violations"][0]["element"]) == ("infeasible", "branch 2-3")


def test_a_case_that_never_solved_gets_the_same_final_load(tmp_path):
    result = study(edited(tmp_path, "160   80", "400  200"))
    assert result["before"] is None
    assert shed(result) == {1: pytest.approx(240 + 16.826, abs=0.002)}


def test_prices_move_the_shedding(case30, tmp_path):
    arguments = case30[1], *published_outage(1), "--ignore", "ratings"
    (path := tmp_path / "s.yaml").write_text("loads: [{bus: 8, cost_per_mwh: 50000}]\n")
    plain, priced = study(*arguments), study(*arguments, "--study", path)
    assert shed(priced).get(8, 0) < shed(plain)[8] and priced["shed_mw"] > plain["shed_mw"]


def test_no_plan_names_the_limit_in_the_way(tmp_path):
    (path := tmp_path / "s.yaml").write_text("loads: [{bus: 1, protected: true}]\n")
    result = study(FIVE, "--study", path)
    assert (result["status"], result["shed_mw"], result["loads"], result["after"]) == (
        "infeasible",
        None,
        [],
        None,
    )
    assert result["violations"] and result["violations"][0]["element"] in result["reason"]


def test_only_the_cases_own_band_gives_way_to_a_set_point():
    assert study("ieee39")["status"] == "solved"
    assert "generator 36 holds 1.0636 pu" in study("ieee39", "--vmax", 1.06)["reason"]


def test_a_generator_left_alone_is_an_island():
    result = study(FIVE, "--out-branch", "2-4")
    assert (result["status"], result["island_buses"], result["loads"]) == ("islanded", [4], [])


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_pandapower_confirms_a_plan_at_1354_buses(tmp_path):
    net = pandapower.networks.case1354pegase()
    net.trafo["sn_mva"] = net.trafo.sn_mva.round()  # the placeholders become limits that force shedding
    pandapower.to_json(net, str(path := tmp_path / "large.json"))
    lost = net.gen.p_mw.idxmax()
    result = study(path, "--out-gen", net.gen.bus[lost], "--redispatch")
    assert result["shed_mw"] > 0
    net.gen.loc[lost, "in_service"] = False
    for load in result["loads"]:
        pandapower.create_sgen(net, load["bus"], load["shed_mw"], load["shed_mvar"])
    for action in result["actions"]:
        column = "p_mw" if action["kind"] == "redispatch" else "vm_pu"
        for table in (net.gen, net.ext_grid):
            table.loc[table.bus == int(action["element"].split()[1]), column] = action["after"]
    pandapower.runpp(net, numba=False, lightsim2grid=False)
    assert list(net.res_bus.vm_pu) == pytest.approx(
        [b["voltage_pu"] for b in result["after"]["buses"]], abs=1e-4
    )
    assert net.res_bus.vm_pu.between(net.bus.min_vm_pu - 1e-4, net.bus.max_vm_pu + 1e-4).all()
    assert np.hypot(net.res_trafo.p_hv_mw, net.res_trafo.q_hv_mvar).le(net.trafo.sn_mva * 1.001).all()


def test_a_missing_solver_says_what_to_install():
    code = "import sys; sys.modules['casadi'] = None; from controller.cli import main; main()"
    command = [sys.executable, "-c", code, "study", "undervoltage", FIVE]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert run.returncode == 2 and 'pip install ".[ipopt]"' in run.stderr
