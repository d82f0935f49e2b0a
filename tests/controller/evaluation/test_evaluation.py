import json
import math
from dataclasses import replace

import numpy as np
import pytest

from controller.core import Frame, Reading
from controller.evaluation import closed_loop, intervals, losses, mismeasuring, non_events
from controller.evaluation.bench import Bench
from controller.evaluation.report import write_report
from controller.evaluation.running import Evaluation
from controller.evaluation.summary import Summary
from controller.settings import load_scheme, shipped
from controller.settings.schema import Stage
from models.grid.dynamics.events import StepLoad, TripUnits
from models.learning.pmu_model import PmuModel, PmuSpec, step_for
from models.learning.world import modulations
from models.learning.world.draws import Happening
from models.learning.world.script import Scenario, at
from tests.support import gridshed, in_process
from userfiles.errors import InputError

ONSET_S = 1.5
PATH = shipped("ieee39") / "scheme.yaml"


@pytest.fixture(scope="module")
def bench():
    return Bench.of(load_scheme(PATH), PATH, 1000)


def with_stages(bench, *stages):
    scheme = bench.schemes["stages"]
    scheme = replace(scheme, settings=scheme.settings.model_copy(update={"stages": stages}))
    return replace(bench, schemes={"stages": scheme}, method="stages")


def reported(modulate):
    time_s = step_for(60) * np.arange(1, 1201)
    return PmuModel(60, PmuSpec(frequency_noise_hz=0), np.random.default_rng(0)).measure(modulate(time_s))


def test_the_command_gives_the_same_figures_on_any_number_of_workers(tmp_path):
    command = "evaluate", "ieee39", "-n", 1, "--seed", 1000, "--json"
    one = in_process(*command, "--workers", 1, cwd=tmp_path)
    assert not list(tmp_path.iterdir())
    two = gridshed(*command, "--workers", 2, "--report", "r.html", "--plot", "p.svg", cwd=tmp_path)
    assert one.stdout == two.stdout
    result = json.loads(one.stdout)
    assert result["least_mw"] > 0
    assert list(result["schemes"]) == ["adaptive", "snapshot", "stages", "tuned_stages"]
    for figures in result["schemes"].values():
        assert {"in_band", "shed_mw", "nadir_hz", "first_trip_ms"} <= figures.keys()
    assert result["schemes"]["adaptive"]["nadir_hz"] > result["schemes"]["stages"]["nadir_hz"]
    assert list(result["stress"]) == list(losses.STRESSES)
    assert result["non_events"]["count"] == 2
    assert (tmp_path / "r.html").read_text().count("<img") == 5
    assert result["verdict"][0] in (tmp_path / "r.html").read_text().split("<h2>")[0]
    assert "<svg" in (tmp_path / "p.svg").read_text()
    assert result["kinds"]["units"]["by_scheme"].keys() == result["schemes"].keys()


def test_the_report_cannot_replace_the_scheme():
    refused = in_process("evaluate", "ieee39", "--report", "scheme.yaml")
    assert (refused.returncode, refused.stderr) == (2, "scheme.yaml: --report must name an .html file\n")


def test_an_unknown_method_is_refused():
    refused = in_process("evaluate", "ieee39", "--method", "tuned")
    assert refused.returncode == 2
    assert "tuned_stages, not tuned" in refused.stderr


def test_an_interrupted_infeed_is_a_non_event_only_within_the_ride_through(bench):
    assert "interruption" not in non_events.kinds(bench)
    scheme = bench.schemes["stages"]
    scheme = replace(scheme, settings=scheme.settings.model_copy(update={"ride_through_s": 0.3}))
    patient = replace(bench, schemes={"stages": scheme}, method="stages")
    played = non_events.play_kind(patient, 0, "interruption", ["stages"], watched_s=1)
    assert 150 <= int(played.description.split()[-2]) <= 300


def test_a_damaged_record_of_training_is_refused(bench):
    scheme = bench.schemes["adaptive"]
    model = scheme.model.model_copy(update={"made": {"dataset": {"mix": {"most_units": "many"}}}})
    with pytest.raises(InputError, match=r"made\.dataset\.mix is damaged"):
        Bench.of(replace(scheme, model=model), PATH, 1000)


def test_a_method_that_the_scheme_lacks_is_not_reported(bench):
    assert list(Bench.of(bench.schemes["stages"], PATH, 1000).schemes) == ["stages"]


def test_no_scenario_is_one_that_training_drew_from_the_same_seed(bench):
    def load_mw(rng):
        return bench.world.draw(rng).load_mw

    trained = {load_mw(np.random.default_rng([bench.seed, number])) for number in range(10)}
    assert trained.isdisjoint(load_mw(bench.generator(number, "loss")) for number in range(10))


@pytest.mark.parametrize(
    ("percent", "held", "in_band"), [(1, False, False), (5, True, True), (12, True, False)]
)
def test_too_little_and_too_much_are_both_out_of_band(bench, percent, held, in_band):
    staged = with_stages(bench, Stage(below_hz=59.9, delay_s=0, shed_percent=percent))
    loss = Scenario("", "", bench.problem.case, at(ONSET_S, TripUnits(38, units=2)), ONSET_S, ONSET_S)
    result = staged.play("stages", loss, np.random.default_rng(0))
    assert (result.held, result.in_band) == (held, in_band)
    crossed_s = 0.1 * np.argmax(result.frequency_hz < 59.9) - ONSET_S
    assert result.first_trip_ms == pytest.approx(1000 * crossed_s, abs=300)


