"""The day's droop, deadband and headroom, on every governor model."""

from dataclasses import replace

import numpy as np
import pytest

from models.grid.case import load_case
from models.grid.dynamics.data import Governing, LoadModel
from models.grid.dynamics.devices.hygov import HYGOV
from models.grid.dynamics.devices.ieeeg1 import IEEEG1
from models.grid.dynamics.devices.tgov1 import TGOV1
from models.grid.dynamics.events import StepLoad
from models.grid.dynamics.simulator import Simulator
from tests.models.dynamics.records import device
from userfiles.errors import InputError

CASE = load_case("ieee39")
RATING_MVA = sum(generator.rating_mva for generator in CASE.network.generators)
DROOP = 0.1
LITTLE = Governing(headroom=0.005)
STEAM = TGOV1(DROOP, 0.3, 2, 0, 0.6, 2)
GOVERNORS = [
    STEAM,
    IEEEG1(0, 0, 1 / DROOP, 0, 0, 0.2, 1, -1, 2, 0, 0.2, 0.4, 0, 2, 0.6, 0, 0, 0, 0, 0, 0, 0),
    HYGOV(DROOP, 0.3, 2, 0.05, 0.2, 0.5, 2, 0, 0.3, 1, 0, 0),
    device("GAST", r=DROOP, dt=0),
    device("IEESGO", k1=1 / DROOP),
    device("WSIEG1", k=1 / DROOP, p_max=2),
    device("GGOV1", r=DROOP, ld_ref=2),
]


def stepped(governor, mw, seconds=120, **governing):
    """The frequency after a step of constant-power load, and the machines' rise in MW over their rating."""
    plants = tuple(replace(plant, governor=governor) for plant in CASE.dynamics.plants)
    dynamics = replace(CASE.dynamics, plants=plants, loads=LoadModel(1), governing=Governing(**governing))
    run = Simulator(replace(CASE, dynamics=dynamics), [], 0.1)
    before = run.generator_mw().sum()
    run.apply(StepLoad(16, mw))
    return run.advance(10 * seconds).frequency_hz, (run.generator_mw().sum() - before) / RATING_MVA


@pytest.mark.parametrize("mw", [100, -100])
@pytest.mark.parametrize("governor", GOVERNORS, ids=lambda governor: type(governor).__name__)
def test_the_frequency_settles_on_the_new_droop_line_beyond_the_deadband(governor, mw):
    hz, rise = stepped(governor, mw, droop=1.5, deadband_hz=0.036)
    assert 60 - hz[-1] == pytest.approx(np.sign(mw) * 0.036 + 60 * 1.5 * DROOP * rise, rel=0.01)


@pytest.mark.parametrize("governor", GOVERNORS, ids=lambda governor: type(governor).__name__)
def test_the_frequency_falls_on_by_what_the_headroom_leaves_uncovered(governor):
    hz, rise = stepped(governor, 150, 20, headroom=0.005)
    ratings = {generator.bus: generator.rating_mva for generator in CASE.network.generators}
    h = sum(plant.machine.h * ratings[plant.bus] for plant in CASE.dynamics.plants) / RATING_MVA
    assert hz[-11] - hz[-1] == pytest.approx(60 * (rise - 0.005) / (2 * h), rel=0.01)


def test_a_hydro_governor_does_not_wind_up_behind_the_headroom():
    plants = tuple(replace(plant, governor=GOVERNORS[2]) for plant in CASE.dynamics.plants)
    run = Simulator(replace(CASE, dynamics=replace(CASE.dynamics, plants=plants, governing=LITTLE)), [], 0.1)
    run.apply(StepLoad(16, 300))
    assert run.advance(300).frequency_hz[-1] < 59.5
    run.apply(StepLoad(16, -300))
    assert run.advance(600).frequency_hz.max() < 60.05


def test_headroom_does_not_hinder_backing_off():
    assert stepped(STEAM, -100, headroom=0)[0][-1] == pytest.approx(stepped(STEAM, -100)[0][-1], abs=1e-5)


def test_a_droop_factor_is_the_same_as_other_data():
    wanted = stepped(replace(STEAM, r=2 * DROOP), 100, 10)[0]
    assert stepped(STEAM, 100, 10, droop=2)[0] == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("wrong", [{"droop": 0}, {"deadband_hz": -0.01}, {"headroom": float("nan")}])
def test_a_wrong_value_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Governing(**wrong)
