"""A pair in closed loop on the 39-bus system."""

from dataclasses import replace

import pytest

from controller.evaluation.bench import Bench
from controller.evaluation.closed_loop import Member
from controller.evaluation.trials import pair
from models.grid.dynamics.events import TripUnits
from tests.controller.ieee39 import LOSS, PATH, SCHEME, VERSION_1, play, with_settings

LATE = Member(), Member(late_s=pair.LATE_S)
METHODS = {
    "adaptive": SCHEME,
    "version 1": VERSION_1,
    "snapshot": with_settings(SCHEME, method="snapshot"),
    "stages": replace(SCHEME, model=None),
}


@pytest.mark.parametrize("number", [3, 4, 5])
def test_a_pair_in_trouble_does_as_one_daemon_does(number):
    (trial,) = pair.play(Bench.of(SCHEME, PATH, seed=7), number, ["adaptive"])
    assert trial.paired.in_band
    assert trial.paired.shed_mw <= trial.alone.shed_mw + 66  # one feeder


@pytest.mark.parametrize("method", METHODS)
def test_a_late_member_adds_at_most_a_feeder(method):
    scheme, script = pair.as_pair(METHODS[method]), [(2.0, TripUnits(38))]
    alone, both = (play(scheme, script, 7, members=members).opened for members in ([Member()], LATE))
    assert len(alone) > 5
    assert [name for _, name, _ in both[: len(alone)]] == [name for _, name, _ in alone]
    assert len(both) <= len(alone) + 1


def test_a_late_member_that_is_left_alone_does_not_ask_twice_for_its_own_trips():
    scheme = pair.as_pair(SCHEME)
    on_time, late = (play(scheme, LOSS, 7, members=[Member(killed_s=1), member]) for member in LATE)
    assert late.first_trip_s == pytest.approx(on_time.first_trip_s + pair.LATE_S)
    assert 0 < len(late.opened) <= len(on_time.opened) + 1


def test_the_same_members_without_the_pair_s_rules_shed_far_more():
    script = [(2.0, TripUnits(38))]
    unpaired, paired = (
        play(each, script, 7, members=LATE).shed_mw for each in (SCHEME, pair.as_pair(SCHEME))
    )
    assert unpaired > 1.3 * paired
