import math
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.decision.feeders import Candidate, choose, lag_order, lags_rad

SIZES = st.lists(st.integers(1, 3000).map(lambda tenths: tenths / 10), min_size=1, max_size=9)


@given(SIZES, st.integers(1, 9000))
def test_the_overshoot_is_the_least_that_any_subset_gives(sizes, tenths):
    need = tenths / 10
    total = sum(sizes[pick] for pick in choose(sizes, [1] * len(sizes), need, close_enough=0))
    sums = [sum(subset) for n in range(len(sizes) + 1) for subset in combinations(sizes, n)]
    assert abs(total - min((s for s in sums if s >= need - 1e-6), default=sum(sizes))) < 1e-6


@given(st.lists(st.floats(1e-3, 1e4), min_size=1, max_size=40), st.floats(1e-3, 1e5))
def test_the_need_is_covered_if_it_can_be(sizes, need):
    picks = choose(sizes, [1] * len(sizes), need)
    assert len(set(picks)) == len(picks)
    assert sum(sizes[pick] for pick in picks) >= min(need, sum(sizes)) * (1 - 1e-6)


def test_a_priority_is_used_up_before_the_next():
    assert choose([5, 5, 40, 22, 30], [1, 1, 2, 2, 3], 30) == [0, 1, 3]


def test_a_preferred_feeder_wins_when_it_is_close():
    assert choose([100.5, 100], [1, 1], 100) == [0]
    assert choose([103, 100], [1, 1], 100) == [1]


@given(st.floats(-10, 10), st.lists(st.floats(-math.pi, math.pi), min_size=3, max_size=3))
def test_lags_do_not_depend_on_how_far_the_whole_grid_has_turned(turned_rad, then_rad):
    now_rad = [
        math.remainder(then + turned_rad - lag, math.tau)
        for then, lag in zip(then_rad, (0.3, 0, -0.3), strict=True)
    ]
    assert lags_rad("abc", then_rad, now_rad) == pytest.approx({"a": 0.3, "b": 0, "c": -0.3}, abs=1e-6)


def test_a_pilot_without_an_angle_is_left_out_and_a_zones_pilots_are_averaged():
    lags = lags_rad("aabc", [0, 0, 0, math.nan], [-0.1, -0.3, 0.4, 0])
    assert lags.keys() == {"a", "b"}
    assert lags["a"] - lags["b"] == pytest.approx(0.6)


def in_order(sizes, zones, shed_before=(), **lag_rad):
    feeders = [Candidate(1, zone, mw, mw in shed_before) for mw, zone in zip(sizes, zones, strict=True)]
    return [f"{zones[at]}{sizes[at]}" for at in lag_order(feeders, lag_rad)]


def test_zones_that_lag_alike_give_the_same_share_and_their_large_feeders_first():
    assert in_order([1, 3, 2, 10, 20, 30], "aaabbb") == ["a3", "b30", "a2", "b20", "a1", "b10"]


def test_a_zone_far_behind_gives_all_before_another_gives_any():
    assert in_order([1, 3, 2, 10, 20, 30], "aaabbb", b=0.2) == ["b30", "b20", "b10", "a3", "a2", "a1"]


def test_a_zones_feeders_take_turns():
    assert in_order([1, 3, 2], "aaa", shed_before=[3]) == ["a2", "a1", "a3"]
