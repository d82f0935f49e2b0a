"""The estimator on the 39-bus system. Each guard stops a wrong trip, and lets a right one through."""

from dataclasses import replace

import numpy as np
import pytest

from controller.core import Core, Frame, Reading
from controller.evaluation import closed_loop
from controller.evaluation.mismeasuring import clock_step
from models.decision.adaptive import Linear
from models.decision.estimator import INPUTS
from models.decision.history import EDGES_MS, FEATURES, WINDOWS
from models.grid.dynamics.events import ClearFault, Fault, OpenBranch, StepLoad, TripUnits
from models.learning.pmu_model import PmuSpec
from tests.controller.core.rig import Rig
from tests.controller.ieee39 import (
    CASE,
    LOSS,
    LOST_MW,
    SCHEME,
    SMALL_LOSS,
    alarms,
    decisions,
    in_band,
    on_pilot,
    play,
    with_settings,
)

ALONE = with_settings(SCHEME, stages=())  # so that every trip is the model's
RESERVE_MW = SCHEME.model.estimator.grid.reserve_mw
ALL = frozenset(feeder.name for feeder in SCHEME.feeders)
PLANT = [(2.0, TripUnits(35))]  # 650 MW


def is_met(run, lost_mw=LOST_MW):
    """In band, and with some of the reserve used."""
    return in_band(run) and 0 < run.shed_mw < lost_mw - RESERVE_MW / 5


def ramp(mw, over_s):
    return [(time_s, StepLoad(16, mw / 120)) for time_s in np.linspace(2, 2 + over_s, 120).tolist()]


def test_a_large_loss_is_met_early_and_says_why():
    run = play(ALONE, PLANT)
    assert is_met(run, 650)
    assert run.first_trip_s - 2 < 0.35
    first = decisions(run)[0]
    assert first.reason.startswith("adaptive")
    assert first.distance > 0
    assert 0 < first.asked_mw < first.inputs["estimate_mw"]
    assert {f"need_{pilot.name}" for pilot in SCHEME.pilots} < first.inputs.keys()


def test_what_is_certain_goes_at_once_and_the_doubtful_rest_later():
    run = play(ALONE, LOSS)
    first = decisions(run)[0]
    assert is_met(run)
    assert run.first_trip_s - 2 < 0.7
    assert (LOST_MW - RESERVE_MW) / 3 < first.asked_mw < first.inputs["estimate_mw"]


@pytest.mark.parametrize("inertia", [0.65, 1.3])
def test_a_light_or_heavy_grid_is_met(inertia):
    case = replace(CASE, dynamics=CASE.dynamics.with_inertia(inertia))
    assert is_met(play(ALONE, LOSS, case=case))
    assert play(ALONE, SMALL_LOSS, case=case).opened == []


@pytest.mark.parametrize("bus", [4, 16])
def test_a_loss_after_a_fault_is_met(bus):
    run = play(ALONE, [(1.92, Fault(bus)), (2.0, ClearFault(bus)), *PLANT])
    assert is_met(run, 650)
    assert run.first_trip_s - 2 < 2


def test_a_loss_beyond_the_training_is_held():
    run = play(SCHEME, [(2.0, TripUnits(bus, units=3)) for bus in (32, 33, 35, 36, 38)])
    assert in_band(run)
    assert run.trace.frequency_hz.max() < 60.1


@pytest.mark.parametrize(("ride_through_s", "mw"), [(0.3, 300), (0.3, 750), (1.0, 750), (3.0, 300)])
def test_an_infeed_that_is_back_in_time_is_ridden_through_and_a_lost_one_is_not(ride_through_s, mw):
    scheme, lost = with_settings(ALONE, ride_through_s=ride_through_s), (2.0, StepLoad(16, mw))
    assert play(scheme, [lost, (2 + ride_through_s, StepLoad(16, -mw))], 20).opened == []
    run = play(scheme, [lost])
    assert is_met(run, mw)
    assert ride_through_s < run.first_trip_s - 2 < ride_through_s + 0.7


@pytest.mark.parametrize("script", [LOSS, PLANT], ids=["units", "plant"])
def test_no_step_passes_the_imbalance_however_wrong_the_regressor(script):
    def exaggerated(each):
        weights = {name: 10 * weight for name, weight in each.regressor.weights.items()}
        return each.model_copy(update={"regressor": each.regressor.model_copy(update={"weights": weights})})

    estimator = SCHEME.model.estimator
    wrong = estimator.model_copy(update={"filters": tuple(map(exaggerated, estimator.filters))})
    run = play(replace(ALONE, model=SCHEME.model.model_copy(update={"estimator": wrong})), script, 4)
    lost_mw, first = LOST_MW if script is LOSS else 650, decisions(run)[0]
    assert first.inputs["estimate_mw"] > 4 * lost_mw
    assert 0 < first.asked_mw < 2.5 * lost_mw  # a heavy day's inertia, and pilots near the loss fall first


