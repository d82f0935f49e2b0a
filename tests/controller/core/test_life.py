import pytest

from controller.core.shedding.feeders import FeederState
from controller.core.shedding.life import TRANSITIONS, Cause, Life, recalled
from tests.controller.core.rig import make_scheme

SETTINGS = make_scheme().feeders[0]


def test_every_state_can_be_reached_and_every_cause_has_a_row():
    reached = {Life.IN_SERVICE}
    for _ in Life:
        reached |= {row[life] for row in TRANSITIONS.values() for life in reached & row.keys()}
    assert reached == set(Life) and set(TRANSITIONS) == set(Cause)


@pytest.mark.parametrize("cause", [cause for cause in Cause if cause is not Cause.RELEASE])
def test_only_a_person_unlatches_a_feeder_that_is_known_to_have_opened(cause):
    for life in (Life.SHED, Life.LATCHED, Life.CLOSING, Life.RECLOSED):
        feeder = FeederState(SETTINGS, life=life)
        feeder.move(cause)
        assert feeder.latched


@pytest.mark.parametrize("life", [Life.IN_SERVICE, Life.REFUSED, Life.UNCONFIRMED, Life.SHED, Life.LATCHED])
def test_a_stored_feeder_comes_back_in_its_state(life):
    feeder = FeederState(SETTINGS, life=life)
    assert recalled(latched=feeder.latched, failed=feeder.failed, held_open=feeder.held_open) is life
