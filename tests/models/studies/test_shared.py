"""What the studies share: outages, the study file, rounding, screening and the command's outputs."""

import json
import random
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import pytest
from typer.testing import CliRunner

from controller.cli import app
from models.grid.case import load_network
from models.grid.powerflow import Islanded
from models.studies.check import power_flow, violations
from models.studies.outages import apply_outages, parse_outages, single_outages
from models.studies.result import Problem, Result, Status, attempt, with_shedding
from models.studies.rounding import rounded
from models.studies.screening import further_outages, screen
from models.studies.settings_file import read_study
from models.studies.undervoltage.study import EVERY_LIMIT, least_cost_shedding
from tests.support import ROOT
from userfiles.errors import InputError

CASE, STUDY = (ROOT / "examples/studies" / name for name in ("five_bus.m", "five_bus.yaml"))
FIVE, _ = load_network(CASE)


def problem_of(folder, text):
    (path := folder / "study.yaml").write_text(text)
    network, settings = read_study(path, FIVE)
    return Problem(network, (), settings)


def feeders(*sizes):
    return "feeders:\n" + "".join(f"  - {{name: F{k}, bus: 1, mw: {mw}}}\n" for k, mw in enumerate(sizes))


def command(*arguments):
    return CliRunner().invoke(app, ["study", "undervoltage", *map(str, arguments)], catch_exceptions=False)


def test_an_outage_is_the_same_however_it_is_typed():
    assert len(parse_outages(FIVE, ["1-2", "2-1", " 1 \u2013 2 : 1"], ["4", "4:1"], ["1", "1:L1"])) == 3


def test_parallel_circuits_must_be_told_apart():
    network = replace(FIVE, branches=(*FIVE.branches, replace(FIVE.branches[0], circuit="B")))
    with pytest.raises(InputError, match="parallel circuits; name one of 1-2:1, 1-2:B"):
        parse_outages(network, ["1-2"])
    after = apply_outages(network, parse_outages(network, ["1-2:B"]))
    assert [branch.in_service for branch in after.branches] == [True] * 5 + [False]


def test_any_name_is_an_outage_or_a_message():
    draw, found = random.Random(7), 0
    for _ in range(3000):
        text = "".join(draw.choices("1234-: L\u00b2\n", k=draw.randint(0, 5)))
        for kind in ("branches", "generators", "loads"):
            with suppress(InputError):
                found += len(parse_outages(FIVE, **{kind: [text]}))
    assert found > 100


def test_an_empty_bus_may_be_cut_off_but_a_used_one_is_an_island():
    apply_outages(FIVE, parse_outages(FIVE, ["2-4"], ["4"]))
    with pytest.raises(Islanded) as error:
        apply_outages(FIVE, parse_outages(FIVE, ["1-2", "1-3"]))
    assert error.value.buses == (1,)


def test_another_unit_takes_over_from_a_lost_slack():
    assert apply_outages(FIVE, parse_outages(FIVE, generators=["5"])).slack_bus == 4


def test_only_a_solved_result_carries_a_plan():
    with pytest.raises(ValueError, match="cannot carry a plan"):
        Result(Status.INFEASIBLE, shed={"L1": 1.0})


def test_feeders_divide_a_load_and_take_their_terms():
    network, settings = read_study(STUDY, FIVE)
    assert sum(complex(x.p_mw, x.q_mvar) for x in network.loads) == pytest.approx(730 + 310j)
    terms = {
        x.name: (t.max_mw, t.cost_per_mwh)
        for x, t in zip(network.loads, settings.terms(network), strict=True)
    }
    assert (terms["Hospital"][0], terms["rest of bus 1"][0]) == (0, 0)
    assert (terms["Pumps"], terms["L3"]) == ((6, 153.3), (370, 2500))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 2", "newer than this program"),
        ("loads:\n  - {bus: 4}", r"yaml:2: loads\[0\].bus: five_bus has no load at bus 4"),
        ("loads: [{name: l1}]", "did you mean 'L1'"),
        ("loads:\n  - {bus: 1}\n  - {bus: 1}", "repeats the entry on line 2"),
        ("voltages: [{min_pu: 1.2}]", "above 1.2 pu and below 1.1 pu"),
        ("voltages: [{kv: 230, min_pu: 0.95}]", "matches no bus"),
        ("taps: [{branch: 1-5}]", "no branch in service from bus 1 to 5"),
        ("shunts: [{name: C, bus: 9, mvar: 5}]", "no bus 9"),
        (feeders(100, 100), "add up to 200 MW, but its load is 160 MW"),
        ("feeders: [{name: L2, bus: 1, mw: 5}]", "also names another"),
    ],
)
def test_a_wrong_study_file_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        problem_of(tmp_path, text)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_finds_the_best_of_all_choices(tmp_path, seed):
    draw = random.Random(seed)
    problem = problem_of(tmp_path, feeders(*(round(draw.uniform(3, 20), 1) for _ in range(6))))
    sizes = [(load.name, load.p_mw) for load in problem.intact.loads if load.name.startswith("F")]
    choices = sorted(
        (dict(c) for n in range(7) for c in combinations(sizes, n)), key=lambda c: sum(c.values())
    )
    flows = ((c, power_flow(with_shedding(problem.intact, c), EVERY_LIMIT)) for c in choices)
    best = next(choice for choice, flow in flows if not violations(flow, EVERY_LIMIT))
    result = rounded(least_cost_shedding, problem)
    assert result.shed.items() <= set(sizes)
    assert result.shed_mw == pytest.approx(sum(best.values()), rel=0.01)


