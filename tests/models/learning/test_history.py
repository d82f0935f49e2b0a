"""The pilots' recent past, on signals whose answers are known, and on any signal at all."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.decision.estimator import fall_hz_s, middle
from models.decision.history import EDGES_MS, FEATURES, WINDOWS, History, Origin

AGO_S = (np.array(EDGES_MS[1:]) + EDGES_MS[:-1]) / 2000
rates = st.sampled_from([20, 25, 30, 50, 60, 120])


def played(seconds, hertz, frames_s=60, start_s=0.0, tripping=lambda _: False):
    """`hertz` gives three pilots' frequencies at a time."""
    history = History(3, 60)
    for frame in range(round(seconds * frames_s) + 1):
        t = frame / frames_s
        history.push(round(start_s + t, 6), 1 / frames_s, hertz(t), [1.0] * 3, tripping(t))
    return history


def spikes(*times_s, pilots=3):
    return lambda t: [
        60 + 0.3 * (k < pilots and any(abs(t - at) < 0.009 for at in times_s)) for k in range(3)
    ]


@settings(max_examples=10)
@given(rates, st.floats(-0.05, 0.05), st.integers(21, 45), st.sampled_from([0, 1.7e9]))
def test_a_ramp_reads_the_same_at_any_rate_and_after_any_time(frames_s, hz_s, seconds, start_s):
    history = played(seconds, lambda t: [60 + hz_s * t] * 3, frames_s, start_s)
    features = history.features()
    assert (history.step, history.usable()) == (None, [0, 1, 2])
    assert features[0, :WINDOWS] == pytest.approx(hz_s * (seconds - AGO_S), abs=abs(hz_s) / frames_s + 1e-9)
    assert fall_hz_s(features[0], 2000) == pytest.approx(-hz_s, rel=0.02, abs=1e-9)
    assert not features[:, WINDOWS:].any()


@settings(max_examples=25)
@given(rates | st.just(10), st.integers(0, 2**32 - 1))
def test_no_feature_leaves_the_range_of_what_was_measured(frames_s, seed):
    rng, history, time_s = np.random.default_rng(seed), History(3, 60), 0.0
    away = np.zeros(3, bool)
    for _ in range(300):
        time_s += rng.choice([1, 2, 5, 100, 3000], p=[0.95, 0.02, 0.02, 0.007, 0.003]) / frames_s
        away ^= rng.random(3) < np.where(away, 0.1, 0.01)
        hertz = 59.5 + rng.uniform(-0.001, 0.001, 3) + rng.uniform(-0.4, 0.4) * (rng.random() < 0.03)
        volts = rng.uniform(0.9, 1.1, 3).tolist()
        history.push(
            time_s, 1 / frames_s, np.where(away, math.nan, hertz).tolist(), volts, rng.random() < 0.01
        )
        features = history.features()[history.usable()]
        assert features.shape[1:] == (len(FEATURES),)
        assert (np.abs(features[:, :WINDOWS] + 0.5) <= 0.401).all()
        assert (np.abs(features[:, WINDOWS:]) <= 0.2).all()
        assert history.age_s >= 0


def test_a_spike_is_a_step_and_is_left_out():
    history = played(3, spikes(2))
    assert history.step.origin is Origin.SWITCHING
    assert history.age_s == pytest.approx(1, abs=0.02)
    assert not history.features().any()


@pytest.mark.parametrize(
    ("times_s", "origin"), [((2, 2.1), Origin.FAULT), ((2, 4), Origin.REPEAT), ((2, 19), Origin.SWITCHING)]
)
def test_a_step_is_told_by_what_came_before(times_s, origin):
    assert played(times_s[-1] + 1, spikes(*times_s)).step.origin is origin


def test_a_break_forgets_the_past_and_no_spike_makes_it_another_kind_of_step():
    history = played(3, lambda _: [59.9] * 3)
    history.note_break()
    for frame in range(1, 120):
        history.push(3 + frame / 60, 1 / 60, spikes(0.1, 0.2)(frame / 60), [1.0] * 3, False)
    assert history.step.origin is Origin.BREAK
    assert not history.features().any()


def test_one_pilots_spike_is_no_step():
    assert played(3, spikes(2, pilots=1)).step is None


def test_our_own_trip_is_a_step_until_its_breakers_are_open():
    history = played(3, spikes(2.1), tripping=lambda t: 2 <= t <= 2.5)
    assert (history.step.origin, history.age_s) == (Origin.TRIP, pytest.approx(0.5))


@pytest.mark.parametrize(("away_s", "back_s", "usable"), [(0.5, 0.1, True), (2, 0.5, False), (2, 1.2, True)])
def test_a_pilot_that_was_long_away_is_read_again_after_a_second(away_s, back_s, usable):
    history = played(2 + away_s + back_s, lambda t: [60, 60, math.nan if 2 < t < 2 + away_s else 60])
    assert (2 in history.usable()) is usable


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=6), st.floats(-1e9, 1e9))
def test_one_failed_pilot_cannot_raise_the_middle_above_a_sound_one(sound, failed):
    assert middle(np.array([*sound, failed])) <= max(sound)


def test_the_middle_is_the_mean_of_pilots_that_swing_against_each_other():
    assert middle(np.array([-40, -30, -20, 40, 50.0])) == 0
