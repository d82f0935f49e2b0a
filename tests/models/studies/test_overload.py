"""Sensitivities and overload plans, judged by pandapower's power flow and by a general optimiser."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pandapower
import pytest
from scipy.optimize import minimize

from models.grid.network import Branch, Bus, Generator, Load, Network
from models.grid.powerflow import solve
from models.studies.check import loading_percent
from models.studies.outages import parse_outages, single_outages
from models.studies.overload.study import relieve_overloads
from models.studies.result import Problem, Status, attempt, shed_by_bus, with_shedding
from models.studies.sensitivities import Sensitivities, bases_a, currents_pu, limits_pu
from models.studies.settings import StudySettings
from tests.models.studies.stressed import public_case, rerated
from tests.support import gridshed

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")


@pytest.fixture(scope="module", params=["case39", "case118"])
def case(request, tmp_path_factory):
    net, network = public_case(request.param, tmp_path_factory.mktemp("case"))
    # A unit at its Mvar limit is read with the set point that puts it there, and then holds that.
    pandapower.runpp(net, numba=False, lightsim2grid=False, enforce_q_lims=True, tolerance_mva=1e-10)
    net.gen.vm_pu = net.res_gen.vm_pu
    # The 118-bus case is published without ratings.
    return net, network if request.param == "case39" else rerated(network, 80)


def peer_branches(net, network):
    """pandapower's table and row for each of our branches, and its names for our from and to ends."""
    rows = [("line", x.Index, {x.from_bus: "from", x.to_bus: "to"}) for x in net.line.itertuples()]
    rows += [("trafo", x.Index, {x.hv_bus: "hv", x.lv_bus: "lv"}) for x in net.trafo.itertuples()]
    assert [set(ends) for *_, ends in rows] == [{b.from_bus, b.to_bus} for b in network.branches]
    pairs = zip(rows, network.branches, strict=True)
    return [(table, row, (ends[b.from_bus], ends[b.to_bus])) for (table, row, ends), b in pairs]


def peer_flow(net, network, shed):
    """Amperes at every from end and then every to end, and voltages, with these MW shed by bus."""
    whole = net.load[["p_mw", "q_mvar"]].copy()
    for bus, mw in shed.items():
        here = net.load.bus == bus
        net.load.loc[here, ["p_mw", "q_mvar"]] *= 1 - mw / net.load.p_mw[here].sum()
    pandapower.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
    net.load[["p_mw", "q_mvar"]] = whole
    results = {table: net[f"res_{table}"].to_dict() for table in ("line", "trafo")}
    places = peer_branches(net, network)
    ka = [results[table][f"i_{ends[side]}_ka"][row] for side in (0, 1) for table, row, ends in places]
    return 1000 * np.array(ka), net.res_bus.vm_pu.to_numpy().copy()


def our_flow(network, shed):
    flow = solve(with_shedding(network, {x.name: shed[x.bus] for x in network.loads if x.bus in shed}))
    return currents_pu(flow) * bases_a(network), np.abs(flow.voltage_pu)


