"""Where the adaptive method sheds, and what it does about the criterion's voltage floor."""

import math
from collections import Counter
from dataclasses import replace

import pytest

from controller.core import Decision
from models.grid.dynamics.events import StepLoad
from tests.controller.core.rig import Rig
from tests.controller.ieee39 import SCHEME, decisions, in_band, play, with_settings

ZONE_OF = {feeder.name: feeder.zone for feeder in SCHEME.feeders}
RESERVE_MW = SCHEME.model.estimator.grid.reserve_mw
ALONE = with_settings(SCHEME, stages=(), undervoltage={"below_pu": 0.5, "restore_pu": 0.5})


def first_shares(bus, **conditions):
    run = play(SCHEME, [(2.0, StepLoad(bus, 400))], **conditions)
    assert in_band(run)
    chosen, shares = decisions(run)[0].chosen, Counter()
    for name, mw in chosen.items():
        shares[ZONE_OF[name]] += mw / sum(chosen.values())
    return shares


@pytest.mark.parametrize(("zone", "near", "far"), [("z2", 29, 20), ("z3", 8, 3)])
def test_load_goes_near_the_loss(zone, near, far):
    assert first_shares(near)[zone] > first_shares(far)[zone] + 0.15


@pytest.mark.parametrize("angles_rad", [(), [math.nan] * 5, [0, 1, 2, 3, math.nan]])
def test_missing_or_wrong_angles_cost_no_trip(angles_rad):
    assert first_shares(29, distort=lambda frame: replace(frame, angles_rad=angles_rad))


def sheds(own_pu, fall_hz=0.06, witnessed=True, spike_hz=0.05, by_hand_mw=0, seconds=28):
    """After a loss within the reserve. Pilot b12 starts at 0.97 pu, and the others feel half of its fall."""

    def hz(t):
        return 60 - fall_hz * (1 - math.exp(-t / 3)) - spike_hz * (0.02 < t < 0.04)

    def pu(t):
        others = 1 - witnessed * (0.97 - own_pu(t)) / 2
        return [others, others, own_pu(t), others, others]

    rig = Rig(ALONE).play(12, pu=lambda _: pu(0)).play(1, hz, pu)
    if by_hand_mw:
        rig.take(rig.core.shed_by_hand(by_hand_mw, rig.now_s))
    rig.play(seconds - 1, lambda t: hz(t + 1), lambda t: pu(t + 1))
    return [each for each in rig.of(Decision) if each.chosen and each.reason.startswith("adaptive")]


def sinking(t):
    return 0.97 - 0.002 * t


def swinging(t):
    return 0.97 - 0.005 * math.exp(t / 6) * math.sin(2 * t)


@pytest.mark.parametrize(("own_pu", "shed_mw"), [(sinking, 0), (swinging, 1)], ids=["sinks", "swings wider"])
def test_a_voltage_that_a_loss_takes_under_the_floor_is_met_with_a_part_of_that_loss(own_pu, shed_mw):
    first, *_ = sheds(own_pu, by_hand_mw=shed_mw)
    assert first.reason == "adaptive, voltage floor"
    assert first.inputs["voltage_pu"] < SCHEME.band.floor_pu
    assert (
        0 < first.asked_mw - first.credit_mw <= 0.15 * RESERVE_MW
    )  # half of the fall, which is 0.3 of the band


@pytest.mark.parametrize(
    "options",
    [
        {"own_pu": lambda t: max(sinking(t), 0.952)},
        {"own_pu": lambda t: 0.97 - 0.03 * math.sin(2 * t)},
        {"own_pu": lambda t: 0.97 - 0.04 * min(t, 1) * math.exp(-t / 8)},
        {"own_pu": lambda t: 0.97 - 0.3 * (14 < t < 14.2), "witnessed": False},
        {"own_pu": lambda t: 0.97 - 0.2 * (t > 6), "witnessed": False},
        {"own_pu": lambda t: 0.97 - 0.01 * t, "witnessed": False},
        {"own_pu": swinging, "seconds": 14},
        {"own_pu": sinking, "fall_hz": 0.02},
        {"own_pu": sinking, "spike_hz": 0},
        {"own_pu": lambda t: sinking(max(t - 30, 0)), "seconds": 60},
    ],
    ids=[
        "it stops over the floor",
        "a steady swing dips under it",
        "it recovers",
        "a glitch",
        "a fuse",
        "a drifting transformer",
        "a growing swing, with nothing shed",
        "no loss",
        "a wander",
        "long after",
    ],
)
def test_nothing_goes_for_any_other_low_voltage(options):
    assert sheds(**options) == []
