"""The rules that must always hold, one by one."""

import math

import pytest

from controller.core import Confirmed, Decision, EventEnded, Trip, TripFailed
from models.decision.model import Band, Hyperplane, Model, PilotModel, Regressor
from tests.controller.core.rig import PERIOD_S, STAGE, Rig

LOW = 59.0


def snapshot_model(shed_mw, pilots=3):
    """Sheds a fixed amount if the frequency at 500 ms is under 59.9 Hz."""
    parts = {
        "classifier": Hyperplane(constant=59.9, voltage=0, rocof=0),
        "regressor": Regressor(constant=shed_mw, voltage=0, frequency=0, rocof=0),
    }
    zones = [PilotModel(name=f"p{k}", zone=f"z{k}", **parts) for k in range(pilots)]
    return Model(nominal_hz=60, band=Band.usual(60), pilots=zones)


def test_a_stage_trips_exactly_at_its_delay():
    rig = Rig().play(0.2, LOW)
    assert rig.tripped == []
    assert rig.play(PERIOD_S, LOW).tripped == ["F0"]
    assert rig.play(5, LOW).tripped == ["F0"]


def test_a_stage_without_delay_trips_on_the_first_frame():
    assert Rig(stages=[STAGE | {"delay_s": 0}]).play(PERIOD_S, LOW).tripped == ["F0"]


def test_short_dips_do_not_add_up():
    rig = Rig()
    for _ in range(5):
        rig.play(0.15, LOW).play(PERIOD_S, 59.45)
    assert rig.tripped == []


def test_stages_add_up_on_the_load_before_the_event():
    rig = Rig(stages=[STAGE, {"below_hz": 59.2, "delay_s": 0.2, "shed_percent": 30}])
    assert len(rig.play(1, 59.3).tripped) == 1
    assert len(rig.play(1, LOW).tripped) == 4


def test_a_voltage_stage_sheds_its_own_zone():
    feeders = [{"zone": f"z{k % 2}"} for k in range(10)]
    rig = Rig(feeders=feeders, stages=[{"below_pu": 0.9, "delay_s": 3, "shed_percent": 30}])
    assert rig.play(2.9, pu=[0.97, 0.85, 1]).tripped == []
    assert rig.play(0.2, pu=[0.97, 0.85, 1]).tripped == ["F1", "F3"]


def test_monitor_mode_decides_but_never_trips():
    rig = Rig(mode="monitor").play(2, LOW)
    assert rig.tripped == []
    assert [(d.armed, d.chosen) for d in rig.of(Decision)] == [(False, {"F0": 10})]


def test_arming_during_an_event_sheds_for_real():
    rig = Rig(mode="monitor").play(1, LOW)
    rig.take(rig.core.arm(True))
    assert rig.play(PERIOD_S, LOW).tripped == ["F0"]


@pytest.mark.parametrize(
    ("hz", "pu"),
    [
        (math.nan, 1),
        (0.0, 1),
        (27.232, 1),
        (LOW, 0),
        (LOW, 0.3),
        (LOW, math.nan),
        (LOW, 1000),
        ("flagged", 1),
    ],
)
def test_bad_values_are_no_evidence_and_raise_an_alarm(hz, pu):
    rig = Rig(stages=[STAGE, {"below_pu": 0.9, "delay_s": 0.2, "shed_percent": 5}]).play(2, hz, pu)
    assert rig.tripped == []
    assert {("pilot", "p0"), ("blind", "")} <= set(rig.alarms)
    assert rig.play(0.1).alarms == {}


def test_a_real_deficit_with_sagging_voltage_trips():
    assert Rig(pilots=1).play(1, lambda t: 60 - 2 * t, 0.75).tripped == ["F0"]


def test_motors_running_down_do_not_trip_a_lone_pilot():
    assert Rig(pilots=1).play(2, lambda t: 60 - 8 * t, lambda t: math.exp(-t)).tripped == []


@pytest.mark.parametrize("hz", [[LOW, 60], [LOW, "lost"], [LOW, 60, 60], [LOW, "lost", "lost"]])
def test_one_pilot_among_several_cannot_trip(hz):
    assert Rig(pilots=len(hz)).play(2, hz).tripped == []


