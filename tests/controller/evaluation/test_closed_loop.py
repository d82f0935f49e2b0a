"""The core beside other relays, behind breakers whose status sticks, and through splits."""

from dataclasses import replace

import numpy as np
import pytest

from controller.evaluation import closed_loop, splits
from controller.evaluation.bench import ONSET_S, at
from controller.evaluation.closed_loop import Conditions, Relay
from controller.settings import load_scheme, shipped
from controller.settings.schema import Stage
from controller.testbed.problem import problem_of
from models.grid.dynamics.events import TripUnits

PATH = shipped("ieee39") / "scheme.yaml"
SCHEME = load_scheme(PATH)
STAGES = replace(SCHEME, model=None)
CASE = problem_of(SCHEME, PATH).case
LOAD_MW = sum(feeder.mw for feeder in SCHEME.feeders)
LARGEST_MW = max(feeder.mw for feeder in SCHEME.feeders if not feeder.protected)
EVERY_FEEDER = frozenset(feeder.name for feeder in SCHEME.feeders)


def lose_830_mw(scheme, **conditions):
    script = at(ONSET_S, TripUnits(38))
    return closed_loop.run(scheme, CASE, script, 15, np.random.default_rng(1), Conditions(**conditions))


def with_stage(**stage):
    return replace(STAGES, settings=STAGES.settings.model_copy(update={"stages": (Stage(**stage),)}))


def relays(percent, below_hz, delay_s):
    """On the feeders that the scheme would take last."""
    chosen, left_mw = [], percent / 100 * LOAD_MW
    for feeder in sorted(SCHEME.feeders, key=lambda feeder: -feeder.priority):
        if not feeder.protected and feeder.mw <= left_mw:
            chosen.append(Relay(feeder.name, below_hz, delay_s))
            left_mw -= feeder.mw
    return chosen


def relays_mw(run):
    return sum(mw for _, _, mw in run.opened_by_relays)


def test_a_relay_opens_its_feeder_after_its_delay_and_only_below_its_setting():
    idle = with_stage(below_hz=57, delay_s=0.2, shed_percent=5)
    run = lose_830_mw(idle, relays=[Relay("L3-4", 59.3, 0), Relay("L18-4", 59.3, 0.5), Relay("L25-4", 57, 0)])
    (first_s, first, _), (second_s, second, _) = run.opened_by_relays
    assert (first, second, run.opened) == ("L3-4", "L18-4", [])
    assert 0.5 <= second_s - first_s < 0.7  # a swing may restart its timer
    assert np.interp(first_s, run.trace.time_s, run.trace.frequency_hz) == pytest.approx(59.3, abs=0.1)


@pytest.mark.parametrize("live_mw", ["follows", "absent"])
def test_breakers_that_really_stay_closed_are_replaced(live_mw):
    scheme = with_stage(below_hz=59.4, delay_s=0.2, shed_percent=6)
    first = frozenset(name for _, name, _ in lose_830_mw(scheme, live_mw=live_mw).opened)
    run = lose_830_mw(scheme, stuck=first, live_mw=live_mw)
    assert run.shed_mw > 0.8 * 0.06 * LOAD_MW


def test_the_stages_make_up_what_the_relays_leave_short():
    run = lose_830_mw(with_stage(below_hz=59.3, delay_s=0.2, shed_percent=13), relays=relays(4, 59.5, 0.1))
    assert relays_mw(run) > 200
    assert 0.13 * LOAD_MW - 1 <= relays_mw(run) + run.shed_mw < 0.13 * LOAD_MW + LARGEST_MW


@pytest.mark.parametrize("through_a_zone", [False, True])
def test_a_drawn_split_parts_a_feeder_from_its_pilot_only_if_asked(through_a_zone):
    pilot_bus = {pilot.zone: pilot.bus for pilot in SCHEME.pilots}
    for seed in range(3):
        parts = splits.draw(SCHEME, CASE, seed, through_a_zone=through_a_zone).parts
        parted = any((f.bus in part) != (pilot_bus[f.zone] in part) for f in SCHEME.feeders for part in parts)
        assert len(parts) > 1
        assert parted == through_a_zone


def test_the_oracle_holds_a_short_island_and_spares_the_other():
    split = splits.draw(SCHEME, CASE, 0)
    idle = with_stage(below_hz=55, delay_s=0.2, shed_percent=5)
    short, surplus = sorted(splits.play(SCHEME, split, 0)[0], key=lambda verdict: verdict.export_mw)
    assert short.export_mw == pytest.approx(-surplus.export_mw, rel=0.02)
    assert short.holdable
    assert 0 == surplus.oracle.shed_mw < short.oracle.shed_mw
    assert sorted(splits.is_held(end, 60) for end in splits.oracle(idle, split, Conditions())[1]) == [0, 1]
