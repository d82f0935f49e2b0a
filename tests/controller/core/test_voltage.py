"""Under-voltage on the bench: pilot 0 watches z0, with ten feeders of 10 MW."""

import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.core import Alarm, Core, Frame, Reading, Trip
from tests.controller.core.grids import Grid
from tests.controller.core.rig import Rig

STAGE = {"below_pu": 0.9, "delay_s": 1, "shed_percent": 10}
STEPS = {"undervoltage": {"step_percent": 10}, "stages": []}
both = pytest.mark.parametrize("logic", [{"stages": [STAGE]}, STEPS], ids=["stage", "steps"])
rates = st.sampled_from([10, 25, 30, 60])


def noisy(pu, seed=0, noise_pu=3e-4):
    rng = np.random.default_rng(seed)
    return lambda t: (np.array(pu(t) if callable(pu) else pu) + rng.normal(0, noise_pu, 3)).tolist()


def why(rig):
    return rig.alarms.get(("voltage", "z0"), "")


@settings(max_examples=30)
@given(
    st.sampled_from([{"stages": [STAGE]}, STEPS]),
    st.integers(2, 5),
    rates,
    st.floats(0.3, 0.89),
    st.sampled_from([0.001, 0.3, 3]),
    st.floats(-0.03, 0.03),
    st.floats(1.5, 4),
)
def test_no_failed_transformer_sheds_load(logic, pilots, frames_s, ratio, over_s, tap_pu, gap_s):
    rest = [1 + tap_pu] + [1] * (pilots - 2)
    grid = Grid(pilots, frames_s, **logic).play(gap_s, pu=[1, *rest])
    grid.play(over_s + 4, pu=[lambda t: 1 - (1 - ratio) * min(t / over_s, 1), *rest])
    assert grid.tripped == []
    assert grid.alarms.keys() & {("voltage", "z0"), ("pilot", "p0")}


@settings(max_examples=20)
@given(st.integers(2, 5), rates, st.floats(0.1, 0.3), st.floats(0.1, 0.15), st.integers(0, 99))
def test_any_sag_that_does_not_answer_gets_two_steps_and_an_alarm(pilots, frames_s, fall_pu, share, seed):
    grid = Grid(pilots, frames_s, seed=seed, **STEPS)
    grid.play(12, pu=[1 - fall_pu] + [1 - share * fall_pu] * (pilots - 1))
    assert (len(grid.tripped), grid.zones) == (2, {"z0"})
    assert "does not answer" in why(grid)


@both
@pytest.mark.parametrize("ratio", [0.67, 0.8, 0.89])
@pytest.mark.parametrize(("moved_pu", "gap_s"), [(0, 1), (-0.006, 5), (-0.04, 0.3), (0.03, 2)])
def test_an_earlier_move_is_no_witness(logic, ratio, moved_pu, gap_s):
    rig = Rig(**logic).play(gap_s, pu=noisy([1, 1 + moved_pu, 1]))
    assert rig.play(6, pu=noisy([ratio, 1 + moved_pu, 1])).tripped == []
    assert "check that PMU" in why(rig)
    assert not why(rig.play(1, pu=noisy([1, 1 + moved_pu, 1])))


@both
@pytest.mark.parametrize("other_pu", [0.994, 1.03], ids=["too little", "the wrong way"])
def test_a_move_at_the_same_moment_must_fit(logic, other_pu):
    assert Rig(**logic).play(6, pu=noisy([0.67, other_pu, 1])).tripped == []


@both
def test_a_later_sag_is_judged_from_where_the_pilot_truly_was(logic):
    rig = Rig(**logic).play(2, pu=noisy([0.93, 1, 1])).play(6, pu=noisy([0.89, 0.98, 0.99]))
    assert rig.tripped == []
    assert rig.play(6, pu=noisy([0.78, 0.94, 0.97])).tripped


