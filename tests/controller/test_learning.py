"""Labels, datasets and training on the 39-bus system."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from controller.testbed.problem import problem_of
from models.decision.history import Origin
from models.decision.model_file import read_model, write_model
from models.grid.dynamics.events import ClearFault, Fault, StepLoad, TripUnits
from models.grid.dynamics.simulator import Simulator
from models.learning import moments, sampling
from models.learning.dataset import build, on_cores
from models.learning.fitting.training import ADAPTIVE, OURS, SNAPSHOT, train
from models.learning.scenarios import Mix
from models.learning.spreads import Spreads
from models.learning.table import LABEL
from models.learning.table_reader import read_table
from models.learning.world import labels
from models.learning.world.script import Scenario, at
from models.learning.world.world import World
from tests.controller.ieee39 import CASE, LOSS, LOST_MW, PATH, SCHEME, SMALL_LOSS, in_band, play, reasons
from tests.support import ROOT, gridshed, in_process
from userfiles.errors import InputError

PROBLEM = problem_of(SCHEME, PATH)
COUNT = 40


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    path = tmp_path_factory.mktemp("dataset") / "d.csv"
    done = in_process("dataset", "ieee39", "-n", COUNT, "--seed", 5, "--workers", 1, "--out", path, "--json")
    assert json.loads(done.stdout)["scenarios"] == COUNT
    return path


@pytest.fixture(scope="module")
def table(made):
    return read_table(made)


@pytest.mark.parametrize("kind", ["plant", "large", "fault", "cascade", "run_back"])
def test_a_label_works_and_a_little_less_does_not(kind):
    world, rng = World.of(PROBLEM, Mix(fewest_units=3)), np.random.default_rng(7)
    scenario, label, _ = next(d for _ in range(20) if (d := world.loss(0, rng, kind)).label.shed_mw > 20)
    trial = labels._Trial(PROBLEM, scenario, Simulator)
    tolerance_mw = max(labels.TOLERANCE_MW, labels.TOLERANCE_SHARE * scenario.lost_mw)
    assert trial.run(label.shed_mw + 1.5 * tolerance_mw)[1].is_held(PROBLEM.band)
    assert not trial.run(label.shed_mw - 4 * tolerance_mw)[1].is_held(PROBLEM.band)


@pytest.mark.parametrize("bus", [33, 35])
def test_the_most_ends_at_the_ceiling(bus):
    scenario = Scenario("plant", "", CASE, at(0.0, TripUnits(bus)), 0.0, 0.0, 640)
    least_mw = labels.label(PROBLEM, scenario).shed_mw
    most_mw = labels.most_mw(PROBLEM, scenario, least_mw, SCHEME.model.estimator.grid.mw_per_hz)
    ending = labels._Trial(PROBLEM, scenario, Simulator).run(most_mw)[1]
    assert ending.frequency_hz == pytest.approx(60, abs=0.005)


def test_a_need_is_urgent_if_a_voltage_sets_it_and_not_the_frequency():
    scenario = Scenario("plant", "", CASE, at(0.0, TripUnits(35)), 0.0, 0.0, 650)
    usual = labels.label(PROBLEM, scenario)
    reached_pu = labels._Trial(PROBLEM, scenario, Simulator).run(usual.shed_mw + 60)[1].voltage_pu
    strict = labels.label(
        replace(PROBLEM, band=PROBLEM.band.model_copy(update={"floor_pu": reached_pu})), scenario
    )
    assert (usual.is_urgent, strict.is_urgent) == (False, True)


def test_a_loss_that_nothing_holds_has_no_label():
    scenario = Scenario("plant", "", CASE, at(0.0, TripUnits(35)), 0.0, 0.0, 650)
    assert np.isnan(labels.label(replace(PROBLEM, feeders=PROBLEM.feeders[:1]), scenario).shed_mw)


def test_the_snapshot_method_beats_its_published_scores_on_a_still_grid(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_FOLLOWED", 0)
    still = Spreads(
        inertia=(1, 1),
        droop=(1, 1),
        headroom=(1, 1),
        deadband_hz=(0, 0),
        units_out=0,
        line_out=0,
        loads=0,
        wander_hz=0,
        swing_hz=0,
    )
    world = World.of(
        replace(PROBLEM, spreads=still), Mix(as_published=True, outage_share=0.15, plant_share=0.15)
    )
    build(world, 5, 120, tmp_path / "d.csv", on_cores(1), lambda _: None)
    training = train(read_table(tmp_path / "d.csv"), seed=1)
    for score, published_mw in zip(training.scores.values(), (36.9, 39.9, 39.7, 62.0, 36.4), strict=True):
        assert score[OURS].rmse_mw < published_mw
        assert score[OURS].accuracy_percent > 87
        assert len(score) == 4


def test_a_dataset_has_every_kind_of_loss_and_moments_after_its_own_trips(made, table):
    rows = list(csv.DictReader(made.read_text().splitlines()))
    assert (len(rows), len({row["kind"] for row in rows})) == (COUNT, 9)
    assert table.columns[LABEL] == pytest.approx([float(row[LABEL] or "nan") for row in rows], nan_ok=True)
    assert (table.about.version, table.about.band) == (2, SCHEME.band)
    assert set(table.moments["after"]) == {moments.RUNNING, *range(moments.ORIGINS.index(Origin.BREAK))}
    assert np.isfinite(table.moments["features"]).all()
    calm = table.moments[table.moments["rides_through"]]
    assert moments.ORIGINS.index(Origin.TRIP) not in calm["after"]
    assert calm["is_loss"].mean() < 0.2
    faulted = table.moments[table.moments["after"] == moments.ORIGINS.index(Origin.FAULT)]
    assert len(set(faulted["run"][faulted["need_mw"] > 0])) > COUNT / 2


def test_train_ends_with_a_verdict_and_its_model_holds_a_loss(made, tmp_path):
    said = json.loads(gridshed("train", made, "--json", cwd=tmp_path).stdout)
    model = read_model(tmp_path / "model.json")
    assert said["verdict"][0].startswith("The model has the adaptive method")
    assert said["verdict"][0] in (tmp_path / "model.html").read_text()
    kept = {each.title for each in model.estimator.filters}
    assert kept == said["adaptive"].keys() - said["left_out"].keys()
    assert (SNAPSHOT in said["left_out"]) is not model.has_snapshot
    assert all(part in " ".join(said["verdict"]) for part in said["left_out"])

    write_model(tmp_path / "again.json", model)
    assert (model.version, read_model(tmp_path / "again.json")) == (2, model)
    run = play(replace(SCHEME, model=model), LOSS)
    assert in_band(run)
    assert run.shed_mw < LOST_MW
    assert all(reason.startswith("adaptive") for reason in reasons(run))
    assert play(replace(SCHEME, model=model), SMALL_LOSS).opened == []


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "cannot be read.*must go with the table"),
        (lambda path: moments.write(path, np.load(path)[1:]), "belongs to another table"),
        (lambda path: path.write_bytes(path.read_bytes()[:999]), "is damaged"),
    ],
    ids=["missing", "foreign", "cut short"],
)
def test_moments_that_are_not_the_tables_own_are_named(made, tmp_path, spoil, cause):
    path = shutil.copytree(made.parent, tmp_path / "copy") / made.name
    spoil(moments.path_beside(path))
    with pytest.raises(InputError, match=rf"d\.csv\.moments\.npy: .*{cause}"):
        read_table(path)


def test_another_floor_is_refused_since_the_labels_would_be_wrong(made):
    assert read_table(made, floor_hz=59.8).about.band.floor_hz == 59.8
    with pytest.raises(InputError, match=r"labelled for 59\.8 Hz"):
        read_table(made, floor_hz=59.7)


def test_too_few_rows_are_counted_for_both_methods(table):
    few = {name: column[:8] for name, column in table.columns.items()}
    taken = table.moments[table.moments["run"] < 8 * moments.RUNS_A_SCENARIO]
    with pytest.raises(InputError, match=r"\d complete rows .*adaptive method, \d runs need shedding"):
        train(replace(table, columns=few, moments=taken), seed=1)


def blinded(table, which):
    """Those moments get each other's features, so they tell nothing of their own need."""
    taken = table.moments.copy()
    taken["features"][which] = np.random.default_rng(0).permutation(taken["features"][which])
    return replace(table, moments=taken)


