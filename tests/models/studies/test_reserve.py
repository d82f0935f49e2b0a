"""Voltage correction against the published 13-bus results, and its rules one by one."""

import json
from dataclasses import replace

import pytest

from models.grid.case import load_case
from models.grid.network import Generator
from models.studies.outages import parse_outages
from models.studies.reserve.settings_check import check_reserve_section
from models.studies.reserve.study import correct_voltages
from models.studies.result import Problem, Status
from models.studies.settings import StudySettings
from models.studies.settings_file import read_study
from tests.support import ROOT, gridshed
from userfiles.errors import InputError

CASE, STUDY = (ROOT / "examples" / "studies" / f"thirteen_bus.{suffix}" for suffix in ("m", "yaml"))
BUSES = "2", "4", "5", "6", "7", "8", "9", "10", "11", "12", "13"
# The voltages of BUSES; total MW and Mvar; each unit's Mvar; upward reserve; buses out of band.
PUBLISHED = {
    "intact": (
        "1.030 1.005 1.011 1.019 .984 .996 .982 .997 .978 .988 .965",
        "352.64 36.86 20.74 10.34 5.79 288.14 0",
    ),
    "A outage": (
        "1.030 1.007 1.012 1.005 .939 .936 .983 .982 .927 .928 .968",
        "354.82 64.99 14.53 35.58 14.86 260.01 4",
    ),
    "A final": (
        "1.030 1.015 1.016 1.030 .984 .989 .988 1.010 .978 .989 .975",
        "334.00 -23.23 1.50 -22.67 -2.06 325 0",
    ),
    "B outage": (
        "1.030 1.007 1.012 1.035 .994 1.002 .983 1.062 .990 .995 .967",
        "286.32 -5.17 23.26 -23.12 -5.31 325 2",
    ),
    "B final": (
        "1.030 1.006 1.011 1.028 .989 1.000 .982 1.003 .985 .992 .966",
        "286.33 16.96 25.12 -7.78 -.39 308.04 0",
    ),
    "C outage": (
        ".988 .979 .976 .986 .951 .966 .943 .962 .941 .958 .939",
        "358.63 90.44 62.88 0 27.56 234.56 11",
    ),
    "C final": (
        "1.019 .994 .999 1.025 .981 .988 .998 1.018 .975 .980 .967",
        "358.36 34.05 32.42 0 1.63 290.95 0",
    ),
}
# Arguments; actions; MW shed; total Mvar after the second outage without and with the plan; buses then out.
CASES = {
    "A": (
        "--out-branch 4-8 --then-branch 2-6:1",
        [("C4a at bus 4", 20), ("C6 at bus 6", 41)],
        {12: 19},
        [100.66, 3.01],
        [7, 8],
    ),
    "B": (
        "--out-load 10 --then-load 9",
        [("branch 6-10", 1.025), ("R6 at bus 6", -20)],
        {},
        [-46.43, -24.29],
        [5, 9],
    ),
    "C": (
        "--out-gen 2 --then-branch 4-5:1",
        [("branch 5-9", 0.95), ("branch 6-10", 0.9625), ("branch 4-13", 0.9875), ("C6 at bus 6", 41)],
        {},
        [118.73, 60.79],
        [7, 8, 12],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_published_cases_through_the_command(name):
    arguments, actions, shed, second_mvar, still_out = CASES[name]
    run = gridshed("study", "reserve", CASE, "--study", STUDY, *arguments.split(), "--published", "--json")
    assert run.returncode == 0, run.stderr
    result = json.loads(run.stdout)
    assert [(action["element"], action["after"]) for action in result["actions"]] == actions
    assert {load["bus"]: load["shed_mw"] for load in result["loads"]} == shed
    intact, outage, *_, final = result["stages"]
    for stage, row in ((intact, "intact"), (outage, f"{name} outage"), (final, f"{name} final")):
        voltages, powers = ([*map(float, part.split())] for part in PUBLISHED[row])
        assert [stage["voltages_pu"][bus] for bus in BUSES] == pytest.approx(voltages, abs=0.001)
        found = stage["mw"], stage["mvar"], *stage["generators_mvar"].values(), stage["up_mvar"]
        assert [*found, len(stage["out_of_band"])] == pytest.approx(powers, abs=0.05)
    second = result["second_outage"]
    assert [second[key]["mvar"] for key in ("uncorrected", "corrected")] == pytest.approx(
        second_mvar, abs=0.05
    )
    assert second["corrected"]["out_of_band"] == still_out


@pytest.fixture(scope="module")
def system():
    return read_study(STUDY, load_case(CASE).network)


def corrected(system, branches=(), generators=(), loads=(), *, second=(), rules=(), **changes):
    network, settings = system
    settings = StudySettings(**settings.model_dump(exclude_unset=True) | {"loads": rules} | changes)
    problem = Problem(network, parse_outages(network, branches, generators, loads), settings)
    return correct_voltages(problem, second=parse_outages(network, second))


def test_only_units_in_service_count_and_low_reserve_is_only_an_alarm(system):
    result = corrected(system, generators=["2"])
    reserve = result.figures["reserve"]
    assert (reserve["up_mvar"], reserve["percent"]) == pytest.approx((70.94, 67.6), abs=0.05)
    assert [unit["generator"] for unit in reserve["units"]] == ["1", "3"]
    assert reserve["low"] and not result.shed
    assert not corrected(system, generators=["2"], reserve={"floor_percent": 50}).figures["reserve"]["low"]


def test_protected_loads_are_passed_over_and_blocks_shed_less(system):
    spare_12 = [{"bus": 12, "protected": True}]
    in_blocks = corrected(system, ["4-8"], rules=spare_12, shunts=(), reserve={"block_percent": 10})
    assert set(in_blocks.shed) == {"L11"} and 0 < in_blocks.shed_mw < 74


def test_what_cannot_be_mended_is_no_plan(system):
    result = corrected(system, ["4-8"], rules=[{"bus": bus, "protected": True} for bus in (11, 12)])
    assert result.status is Status.INFEASIBLE and not result.actions
    assert {violation.element for violation in result.violations} == {"bus 7", "bus 8", "bus 11", "bus 12"}


def test_overvoltage_after_shedding_is_found(system):
    strict = system[1].reserve.model_dump() | {"tolerance_pu": 0}
    result = corrected(system, ["4-8"], reserve=strict)
    assert result.status is Status.INFEASIBLE and "bus 6 is at 1.0303 pu, above" in result.reason


def test_taps_keep_to_their_range_and_list(system):
    result = corrected(system, loads=["10"], taps=[{"branch": "6-10", "max_ratio": 1.0125}])
    assert [(a.element, a.after) for a in result.actions] == [("branch 6-10", 1.0125), ("R6 at bus 6", -20)]
    assert corrected(system, loads=["10"], taps=[]).status is Status.INFEASIBLE


def test_a_transformer_written_from_its_low_side_moves_the_other_way(system):
    network, settings = system
    turned = tuple(
        replace(b, from_bus=10, to_bus=6, tap=1 / b.tap) if b.to_bus == 10 else b for b in network.branches
    )
    tap = corrected((replace(network, branches=turned), settings), loads=["10"]).actions[0]
    assert tap.element == "branch 10-6" and tap.after < tap.before


@pytest.mark.parametrize("steps", [1, 20])  # every combination in rising order; too many, so by sensitivity
def test_capacitors_need_no_listed_order(system, steps):
    shunts = [shunt.model_dump() | {"steps": steps} for shunt in system[1].shunts]
    result = corrected(system, generators=["2"], shunts=shunts, reserve={})
    assert result.status is Status.SOLVED and not result.shed
    assert 0 < sum(action.after for action in result.actions if action.kind == "shunt") <= 61


@pytest.mark.parametrize(("max_mvar", "q_limits", "mends"), [(100, True, True), (12, False, False)])
def test_an_svc_goes_before_capacitors_within_its_limits(system, max_mvar, q_limits, mends):
    network, settings = system
    svc = Generator(7, 0, 0.95, 100, min_mvar=-50, max_mvar=max_mvar)
    with_svc = replace(network, generators=(*network.generators, svc)), settings
    result = corrected(with_svc, ["4-8"], reserve={"svcs": [{"bus": 7}], "q_limits": q_limits})
    raised = [action for action in result.actions if action.kind == "setpoint"]
    assert bool(raised) == mends
    if mends:
        assert result.actions[-1] == raised[0] and raised[0].after > 0.97 and not result.shed


def test_a_second_outage_that_splits_the_network_says_so(system):
    second = corrected(system, ["4-8"], second=["6-7"]).figures["second_outage"]
    assert second["corrected"] == second["uncorrected"] == {"status": "islanded"}


def test_a_network_file_alone_is_enough():
    network = load_case("ieee39").network
    result = correct_voltages(Problem(network, parse_outages(network, ["15-16"])))
    assert result.status is Status.SOLVED and list(result.shed) == ["L15-1"]
    assert "setpoint is outside the band" in result.notes[0]


def test_wrong_references_are_reported_together(system, tmp_path):
    (path := tmp_path / "study.yaml").write_text(
        "shunts: [{name: C4, bus: 4, mvar: 20}]\nreserve:\n  svcs: [{bus: 9}]\n  capacitor_order:\n"
        "    - {c4: 1}\n    - {C4: 3}\n"
    )
    with pytest.raises(InputError, match=r"(?s):3: .*no generator.*:5: .*did you mean 'C4'.*:6: .*3 steps"):
        check_reserve_section(path, system[0])