@both
@pytest.mark.parametrize("fails_s", [1.0, 1.2, 1.4, 1.7])
def test_a_swing_is_no_witness(logic, fails_s):
    def pu(t):
        swing = 1 + 0.06 * math.exp(-t / 3) * math.sin(2 * math.pi * t)
        return [swing * (0.88 if t > fails_s else 1), swing, swing]

    assert Rig(**logic).play(12, pu=noisy(pu)).tripped == []


@both
@pytest.mark.parametrize(("share", "sheds"), [(0, False), (0.1, True)])
@pytest.mark.parametrize("over_s", [0.01, 0.1, 0.5, 15])
def test_a_fall_at_any_rate_needs_a_share_of_it_elsewhere(logic, share, sheds, over_s):
    def pu(t):
        fall = 0.15 * min(t / over_s, 1)
        return [1 - fall, 1 - share * fall, 1]

    assert bool(Rig(**logic).play(over_s + 5, pu=noisy(pu)).tripped) is sheds


@both
def test_a_sag_that_a_fault_leaves_is_witnessed_after_the_overshoot(logic):
    rig = Rig(**logic).play(0.1, pu=[0.3, 0.7, 0.8]).play(1, pu=noisy([0.87, 1.05, 1.05]))
    assert rig.play(22, pu=noisy([0.85, 0.98, 0.99])).tripped


def outage(own_pu):
    """At 0.5 s the first witness falls by 0.02 pu, and all begin to swing."""

    def pu(t):
        swing = 0.01 * math.exp(-t / 2) * math.sin(5 * (t - 0.5)) if t > 0.5 else 0
        return [own_pu(t) + swing, 1 - 0.02 * (t > 0.5) + swing, 1 + swing]

    return noisy(pu)


@both
@pytest.mark.parametrize("after_s", [-0.1, -0.05, 0, 0.05, 0.1])
def test_switching_witnesses_only_a_jump_in_the_same_frame(logic, after_s):
    rig = Rig(**logic).play(10, pu=outage(lambda t: 1 - 0.15 * (t > 0.5 + after_s + 1e-9)))
    assert bool(rig.tripped) is (after_s == 0)


@pytest.mark.parametrize(
    ("timing", "in_doubt"),
    [
        ({"angles_rad": [0, 0, 0]}, False),
        ({}, False),
        ({"angles_rad": [math.nan, 0, 0]}, True),
        ({"angles_rad": [0, math.nan, 0]}, True),
        ({"time_quality": 15}, True),
    ],
    ids=["sound", "a recording", "its clock", "its witness's", "every clock"],
)
@pytest.mark.parametrize("frames", [-15, -6, -2, 4, 6, 15])
def test_a_jump_within_100_ms_is_shared_only_while_time_is_in_doubt(timing, in_doubt, frames):
    sag = outage(lambda t: 1 - 0.15 * (t > 0.5 + frames / 60 + 1e-9))
    assert bool(Rig(stages=[STAGE]).play(2.5, pu=sag, **timing).tripped) is (in_doubt and abs(frames) <= 6)


