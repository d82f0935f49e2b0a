"""Files as other programs save them, and the point that they start from."""

import json

import andes
import pandapower.networks
import pytest

from models.grid.feeder_split import lists_its_units
from models.grid.formats import read_network, read_noted_network
from models.grid.powerflow import solve
from tests.models.formats.test_reading import DGS, HERE, RAW, M, edited  # noqa: F401
from userfiles.errors import InputError

# ruff: noqa: F811


def test_a_case_solved_with_limits_starts_at_its_saved_voltages():
    assert "within 0.0001 pu of the saved" in str(
        read_noted_network(HERE / andes.get_case("ieee14/ieee14.raw"))[1]
    )


def test_a_star_leg_without_impedance_does_not_collapse():
    assert abs(solve(read_network(andes.get_case("wscc9/wscc9_3wxfr.raw"))).voltage_pu).min() > 1


def test_a_distant_set_point_out_of_reach_leaves_its_unit_at_the_limit(tmp_path):
    (tmp_path / "a.raw").write_text(
        "0,100,33\n\n\n1,'A',110,3\n2,'B',110,1\n3,'C',110,2\n0\n2,'1',1,1,1,90,20\n0\n0\n"
        "1,'1',50,0,99,-99,1.0\n3,'1',40,0,10,-10,1.08,2\n0\n1,2,'1',0,0.05\n2,3,'1',0,0.25\n0\n0\nQ\n"
    )
    assert solve(read_network(tmp_path / "a.raw")).generator_mvar[1] == pytest.approx(10)


def test_units_whose_remote_bus_is_not_in_the_file_hold_their_own(edited):
    network, notes = read_noted_network(edited(RAW, *["1.01,202", "1.01,777"] * 3))
    assert abs(solve(network).voltage_pu[1]) == pytest.approx(1.01)
    assert "the file lacks their remote bus; at buses: 102" in str(notes)


@pytest.mark.parametrize(
    "code", ["mpc = scale_load(2, mpc);", "if 0, mpc.baseMVA = 1; end", "mpc.areas = [1 2] * 2;", "return"]
)
def test_matpower_code_is_refused(code, edited):
    with pytest.raises(InputError, match="is code, which is not run"):
        read_network(edited(M, "mpc.bus_name", f"{code}\nmpc.bus_name"))


@pytest.mark.parametrize("name", ["ST JOHN'S", "JAMES' BAY", "L'ILE D'OR"])
def test_an_apostrophe_in_a_raw_name(name, edited):
    assert read_network(edited(RAW, "'Hydro'", f"'{name}  '")).buses[1].name == name


def test_raw_with_no_revision(edited, tmp_path):
    assert read_network(edited(RAW, "100.0, 33", "100.0, ")) == read_network(HERE / RAW)
    (tmp_path / "old.raw").write_text("0 100.0\n\n\n1,3,0,0,0,0,1,1.02,0,'ONE',110.0,1\n")
    with pytest.raises(InputError, match="older than revision 30"):
        read_network(tmp_path / "old.raw")


@pytest.mark.parametrize(("form", "column", "mvar"), [(2, "qcapn", 10), (1, "qrean", -10), (0, "qtotn", 10)])
def test_dgs_shunts_by_their_rating(form, column, mvar, edited):
    table = f"$$ElmShnt;ID(a:40);loc_name(a:40);fold_id(p);shtype(i);ushnm(r);{column}(r);ncapa(i)\n"
    rows = f"{table}30;Bank;2;{form};110;5;2\n$$StaCubic"
    network = read_network(edited(DGS, "$$StaCubic", rows, "23;Cub", "31;Cub;5;0;30\n23;Cub"))
    assert network.buses[2].shunt_mvar == pytest.approx(mvar)


def test_a_pandapower_2_impedance_follows_its_tap(tmp_path):
    net = pandapower.networks.example_simple()
    net.trafo[["tap_pos", "tap_dependent_impedance", "vk_percent_characteristic"]] = -3, True, 0
    content = json.loads(pandapower.to_json(net))
    curve = {"_class": "Characteristic", "_object": json.dumps({"x_vals": [-6, 0], "y_vals": [22, 18]})}
    content["_object"]["characteristic"] = {"_object": json.dumps({"index": [0], "data": [[curve]]})}
    (tmp_path / "curve.json").write_text(json.dumps(content))
    net.trafo[["tap_dependent_impedance", "vk_percent"]] = False, 20.0
    pandapower.to_json(net, str(tmp_path / "fixed.json"))
    assert read_network(tmp_path / "curve.json").branches == read_network(tmp_path / "fixed.json").branches


def test_units_that_share_a_bus_are_listed_one_by_one():
    assert lists_its_units(read_network(HERE / RAW))
    assert not lists_its_units(read_network(andes.get_case("wscc9/wscc9.raw")))
