"""How a filter hears its pilots, and where its pickups lie."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.decision.estimator import INPUTS, Said, estimate
from models.decision.history import FEATURES, WINDOWS
from models.learning.fitting.hyperplanes import fit_hyperplanes
from models.learning.fitting.linear import Goal
from models.learning.fitting.pickups import ONCE_IN, Quiet, pickups_mw
from tests.controller.ieee39 import SCHEME

GRID, LOOK = SCHEME.model.estimator.grid, SCHEME.model.estimator.filters[0]


def look(together):
    return LOOK.model_copy(update={"together": together, "pickup_mw": 500, "unanimous_mw": 50})


def test_a_mean_hears_a_loss_that_the_furthest_pilot_has_yet_to_feel():
    votes_mw = [-100, 100, 200, 300, 400]
    assert look(1).distance_mw(votes_mw, 5) < 0 < look(4).distance_mw(votes_mw, 5)


def test_with_a_pilot_away_only_the_quorum_counts():
    assert look(4).distance_mw([200] * 4, 5) < 0 < look(4).distance_mw([600] * 4, 5)


@given(st.lists(st.floats(-1e4, 50), min_size=1, max_size=8), st.integers(1, 12))
def test_one_pilot_never_picks_up_alone(others_mw, together):
    assert look(together).distance_mw([*sorted(others_mw), 1e9], len(others_mw) + 1) <= 1e-9


@given(st.lists(st.floats(-1e4, 1e4), min_size=1, max_size=8))
def test_the_core_and_the_training_make_the_same_of_the_pilots(needs_mw):
    inputs, coefficients = np.zeros((len(needs_mw), len(INPUTS))), np.zeros((4, len(INPUTS) + 1))
    inputs[:, 0], coefficients[0, 1] = needs_mw, 1
    said = Said.of(coefficients, inputs)
    assert said.need_mw == pytest.approx(estimate(np.array(needs_mw)), abs=1e-6)


@pytest.mark.parametrize("together", [1, 4])
def test_fresh_non_events_stay_under_the_pickups(together):
    rng = np.random.default_rng(1)
    known, fresh = np.sort(rng.exponential(20, (2, 2000, 1)) + rng.normal(300, 10, (2, 2000, 5)))
    quiet = Quiet(np.arange(2000), known)
    most_mw, all_mw = pickups_mw(quiet, together, ONCE_IN, GRID.reserve_mw)
    assert fresh[:, 2].max() < most_mw < 600
    assert fresh[:, :together].mean(axis=1).max() < all_mw < 600


def test_a_mean_holds_if_its_lowest_pilot_fails():
    votes_mw = np.tile([-4000.0, 300, 300, 300, 300], (1000, 1))  # one pilot lies across an opened line
    assert pickups_mw(Quiet(np.arange(1000), votes_mw), 4, ONCE_IN, GRID.reserve_mw)[1] >= 300


def test_a_pilot_votes_the_least_that_any_hyperplane_says():
    inputs, coefficients = np.zeros((2, len(INPUTS))), np.zeros((6, len(INPUTS) + 1))
    inputs[:, 0], coefficients[1:4, :2] = (1, -1), [(0, 100), (0, -300), (-200, 0)]
    assert Said.of(coefficients, inputs).votes_mw == [-300, -200]


def test_hyperplanes_enclose_losses_that_no_one_plane_tells_from_swings():
    def cases(rng):
        """Losses fall in both windows alike. Swings go anywhere else, and further."""
        turn = np.r_[rng.normal(0, 0.1, 300), rng.uniform(0.6, 2 * np.pi - 0.6, 1500)] + 1.25 * np.pi
        size = np.r_[rng.uniform(0.1, 0.2, 300), rng.uniform(0, 0.4, 1500)]
        inputs = np.zeros((1800, 1, len(INPUTS)))
        inputs[:, 0, 0], inputs[:, 0, 1] = size * np.cos(turn), size * np.sin(turn)
        return inputs

    is_loss, mw = np.arange(1800) < 300, np.full(1800, GRID.reserve_mw)
    known, fresh = (cases(np.random.default_rng(seed)) for seed in (0, 1))

    def caught(count):
        planes = fit_hyperplanes(known, Goal(mw, is_loss / 600), Goal(-mw / 2, ~is_loss / 100), count, GRID)
        votes_mw = (planes[0] + fresh[:, 0] @ planes[1:]).min(axis=1)
        return np.mean(votes_mw[is_loss] > votes_mw[~is_loss].max())

    assert caught(1) < 0.1 < 0.95 < caught(4)


def test_a_collapse_that_speeds_the_machines_up_is_still_an_imbalance():
    features = np.zeros((2, len(FEATURES)))
    features[:, :4] = 0.5 * np.array([0.175, 0.125, 0.075, 0.025])  # rising by 0.5 Hz/s
    assert GRID.falling_mw(features, 210) < 0
    features[:, WINDOWS : WINDOWS + 4] = -0.25
    assert 0 < GRID.falling_mw(features, 210) < 0.25 * GRID.load_mw
