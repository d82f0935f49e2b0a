"""What counts as shed: trips that no status confirms, and feeders that others open."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.core import Core, EventBegan, EventEnded
from tests.controller.core.rig import STAGE, Rig

LOW, ALL = 59.0, {f"F{k}" for k in range(10)}
TWO = [STAGE | {"shed_percent": 20}]


def stuck(live_mw=None):
    rig = Rig(stages=TWO)
    rig.stuck = set(ALL)
    set_loads(rig, ALL, live_mw)
    return rig


def set_loads(rig, names, mw):
    for name in names:
        rig.take(rig.core.feeder_load(name, mw))


def open_by_others(rig, *names):
    for name in names:
        rig.take(rig.core.breaker(name, False, rig.now_s))
    return rig


@settings(max_examples=40)
@given(st.sampled_from([None, 10]), st.lists(st.sampled_from([LOW, 58.5, 59.3, 59.45, "flap"]), max_size=8))
def test_stuck_status_costs_at_most_twice_the_need(live_mw, steps):
    rig = stuck(live_mw).play(1, LOW)
    for step in steps:
        if step == "flap":
            for closed in (None, True):
                for name in sorted(ALL):
                    rig.take(rig.core.breaker(name, closed, rig.now_s))
        else:
            rig.play(1, step)
    assert len(rig.play(2, LOW).tripped) == 4
    assert "unconfirmed" in rig.alarms["shortfall", ""]


def test_a_rising_frequency_shows_the_relief_until_it_falls_back():
    rig = stuck().play(0.3, LOW).play(3, 59.2)
    assert rig.tripped == ["F0", "F1"]
    assert ("trip", "F0") in rig.alarms
    assert len(rig.play(0.1, 58.9).tripped) == 4


def test_live_mw_says_which_trip_gave_no_relief():
    rig = stuck(10).play(0.3, LOW)
    set_loads(rig, ["F0"], 0)
    assert rig.play(0.6, 59.2).tripped == ["F0", "F1", "F2"]
    set_loads(rig, ["F1", "F2"], 0)
    assert rig.play(3, 58.5).core.event.shed_mw() == 30
    assert len(rig.tripped) == 3


def test_a_restart_does_not_lift_the_limit():
    rig = stuck().play(2, LOW)
    memory, rig.core = rig.core.memory(), Core(rig.scheme)
    rig.take(rig.core.resume(memory, 1, rig.now_s))
    for name in sorted(ALL):
        rig.take(rig.core.breaker(name, True, rig.now_s))
    assert len(rig.play(3, LOW).tripped) == 4


@settings(max_examples=30)
@given(st.sets(st.sampled_from(sorted(ALL)), max_size=4), st.floats(0, 10), st.booleans())
def test_feeders_that_others_shed_first_earn_credit(names, before_s, live):
    rig = Rig(stages=[STAGE | {"shed_percent": 30}]).play(1, 59.6)
    set_loads(rig, names if live else (), 0)
    open_by_others(rig, *names).play(before_s, 59.6).play(1, LOW)
    assert len(rig.tripped) == max(0, 3 - len(names))
    assert not any(rig.core.feeders[name].latched for name in names)
    assert [ended.shed_mw for ended in rig.play(3).of(EventEnded)] == [10 * len(rig.tripped)]


@pytest.mark.parametrize(("hz", "then_s"), [(60, 0.1), (59.6, 3)])
def test_switching_on_a_calm_grid_or_in_an_earlier_dip_earns_none(hz, then_s):
    rig = open_by_others(Rig(stages=TWO).play(1, hz), "F8", "F9").play(then_s)
    assert rig.of(EventBegan) == []
    assert len(rig.play(1, LOW).tripped) == 2


def test_credit_goes_when_the_other_scheme_recloses():
    rig = open_by_others(Rig(stages=TWO).play(0.1, LOW), "F8", "F9").play(1, LOW)
    rig.take(rig.core.breaker("F9", True, rig.now_s))
    assert len(rig.play(0.1, LOW).tripped) == 1


def test_credit_for_others_outlasts_arming_and_a_restart():
    rig = open_by_others(Rig(stages=TWO, mode="monitor").play(1, LOW), "F0", "F9")
    rig.take(rig.core.arm(True))
    memory, rig.core = rig.play(1, LOW).core.memory(), Core(rig.scheme)
    rig.take(rig.core.arm(True) + rig.core.resume(memory, 1, rig.now_s))
    for name in sorted(ALL):
        rig.take(rig.core.breaker(name, name not in ("F0", "F9"), rig.now_s))
    assert (rig.play(1, LOW).tripped, rig.core.latched_mw) == ([], 0)


@settings(max_examples=40)
@given(st.lists(st.sampled_from([1, 2, 20, 33, 64, 100]), min_size=8, max_size=20), st.integers(1, 20))
def test_stuck_status_at_most_doubles_the_count_of_unlike_feeders(sizes, percent):
    rig = Rig(feeders=[{"mw": mw} for mw in sizes], stages=[STAGE | {"shed_percent": percent}])
    rig.stuck = set(rig.core.feeders)
    asked = len(rig.play(0.3, LOW).tripped)
    assert asked <= len(rig.play(3, LOW).tripped) <= 2 * asked
