"""Each reader's power flow beside that of a program that we did not write."""

from pathlib import Path

import andes
import numpy as np
import pandapower
import pandapower.networks
import pypowsybl
import pytest
from pandapower.converter.matpower import from_mpc, to_mpc

from models.grid.case import load_network
from models.grid.formats import read_network
from models.grid.formats.draft import Draft
from models.grid.formats.finish import finish
from models.grid.formats.powsybl import read_through_powsybl
from models.grid.network import Kind
from models.grid.powerflow import solve

HERE = Path(__file__).parent


def voltages(network):
    return dict(zip((bus.number for bus in network.buses), solve(network).voltage_pu, strict=True))


def assert_same(ours, theirs, tolerance_pu):
    """Apart from the choice of zero angle."""
    ours, theirs = np.array([ours[bus] for bus in theirs]), np.array(list(theirs.values()))
    turn = np.exp(1j * np.angle(theirs[0] / ours[0]))
    assert np.abs(ours * turn - theirs).max() < tolerance_pu


def pandapower_voltages(net, offset=0, limits=True):
    pandapower.runpp(
        net, numba=False, lightsim2grid=False, tolerance_mva=1e-8, init="dc", enforce_q_lims=limits
    )
    rows = net.res_bus.dropna().itertuples()
    return {row.Index + offset: row.vm_pu * np.exp(1j * np.radians(row.va_degree)) for row in rows}


def powsybl_voltages(peer, slack_bus_id, limits=False):
    """By the id of each bus, with the slack where we have it."""
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=limits,
        read_slack_bus=False,
        voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": slack_bus_id,
            "newtonRaphsonConvEpsPerEq": "1e-9",
        },
    )
    assert pypowsybl.loadflow.run_ac(peer, parameters)[0].status.name == "CONVERGED"
    kv = peer.get_voltage_levels().nominal_v
    return {
        row.Index: row.v_mag / kv[row.voltage_level_id] * np.exp(1j * np.radians(row.v_angle))
        for row in peer.get_bus_breaker_view_buses().dropna(subset="v_mag").itertuples()
    }


def at_set_points(path):
    """As a study reads it: like ANDES, with no Mvar limits."""
    return load_network(path)[0]


@pytest.mark.parametrize(
    ("name", "read"),
    [
        *((name, read_network) for name in ("kundur/kundur.raw", "npcc/npcc.raw", "wecc/wecc.raw")),
        ("matpower/case5.m", read_network),
        ("matpower/case300.m", at_set_points),
    ],
)
def test_power_flow_equals_that_of_andes(name, read):
    peer = andes.load(andes.get_case(name), no_output=True, default_config=True, setup=False)
    peer.PQ.config.pq2z, peer.PFlow.config.tol = 0, 1e-8
    peer.setup()
    assert peer.PFlow.run()
    theirs = dict(zip(peer.Bus.idx.v, peer.Bus.v.v * np.exp(1j * peer.Bus.a.v), strict=True))
    assert_same(voltages(read(andes.get_case(name))), theirs, 1e-5)


@pytest.mark.parametrize(
    ("path", "live_buses"), [(HERE / "features.raw", 6), (andes.get_case("nordic44/N44_BC.raw"), 44)]
)
def test_raw_transformers_shunts_and_remote_control_equal_those_of_pypowsybl(path, live_buses):
    network, peer = read_network(path), pypowsybl.network.load(path)
    theirs = powsybl_voltages(peer, peer.get_bus_breaker_view_buses().bus_id[f"B{network.slack_bus}"])
    theirs = {int(key[1:]): voltage for key, voltage in theirs.items()}
    assert len(theirs) == live_buses
    assert_same(voltages(network), theirs, 1e-6)


def test_raw_revision_35_as_pypowsybl_writes_it(tmp_path):
    peer = pypowsybl.network.create_ieee14()
    peer.save(tmp_path / "case.raw", "PSS/E")
    network = read_network(tmp_path / "case.raw")
    theirs = powsybl_voltages(peer, "VL1_0")
    ours = sorted(map(abs, voltages(network).values()))
    assert ours == pytest.approx(sorted(map(abs, theirs.values())), abs=1e-5)


@pytest.mark.parametrize("name", ["case2869pegase", "example_simple", "example_multivoltage"])
def test_pandapower_files(name, tmp_path):
    net = getattr(pandapower.networks, name)()
    net.xward["in_service"] = False
    if name == "example_simple":
        net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0, 70.0
        net.sgen["bus"] = 5  # pandapower would apply the load's shares to it too
    if name == "case2869pegase":  # saved as pandapower solves by default: without limits
        pandapower_voltages(net, limits=False)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    network = read_network(tmp_path / "net.json")
    assert network.nominal_hz == net.f_hz
    # The examples have couplers, which pandapower fuses and we keep as small impedances.
    assert_same(
        voltages(network),
        pandapower_voltages(net, limits="example" in name),
        1e-4 if "example" in name else 1e-7,
    )


