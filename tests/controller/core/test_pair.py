"""Two cores that share only the breakers."""

import random

import pytest

from controller.core import EventEnded
from tests.controller.core.lines import LineRig, condition
from tests.controller.core.rig import Rig

PAIR = {"a": {"api": {}}, "b": {"api": {}}}


def member(sizes=(10,) * 10, **options):
    return Rig(feeders=[s if isinstance(s, dict) else {"mw": s} for s in sizes], pair=PAIR, **options)


def hear_open(rig, *names):
    for name in names:
        rig.take(rig.core.breaker(name, False, rig.now_s))
    return rig


def test_the_order_is_by_priority_and_then_from_the_smallest():
    sizes = [{"mw": 1, "priority": 2}, 12, 7, {"mw": 2, "protected": True}, 4, 74]
    assert member(sizes).play(0.5, 59.3).tripped == ["F4", "F2"]
    assert member([6, 5, 10, 79]).play(0.5, 59.3).tripped == ["F1", "F0"]
    assert Rig(feeders=[{"mw": mw} for mw in (6, 5, 10, 79)]).play(0.5, 59.3).tripped == ["F2"]


@pytest.mark.parametrize("seed", range(5))
def test_members_that_measure_and_remember_differently_shed_only_the_longer_run(seed):
    rng = random.Random(seed)
    sizes = [{"mw": rng.uniform(10, 60), "zone": f"z{k % 3}", "priority": 1 + k % 2} for k in range(60)]
    runs = []
    for _ in "ab":
        rig = member(sizes)
        for name, feeder in rig.core.feeders.items():
            rig.take(rig.core.feeder_load(name, feeder.settings.mw * rng.gauss(1, 0.05)))
            feeder.turn = rng.randrange(5)
        runs.append(rig.play(1).play(0.5, 59.3, [rng.uniform(0.93, 1.0) for _ in range(3)]).tripped)
    shorter, longer = sorted(runs, key=len)
    assert len(shorter) > 5
    assert shorter == longer[: len(shorter)]


def test_a_late_member_takes_credit_for_what_opened_before_it_saw_the_loss():
    assert hear_open(member(), "F0").play(0.5).play(1, 59.3).tripped == []


def test_a_feeder_that_opened_on_a_quiet_day_earns_no_credit_later():
    rig = hear_open(member(), "F0").play(3.5)
    assert not rig.of(EventEnded)
    assert rig.play(0.5, 59.3).tripped == ["F1"]


def test_a_feeder_whose_load_vanishes_before_its_status_comes_keeps_its_place():
    rig = member().play(0.1, 59.3)
    rig.take(rig.core.feeder_load("F0", -0.01))
    assert rig.play(0.5, 59.3).tripped == ["F0"]


@pytest.mark.parametrize(("live_mw", "quiet_s"), [(0.0, 1.0), (-5.0, 0.0)])
def test_one_that_was_idle_before_or_that_exports_is_passed_over(live_mw, quiet_s):
    rig = member()
    rig.take(rig.core.feeder_load("F0", live_mw))
    assert rig.play(quiet_s).play(0.5, 59.3).tripped == ["F1"]


def test_substitutes_come_next_in_the_order():
    rig = member([10, 11, 12, 25, 42])
    rig.refusing, rig.stuck = {"F0"}, {"F1"}
    assert rig.play(1.5, 59.3).tripped[:2] == ["F0", "F1"]
    rig = member(
        [{"mw": 10}, *[{"mw": 5, "priority": 2}] * 2, {"mw": 10, "priority": 2}, {"mw": 70, "priority": 3}]
    )
    rig.stuck = {"F0"}
    assert rig.play(1.5, 59.3).tripped == ["F0", "F1", "F2"]


def test_a_chattering_contact_keeps_the_model_waiting_only_once():
    rig, waits = member().play(0.1, 59.5), []
    for _ in range(8):
        hear_open(rig, "F9").play(0.25, 59.5)
        waits.append(rig.core.event.lagging)
        rig.take(rig.core.breaker("F9", True, rig.now_s))
    assert waits == [True] * 3 + [False] * 5


def test_a_partners_step_for_a_low_voltage_restarts_the_wait_for_the_next():
    def sag(rig, seconds):
        return rig.play(seconds, pu=lambda t: [0.85 + 1e-4 * (round(t * 60) % 2), 0.95, 0.95])

    settings = {
        "undervoltage": {"step_percent": 10, "delay_s": 2, "step_s": 2, "witness_pu": 0},
        "stages": [],
    }
    assert sag(member(**settings), 3.2).tripped == ["F0"]
    rig = hear_open(sag(member(**settings), 1.8), "F0")
    assert sag(rig, 1.9).tripped == []
    assert sag(rig, 1).tripped == ["F1"]


def test_a_partners_step_for_a_line_does_so_too():
    line = {"name": "L", "source": "pmu", "phasor": "I", "branch": "1-2", "limit_a": 1000}
    rig = LineRig([2.0] * 10, lines=[line | {"delay_s": 2, "step_s": 4}], pair=PAIR).carry(1035, 1.7)
    assert hear_open(rig, "F0").play(3.9).tripped == []
    assert rig.play(0.2).tripped == ["F1", "F2"]


def test_the_order_for_a_line_does_not_depend_on_the_outage_that_a_member_infers():
    conditions = [condition([1, 3, 2, -1], 1020), condition([3, 1, 2, 4], 1400, "3-4")]
    one, other = (LineRig([0] * 4, conditions, pair=PAIR).carry(a, 2.1).tripped for a in (1015, 1400))
    assert (one, other) == (["F0", "F1"], ["F0", "F1", "F2", "F3"])
    assert LineRig([0.5, -1, 2], pair=PAIR).carry(1100, 2.1).tripped == ["F2", "F0"]
