"""Labels, training and the closed loop on the 39-bus system."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from controller.evaluation import closed_loop
from controller.settings import load_scheme, shipped
from controller.testbed.problem import problem_of
from models.grid.dynamics.events import ClearFault, Fault, StepLoad, TripUnits
from models.learning import labels, scenarios
from tests.support import gridshed

PATH = shipped("ieee39") / "scheme.yaml"


@pytest.fixture(scope="module")
def scheme():
    return load_scheme(PATH)


@pytest.fixture(scope="module")
def problem(scheme):
    return problem_of(scheme, PATH)


@pytest.mark.parametrize("number", range(6))
def test_a_label_works_and_a_little_less_does_not(problem, number):
    scenario = scenarios.draw(problem.case, scenarios.Mix(fewest_units=3), scenarios.generator_for(7, number))
    steady = labels.start(problem, scenario)
    shed_mw = labels.label(problem, scenario, steady).shed_mw
    trial = labels._Trial(problem, scenario, steady)
    assert trial.run(shed_mw + 3)[1].is_held(problem.band)
    assert not trial.run(shed_mw - 8)[1].is_held(problem.band)


def test_a_loss_that_nothing_holds_has_no_label(problem):
    scenario = scenarios.Scenario(problem.case, (TripUnits(35),), "", 650)
    few = replace(problem, feeders=problem.feeders[:1])
    assert np.isnan(labels.label(few, scenario, labels.start(few, scenario)).shed_mw)


def test_dataset_and_train_make_a_model_that_beats_the_published_one(tmp_path):
    made = gridshed("dataset", "ieee39", "-n", 200, "--seed", 5, "--out", "d.csv", "--json", cwd=tmp_path)
    assert json.loads(made.stdout)["scenarios"] == 200
    assert len(list(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))) == 200
    zones = json.loads(gridshed("train", "d.csv", "--json", cwd=tmp_path).stdout)["zones"]
    for zone, published_mw in zip(zones, (36.9, 39.9, 39.7, 62.0, 36.4), strict=True):
        assert zone["rmse_mw"] < published_mw
        assert zone["accuracy_percent"] > 87
        assert len(zone["learners"]) == 4


def test_the_model_holds_a_loss_that_the_stages_let_fall(scheme, problem):
    def lowest_hz(which):
        run = closed_loop.run(which, problem.case, [(2.0, TripUnits(33))], 20, np.random.default_rng(0))
        return run.trace.frequency_hz.min()

    assert lowest_hz(replace(scheme, model=None)) < 59.4 < 59.6 < lowest_hz(scheme)


@pytest.mark.parametrize(
    "script",
    [
        [(2.0, TripUnits(34, units=1))],
        [(2.0, Fault(16)), (2.08, ClearFault(16))],
        [(2.0, StepLoad(4, -400))],
    ],
)
def test_the_tail_of_a_harmless_disturbance_is_not_a_loss(scheme, problem, script):
    assert closed_loop.run(scheme, problem.case, script, 15, np.random.default_rng(0)).opened == []