@pytest.mark.parametrize("solver", ["ours", "pandapower"])
def test_sensitivities_match_finite_differences(case, solver):
    net, network = case
    loads = [load for load in network.loads if load.p_mw > 0]
    if solver == "pandapower":
        loads = loads[:: len(loads) // 7]  # its power flow is slow
    linear, ends = Sensitivities(solve(network), loads), np.arange(2 * len(network.branches))
    relief_a = linear.current_relief(ends) * bases_a(network)[:, None]
    gain_pu = linear.voltage_gain([bus.number for bus in network.buses])
    assert np.abs(relief_a).max() > 1 and gain_pu.max() > 1e-4
    for column, load in enumerate(loads):
        (less_a, less_pu), (more_a, more_pu) = (
            our_flow(network, {load.bus: mw}) if solver == "ours" else peer_flow(net, network, {load.bus: mw})
            for mw in (0.02, -0.02)
        )
        np.testing.assert_allclose(relief_a[:, column], (more_a - less_a) / 0.04, rtol=0.01, atol=1e-4)
        np.testing.assert_allclose(gain_pu[:, column], (less_pu - more_pu) / 0.04, rtol=0.01, atol=1e-8)


def test_the_order_of_buses_agrees_with_cuts_of_five_mw(case):
    _, network = case
    loads, flow = [load for load in network.loads if load.p_mw >= 5], solve(network)
    ends = np.argsort(-currents_pu(flow))[:20]
    predicted = 5 * Sensitivities(flow, loads).current_relief(ends) * bases_a(network)[ends, None]
    before_a = our_flow(network, {})[0]
    found = np.array([(before_a - our_flow(network, {x.bus: 5})[0])[ends] for x in loads]).T
    for by_line, by_flow in zip(predicted, found, strict=True):
        tie = 0.01 * np.abs(by_flow).max() + 0.05
        assert (np.diff(by_flow[np.argsort(by_line)]) > -tie).all()


def test_every_plan_ends_within_limits_by_pandapower(case):
    net, network = case
    limit_a, places, counts = limits_pu(network) * bases_a(network), peer_branches(net, network), Counter()
    for outage in single_outages(network)[:: 1 + len(network.buses) // 100]:
        result = attempt(relieve_overloads, problem := Problem(network, (outage,)))
        counts[result.status, bool(result.shed)] += 1
        if not result.shed:
            continue
        assert loading_percent(result.after, "current").max() <= 100
        if outage.kind == "branch":
            table, row, _ = places[outage.positions[0]]
        elif int(outage.name) != network.slack_bus:
            table, row = "gen", net.gen.bus == int(outage.name)
        else:
            continue  # pandapower does not move its slack
        shed = {bus["bus"]: bus["shed_mw"] for bus in shed_by_bus(problem, result)}
        net[table].loc[row, "in_service"] = False
        amperes = peer_flow(net, network, shed)[0]
        net[table].loc[row, "in_service"] = True
        # On a limit, not merely under it: nothing is shed for no reason.
        assert 0.999 < np.nanmax(amperes / limit_a) <= 1 + 1e-6, outage
    assert counts[Status.SOLVED, True] >= 3 and counts[Status.INFEASIBLE, False] >= 3


@pytest.mark.parametrize("case", ["case39"], indirect=True)
def test_one_linear_programme_falls_short_and_the_rounds_do_not(case):
    network = case[1]
    problem = Problem(network, parse_outages(network, ["25-26"]))
    result = relieve_overloads(problem)
    one_shot = result.figures["one_shot"]
    assert one_shot["max_loading_percent"] > 100.2 and one_shot["shed_mw"] < result.shed_mw - 5
    assert loading_percent(result.after, "current").max() <= 100

    lost, loads = problem.network(), [load for load in network.loads if load.p_mw > 0]
    whole_mw = np.array([load.p_mw for load in loads])

    def margin(shares):
        shed = {load.name: part for load, part in zip(loads, shares * whole_mw, strict=True)}
        return 100 - loading_percent(solve(with_shedding(lost, shed)), "current")

    least = minimize(
        lambda shares: shares @ whole_mw / 100,
        np.zeros(len(loads)),
        method="SLSQP",
        bounds=[(0, 1)] * len(loads),
        constraints={"type": "ineq", "fun": margin},
        options={"eps": 1e-5, "ftol": 1e-5},
    )
    assert least.success and result.shed_mw == pytest.approx(100 * least.fun, rel=0.005)


def triangle(*, kv=110.0, cross_mva=np.inf, plant_mw=0.0):
    """The slack feeds buses 2 and 3, which are joined. Bus 4 hangs on 3, and a plant on a spur at 5."""
    lines = {(1, 2): 70, (1, 3): np.inf, (2, 3): cross_mva, (3, 4): np.inf, (5, 3): 50}
    return Network(
        "triangle",
        50,
        1,
        tuple(Bus(number, kv) for number in range(1, 6)),
        tuple(Branch(*ends, 0.002, 0.03, rating_mva=mva) for ends, mva in lines.items()),
        (Generator(1, 0, 1.0, 300), Generator(5, plant_mw, 0.99, 100, in_service=plant_mw > 0)),
        (Load("town", 2, 80, 10), Load("works", 3, 40, 5), Load("pumps", 4, 40, 5), Load("mill", 1, 30, 5)),
    )


def study(network, *rules):
    return relieve_overloads(Problem(network, (), StudySettings(loads=rules)))


def test_interruptible_loads_go_first_only_where_they_help():
    assert set(study(triangle()).shed) == {"town"}
    cheap = [{"name": name, "interruptible": True} for name in ("pumps", "mill")]
    assert set(study(triangle(), *cheap).shed) == {"pumps"}


def test_protected_loads_stay_even_if_that_leaves_no_plan():
    assert "town" not in study(triangle(), {"name": "town", "protected": True}).shed
    assert study(triangle(), {"name": "town", "max_share": 0.1}).shed["town"] == pytest.approx(8)
    result = study(triangle(), *({"bus": bus, "protected": True} for bus in (2, 3, 4)))
    assert result.status is Status.INFEASIBLE and result.figures["unrelieved"][0]["cause"] == "protected"


def test_a_branch_that_the_shedding_overloads_joins_the_programme():
    result = study(triangle(cross_mva=3))
    cross = next(branch for branch in result.figures["overloads"] if branch["branch"] == "2-3")
    assert cross["before_percent"] < 100 and result.figures["one_shot"]["max_loading_percent"] > 150
    assert loading_percent(result.after, "current").max() <= 100 and len(result.shed) > 1


def test_a_line_that_carries_a_plants_output_is_named():
    result = study(triangle(plant_mw=60))
    assert result.status is Status.INFEASIBLE and not result.shed
    assert "5-3" in result.reason and "carries a plant's output (bus 5)" in result.reason


def test_a_file_without_base_voltages_or_ratings_is_still_studied():
    result = study(triangle(kv=0.0))
    assert result.shed == study(triangle()).shed and result.figures["overloads"][0]["limit_a"] is None
    unrated = tuple(replace(branch, rating_mva=np.inf) for branch in triangle().branches)
    assert "no branch has a rating" in " ".join(study(replace(triangle(), branches=unrated)).notes)


@pytest.mark.parametrize(("branch", "status", "code"), [("26-27", "solved", 0), ("21-22", "infeasible", 1)])
def test_the_command(branch, status, code):
    run = gridshed("study", "overload", "ieee39", "--out-branch", branch, "--json")
    result = json.loads(run.stdout)
    assert (run.returncode, result["status"], bool(result["loads"])) == (code, status, not code)
    assert result["overloads"][0]["before_a"] > result["overloads"][0]["limit_a"]