@pytest.mark.parametrize("other", ["lost", 60.0])
def test_one_of_three_may_fail(other):
    assert Rig().play(1, [other, LOW, LOW]).tripped == ["F0"]


@pytest.mark.parametrize("step_s", [0.1, 0.3, 1, 3600, -1])
def test_a_time_step_never_satisfies_a_delay(step_s):
    rig = Rig().play(0.1, LOW)
    rig.time_s += step_s
    assert rig.play(0.05, LOW).tripped == []
    assert rig.play(0.2, LOW).tripped == ["F0"]


def test_a_late_backlog_never_trips():
    rig = Rig().play(2, LOW, late_s=1.0)
    assert rig.tripped == []
    assert ("late", "") in rig.alarms


def test_silence_restarts_a_delay_and_raises_an_alarm():
    rig = Rig().play(0.15, LOW).wait(1)
    assert rig.alarms["pilot", "p0"] == "no fresh data"
    assert rig.play(0.15, LOW).tripped == []


def test_unfit_feeders_are_passed_over_with_the_reason():
    rig = Rig(feeders=[{"protected": True}, {}, {}, {}, {}, {"priority": 2}])
    rig.take(rig.core.block("F1", True) + rig.core.breaker("F2", False, rig.now_s))
    rig.take(rig.core.feeder_load("F3", -4) + rig.core.breaker("F4", None, rig.now_s))
    assert rig.play(1, LOW).tripped == ["F5"]
    assert rig.of(Decision)[0].passed_over == {
        "F0": "protected",
        "F1": "blocked",
        "F2": "open",
        "F3": "exporting",
        "F4": "status unknown",
    }


def test_an_event_is_capped():
    rig = Rig(stages=[STAGE | {"shed_percent": 90}], supervision={"max_shed_percent": 35}).play(2, LOW)
    assert len(rig.tripped) == 3
    assert ("shortfall", "") in rig.alarms


def test_a_refused_trip_is_replaced_at_once():
    rig = Rig()
    rig.refusing = {"F0"}
    assert rig.play(0.25, LOW).tripped == ["F0", "F1"]
    assert [record.feeder for record in rig.of(Confirmed)] == ["F1"]


def test_an_unconfirmed_trip_is_replaced_and_counts_if_it_opens_late():
    rig = Rig()
    rig.stuck = {"F0"}
    assert rig.play(0.6, LOW).tripped == ["F0"]
    assert rig.play(0.2, LOW).tripped == ["F0", "F1"]
    assert [record.feeder for record in rig.of(TripFailed)] == ["F0"]
    rig.take(rig.core.breaker("F0", False, rig.now_s))
    assert rig.core.event.shed_mw() == 20
    assert rig.alarms == {}


@pytest.mark.parametrize(("hz", "tripped"), [(60.0, []), (59.45, []), (LOW, ["F0"])])
def test_after_a_reconnect_only_a_need_that_remains_trips(hz, tripped):
    rig = Rig(feeders=[{}])
    rig.take(rig.core.breaker("F0", None, rig.now_s))
    rig.play(1, LOW).play(0.1, hz)
    rig.take(rig.core.breaker("F0", True, rig.now_s))
    assert rig.play(1, hz).tripped == tripped


def test_a_latch_holds_until_reset_and_a_second_loss_is_acted_on():
    rig = Rig(feeders=[{}, {}]).play(1, LOW).play(3)
    rig.take(rig.core.breaker("F0", True, rig.now_s))
    assert [record.shed_mw for record in rig.of(EventEnded)] == [10]
    assert rig.play(1, LOW).play(3).play(1, LOW).play(3).tripped == ["F0", "F1"]
    rig.take(rig.core.reset())
    assert rig.play(1, LOW).tripped == ["F0", "F1", "F0"]


def test_equal_feeders_take_turns():
    rig = Rig(feeders=[{}, {}, {}])
    for _ in range(4):
        rig.play(1, LOW)
        rig.take(rig.core.breaker(rig.tripped[-1], True, rig.now_s) + rig.core.reset())
    assert rig.tripped == ["F0", "F1", "F2", "F0"]


