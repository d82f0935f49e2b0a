from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from models.decision.feeders import choose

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
