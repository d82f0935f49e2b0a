"""Each guard against a wrong measurement stops the wrong trip, and lets the right one through."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.core import Frame, Reading
from tests.controller.core.grids import Grid, ramp
from tests.controller.core.rig import PERIOD_S, STAGE, Rig

rates = st.sampled_from([25, 30, 50, 60, 120])


@settings(max_examples=30)
@given(
    st.integers(1, 5), st.sampled_from([10, 12]) | rates, st.sampled_from([60.0, 59.2]), st.integers(0, 99)
)
def test_pilots_that_all_freeze_at_once_are_found(pilots, frames_s, hz, seed):
    grid = Grid(pilots, frames_s, seed=seed).play(1 / frames_s, hz).play(2, frozen=True)
    assert grid.tripped == []
    assert "frozen" in grid.alarms["pilot", "p0"]
    assert ("blind", "") in grid.alarms
    assert grid.play(0.3, 59.3).tripped
    assert grid.alarms == {}


def test_a_noise_free_simulator_at_rest_is_not_frozen():
    rig = Rig().play(3, lambda t: 60 + 0.1 * math.exp(-t) * math.sin(6 * t)).play(5)
    assert rig.alarms == {}


@pytest.mark.parametrize(("frozen", "trips"), [(True, 0), (False, 5)])
def test_at_ten_frames_a_second_the_first_repeat_completes_no_delay(frozen, trips):
    assert len(Grid(frames_s=10).play(0.2, 59.2).play(1, 59.2, frozen=frozen).tripped) == trips


@pytest.mark.parametrize("swings", [True, False])
def test_a_noise_free_stream_that_stops_dead_is_frozen_in_a_swing_but_not_after_a_ramp(swings):
    def fall(t):
        return math.sin(20 * min(t, 0.11)) if swings else min(t / 0.11, 0.8)

    rig = Rig(stages=[{"below_pu": 0.9, "delay_s": 1, "shed_percent": 10}])
    rig.play(2, lambda t: 60 - 0.1 * fall(t), lambda t: 1 - 0.2 * fall(t))
    assert (bool(rig.tripped), ("blind", "") in rig.alarms) == (not swings, swings)


@pytest.mark.parametrize("frames_s", [10, 60])
@pytest.mark.parametrize("wanders", [True, False], ids=["a simulated grid", "a test set"])
def test_a_noise_free_step_to_constant_values_is_a_freeze_only_if_they_were_never_still(frames_s, wanders):
    rig = Rig()
    for frame in range(2 * frames_s):
        time_s = frame / frames_s
        wander = 1e-3 * math.sin(time_s) * wanders
        values = (1 + wander / 10, 60 + wander) if time_s < 1 else (0.95, 59.2)
        sent = Frame(rig.time_s + time_s + 1 / frames_s, [Reading(*values) for _ in range(3)], 1 / frames_s)
        rig.take(rig.core.measure(sent, rig.now_s + time_s))
    assert (bool(rig.tripped), ("blind", "") in rig.alarms) == (not wanders, wanders)


@pytest.mark.parametrize("digits", [3, 4, 15])
@pytest.mark.parametrize("over_s", [0.04, 0.11, 0.37])
def test_a_rounded_ramp_of_both_values_may_stop_dead(digits, over_s):
    def level(start, fall):
        return lambda t: round(start - fall * min((t + 0.005) / over_s, 1), digits)

    rig = Rig().play(1, level(60, 0.7), level(1, 0.07))
    assert (rig.tripped, rig.alarms) == (["F0"], {})


@pytest.mark.parametrize("hold", [2, 6])
def test_a_source_that_repeats_each_value_is_not_frozen(hold):
    grid = Grid()
    for hz in [60] * 60 + [59.3] * (15 // hold + 1):
        grid.play(PERIOD_S, hz).play((hold - 1) * PERIOD_S, frozen=True)
    assert (len(grid.tripped), grid.alarms) == (5, {})


def test_coarse_integers_on_a_quiet_grid_are_not_frozen():
    grid = Grid()
    for frame in range(1, 3600):
        readings = [Reading(1.0, round(grid.rng.gauss(60, 4e-4), 3)) for _ in range(5)]
        sent = Frame(grid.time_s + frame * PERIOD_S, readings, PERIOD_S)
        assert grid.core.measure(sent, grid.now_s + frame * PERIOD_S) == []


@settings(max_examples=40)
@given(st.integers(1, 5), rates, st.floats(1, 40), st.sampled_from([1.0, 0.85, 0.7]))
def test_a_fall_at_any_rate_operates_every_stage(pilots, frames_s, hz_s, pu):
    assert len(Grid(pilots, frames_s).play(1.5, ramp(-hz_s, 12), pu).tripped) == 3 * pilots


def test_pilots_that_fall_together_are_believed_though_a_healthy_voltage_falls_too():
    assert len(Grid().play(0.6, ramp(-8, 9), lambda t: 1 - 0.3 * t).tripped) == 15


@pytest.mark.parametrize("below_hz", [54.0, 52.5, 51.1])
def test_the_lowest_stages_can_operate(below_hz):
    assert Rig(stages=[STAGE | {"below_hz": below_hz}]).play(1, below_hz - 0.5).tripped == ["F0"]


def test_a_jump_to_the_other_nominal_frequency_is_not_believed():
    assert Grid().play(2, 50).tripped == []
