from dataclasses import replace

import numpy as np
import pandapower.networks as cases
import pytest
from numpy.testing import assert_allclose

from models.grid.admittance import branch_admittance, bus_positions
from models.grid.ieee39.network import network
from models.grid.network import Branch, Bus, Generator, Load, Network
from models.grid.powerflow import Islanded, NotConverged, solve
from models.grid.topology import islands
from tests.models.peers import from_pandapower, pandapower_voltages

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pandapower")


def case118():
    net = cases.case118()
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    return net


def shifted():
    net = cases.case14()
    net.trafo["shift_degree"] = [5.0, -3.0, 8.0, 0.0, 0.0]
    net.shunt["p_mw"] = 2.0
    net.load["q_mvar"] *= 1.5
    return net


def without(grid, *ends):
    branches = tuple(replace(b, in_service=(b.from_bus, b.to_bus) not in ends) for b in grid.branches)
    return replace(grid, branches=branches)


@pytest.mark.parametrize("case", [cases.case39, case118, shifted])
def test_agrees_with_pandapower(case):
    net = case()
    grid = from_pandapower(net)
    held = []
    for q_limits in (False, True):
        flow = solve(grid, q_limits=q_limits)
        assert_allclose(flow.voltage_pu, pandapower_voltages(net, q_limits), atol=1e-8)
        assert_allclose(flow.generator_mw, [*net.res_ext_grid.p_mw, *net.res_gen.p_mw], atol=1e-4)
        assert_allclose(flow.generator_mvar, [*net.res_ext_grid.q_mvar, *net.res_gen.q_mvar], atol=1e-4)
        line, trafo = net.res_line, net.res_trafo
        start, end = flow.branch_mva()
        assert_allclose(start.real, [*line.p_from_mw, *trafo.p_hv_mw], atol=1e-4)
        assert_allclose(end.imag, [*line.q_to_mvar, *trafo.q_lv_mvar], atol=1e-4)
        held.append(len(grid.buses) - len(flow.free_magnitudes))
    assert held[1] < held[0], "no limit was reached, so limits went untested"


def test_the_built_in_case_is_case39():
    grid = network()
    assert_allclose(solve(grid).voltage_pu, pandapower_voltages(cases.case39()), atol=1e-8)
    assert [(load.name, load.p_mw) for load in grid.loads if load.bus == 4] == [
        (f"L4-{part}", 100) for part in range(1, 6)
    ]
    assert [plant.units for plant in grid.generators] == [5, 1, 5, 5, 5, 5, 5, 5, 5, 5]
    assert sum(plant.rating_mva for plant in grid.generators) == 17_100


def test_branch_matrices_give_the_flows():
    grid = without(from_pandapower(shifted()), (2, 3))
    flow = solve(grid)
    ends = zip(*((b.from_bus, b.to_bus) for b in grid.branches), strict=True)
    for matrix, buses, mva in zip(branch_admittance(grid), ends, flow.branch_mva(), strict=True):
        voltage = flow.voltage_pu[bus_positions(grid, buses)]
        assert_allclose(voltage * np.conj(matrix @ flow.voltage_pu) * grid.base_mva, mva, atol=1e-9)
        assert np.count_nonzero(mva == 0) == 1


def test_order_of_buses_does_not_matter():
    grid = network()
    assert_allclose(solve(replace(grid, buses=grid.buses[::-1])).voltage_pu[::-1], solve(grid).voltage_pu)


def test_generators_on_one_bus_share():
    grid = network()
    whole = solve(grid)
    first, slack, *rest = grid.generators
    plants = (
        replace(first, p_mw=100, min_mvar=0, max_mvar=100),
        Generator(31, 0, slack.voltage_pu, 100),
        replace(first, in_service=False),
        replace(first, p_mw=150, min_mvar=0, max_mvar=300),
        Generator(31, 0, slack.voltage_pu, 300),
    )
    flow = solve(replace(grid, generators=(*plants, *rest)))
    mw, (mvar, slack_mvar) = whole.generator_mw[1] / 4, whole.generator_mvar[:2] / 4
    assert_allclose(flow.generator_mw[:5], [100, mw, 0, 150, 3 * mw])
    assert_allclose(flow.generator_mvar[:5], [mvar, slack_mvar, 0, 3 * mvar, 3 * slack_mvar])


def test_a_generator_regulates_again_once_its_neighbour_stops_fighting_it():
    plants = (
        Generator(1, 0, 1.0, 100),
        Generator(2, 0, 1.05, 100, max_mvar=10),
        Generator(3, 0, 1.0, 100, min_mvar=-50),
    )
    lines = (Branch(1, 2, 0, 0.1), Branch(2, 3, 0, 0.02))
    grid = Network("three", 50, 1, tuple(Bus(n, 110) for n in (1, 2, 3)), lines, plants, ())
    assert solve(grid).generator_mvar[2] < -50
    flow = solve(grid, q_limits=True)
    assert flow.generator_mvar[1] == pytest.approx(10)
    assert abs(flow.voltage_pu[2]) == pytest.approx(1.0)
    assert -50 < flow.generator_mvar[2] < 0


def test_an_island_is_named():
    grid = without(network(), (16, 19))
    assert islands(grid)[1:] == ({19, 20, 33, 34},)
    with pytest.raises(Islanded, match="bus 20, 33, 34"):
        solve(grid)


def test_an_empty_bus_that_is_cut_off_is_dead():
    grid = network()
    flow = solve(replace(grid, buses=(Bus(99, 345), *grid.buses)))
    assert_allclose(flow.voltage_pu, [0, *solve(grid).voltage_pu])


@pytest.mark.parametrize("mw", [5000, 1e12, float("nan")])
def test_an_impossible_load_does_not_converge(mw):
    grid = network()
    with pytest.raises(NotConverged):
        solve(replace(grid, loads=(*grid.loads, Load("smelter", 12, mw, mw))))


def test_the_slack_needs_a_generator():
    with pytest.raises(NotConverged, match="slack bus 4 has no generator"):
        solve(replace(network(), slack_bus=4))
