"""Load goes in the island that is short, and one wrong pilot is no island."""

import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller.core import Trip
from tests.controller.core.grids import Grid, ramp

FALL, RISE = ramp(-1), ramp(0.4, 1)
rates = st.sampled_from([10, 25, 30, 60, 120])


@settings(max_examples=60)
@example([False, True], 1.0, 1.0, 60, False)  # each is as far from nominal as the other
@given(
    st.lists(st.booleans(), min_size=2, max_size=7).filter(lambda short: len(set(short)) == 2),
    st.floats(0.3, 9),
    st.floats(0.05, 1),
    rates,
    st.booleans(),
)
def test_any_split_sheds_the_stages_share_of_the_short_island_alone(short, fall, share, frames_s, angles):
    grid = Grid(len(short), frames_s, angles)
    grid.play(4.5, [ramp(-fall) if each else ramp(share * fall, 1) for each in short])
    assert grid.zones <= {f"z{k}" for k, each in enumerate(short) if each}
    assert "split" in grid.kinds
    # A majority's stage may operate on the whole load, just before the split is certain.
    most = len(short) if 2 * sum(short) > len(short) and fall > 1 else sum(short)
    assert 3 * sum(short) <= len(grid.tripped) <= 3 * most


@settings(max_examples=60)
@given(
    st.integers(2, 6),
    st.sampled_from([ramp(-0.1), ramp(-1), ramp(-8), ramp(3), 59.0, 61.0, 55.0]),
    st.floats(-0.002, 0.002),
    rates,
    st.booleans(),
)
def test_one_wrong_pilot_is_an_alarm_and_no_island(pilots, wrong, wander, frames_s, angles):
    grid = Grid(pilots, frames_s, angles).play(8, [wrong] + [ramp(wander)] * (pilots - 1))
    assert (grid.tripped, set(grid.alarms)) == ([], {("disagreement", "p0")})
    assert grid.play(0.5).alarms == {}


def test_a_reading_that_jumps_as_the_rest_rise_is_no_island():
    assert Grid().play(5, [59.0] + [RISE] * 4).kinds == {"disagreement"}


def test_a_frequency_that_its_own_phasor_belies_is_no_island():
    grid = Grid(angles=True).play(5, [FALL] + [RISE] * 4, true_hz=RISE)
    assert (grid.tripped, grid.kinds) == ([], {"disagreement"})


def test_a_cut_off_bus_that_runs_down_slowly_is_no_island():
    dying = [lambda t: math.exp(-t / 3), 1, 1, 1, 1]
    assert Grid().play(3, [ramp(-3, 9)] + [RISE] * 4, dying).tripped == []


def test_two_pilots_witness_each_other_when_the_rest_is_too_large_to_move():
    assert Grid().play(3, [FALL, FALL, 60, 60, 60]).zones == {"z0", "z1"}


def test_a_wide_swing_is_no_split():
    def swing(way):
        return lambda t: 60 + way * 0.2 * math.sin(math.tau * 0.5 * t)  # 92 degrees from end to end

    assert Grid().play(10, [swing(1)] * 2 + [swing(-1)] * 3).records == []


def test_a_small_island_trips_on_time_though_it_is_found_later():
    grid = Grid()
    onset_s = grid.time_s
    grid.play(2, [FALL] + [RISE] * 4)
    assert grid.of(Trip)[0].time_s - onset_s == pytest.approx(0.6 + 0.2, abs=0.04)


def test_three_islands_each_get_their_own_stages():
    grid = Grid().play(5, [ramp(-1, 0.8), ramp(-2), RISE, RISE, RISE])
    assert [grid.core.event.shed_mw(f"z{k}") for k in range(5)] == [10, 30, 0, 0, 0]


def test_each_island_has_its_own_cap():
    grid = Grid(supervision={"max_shed_percent": 20}).play(4, [FALL, FALL, RISE, RISE, RISE])
    assert len(grid.tripped) == 4
    assert ("shortfall", "z0, z1") in grid.alarms


def test_a_pilot_that_stays_at_nominal_has_its_zone_shed_last():
    grid = Grid().play(3, [60] + [FALL] * 4)
    assert (len(grid.tripped), "z0" in grid.zones) == (15, False)


def test_an_island_goes_on_when_one_of_its_pilots_is_lost():
    grid = Grid().play(1.5, [ramp(-1, 0.8)] * 2 + [RISE] * 3)
    assert len(grid.play(1, ["lost", 58.9, 60.6, 60.6, 60.6]).tripped) == 6


def test_an_island_that_loses_its_pilots_is_not_forgotten_while_the_other_is_short():
    grid = Grid().play(3, [FALL, FALL, RISE, RISE, RISE]).play(12, [58, 58, "lost", "lost", "lost"])
    assert (len(grid.tripped), grid.zones) == (6, {"z0", "z1"})
    assert "split" not in grid.play(1, [60, 60, "lost", "lost", "lost"]).kinds


def test_islands_that_are_joined_again_meet_a_later_loss_as_one():
    grid = Grid().play(3, [FALL, FALL, RISE, RISE, RISE]).play(8, [60, 60, 60.05, 60.05, 60.05])
    assert "split" in grid.kinds
    assert grid.play(6).alarms == {}
    assert len(grid.play(1, 59.3).tripped) == 6 + 5


def test_load_shed_for_an_earlier_loss_earns_a_new_island_no_credit():
    grid = Grid(stages=[{"below_hz": 59.4, "delay_s": 0.2, "shed_percent": 20}])
    grid.core.shed_by_hand(["F0", "F1", "F5", "F6"], grid.now_s)
    for name in ("F0", "F1", "F5", "F6"):
        grid.core.breaker(name, False, grid.now_s)
    assert len(grid.play(3).play(2, [FALL, FALL, RISE, RISE, RISE]).tripped) == 4


@pytest.mark.parametrize("after_s", [-3, -1, 0.6, 2])
def test_a_drifting_pmu_is_no_island_because_load_was_lost_at_another_time(after_s):
    def rest(t):
        return ramp(0.1, 0.2)(max(0, t - 3 - after_s))

    grid = Grid().play(8, [lambda t: rest(t) - 0.5 * max(0, t - 3)] + [rest] * 4)
    assert (grid.tripped, grid.kinds) == ([], {"disagreement"})


def test_a_lone_island_is_found_at_a_low_but_steady_voltage():
    assert Grid().play(3, [FALL] + [RISE] * 4, [0.68, 1, 1, 1, 1]).zones == {"z0"}
