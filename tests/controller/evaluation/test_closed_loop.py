"""The core beside other relays, behind breakers whose status sticks, and through splits."""

from dataclasses import replace

import numpy as np
import pytest

from controller.core import Confirmed, Trip
from controller.evaluation import closed_loop
from controller.evaluation.closed_loop import Conditions, Relay
from controller.evaluation.trials import splits
from controller.evaluation.trials.splits import ONSET_S
from controller.settings import load_scheme, shipped
from controller.settings.schema import Stage
from controller.testbed.problem import problem_of
from models.grid.dynamics.events import TripUnits
from models.learning.pmu_model import PmuSpec
from models.learning.world.script import at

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


def test_a_feeder_whose_status_sticks_still_gives_its_relief():
    scheme = with_stage(below_hz=59.4, delay_s=0.2, shed_percent=13)
    sound, stuck = (
        lose_830_mw(scheme, stuck_status=each, live_mw="follows") for each in (frozenset(), EVERY_FEEDER)
    )
    assert any(isinstance(record, Confirmed) for record in sound.records)
    assert stuck.opened == sound.opened
    assert stuck.trace.frequency_hz[-1] == pytest.approx(sound.trace.frequency_hz[-1])


@pytest.mark.parametrize("live_mw", ["follows", "steady", "absent"])
def test_with_stuck_status_a_stage_that_asks_for_two_feeders_opens_at_most_four(live_mw):
    alike = [feeder.model_copy(update={"protected": not 60 < feeder.mw < 65}) for feeder in SCHEME.feeders]
    scheme = replace(with_stage(below_hz=59.4, delay_s=0.2, shed_percent=2), feeders=tuple(alike))
    assert len(lose_830_mw(scheme, live_mw=live_mw).opened) == 2
    assert 2 <= len(lose_830_mw(scheme, stuck_status=EVERY_FEEDER, live_mw=live_mw).opened) <= 4


@pytest.mark.parametrize("live_mw", ["steady", "absent"])
@pytest.mark.parametrize("percent", [1, 4])
def test_with_stuck_status_and_unlike_feeders_at_most_twice_the_need_goes(percent, live_mw):
    scheme = with_stage(below_hz=59.4, delay_s=0.2, shed_percent=percent)
    run = lose_830_mw(scheme, stuck_status=EVERY_FEEDER, live_mw=live_mw)
    assert 1 <= run.shed_mw / (percent / 100 * LOAD_MW) <= 2


@pytest.mark.parametrize("live_mw", ["follows", "absent"])
def test_breakers_that_really_stay_closed_are_replaced(live_mw):
    scheme = with_stage(below_hz=59.4, delay_s=0.2, shed_percent=6)
    first = frozenset(name for _, name, _ in lose_830_mw(scheme, live_mw=live_mw).opened)
    run = lose_830_mw(scheme, stuck=first, live_mw=live_mw)
    assert run.shed_mw > 0.8 * 0.06 * LOAD_MW


@pytest.mark.parametrize("live_mw", ["follows", "steady", "absent"])
def test_the_stages_add_nothing_to_relays_that_have_shed_enough(live_mw):
    run = lose_830_mw(STAGES, relays=relays(13.1, 59.4, 0.1), live_mw=live_mw)
    assert relays_mw(run) > 800
    assert run.trace.frequency_hz.min() < 59.4
    assert not [record for record in run.records if isinstance(record, Trip)]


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


@pytest.mark.parametrize("seed", [0, 9, 18, 47, 51, 55, 104, 212])
def test_a_split_sheds_only_in_short_islands_and_holds_them(seed):
    verdicts, _ = splits.play(SCHEME, splits.draw(SCHEME, CASE, seed), seed)
    assert any(verdict.holdable and verdict.oracle.shed_mw for verdict in verdicts)
    assert not [verdict for verdict in verdicts if verdict.needless_mw or verdict.missed]


def test_a_lone_pilot_that_loses_frames_is_still_found_to_be_an_island():
    split, lossy = splits.draw(SCHEME, CASE, 31), Conditions(pmu=PmuSpec(lost_share=0.1))
    run = closed_loop.run(SCHEME, split.case, split.script, 10, np.random.default_rng(0), lossy)
    assert all(splits.is_held(island, 60) for island in run.islands)