def test_matpower_files(tmp_path):
    source = andes.get_case("matpower/case14.m")
    net = pandapower.networks.case14()
    assert_same(voltages(read_network(source)), pandapower_voltages(net, offset=1), 1e-6)
    to_mpc(pandapower.networks.case39(), str(tmp_path / "case.mat"), init="flat")
    theirs = pandapower_voltages(from_mpc(str(tmp_path / "case.mat")), offset=1)
    assert_same(voltages(read_network(tmp_path / "case.mat", 50)), theirs, 1e-7)


def assert_same_as_powsybl(network, peer):
    names = peer.get_bus_breaker_view_buses()
    ours = {bus.name: voltage for bus, voltage in zip(network.buses, solve(network).voltage_pu, strict=True)}
    slack = next(bus.name for bus in network.buses if bus.number == network.slack_bus)
    theirs = powsybl_voltages(peer, names[names.name == slack].bus_id.iloc[0])
    assert_same(ours, {names.name[key]: voltage for key, voltage in theirs.items()}, 1e-6)


@pytest.mark.parametrize("name", ["ieee14", "eurostag_tutorial_example1_network"])
def test_cgmes(name, tmp_path):
    getattr(pypowsybl.network, f"create_{name}")().save(tmp_path / "model.zip", "CGMES")
    network = read_network(tmp_path / "model.zip")
    assert network.nominal_hz == 50
    assert_same_as_powsybl(network, pypowsybl.network.load(tmp_path / "model.zip"))


def test_boundary_lines_three_windings_and_phase_shifters():
    """The bundled CGMES test grid lacks its boundary set when exported, so it goes by pypowsybl's format."""
    peer, draft = pypowsybl.network.create_micro_grid_be_network(), Draft(Path("micro"), None)
    read_through_powsybl(draft, "micro.xiidm", peer.save_to_string().encode())
    assert_same_as_powsybl(finish(draft, skip_unsupported=False, keep_ratings=True), peer)


def test_hvdc_in_cgmes(tmp_path):
    pypowsybl.network.create_four_substations_node_breaker_network().save(tmp_path / "dc.zip", "CGMES")
    peer = pypowsybl.network.load(tmp_path / "dc.zip")
    pypowsybl.loadflow.run_ac(peer)
    drawn_mw = [*peer.get_vsc_converter_stations()["p"], *peer.get_lcc_converter_stations()["p"]]
    units = read_network(tmp_path / "dc.zip").generators
    assert sorted(-unit.p_mw for unit in units if unit.kind is Kind.LINK) == pytest.approx(
        sorted(drawn_mw), abs=0.01
    )
    assert [unit.max_mvar for unit in units if unit.kind is Kind.COMPENSATOR] == [pytest.approx(8000)]


@pytest.mark.parametrize("mw", [40, -40])
def test_hvdc_in_pandapower(tmp_path, mw):
    peer = pandapower.networks.case9()
    pandapower.create_dcline(peer, 4, 8, mw, 2.0, 0.5, 1.0, 0.98)
    pandapower.to_json(peer, str(tmp_path / "dc.json"))
    pandapower.runpp(peer, numba=False)
    voltage = solve(read_network(tmp_path / "dc.json")).voltage_pu
    assert np.angle(voltage, deg=True) == pytest.approx(peer.res_bus["va_degree"].to_numpy(), abs=1e-4)


def test_hvdc_in_matpower(tmp_path):
    line = "mpc.dcline = [10 20 1 30 0 0 0 1.0 1.0 0 99 -5 -5 -20 20 1 0.01];\nmpc.bus_name"
    (tmp_path / "dc.m").write_text((HERE / "three_buses.m").read_text().replace("mpc.bus_name", line))
    ends = [unit for unit in read_network(tmp_path / "dc.m").generators if unit.kind is Kind.LINK]
    assert [(end.bus, end.max_mw, end.max_mvar) for end in ends] == [(10, -30, -5), (20, 28.7, 20)]


def test_dgs():
    network, peer = read_network(HERE / "three_buses.dgs"), pypowsybl.network.load(HERE / "three_buses.dgs")
    theirs = powsybl_voltages(peer, peer.get_generators().bus_id["G1"])
    assert_same(voltages(network), dict(zip((11, 22, 33), theirs.values(), strict=True)), 1e-6)
    assert network.nominal_hz == 50
    assert [(unit.bus, unit.id, unit.rating_mva) for unit in network.generators] == [(11, "G1", 140)]
    assert {load.name: load.p_mw for load in network.loads} == {"Südstadt": 80, "Solar": -10}
