"""The dispatch study against published figures, pandapower, and cases small enough to enumerate."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from models.grid.case import load_case, load_network
from models.grid.network import Branch, Bus, Cost, Generator, Load, Network
from models.grid.powerflow import solve
from models.studies.dispatch.build import build
from models.studies.dispatch.confirm import confirm
from models.studies.dispatch.repair import repair
from models.studies.dispatch.settings_check import check_dispatch
from models.studies.dispatch.study import secure_dispatch
from models.studies.dispatch.units import Window
from models.studies.outages import parse_outages
from models.studies.result import Problem, Status, attempt
from models.studies.settings import StudySettings
from models.studies.settings_file import read_study
from tests.support import ROOT, gridshed
from userfiles.errors import InputError

EXAMPLES = ROOT / "examples" / "studies"


def example(name, *branches, study=None, generators=(), top=None, **changes):
    network, _ = load_network(EXAMPLES / f"{name}.m", 60)
    file, settings = EXAMPLES / f"{study or name}.yaml", {"dispatch": {}}
    if file.exists():
        settings = read_study(file, network)[1].model_dump()
    settings["dispatch"] |= changes
    outages = parse_outages(network, branches, generators)
    return Problem(network, outages, StudySettings.model_validate(settings | (top or {})))


def at(problem, *outputs_mw):
    """The confirmed states of a fixed dispatch."""
    model = build(problem)
    plan = model.start.copy()
    plan[:, : len(outputs_mw[0])] = outputs_mw
    return confirm(model, plan)


def outputs(result):
    return np.array([[unit["mw"] for unit in state["generators"]] for state in result.figures["states"]])


def one_town(demand_mw, plants, **dispatch):
    """Lossless, with every plant at the slack bus: (min_mw, max_mw, polynomial), the first the largest."""
    units = tuple(
        Generator(1, low, 1.0, high, str(k), min_mw=low, max_mw=high, cost=Cost(terms))
        for k, (low, high, terms) in enumerate(plants, 1)
    )
    buses, line = (Bus(1, 230), Bus(2, 230)), Branch(1, 2, 0, 0.005)
    network = Network("town", 60, 1, buses, (line,), units, (Load("L2", 2, demand_mw, 0),))
    return Problem(network, (), StudySettings.model_validate({"dispatch": dispatch}))


def test_five_buses_shed_the_least_possible():
    result = secure_dispatch(example("dispatch5", "1-2", "2-3"))
    assert result.shed_mw == pytest.approx(1.45, abs=0.01)
    assert result.shed == pytest.approx({"L2": 0.29, "L5": 1.16}, abs=0.01)
    assert outputs(result)[0] == pytest.approx([146.44, 115.0], abs=0.02)


@pytest.mark.parametrize("seed", [11, 12])
@pytest.mark.parametrize(
    ("name", "outages", "published"),
    [("dispatch9", (), -2314.96), ("dispatch9", ("5-7",), -4582.4), ("dispatch39", (), 60948)],
)
def test_published_costs(name, outages, published, seed):
    result = secure_dispatch(example(name, *outages), seed=seed)
    assert result.status is Status.SOLVED
    assert result.figures["cost"] == pytest.approx(published, rel=5e-4)
    assert not any(state["advisories"] or state["shed_mw"] for state in result.figures["states"])


@pytest.mark.parametrize(
    ("intact", "corrected", "losses_mw", "costs"),
    [
        ((83.10, 141.33, 85.63), (134.15, 106.32, 70.63), (3.54, 4.60), (-2313.5, -2268.9)),
        ((173.44, 0, 136.64), (195.18, 0, 115.37), (3.57, 4.04), (-2225.3, -2207.3)),
        ((173.64, 0, 136.44), (199.38, 0, 111.26), (3.57, 4.13), (-2225.2, -2203.6)),
        ((110.83, 199.87, 0), (133.01, 180.66, 0), (4.19, 7.16), (-2293.6, -2244.1)),
        ((70.64, 164.49, 75.50), (122.69, 141.37, 48.62), (4.11, 6.17), (-2314.9, -2261.1)),
        ((87.18, 136.02, 86.72), (138.09, 101.02, 71.72), (3.41, 4.31), (-2312.6, -2269.2)),
        ((68.38, 161.27, 81.02), (134.15, 106.32, 70.63), (4.16, 4.60), (-2314.96, -2268.9)),
    ],
)
def test_published_nine_bus_states(intact, corrected, losses_mw, costs):
    states = at(example("dispatch9", "5-7"), intact, corrected)
    assert [s.flow.generator_mw.sum() - 306.51 for s in states] == pytest.approx(losses_mw, abs=0.03)
    assert [s.cost for s in states] == pytest.approx(costs, abs=0.3)


@pytest.mark.parametrize(
    ("outage", "dispatch_mw", "loss_mw", "cost"),
    [
        ((), (238.4, 556.0, 642.8, 624.1, 501.3, 664.9, 561.1, 529.3, 834.5, 988.6), 43.5, 60948),
        (("26-27",), (124.3, 650, 643.6, 742.4, 647.5, 750, 70.1, 637.6, 753.8, 1139.3), 61.0, 64789),
        (("26-27",), (292.7, 650, 619.4, 632.8, 532.2, 738.1, 609.3, 474.1, 607.5, 982.8), 41.3, 61687),
        (("16-17",), (286.3, 617.4, 765.1, 549.6, 482.4, 484.8, 707, 508.9, 775, 962.2), 41.3, 61788),
        (("16-17",), (389, 650, 596.4, 532.4, 489.5, 537.3, 461.9, 700, 735.4, 1044.7), 39.0, 62210),
    ],
)
def test_published_39_bus_states(outage, dispatch_mw, loss_mw, cost):
    state = at(example("dispatch39", *outage), dispatch_mw)[-1]
    assert state.flow.generator_mw.sum() - 6098.1 == pytest.approx(loss_mw, abs=0.1)
    assert state.cost == pytest.approx(cost, rel=2e-4)


def test_the_published_secure_dispatch_breaks_the_slack_ramp():
    _, corrected = at(example("dispatch9", "5-7"), (83.10, 141.33, 85.63), (134.15, 106.32, 70.63))
    ramp = corrected.violations[0]
    assert (ramp.kind, ramp.element) == ("ramp", "generator 1")
    assert ramp.excess == pytest.approx(1.05, abs=0.03)


def test_toll_and_its_split():
    (state,) = at(example("dispatch9", study="dispatch9-tolls"), (173.64, 0, 136.44))
    assert state.costs["toll"] == pytest.approx(550.0, abs=0.1)
    assert state.tolls == pytest.approx([269.6, 0, 280.4], abs=0.2)


def test_toll_as_a_share_of_cost():
    """A unit's own transformer carries its power and no other's."""
    (state,) = at(example("dispatch9", branches=[{"branch": "2-7", "toll_cost_share": 0.1}]), (60, 160, 90))
    assert state.tolls == pytest.approx([0, 0.1 * (0.000876 * 160**2 + 12.001 * 160), 0], abs=1e-6)
    assert state.costs["toll"] == pytest.approx(state.tolls.sum())


def test_tolls_switch_a_unit_off():
    result = secure_dispatch(example("dispatch9", "5-7", study="dispatch9-tolls"))
    assert result.figures["cost"] <= -3353.8
    assert not result.figures["states"][0]["generators"][1]["on"]


def test_batch_flows_are_the_ordinary_ones():
    controls = {"taps": [{"branch": "3-9"}], "shunts": [{"name": "C", "bus": 5, "mvar": 30, "steps": 3}]}
    state = build(example("dispatch9", "5-7", top=controls, units=[])).states[1]
    block = state.on_grid(np.random.default_rng(1).uniform(state.low, state.high, (8, len(state.low))))
    block[:, 1:3] = [[80, 90], [0, 120]] * 4
    on = state.running(block)
    flows = state.solve(block, on)
    assert flows.converged.all()
    for row in range(8):
        flow = solve(state.operated(block[row], on[row]))
        assert flows.voltage_pu[row] == pytest.approx(flow.voltage_pu, abs=1e-8)
        assert block[row, :3] == pytest.approx(flow.generator_mw, abs=1e-6)
    block[0, 1] = 1e4
    assert state.solve(block, on).converged.tolist() == [False] + [True] * 7


def test_repair_keeps_windows_and_balance():
    rng = np.random.default_rng(2)
    low, stoppable = rng.uniform(5, 20, (500, 6)), rng.random((500, 6)) < 0.7
    high, startable = low + rng.uniform(60, 100, low.shape), ~stoppable | (rng.random(low.shape) < 0.8)
    demand = rng.uniform((low * ~stoppable).sum(axis=1) + 20, (high * startable).sum(axis=1))
    wish = rng.uniform(-50, 150, low.shape)
    repaired = repair(wish, low[0], Window(low, high, startable, stoppable), demand, rng)
    on = repaired > 0
    assert (on <= startable).all()
    assert (on | stoppable).all()
    assert repaired == pytest.approx(repaired.clip(low, high) * on)
    assert repaired.sum(axis=1) == pytest.approx(demand)


def test_valve_points_against_enumeration():
    plants = [(100, 500, (240, 7, 0.007)), (50, 200, (200, 10, 0.0095)), (80, 300, (220, 8.5, 0.009))]
    ripples = [(100, 0.0545), (80, 0.0825), (80, 0.071)]
    units = [
        {"generator": f"1:{k}", "valve_points": {"d": d, "e": e}, "must_run": True}
        for k, (d, e) in enumerate(ripples, 1)
    ]
    second, third = np.meshgrid(np.arange(50, 200.1, 0.25), np.arange(80, 300.1, 0.25))
    each = zip((800 - second - third, second, third), plants, ripples, strict=True)
    costs = sum(
        np.where(mw <= high, np.polyval(terms[::-1], mw) + abs(d * np.sin(e * (low - mw))), np.inf)
        for mw, (low, high, terms), (d, e) in each
    )
    result = secure_dispatch(one_town(800, plants, units=units))
    assert result.figures["cost"] == pytest.approx(costs.min(), rel=5e-4)


@pytest.mark.parametrize(
    ("rule", "expected_mw"),
    [
        ({}, [0, 50, 0, 50]),
        ({"min_on_periods": 3}, [0, 50, 20, 50]),
        ({"min_off_periods": 2}, [0, 50, 20, 50]),
        ({"start_cost": 500}, [0, 50, 20, 50]),
        ({"ramp_start_mw": 30}, [20, 50, 20, 50]),
        ({"ramp_down_mw": 10, "ramp_stop_mw": 25}, [0, 50, 40, 50]),
    ],
)
def test_a_dear_unit_runs_only_when_it_must(rule, expected_mw):
    units = [{"generator": "1:2", "initial_mw": 0, **rule}]
    problem = one_town(
        100, [(10, 100, (0, 10)), (20, 80, (0, 30))], units=units, periods=[0.8, 1.5, 0.9, 1.5], iterations=10
    )
    result = secure_dispatch(problem)
    assert outputs(result)[:, 1] == pytest.approx(expected_mw, abs=0.01)


def test_too_early_a_start_is_infeasible_and_has_no_plan():
    units = [{"generator": "1:2", "initial_mw": 0, "initial_periods": 1, "min_off_periods": 2}]
    result = secure_dispatch(one_town(150, [(10, 100, (0, 10)), (20, 80, (0, 30))], units=units))
    assert result.status is Status.INFEASIBLE
    assert result.violations[0].excess == pytest.approx(50, abs=0.01)
    assert "states" not in result.figures


def test_taps_and_shunts_against_enumeration():
    controls = {
        "taps": [{"branch": "1-4", "min_ratio": 0.95, "max_ratio": 1.05, "step": 0.025}],
        "shunts": [{"name": "C", "bus": 5, "mvar": 60, "steps": 3}],
    }
    problem = example("dispatch9", top=controls, voltage_term=True)
    result = secure_dispatch(problem)
    state, model = result.figures["states"][0], build(problem)
    grid = list(itertools.product([0.95, 0.975, 1, 1.025, 1.05], [0, 20, 40, 60]))
    costs = [confirm(model, np.array([[*outputs(result)[0], 0, 0, 0, *pair]]))[0].cost for pair in grid]
    assert (state["taps"][0]["ratio"], state["shunts"][0]["mvar"]) == pytest.approx(grid[np.argmin(costs)])
    deviation_pu = abs(1 - abs(result.after.voltage_pu[3:])).sum()
    assert state["costs"]["voltage"] == pytest.approx(
        abs(state["cost"] - state["costs"]["voltage"]) * deviation_pu
    )


def test_other_limits_are_reported_or_enforced():
    problem = example("dispatch9", "5-7")
    buses = tuple(replace(bus, min_pu=0.96) for bus in problem.intact.buses)
    loose = secure_dispatch(replace(problem, intact=replace(problem.intact, buses=buses)))
    assert [each["element"] for each in loose.figures["states"][1]["advisories"]] == ["bus 5"]
    problem = example("dispatch9", "5-7", enforce=["voltage", "mva", "reactive"])
    strict = secure_dispatch(replace(problem, intact=replace(problem.intact, buses=buses)))
    assert abs(strict.after.voltage_pu).min() == pytest.approx(0.96, abs=1e-4)
    assert strict.figures["cost"] > loose.figures["cost"]


@pytest.mark.parametrize(
    ("section", "status"),
    [
        ({}, Status.INFEASIBLE),
        ({"ratings_in": "mw"}, Status.SOLVED),
        ({"branches": [{"branch": "1-2", "normal_mw": 90}]}, Status.SOLVED),
        ({"branches": [{"branch": "1-2", "emergency_mw": 90}]}, Status.INFEASIBLE),
        ({"ratings_in": "mw", "enforce": ["mva"]}, Status.INFEASIBLE),
    ],
)
def test_a_rating_is_mva_unless_the_study_file_says_mw(section, status):
    problem = one_town(80, [(0, 200, (0, 10))], iterations=2, **section)
    line = replace(problem.intact.branches[0], rating_mva=90)
    network = replace(problem.intact, branches=(line,), loads=(Load("L2", 2, 80, 60),))
    result = secure_dispatch(replace(problem, intact=network))
    assert result.status is status
    (broken,) = result.advisories if status is Status.SOLVED else result.violations
    assert (broken.kind, broken.value) == ("loading", pytest.approx(111.4, abs=0.1))


def test_a_large_grid_is_refused():
    problem = one_town(80, [(0, 200, (0, 10))])
    network = replace(problem.intact, buses=tuple(Bus(number, 230) for number in range(1, 302)))
    with pytest.raises(InputError, match=r"301 buses.*at most 300"):
        secure_dispatch(replace(problem, intact=network))


def test_the_angle_limit_moves_the_dispatch():
    dynamics = load_case(EXAMPLES / "dispatch9.m", nominal_hz=60).dynamics
    common = {"faults": [{"bus": 7, "clear_s": 0.083, "open": ["5-7"]}], "particles": 6, "iterations": 5}
    common["units"] = [{"generator": str(bus), "must_run": True} for bus in (2, 3)]
    free = secure_dispatch(example("dispatch9", **common), dynamics=dynamics)
    limit_deg = free.figures["states"][0]["rotor_spread_deg"]["fault at bus 7"] - 15
    held = secure_dispatch(example("dispatch9", max_angle_deg=limit_deg, **common), dynamics=dynamics)
    assert held.figures["states"][0]["rotor_spread_deg"]["fault at bus 7"] == pytest.approx(
        limit_deg, abs=0.1
    )
    assert held.figures["cost"] > free.figures["cost"]
    never = example("dispatch9", max_angle_deg=1, polish=False, **common)
    assert secure_dispatch(never, dynamics=dynamics).violations[0].kind == "rotor_angle"


def test_ranking_picks_the_outage_that_overloads():
    result = secure_dispatch(example("dispatch5"), worst=1)
    assert result.figures["ranking"][0] == {
        "outage": "branch 1-2",
        "index": pytest.approx((246.45 / 110) ** 2 / 2),
    }
    assert result.shed_mw == pytest.approx(1.45, abs=0.01)


def test_islands_and_the_loss_of_the_slack():
    assert attempt(secure_dispatch, example("dispatch9", "2-7")).status is Status.ISLANDED
    result = secure_dispatch(example("dispatch9", generators=["1"]))
    intact, corrected = outputs(result)
    assert corrected[0] == 0
    assert (corrected[1:] - intact[1:] <= 35.001).all()


def test_whole_feeders(tmp_path):
    feeders = "".join(f"  - {{name: F{bus}{k}, bus: {bus}, mw: {k}}}\n" for bus in (2, 5) for k in (1, 2))
    (tmp_path / "s.yaml").write_text((EXAMPLES / "dispatch5.yaml").read_text() + "feeders:\n" + feeders)
    network, settings = read_study(tmp_path / "s.yaml", example("dispatch5").intact)
    result = secure_dispatch(Problem(network, parse_outages(network, ["1-2"]), settings), whole_feeders=True)
    assert 1.45 <= result.shed_mw <= 3
    assert all(mw == int(name[-1]) for name, mw in result.shed.items())


def test_every_mistake_in_the_study_file_has_its_line(tmp_path):
    (tmp_path / "s.yaml").write_text(
        "dispatch:\n  units:\n  - {generator: 4}\n  - {generator: 2, min_mw: 999}\n  - {generator: 2}\n"
        "  faults:\n  - {bus: 77, clear_s: 0.1, open: [1-9]}\n"
    )
    with pytest.raises(InputError) as caught:
        check_dispatch(tmp_path / "s.yaml", example("dispatch9").intact)
    assert [problem.line for problem in caught.value.problems] == [3, 4, 5, 7, 7]


def test_the_command_on_a_file_alone_agrees_with_pandapower(tmp_path):
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case9()
    pandapower.to_json(net, str(tmp_path / "case9.json"))
    done = gridshed("study", "dispatch", tmp_path / "case9.json", "--json", "--seed", 3)
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["status"], answer["shed_mw"], answer["loads"]) == (0, "solved", 0, [])
    assert done.stderr.count("Swarm: ") == 10
    net.bus.loc[net.gen.bus, ["min_vm_pu", "max_vm_pu"]] = 0.99999, 1.00001  # we keep the setpoints
    pandapower.runopp(net, numba=False)
    assert answer["cost"] == pytest.approx(net.res_cost, rel=1e-4)


def test_a_seed_repeats_even_unpolished():
    problem = example("dispatch9", "5-7", polish=False, iterations=8)
    first, again, other = (secure_dispatch(problem, seed=seed).figures["cost"] for seed in (1, 1, 2))
    assert first == again != other
