"""Watched lines, and the choice of feeders by sensitivity."""

import math

import pytest

from controller.core import Current, Decision, EventEnded, Refused, Restoration, Trip
from tests.controller.core.lines import LINE, LineRig, condition, studied
from tests.controller.core.rig import Rig, make_scheme

EVEN = [2.0] * 10


def test_the_best_feeders_go_after_the_delay_and_no_more_than_needed():
    rig = LineRig([1.2, -2, 2, 0.1, 2, 1.5]).carry(1015, 1.95)
    assert not rig.tripped
    rig.play(10)
    assert rig.tripped == ["F2", "F4"]
    (decision,) = rig.of(Decision)
    assert (decision.gains, decision.sensitivities) == ({"F2": 2, "F4": 2}, "A/MW on line L, intact")
    assert decision.inputs["relief_a"] == pytest.approx(35)
    assert decision.passed_over["F1"] == decision.passed_over["F3"] == "would help too little, or do harm"
    assert rig.of(EventEnded)
    assert rig.core.latched_mw == 20


def test_priority_rules_among_feeders_at_least_half_as_good_as_the_best():
    feeders = [{"priority": 1}, {"priority": 2}, {"priority": 3}]
    assert LineRig([0.9, 1.1, 2], feeders=feeders).carry(1005, 2.1).tripped == ["F1", "F2"]


def test_no_feeder_goes_that_is_far_too_large_or_that_the_rest_make_needless():
    feeders = [{"mw": 200}, {"mw": 20, "priority": 2}, {"mw": 1}]
    assert LineRig([2, 2, 2], feeders=feeders).carry(1010, 5).tripped == ["F1"]


def test_a_short_answer_is_mended_by_further_steps():
    rig = LineRig([1.0] * 10, [condition(EVEN)]).carry(1058, 20)
    assert [len(decision.chosen) for decision in rig.of(Decision)] == [4, 2]
    assert not rig.alarms


def test_one_step_is_limited():
    assert len(LineRig([4.0] * 10).carry(2000, 2.1).tripped) == 4


def test_a_step_that_does_not_help_is_the_last_until_the_line_has_recovered():
    rig = LineRig([0.0] * 10, [condition(EVEN)]).carry(1015, 30)
    assert len(rig.tripped) == 2
    assert "did not lower" in rig.alarms["overload", "L"]
    assert rig.of(EventEnded)
    assert len(rig.carry(900, 1).carry(1015, 5).tripped) == 2
    assert not rig.carry(900, 3).alarms
    assert len(rig.carry(1015, 3).tripped) == 4


def test_when_nothing_can_help_there_is_an_alarm_until_something_can():
    rig = LineRig([2, 2, 2, -1, 2], feeders=[{"protected": True}, {"mw": -5}, {}, {}, {}])
    rig.take(rig.core.block("F2", True) + rig.core.breaker("F4", False, rig.now_s))
    assert not rig.carry(1035, 10).tripped
    assert "no feeder" in rig.alarms["overload", "L"]
    assert len(rig.of(Decision)) == 1
    rig.take(rig.core.block("F2", False))
    assert rig.play(5).tripped == ["F2"]
    assert not rig.alarms


def test_the_cap_holds_however_long_the_overload_lasts():
    rig = LineRig(EVEN, supervision={"max_shed_percent": 30}).carry(1500, 30)
    assert len(rig.tripped) == 3
    assert ("overload", "L") in rig.alarms


@pytest.mark.parametrize("trouble", ["refusing", "stuck"])
def test_a_failed_trip_is_replaced(trouble):
    rig = LineRig([4.0] * 10)
    getattr(rig, trouble).add("F0")
    assert rig.carry(1015, 8).tripped == ["F0", "F1"]


@pytest.mark.parametrize("report", ["flagged", Current(math.nan), Current(math.inf), Current(3500)])
def test_what_is_no_evidence_restarts_the_delay_and_raises_an_alarm(report):
    rig = LineRig(EVEN).carry(1100, 1.5)
    rig.report = report
    assert ("line", "L") in rig.play(5).alarms
    rig.report = None
    assert not rig.play(1.9).tripped
    assert not rig.alarms
    assert rig.play(0.2).tripped


def test_frozen_late_and_silent_currents_shed_nothing():
    rig = LineRig(EVEN).carry(1100, 5, hz=lambda t: 60 + t / 1000)
    assert "frozen" in rig.alarms["line", "L"]
    assert not rig.tripped
    rig = LineRig(EVEN).carry(1100, 5, late_s=1).play(1.5).wait(5)
    assert ("line", "L") in rig.alarms
    assert not rig.play(1.5).tripped


def test_monitor_mode_only_decides_and_arming_starts_afresh():
    rig = LineRig(EVEN, mode="monitor").carry(1015, 8)
    assert rig.of(Decision)[0].chosen
    assert not rig.of(Trip)
    rig.take(rig.core.arm(True))
    assert len(rig.play(3).tripped) == 2


def test_the_direction_of_flow_picks_the_condition():
    conditions = [condition([4, -4]), condition([-4, 4], outage="branch 3-4", flow_mw=-600)]
    for power_factor, tripped in ((0.9, ["F0"]), (-0.9, ["F1"]), (math.nan, [])):
        rig = LineRig([4, 4], conditions)
        rig.power_factor = power_factor
        assert rig.carry(1010, 5).tripped == tripped
    rig = LineRig([4, 4])
    rig.power_factor = -0.9
    assert not rig.carry(1010, 5).tripped
    assert "no studied condition" in rig.alarms["overload", "L"]


def test_a_feeder_must_help_in_every_condition_that_fits():
    conditions = [
        condition([4, 4, -4], 500),
        condition([8, -1, 4], 1000, "branch 3-4"),
        condition([-1, 8, 4], 1100, "branch 5-6"),
    ]
    rig = LineRig([0, 0, 4], conditions).carry(1010, 5)
    assert rig.tripped == ["F2"]
    assert rig.of(Decision)[0].sensitivities.endswith("without branch 3-4 or without branch 5-6")


def test_two_lines_share_their_relief_and_spare_each_other():
    other = {"3-4": {"current_a": 1100, "flow_mw": 600, "a_per_mw": [-4, 4, 4, 4]}}
    lines = [LINE, LINE | {"name": "M", "branch": "3-4"}]
    rig = LineRig([0, 4, 4, 4], [condition([6, 4, 4, 4], **other)], lines=lines).carry(1010, 8)
    assert rig.tripped == ["F1"]


def test_nothing_is_restored_onto_an_overloaded_line():
    rig = LineRig([0.0] * 10, [condition(EVEN)]).carry(1015, 10)
    with pytest.raises(Refused, match="line L is over its limit"):
        Restoration().step(rig.core, None, rig.now_s)


@pytest.mark.parametrize(
    ("pu_per_mw", "tripped"), [([1e-4, -1e-4, 1.5e-4, 1.9e-4], ["F3"]), ([0, 0, 0, 0], ["F0"])]
)
def test_a_voltage_stage_takes_the_feeder_that_lifts_its_pilot_most(pu_per_mw, tripped):
    stage = {"below_pu": 0.9, "delay_s": 1, "shed_percent": 25}
    pilots = {100: {"voltage_pu": 1, "pu_per_mw": pu_per_mw}}
    rig = Rig(studied(make_scheme(1, [{}] * 4, [stage]), [{"pilots": pilots}], ())).play(2, pu=0.88)
    assert rig.tripped == tripped
    assert rig.of(Decision)[0].gains == ({"F3": 1.9e-4} if any(pu_per_mw) else {})