def mixed(rig, seconds, pu, rates, lags=(0, 0, 0), aged=True):
    """Each pilot's latest report stands in for it, from a source of that rate and so many frames late."""
    truth = [pu(frame / 60) for frame in range(round(60 * seconds))]
    for frame in range(len(truth)):
        sent = [
            max((frame - lag) * rate // 60 * 60 // rate, 0) for rate, lag in zip(rates, lags, strict=True)
        ]
        ages_s = [(frame - each) / 60 for each in sent] * aged
        rig.play(1 / 60, pu=[truth[each][at] for at, each in enumerate(sent)], ages_s=ages_s)
    return rig


sources = pytest.mark.parametrize(
    "timing",
    [
        {"rates": (10, 60, 25)},
        {"rates": (60, 12, 10)},
        {"rates": (10, 60, 30), "aged": False},
        {"rates": (60, 20, 10), "aged": False},
        {"rates": (30, 60, 60), "lags": (24, 0, 0)},
        {"rates": (60, 15, 30), "lags": (0, 24, 14)},
    ],
    ids=str,
)


@sources
@pytest.mark.parametrize("over_s", [0.01, 0.2, 0.5])
@pytest.mark.parametrize(("share", "sheds"), [(0, False), (0.25, True)])
def test_a_quick_sag_that_all_feel_is_believed_at_any_mix_of_rates_and_delays(timing, over_s, share, sheds):
    pu = noisy(lambda t: 1 - 0.16 * np.clip((t - 0.52) / over_s, 0, 1) * np.array([1, share, share]))
    assert bool(mixed(Rig(stages=[STAGE]), 3, pu, **timing).tripped) is sheds


@pytest.mark.parametrize(("after_s", "sheds"), [(0, True), (0.4, False)])
def test_a_source_that_trails_is_compared_by_its_timestamps(after_s, sheds):
    sag = outage(lambda t: 1 - 0.15 * (t > 0.5 + after_s))
    assert bool(mixed(Rig(stages=[STAGE]), 3.5, sag, (60, 60, 60), (0, 24, 24)).tripped) is sheds


@pytest.mark.parametrize("after_s", [0.2, 1.2])
@pytest.mark.parametrize(("shares", "sheds"), [([0.2, 0.2], True), ([0.2, 0], False)], ids=["all", "one"])
def test_a_quick_sag_in_the_first_swings_needs_most_witnesses(after_s, shares, sheds):
    swings = outage(lambda _: 1)

    def pu(t):
        return (swings(t) - 0.16 * np.clip((t - 0.5 - after_s) / 0.4, 0, 1) * np.array([1, *shares])).tolist()

    assert bool(Rig(stages=[STAGE]).play(4, pu=pu).tripped) is sheds


@pytest.mark.parametrize(("witness_pu", "sheds"), [(1, False), (0.96, True)])
def test_a_reading_that_a_fault_leaves_at_the_pickup_may_not_wander_under_it(witness_pu, sheds):
    rig = Rig(stages=[STAGE]).play(0.1, pu=[0.3, 0.7, 0.8]).play(9, pu=noisy([0.903, witness_pu, 1]))
    rig.play(4, pu=noisy(lambda t: [0.903 - 0.002 * t, witness_pu, 1]))
    assert bool(rig.tripped) is sheds


@pytest.mark.parametrize(("recovers", "sheds"), [(True, False), (False, True)])
def test_a_transformer_that_fails_in_a_dip_recovers_with_its_witnesses(recovers, sheds):
    def pu(t):
        dip = 0.13 * math.sin(math.pi * min(t / 2, 1 if recovers else 0.5)) ** 2
        return [0.65 if t > 1 else 1 - dip, 1 - dip / 2, 1 - dip / 2]

    assert bool(Rig(stages=[{**STAGE, "delay_s": 3}]).play(5, pu=noisy(pu)).tripped) is sheds


@pytest.mark.parametrize(("after_s", "sheds"), [(0, True), (0.3, False)])
def test_a_pilot_that_comes_back_low_must_have_left_in_the_jump(after_s, sheds):
    sag = outage(lambda t: 1 if t <= 0.5 + after_s else 0.55 if t < 1.3 else 0.75)
    assert bool(Rig(stages=[STAGE]).play(4, pu=sag).tripped) is sheds


@pytest.mark.parametrize(("witness_pu", "sheds"), [(0.985, False), (0.92, True)])
def test_a_pilot_that_was_falling_alone_before_a_fault_needs_more_of_a_witness(witness_pu, sheds):
    rig = Rig(stages=[STAGE]).play(1, pu=noisy(lambda t: [1 - 0.06 * t, 1, 1]))
    rig.play(0.1, pu=[0.65, 0.7, 0.8]).play(2.5, pu=noisy([0.8, 1, 1]))
    rig.play(8, pu=noisy(lambda t: [0.8, max(1 - 0.05 * t, witness_pu), 1]))
    assert bool(rig.tripped) is sheds


@pytest.mark.parametrize(("share", "sheds"), [(0, False), (0.25, True)])
def test_a_witness_counts_though_its_source_connected_later(share, sheds, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Rig, "play", lambda rig, _: rig)
        rig = Rig(pilots=2, stages=[STAGE])
    rig.play(1, [60, "no data"], 1.001).play(1)
    assert bool(rig.play(4, pu=lambda t: [1 - 0.05 * t, 1 - share * 0.05 * t]).tripped) is sheds


@pytest.mark.parametrize(("share", "sheds"), [(0, False), (0.25, True)])
def test_a_jump_may_go_on_if_its_one_witness_goes_on_in_proportion(share, sheds):
    def pu(t):
        later = 0.1 * np.clip((t - 0.5) / 0.5, 0, 1)
        return [1 - 0.08 * (t > 0.5) - later, 1 - 0.02 * (t > 0.5) - share * later, 1]

    assert bool(Rig(stages=[{**STAGE, "delay_s": 2}]).play(4, pu=noisy(pu)).tripped) is sheds


@pytest.mark.parametrize(("dip_pu", "sheds"), [(0.09, True), (0.3, False)], ids=["exciters", "a fault"])
def test_a_witness_that_comes_only_part_of_the_way_back_saw_no_fault(dip_pu, sheds):
    rig = Rig(stages=[{**STAGE, "delay_s": 3}]).play(0.1, pu=noisy([0.65, 1 - dip_pu, 1]))
    assert bool(rig.play(10, pu=noisy([0.7, 0.96, 1])).tripped) is sheds


def test_neither_rounding_nor_a_lost_pilot_puts_time_in_doubt():
    sag = outage(lambda t: 1 - 0.15 * (t > 0.55 + 1e-9))
    rig = Rig(stages=[STAGE])
    rig.play(3, [60, 60, "no data"], lambda t: np.round(sag(t), 3).tolist(), angles_rad=[0, 0, math.nan])
    assert rig.tripped == []


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_no_switching_and_hides_no_quick_fall(seed):
    def pu(t):
        fall = 0.17 * np.clip(t - 2, 0, 1)
        return [1 - fall, 1 - fall / 3, 1 - fall / 3]

    assert Rig(stages=[STAGE]).play(4.5, pu=noisy(pu, seed, 1e-3)).tripped


@pytest.mark.parametrize("seed", range(40))
def test_no_stream_makes_the_witness_raise_or_blinds_it_for_good(seed):
    rng, stage = random.Random(seed), {"below_pu": 0.75, "delay_s": 1, "shed_percent": 60}
    pilots = rng.choice([1, 2, 3, 5])
    rig = Rig(pilots=pilots, stages=[stage], undervoltage={"most_percent": 20, "recovery_s": 1})
    if rng.random() < 0.7:  # so that this stream is the first it sees
        rig.core = Core(rig.scheme)
        for feeder in rig.scheme.feeders:
            rig.take(rig.core.breaker(feeder.name, True, rig.now_s))

    def send(period_s, levels, hz, **timing):
        rig.now_s, rig.time_s = rig.now_s + period_s, rig.time_s + period_s
        read = [Reading(rng.gauss(pu, 2e-4), rng.gauss(f, 1e-3)) for pu, f in zip(levels, hz, strict=True)]
        rig.take(rig.core.measure(Frame(rig.time_s, read, period_s, **timing), rig.now_s))

    for _ in range(12):
        period_s, quality = 1 / rng.choice([1, 2, 10, 12, 25, 50, 60, 100, 120, 240]), rng.choice([0, 15])
        apart_hz_s = rng.choice([0, 0, 1])
        rig.wait(rng.choice([0, 0, 3]))
        for frame in range(rng.choice([1, 5, 60])):
            if frame == 0 or rng.random() < 0.1:
                levels = rng.choices([1, 0.99, 0.85, 0.3, math.nan], k=pilots)
                levels = rng.choice([levels, levels, levels[:1] * pilots])
            hz = [60 + (-1) ** at * min(apart_hz_s * frame * period_s, 1) for at in range(pilots)]
            send(period_s, levels, hz, time_quality=quality)
    assert all("step" in trip.reason for trip in rig.of(Trip))
    for pu in [1] * 150 + [0.65] * 60:
        send(0.1, [pu] * pilots, [60] * pilots)
    assert any("stage" in trip.reason for trip in rig.of(Trip))


@pytest.mark.parametrize("after_s", [-0.3, 0, 0.3])
@pytest.mark.parametrize("over_s", [0.5, 3])
def test_switching_is_no_witness_for_a_drift_across_it(after_s, over_s):
    rig = Rig(**STEPS).play(14, pu=outage(lambda t: 1 - 0.15 * np.clip((t - 0.5 - after_s) / over_s, 0, 1)))
    assert rig.tripped == []
    assert "check that PMU" in why(rig)


@pytest.mark.parametrize("slow", [[0], [1, 2]])
def test_a_slow_source_shows_the_same_jump_later(slow):
    sag, held = outage(lambda t: 1 - 0.15 * (t > 0.5)), {}

    def pu(t):
        now = sag(t)
        shown = held.setdefault(round(t * 60) // 6, now)
        return [shown[at] if at in slow else now[at] for at in range(3)]

    assert Rig(stages=[STAGE]).play(3, pu=pu).tripped


@pytest.mark.parametrize("slow", [[0], [1, 2]])
def test_a_slow_source_does_not_turn_a_ramp_into_jumps(slow):
    ramp, held = noisy(lambda t: [1 - share * min(0.08 * t, 0.16) for share in (1, 0.1, 0.1)]), {}

    def pu(t):
        now = ramp(t)
        shown = held.setdefault(round(t * 60) // 6, now)
        return [shown[at] if at in slow else now[at] for at in range(3)]

    assert Rig(stages=[STAGE]).play(3.5, pu=pu).tripped


def test_a_tap_step_only_delays_the_answer_to_a_collapse():
    def pu(t):
        return [1 - 0.02 * t, 1 - 0.002 * t, 1 + 0.006 * (t > 1)]

    assert Rig(stages=[STAGE]).play(8, pu=noisy(pu)).tripped


@pytest.mark.parametrize(
    ("cleared_pu", "witness_pu", "sheds"),
    [(0.85, 0.985, False), (0.85, 0.96, True), (0.7, 0.985, True)],
    ids=["a fuse", "a large share", "stalled motors"],
)
def test_a_sag_that_began_in_a_fault_needs_more_of_a_witness(cleared_pu, witness_pu, sheds):
    rig = Rig(stages=[{**STAGE, "delay_s": 3}]).play(0.1, pu=[0.3, 0.7, 0.8])
    rig.play(10, pu=noisy(lambda t: [0.85 + (cleared_pu - 0.85) * math.exp(-t), witness_pu, 1]))
    assert bool(rig.tripped) is sheds


@pytest.mark.parametrize("stuck", [False, True])
def test_a_magnitude_that_stands_still_in_a_swing_is_stuck(stuck):
    sag, rng = outage(lambda t: 1 - 0.15 * (t > 0.5)), np.random.default_rng(0)
    rig = Rig(**STEPS).play(
        10, lambda _: rng.normal(60, 1e-3), lambda t: [0.85, *sag(t)[1:]] if stuck and t > 0.5 else sag(t)
    )
    assert bool(rig.tripped) is not stuck


@pytest.mark.parametrize(("other_pu", "sheds"), [(0.96, False), (0.88, True)])
def test_a_late_fall_is_believed_if_it_has_another_pilot_low_too(other_pu, sheds):
    grid = Grid(stages=[STAGE]).play(4, pu=[lambda t: max(1 - 0.3 * t, 0.8), other_pu, 1, 1, 1])
    assert ("z0" in grid.zones) is sheds


@pytest.mark.parametrize(("comes_back", "sheds"), [(True, False), (False, True)])
def test_a_collapse_hurries_the_first_step_and_a_first_swing_does_not(comes_back, sheds):
    def pu(t):
        fall = 0.2 * math.sin(math.pi * min(t / 2.4, 1)) if comes_back else 0.08 + 0.03 * t
        return [1 - fall, 1 - fall / 2, 1 - fall / 4]

    assert bool(Rig(**STEPS).play(2.8, pu=noisy(pu)).tripped) is sheds


def test_a_slow_swing_that_nears_its_trough_is_no_collapse():
    def pu(t):
        return [1 - 0.14 * math.sin(math.pi * min(t / 4.4, 1))] * 3

    assert Rig(**STEPS).play(6, pu=noisy(pu)).tripped == []


@both
@pytest.mark.parametrize(("pu", "sheds"), [([0.8, 1, 1], False), ([0.8, 0.85, 0.85], True)])
def test_a_pilot_that_is_low_from_the_start_needs_others_low(logic, pu, sheds, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Rig, "play", lambda rig, _: rig)
        rig = Rig(**logic)
    assert bool(rig.play(6, pu=noisy(pu)).tripped) is sheds


def test_a_pilot_that_drops_out_in_a_dip_is_not_called_unwitnessed():
    rig = Rig(**STEPS).play(0.3, pu=noisy([0.8, 1, 1])).play(4, ["no data", 60, 60], noisy([1, 1, 1]))
    assert list(rig.alarms) == [("pilot", "p0")]
    assert "voltage" not in {alarm.kind for alarm in rig.play(1, pu=noisy([1, 1, 1])).of(Alarm)}


def test_no_witness_is_needed_with_witness_pu_0_or_one_pilot():
    assert Rig(stages=[STAGE], undervoltage={"witness_pu": 0}).play(1.1, pu=[0.85, 1, 1]).tripped == ["F0"]
    assert Rig(pilots=1, stages=[STAGE]).play(1.1, pu=0.85).tripped == ["F0"]


def test_steps_stop_when_the_voltage_does_not_answer_and_go_on_when_it_falls_again():
    rig = Rig(**STEPS).play(20, pu=noisy([0.88, 0.97, 0.98]))
    assert len(rig.tripped) == 2
    assert "does not answer" in why(rig)
    assert len(rig.play(2, pu=noisy([0.85, 0.96, 0.97])).tripped) == 3


@pytest.mark.parametrize(
    ("hz", "fall_pu_s", "sheds"), [(60.5, 0, False), (60.5, 0.005, True), (61, 0.005, False)]
)
def test_steps_stop_when_the_frequency_runs_high(hz, fall_pu_s, sheds):
    rig = Rig(**STEPS).play(6, hz, noisy(lambda t: [0.88 - fall_pu_s * t, 0.97 - fall_pu_s * t / 4, 0.98]))
    assert bool(rig.tripped) is sheds
    assert ("runs high" in why(rig)) is not sheds


@pytest.mark.parametrize(("most_percent", "feeders"), [(30, 3), (35, 3), (5, 0)])
def test_most_percent_limits_mw_however_small_the_steps(most_percent, feeders):
    rig = Rig(stages=[], undervoltage={"step_percent": 1, "most_percent": most_percent})
    rig.play(20, pu=noisy(lambda t: [0.9 - 0.004 * t, 0.97 - 0.001 * t, 0.98]))
    assert len(rig.tripped) == feeders
    assert "most_percent" in why(rig)


@both
@pytest.mark.parametrize(("over_s", "sheds"), [(0.01, False), (0.5, False), (15, True)])
def test_with_a_pilot_lost_only_a_slow_fall_is_believed(logic, over_s, sheds):
    hz = [60, 60, "no data"]
    rig = Rig(**logic).play(2, hz, noisy([1, 1, 1]))
    rig.play(over_s + 5, hz, noisy(lambda t: [1 - 0.15 * min(t / over_s, 1), 1, 1]))
    assert bool(rig.tripped) is sheds