def test_a_stuck_breaker_sheds_nothing_and_is_replaced(bench):
    def opened(stuck):
        script, conditions = at(ONSET_S, TripUnits(33)), closed_loop.Conditions(stuck=stuck)
        scheme, rng = bench.schemes["snapshot"], np.random.default_rng(0)
        run = closed_loop.run(scheme, bench.problem.case, script, 6, rng, conditions)
        return [name for _, name, _ in run.opened]

    usual = opened(frozenset())
    instead = opened(frozenset(usual[:1]))
    assert usual[0] not in instead
    assert set(instead) - set(usual)


def test_every_kind_of_non_event_runs_and_a_hair_trigger_is_caught(bench, tmp_path):
    hair_trigger = with_stages(
        bench,
        Stage(below_hz=59.98, delay_s=0, shed_percent=1),
        Stage(below_pu=0.95, delay_s=1, shed_percent=1),
    )
    played = [non_events.play(hair_trigger, number) for number in range(len(non_events.KINDS))]
    summary = Summary(Evaluation(replace(hair_trigger, name="<b>"), non_events=played))
    counted = summary.as_json()["non_events"]
    assert [kind["count"] for kind in counted["kinds"].values()] == [1] * len(non_events.KINDS)
    assert {"loss_within_reserve", "fault"} <= {each["kind"] for each in counted["tripped"]}
    assert counted["trips"] == len(counted["tripped"]) < counted["count"]
    write_report(tmp_path / "r.html", summary)
    page = (tmp_path / "r.html").read_text()
    assert "stage below 59.98 Hz" in page
    assert "<b>" not in page


def test_a_real_event_is_redrawn_and_counted(bench, monkeypatch):
    sizes_mw = iter([600, 400, 50])

    def step(draw):
        mw = next(sizes_mw)
        return Happening(f"{mw} MW", at(draw.onset_s, StepLoad(4, mw)), mw)

    monkeypatch.setattr(non_events, "KINDS", {"step": non_events.Kind(step)})
    played = non_events.play(with_stages(bench), 0)
    assert (played.description, len(played.rejected)) == ("50 MW", 2)


def test_a_loss_that_nothing_holds_counts_as_a_failure_but_not_in_the_mw(bench):
    idle = with_stages(bench)
    played = [losses.play(idle, number, plain=True, stressed=False)[None] for number in range(2)]
    labelled = [
        replace(loss, label=replace(loss.label, shed_mw=mw))
        for loss, mw in zip(played, (math.nan, 80.0), strict=True)
    ]
    figures = json.loads(json.dumps(Summary(Evaluation(idle, labelled)).as_json(), allow_nan=False))
    stages = figures["schemes"]["stages"]
    assert (figures["least_mw"], stages["hopeless"], stages["missed"]) == (80, 1, 2)
    assert stages["first_trip_ms"] is None


def test_a_phase_jump_reads_as_frequency_only_at_its_pilot():
    hz = reported(modulations.phase_jump(1, np.array([-30.0, 0.0]))).frequency_hz - 60
    assert 360 * hz.sum(axis=0) / 60 == pytest.approx([-30, 0], abs=0.01)


def test_an_oscillation_has_the_amplitude_asked_for():
    hz = reported(modulations.oscillation(1, 0.5, np.array([0.1, -0.05]), 2)).frequency_hz[-240:] - 60
    assert hz.max(axis=0) == pytest.approx([0.1, 0.05], rel=0.01)
    assert np.corrcoef(hz.T)[0, 1] < -0.99


def test_a_cut_off_bus_runs_down():
    reports = reported(modulations.run_down(1, 1, 2, fall_hz_s=3, decay_s=1))
    later = reports.time_s.searchsorted(2 - 1e-9)
    assert reports.frequency_hz[later] == pytest.approx([60, 57], abs=0.01)
    assert reports.voltage_pu[later] == pytest.approx([1, 1 / math.e], abs=0.02)


def test_a_frozen_pmu_repeats_its_last_reading():
    freeze = mismeasuring.frozen(1.5, 0)
    frames = [freeze(Frame(second, [Reading(1, 60 - second)] * 2, 1)) for second in range(4)]
    assert [reading.frequency_hz for reading in frames[-1].pilots] == [59, 57]


def test_the_intervals_match_their_formulas():
    none = intervals.share([False] * 2000)
    assert (none.value, none.low, none.high) == pytest.approx((0, 0, 1.96**2 / (2000 + 1.96**2)), abs=1e-6)
    sample = np.random.default_rng(0).normal(5, 2, 400)
    mean = intervals.mean(sample.tolist())
    assert mean.high - mean.low == pytest.approx(2 * 1.96 * sample.std() / 20, rel=0.1)
    paired = intervals.ratio((1.2 * sample).tolist(), sample.tolist())
    assert (paired.low, paired.high) == pytest.approx((1.2, 1.2))
    assert intervals.median([]) is intervals.share([]) is intervals.ratio([1.0], [0.0]) is None