def with_parts(**constants):
    """Every filter says so many MW for these parts, whatever it reads."""
    parts = {part: Linear(constant=mw, weights=dict.fromkeys(INPUTS, 0)) for part, mw in constants.items()}
    estimator = SCHEME.model.estimator
    filters = tuple(each.model_copy(update=parts | {"room_share": 0}) for each in estimator.filters)
    model = SCHEME.model.model_copy(update={"estimator": estimator.model_copy(update={"filters": filters})})
    return replace(ALONE, model=model)


@pytest.mark.parametrize(
    ("parts", "asked_mw"),
    [({"room": 100}, 100), ({"room": 900, "urgent": 640}, 640), ({"room": 600, "urgent": 640}, 600)],
)
def test_an_urgent_need_goes_at_once_and_nothing_passes_the_room(parts, asked_mw):
    assert decisions(play(with_parts(**parts), PLANT, 3))[0].asked_mw == pytest.approx(asked_mw)


def test_an_urgent_need_is_no_pickup():
    assert play(with_parts(room=900, urgent=640), SMALL_LOSS, 10).opened == []


def test_a_sag_that_hides_the_fall_counts_towards_the_imbalance():
    grid, still = SCHEME.model.estimator.grid, np.zeros((3, len(FEATURES)))
    sagging, rising = still.copy(), still.copy()
    sagging[:, WINDOWS:] = rising[:, WINDOWS:] = -0.1
    rising[:, :WINDOWS] = -0.3 * np.array(EDGES_MS[1:]) / 1000  # as the relieved load alone would make it
    assert grid.falling_mw(still, 380) <= 0
    assert grid.falling_mw(sagging, 380) > 0.05 * grid.load_mw
    assert grid.falling_mw(rising, 380) <= 0


@pytest.mark.parametrize("at_s", np.arange(2.2, 4, 0.3))
def test_a_clock_step_in_mid_swing_is_no_loss(at_s):
    swing = [(2.0, Fault(16)), (2.12, ClearFault(16))]
    assert play(ALONE, swing, 9, distort=clock_step(at_s, 18)).opened == []


def test_a_clock_step_delays_a_loss_but_does_not_hide_it():
    run = play(ALONE, PLANT, distort=clock_step(2.1, 18))
    assert is_met(run, 650)
    assert run.first_trip_s - 2 < 3


def test_shedding_without_effect_stops_with_an_alarm():
    rig = Rig(ALONE).play(2).play(30, lambda t: max(60 - 0.1 * t, 59.65))
    stopped = list(rig.tripped)
    assert "does not lower" in rig.alarms["recovery", ""]
    assert (
        0 < rig.core.event.shed_mw() + sum(rig.core.feeders[n].tripped_mw for n in stopped) < 12 * RESERVE_MW
    )
    assert rig.play(35, 59.65).tripped == stopped
    assert ("recovery", "") not in rig.play(25, lambda t: min(59.65 + 0.1 * t, 60)).alarms
    assert rig.play(4, lambda t: 60 - 0.1 * t).tripped != stopped


def test_a_run_back_that_hides_the_effect_for_a_minute_is_met():
    run = play(ALONE, ramp(600, 60), 92)
    assert is_met(run, 600)
    assert run.trace.frequency_hz.min() > 59.6
    assert "recovery" not in alarms(run)


@pytest.mark.parametrize(("hz_s", "sheds"), [(0.0015, False), (0.01, True)])
def test_a_slow_drift_under_the_floor_is_left_to_the_operator(hz_s, sheds):
    grid = Rig(ALONE).wait(5).play(3, 59.82)
    assert grid.tripped == []
    assert bool(grid.play(0.06 / hz_s + 10, lambda t: 59.82 - min(hz_s * t, 0.06)).tripped) is sheds


def test_monitor_mode_asks_for_the_need_once(monkeypatch):
    monkeypatch.setattr(Core, "arm", lambda *_: [])
    run = play(with_settings(ALONE, mode="monitor"), LOSS, 60)
    assert run.opened == []
    would_mw = sum(sum(decision.chosen.values()) for decision in decisions(run))
    assert 0.8 * (LOST_MW - RESERVE_MW) < would_mw < LOST_MW
    assert len(decisions(run)) < 8