def test_the_zone_with_the_lowest_voltage_goes_first():
    rig = Rig(feeders=[{"zone": f"z{k % 3}"} for k in range(9)])
    assert rig.play(1, LOW, [1.0, 0.97, 0.93]).tripped == ["F2"]


def test_the_snapshot_decides_500_ms_after_the_onset():
    rig = Rig(model=snapshot_model(25), stages=[])
    onset_s = rig.time_s
    rig.play(3, lambda t: 59.99 - 0.3 * t)
    assert len(rig.tripped) == 3
    assert rig.of(Trip)[0].time_s - onset_s == pytest.approx(0.5, abs=1e-3)


def test_the_snapshot_needs_most_zones():
    assert Rig(model=snapshot_model(25), stages=[]).play(2, [59.8, 59.95, 59.95]).tripped == []


@pytest.mark.parametrize(("percent", "feeders"), [(20, 3), (50, 5)])
def test_stages_take_credit_for_the_model(percent, feeders):
    rig = Rig(model=snapshot_model(25), stages=[STAGE | {"shed_percent": percent}])
    assert len(rig.play(1, 59.8).play(2, LOW).tripped) == feeders


def test_the_snapshot_acts_on_a_second_loss():
    rig = Rig(model=snapshot_model(15), stages=[]).play(1, 59.8).play(10, 59.95).play(1, 59.7)
    assert len(rig.tripped) == 4


def test_a_slow_stage_adds_to_a_deeper_one_that_went_first():
    rig = Rig(stages=[STAGE | {"below_hz": 59.0}, {"below_hz": 59.5, "delay_s": 10, "shed_percent": 10}])
    assert len(rig.play(1, 58.9).tripped) == 1
    assert len(rig.play(10, 59.2).tripped) == 2


@pytest.mark.parametrize("pu", [0.905, 0.85])
def test_a_lasting_sag_elsewhere_does_not_hide_a_second_loss(pu):
    rig = Rig(stages=[STAGE, {"below_pu": 0.9, "delay_s": 1, "shed_percent": 5}])
    sag = [1, pu, 1]
    assert len(rig.play(1, LOW, sag).play(10, 60, sag).play(1, LOW, sag).tripped) == 2


def test_a_fall_from_a_high_frequency_is_no_deficit():
    assert (
        Rig(model=snapshot_model(25), stages=[]).play(2, 60.5).play(1, lambda t: 60.49 - t / 4).tripped == []
    )


def test_a_verdict_is_not_sent_after_the_frequency_is_back():
    rig = Rig(model=snapshot_model(5), stages=[], feeders=[{}])
    rig.take(rig.core.breaker("F0", None, rig.now_s))
    rig.play(1, 59.8).play(0.5, 59.9)
    rig.take(rig.core.breaker("F0", True, rig.now_s))
    assert rig.play(1, 59.9).tripped == []


def test_a_ripple_just_before_a_loss_does_not_hide_it():
    assert Rig(model=snapshot_model(5), stages=[]).play(0.6, 59.993).play(0.6, 59.8).tripped == ["F0"]


def test_a_breaker_that_closes_again_loses_its_credit():
    rig = Rig().play(1, LOW)
    rig.take(rig.core.breaker("F0", True, rig.now_s))
    assert rig.play(0.1, LOW).tripped == ["F0", "F1"]
    assert ("trip", "F0") in rig.alarms


def test_a_scheme_may_have_more_pilots_than_its_model():
    assert Rig(pilots=4, model=snapshot_model(5), stages=[]).play(1, 59.8).tripped == ["F0"]


def test_a_frozen_pilot_is_no_evidence():
    rig = Rig(stages=[{"below_pu": 0.9, "delay_s": 2, "shed_percent": 5}])
    assert rig.play(5, pu=lambda t: [0.8, 1 + t / 1e4, 1 - t / 1e4]).tripped == []
    assert "frozen" in rig.alarms["pilot", "p0"]