def test_a_look_that_fails_is_left_out_and_the_rest_stay(table):
    at_ms = int(table.moments["at_ms"].min())
    training = train(blinded(table, table.moments["at_ms"] == at_ms), seed=1)
    assert f"{at_ms} ms after a switching" in training.left_out
    kept_ms = {each.at_ms for each in training.model.estimator.filters}
    assert at_ms not in kept_ms
    assert len(kept_ms) > 2


def test_a_running_filter_that_fails_leaves_no_adaptive_method(table):
    older = read_table(ROOT / "tests" / "release" / "stored" / "dataset.csv")  # enough rows for a snapshot
    failing = blinded(table, table.moments["after"] == moments.RUNNING).moments
    about = older.about.model_copy(update={"grid": table.about.grid})
    training = train(replace(older, about=about, moments=failing), seed=1)
    assert not training.model.is_adaptive
    assert training.left_out[ADAPTIVE].startswith("its running filter fails: it explains")
    assert ADAPTIVE not in training.verdict()[0]
    assert "running filter fails" in training.verdict()[1]


def test_the_model_holds_a_loss_that_the_stages_let_fall():
    def lowest_hz(scheme):
        return play(scheme, [(2.0, TripUnits(33))], 20).trace.frequency_hz.min()

    assert lowest_hz(replace(SCHEME, model=None)) < 59.4 < 59.6 < lowest_hz(SCHEME)


@pytest.mark.parametrize(
    "script", [SMALL_LOSS, [(2.0, Fault(16)), (2.08, ClearFault(16))], [(2.0, StepLoad(4, -400))]]
)
def test_the_tail_of_a_harmless_disturbance_is_not_a_loss(script):
    assert play(SCHEME, script, 15).opened == []