def test_arming_does_not_inherit_what_monitor_mode_pretended():
    rig = Rig(with_settings(ALONE, mode="monitor")).play(2).play(19, lambda t: max(60 - 0.1 * t, 59.7))
    rig.take(rig.core.arm(True))
    while not rig.tripped and rig.now_s < 135:
        rig.play(0.1, 59.7)
    assert RESERVE_MW / 4 < sum(rig.core.feeders[name].tripped_mw for name in rig.tripped) < RESERVE_MW


@pytest.mark.parametrize("live_mw", ["follows", "absent"])
def test_breakers_that_open_and_still_report_closed_are_not_replaced(live_mw):
    assert is_met(play(ALONE, LOSS, stuck_status=ALL, live_mw=live_mw))


def test_feeders_without_status_are_shed_once():
    feeders = tuple(feeder.model_copy(update={"outstation": None}) for feeder in ALONE.feeders)
    assert is_met(play(replace(ALONE, feeders=feeders), LOSS, stuck_status=ALL))


FAILURES = {
    "missing": lambda reading, t: "lost",
    "lost with the loss": lambda reading, t: "lost" if t > 2.05 else reading,
    "frequency steps": lambda reading, t: reading._replace(frequency_hz=59.5) if t > 2 else reading,
    "frequency runs away": lambda reading, t: reading._replace(frequency_hz=60 - min(max(t - 2, 0) / 3, 2)),
    "frequency sticks": lambda reading, t: reading._replace(frequency_hz=60.0),
    "voltage falls": lambda reading, t: reading._replace(voltage_pu=0.7) if t > 2 else reading,
    "voltage rises": lambda reading, t: reading._replace(voltage_pu=1.2) if t > 2 else reading,
}


@pytest.mark.parametrize("failure", FAILURES)
def test_one_failed_pilot_neither_enlarges_a_small_loss_nor_hides_a_large_one(failure):
    distort = on_pilot(3, FAILURES[failure])
    assert play(ALONE, SMALL_LOSS, 20, distort=distort).opened == []
    run = play(ALONE, LOSS, distort=distort)
    assert is_met(run)
    # A pilot that dissents or is away may lie across an opened line, whose swing must be outwaited.
    assert run.first_trip_s - 2 < 1.3


def with_two_pilots():
    model = SCHEME.model.model_copy(update={"pilots": SCHEME.model.pilots[:2]})
    return replace(ALONE, model=model)


def test_two_pilots_meet_a_loss():
    assert is_met(play(with_two_pilots(), LOSS))


@pytest.mark.parametrize("failure", FAILURES)
def test_one_of_two_pilots_cannot_shed_alone(failure):
    assert play(with_two_pilots(), SMALL_LOSS, 20, distort=on_pilot(1, FAILURES[failure])).opened == []


def reporting(frames_s):
    class Resampled(Core):
        last, number = None, 1

        def measure(self, frame, now_s):
            records, last, self.last = [], self.last or frame, frame
            while (time_s := self.number / frames_s) <= frame.time_s:
                self.number += 1
                back = (frame.time_s - time_s) / frame.period_s
                pairs = zip(last.pilots, frame.pilots, strict=True)
                readings = [
                    Reading(*(b + back * (a - b) for a, b in zip(*pair, strict=True))) for pair in pairs
                ]
                records += super().measure(Frame(time_s, readings, 1 / frames_s), now_s)
            return records

    return Resampled


@pytest.mark.parametrize("frames_s", [10, 25, 30, 120])
def test_any_frame_rate_will_do(frames_s, monkeypatch):
    monkeypatch.setattr(closed_loop, "Core", reporting(frames_s))
    pmu = PmuSpec(lost_share=0)
    run = play(ALONE, LOSS, pmu=pmu)
    assert is_met(run)
    assert ("rate" in alarms(run)) is (frames_s < 20)
    assert run.first_trip_s - 2 < (3 if frames_s < 20 else 1)
    assert play(ALONE, SMALL_LOSS, 12, pmu=pmu).opened == []
    assert play(ALONE, [(2.0, Fault(39, 0.008)), (2.11, ClearFault(39))], 12, pmu=pmu).opened == []


@pytest.mark.parametrize(
    "pmu",
    [PmuSpec("M"), PmuSpec(frequency_noise_hz=0.005, voltage_noise_pu=0.001), PmuSpec(lost_share=0.1)],
    ids=["M class", "noisy", "lossy"],
)
def test_other_pmus_than_the_trained_ones_will_do(pmu):
    run = play(ALONE, LOSS, pmu=pmu)
    assert is_met(run)
    assert run.first_trip_s - 2 < 3
    assert play(ALONE, SMALL_LOSS, 20, pmu=pmu).opened == []
    assert play(ALONE, [(2.0, Fault(39, 0.008)), (2.11, ClearFault(39))], 12, pmu=pmu).opened == []


