import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.testbed.losses import AboutMw, AtBus, Fleet
from models.grid.ieee39.network import network
from userfiles.errors import InputError


def size_mw(taken):
    return sum(plant.p_mw / plant.units * units for plant, units in taken.items())


@given(st.floats(26, 2000))
def test_a_loss_is_within_half_a_unit_and_spares_the_slack(mw):
    taken = Fleet(network()).take(AboutMw(mw))
    assert size_mw(taken) == pytest.approx(mw, abs=max(plant.p_mw / plant.units for plant in taken) / 2)
    assert network().slack_bus not in {plant.bus for plant in taken}


def test_a_unit_is_lost_only_once():
    fleet = Fleet(network())
    assert size_mw(fleet.take(AtBus.parse("38:2"))) == pytest.approx(332)
    with pytest.raises(InputError, match="cannot lose 4 units at bus 38, where 3 are running"):
        fleet.take(AtBus(38, 4))
    assert size_mw(fleet.take(AtBus.parse("38"))) == pytest.approx(498)
    assert 38 not in {plant.bus for plant in fleet.take(AboutMw(166))}


@pytest.mark.parametrize("mw", [-600, 0, 10, 1e5, float("nan"), float("inf")])
def test_an_impossible_loss_is_refused(mw):
    with pytest.raises(InputError, match="the smallest unit gives 50 MW"):
        Fleet(network()).take(AboutMw(mw))


@pytest.mark.parametrize("text", ["", "G38", "38:", "38:0", "38:-1", "38.5"])
def test_a_mistyped_bus_is_refused(text):
    with pytest.raises(InputError, match="is not BUS or BUS:UNITS"):
        AtBus.parse(text)