def test_rounding_swaps_a_feeder_that_does_not_help(tmp_path):
    # The cheapest cover is a feeder that exports Mvar: losing it lowers the voltage.
    text = feeders(30) + "  - {name: Cable, bus: 1, mw: 18, mvar: -10}\n"
    result = rounded(least_cost_shedding, problem_of(tmp_path, text))
    assert (result.shed, result.violations) == ({"F0": 30}, ())
    assert "chosen again" in result.notes[-1]


def test_rounding_says_when_it_cannot():
    result = rounded(least_cost_shedding, Problem(FIVE))  # all 160 MW of bus 1 would send voltages too high
    assert (result.status, result.shed) == (Status.INFEASIBLE, {})
    assert "no choice of whole feeders" in result.reason
    assert result.figures["continuous"]["shed_mw"] == pytest.approx(16.826, abs=0.002)


def test_parallel_screening_equals_each_study_alone():
    problem, done = Problem(FIVE), []
    rows = screen(least_cost_shedding, problem, further_outages(problem), 2, done.append)
    alone = {str(o): attempt(least_cost_shedding, Problem(FIVE, (o,))) for o in single_outages(FIVE)}
    assert sum(done) == len(rows) == 7
    for row in rows:
        assert (row.status, row.shed_mw or 0) == (
            alone[row.outage].status,
            pytest.approx(alone[row.outage].shed_mw),
        )
    amounts = [float("inf") if row.shed_mw is None else row.shed_mw for row in rows]
    assert amounts == sorted(amounts, reverse=True)


@pytest.mark.parametrize(
    ("arguments", "code", "shown"),
    [
        (["--study", STUDY, "--round"], 0, "Pumps, Mill"),
        (["--out-branch", "1-2", "--redispatch"], 0, "has no solution"),
        (["--out-branch", "2-4"], 1, "No plan (islanded)"),
        (["--screen", "--workers", 1, "--out-gen", 4], 0, "6 outages"),
    ],
)
def test_the_table_the_file_and_the_plot(tmp_path, arguments, code, shown):
    run = command(CASE, *arguments, "--out", tmp_path / "r.json", "--plot", tmp_path / "r.png")
    assert run.exit_code == code and shown in run.stdout
    assert json.loads((tmp_path / "r.json").read_text())["version"] == 1
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_rounding_keeps_the_shared_keys_at_the_top():
    answer = json.loads(command(CASE, "--study", STUDY, "--round", "--json").stdout)
    assert answer["status"] == "solved"
    assert answer["shed_mw"] == sum(bus["shed_mw"] for bus in answer["loads"])
    assert answer["shed_mw"] > answer["continuous"]["shed_mw"]


def test_a_plan_that_overloads_a_branch_does_not_read_as_secure(tmp_path):
    """The reserve study mends bus 1 by shedding all of it, and its supply then runs on through 1-3."""
    run = CliRunner().invoke(app, ["study", "reserve", str(CASE), "--out", str(tmp_path / "r.json")])
    assert run.exit_code == 0 and "NOT SECURE" in run.stdout
    worst = json.loads((tmp_path / "r.json").read_text())["advisories"][0]
    assert (worst["element"], worst["value"]) == ("branch 1-3", pytest.approx(153.6, abs=0.1))
    assert "NOT SECURE" not in command(CASE).stdout


def test_a_result_never_replaces_its_input(tmp_path):
    (path := tmp_path / "case.m").write_bytes(CASE.read_bytes())
    with pytest.raises(InputError, match="is an input"):
        command(path, "--out", path)