def restarting(at_s):
    class Restarting:
        """It is away for a second."""

        def __init__(self, scheme):
            self.scheme, self.core, self.is_back = scheme, Core(scheme), False

        def __getattr__(self, name):
            return getattr(self.core, name)

        def measure(self, frame, now_s):
            if now_s < at_s or self.is_back:
                return self.core.measure(frame, now_s)
            if now_s < at_s + 1:
                return []
            old, self.core, self.is_back = self.core, Core(self.scheme), True
            records = self.core.resume(old.memory(), 1, now_s)
            for name, feeder in old.feeders.items():
                records += self.core.breaker(name, feeder.closed, now_s)
            return records

    return Restarting


@pytest.mark.parametrize("at_s", [1.5, 2.1, 2.45, 6.0])
def test_a_restart_in_the_event_neither_repeats_nor_forgets_it(at_s, monkeypatch):
    monkeypatch.setattr(closed_loop, "Core", restarting(at_s))
    assert is_met(play(ALONE, PLANT, 40), 650)
    assert play(ALONE, SMALL_LOSS, 15).opened == []


@pytest.mark.parametrize("floor_hz", [59.6, 59.9])
def test_the_schemes_floor_counts_and_not_the_models(floor_hz):
    scheme = with_settings(ALONE, criterion={"floor_hz": floor_hz})
    run = play(scheme, PLANT)
    assert in_band(run, scheme.band)
    assert run.trace.frequency_hz[-1] < floor_hz + 0.12
    assert bool(play(scheme, [(2.0, StepLoad(16, RESERVE_MW))]).opened) is (floor_hz > 59.8)


def test_a_lowest_frequency_leaves_less_time_for_doubt():
    script = ramp(500, 10)
    lowest_hz = play(ALONE, script, 42).trace.frequency_hz.min()
    scheme = with_settings(ALONE, criterion={"nadir_hz": 59.75})
    run = play(scheme, script, 42)
    assert run.trace.frequency_hz.min() > lowest_hz
    assert in_band(run, scheme.band)
    assert play(scheme, SMALL_LOSS).opened == []


def test_the_model_stops_at_a_split_and_acts_once_the_grid_is_whole():
    def split(t):
        return [60 - min(0.3 * t, 0.5)] * 3 + [60 + min(0.3 * t, 0.3)] * 2

    rig = Rig(ALONE).play(2).play(1.5, split)
    before = rig.tripped
    assert ("split", "") in rig.alarms
    assert {rig.core.feeders[name].settings.zone for name in before} <= {"z1", "z2", "z3"}
    assert rig.play(10, lambda t: split(t + 1.5)).tripped == before
    assert rig.play(10).play(3, lambda t: 60 - 0.15 * t).tripped != before


@pytest.mark.parametrize("r_pu", [0.006, 0.012, 0.025])
def test_the_running_filter_waits_out_a_fault_that_slows_the_whole_grid(r_pu):
    assert play(ALONE, [(2.0, Fault(39, r_pu)), (2.12, ClearFault(39))], 8).opened == []


def first_stage_s(scheme, script):
    """With a model that never picks up."""
    estimator = scheme.model.estimator
    deaf = [f.model_copy(update={"pickup_mw": 1e9, "unanimous_mw": 1e9}) for f in estimator.filters]
    model = scheme.model.model_copy(update={"estimator": estimator.model_copy(update={"filters": deaf})})
    return play(replace(scheme, model=model), script, 4).first_trip_s


@pytest.mark.parametrize(("lost_mw", "by_s"), [(0, None), (500, 3.3), (2500, 2.9)])
def test_the_stages_outwait_a_faults_swing_but_not_a_loss_behind_it(lost_mw, by_s):
    scheme = with_settings(SCHEME, stages=[{"below_hz": 59.7, "delay_s": 0.1, "shed_percent": 6}])
    script = [(2.0, Fault(39, 0.008)), (2.09, ClearFault(39)), (2.09, StepLoad(16, lost_mw))]
    assert play(replace(scheme, model=None), script, 4).first_trip_s < 3
    first_s = first_stage_s(scheme, script)
    assert first_s < by_s if by_s else first_s is None


def test_the_stages_outwait_a_swing_half_as_deep_again_as_the_grids_own_fall():
    light = replace(CASE, dynamics=CASE.dynamics.with_inertia(0.65))
    script = [(2.0, Fault(39, 0.007)), (2.1, ClearFault(39)), (2.1, OpenBranch(9, 39))]
    runs = [play(each, script, 5, light) for each in (replace(SCHEME, model=None), SCHEME)]
    assert [bool(run.opened) for run in runs] == [True, False]
