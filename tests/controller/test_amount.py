"""How much of a doubtful need goes."""

import numpy as np
import pytest

from controller.core.policies.adaptive.amount import amount_mw
from controller.core.policies.adaptive.carry import Carry
from controller.core.policies.adaptive.urgency import Urgency
from models.decision.estimator import LIGHT, Said
from models.decision.history import EDGES_MS, FEATURES, WINDOWS
from models.decision.model import Band
from tests.controller.ieee39 import SCHEME

GRID, RUNNING = SCHEME.model.estimator.grid, SCHEME.model.estimator.filters[-1]


def said(need_mw):
    return Said(need_mw, need_mw + 5000, -np.inf, [], [])


def asked_mw(hz, fall_hz_s, waited_s=0):
    """For an estimate of nothing, give or take 500 MW."""
    urgency, usual = Urgency(Band(floor_hz=59.8, nadir_hz=59.5), 60, 0), np.zeros(len(FEATURES))
    for clock_s in range(waited_s + 1):
        urgency.note(clock_s, hz, has_shed=True)
    usual[:WINDOWS] = hz - 60 + fall_hz_s * np.convolve(EDGES_MS, [0.5, 0.5], "valid") / 1000
    return amount_mw(said(0), RUNNING, usual, 500, GRID, urgency)


@pytest.mark.parametrize("fall_hz_s", [0.01, 0.1])
def test_near_the_lowest_frequency_only_what_stops_the_fall_goes(fall_hz_s):
    assert asked_mw(59.85, fall_hz_s) < 0
    assert asked_mw(59.53, fall_hz_s) == pytest.approx(LIGHT * GRID.inertia_mw_s_per_hz * fall_hz_s)


def test_at_the_deadline_all_doubt_goes():
    assert asked_mw(59.7, 0, waited_s=25) == pytest.approx(500 * RUNNING.short)


@pytest.mark.parametrize(
    ("need_mw", "clock_s", "left_mw"),
    [(300, 0.3, 100 + 200 / 6), (50, 0.3, 50), (300, 3, 300)],
    ids=["a rise is tempered", "a fall is believed", "an old estimate is void"],
)
def test_a_look_after_a_trip_is_weighed_against_the_estimate_before_it(need_mw, clock_s, left_mw):
    carry = Carry()
    carry.tempered(said(500), 30, 0, 0)
    tempered = carry.tempered(said(need_mw), 5**0.5 * 50, 400, clock_s)
    assert tempered[:2] == pytest.approx((left_mw, left_mw + 5000))
    assert carry.tempered(said(need_mw), 100, 400, clock_s + 0.2) == said(need_mw)
