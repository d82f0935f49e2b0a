from dataclasses import replace

import numpy as np
import pytest

from controller.evaluation import rival, verdict
from controller.evaluation.bench import Bench, Result
from controller.evaluation.losses import Loss
from controller.evaluation.running import Evaluation
from controller.evaluation.summary import Summary
from controller.settings import load_scheme, shipped
from models.grid.dynamics.simulator import Outcome
from models.learning.fitting.responses import TICK_S, Response, operate
from models.learning.problem import Ending
from models.learning.world.labels import Label
from tests.support import in_process

PATH = shipped("ieee39") / "scheme.yaml"


@pytest.fixture(scope="module")
def bench():
    bench = Bench.of(load_scheme(PATH), PATH, 1000)
    schemes = {"adaptive": bench.schemes["adaptive"], rival.NAME: rival.tuned(bench, 10, workers=1)}
    return replace(bench, schemes=schemes)


def test_the_surrogate_foretells_the_closed_loop(bench):
    """In sum, since any one loss may lie at the very edge of a stage."""
    scheme, foretold_mw, shed_mw = bench.schemes[rival.NAME], 0, 0
    stages = [
        (s.below_hz - 60, s.delay_s, s.shed_percent / 100) for s in scheme.settings.stages if s.below_hz
    ]
    loads = [feeder.load or feeder.name for feeder in scheme.feeders]
    for number in range(1, 6):
        scenario, label, _ = bench.world.loss(number, np.random.default_rng([1, number]))
        response = Response.of(bench.problem, scenario, label.shed_mw, 80, loads, 0)
        for _ in range(3):
            hz, mw = operate(response.linear, 0.0, np.array(stages), 0.13, 1.0)
            trips = [(TICK_S * at, mw[at]) for at in np.flatnonzero(mw)]
            response = response.again(bench.problem, trips, hz.min())
        result = bench.play(rival.NAME, scenario, np.random.default_rng(0))
        assert result.in_band
        assert 60 + hz.min() == pytest.approx(result.ending.nadir_hz, abs=0.02)
        foretold_mw, shed_mw = foretold_mw + mw.sum(), shed_mw + result.shed_mw
    assert shed_mw > 1000
    assert foretold_mw == pytest.approx(shed_mw, rel=0.05)


def test_the_written_scheme_is_the_one_that_was_tuned(bench, tmp_path):
    tuned, path = bench.schemes[rival.NAME], tmp_path / "tuned.yaml"
    path.write_text(rival.as_yaml(tuned, tmp_path))
    read = load_scheme(path)
    assert (read.model, read.band, read.feeders) == (None, bench.problem.band, tuned.feeders)
    assert read.settings.model_copy(update={"substations": tuned.settings.substations}) == tuned.settings


def test_tune_replaces_no_file_but_its_own(tmp_path):
    (tmp_path / "tuned.yaml").write_text("name: mine\n")
    refused = in_process("tune", "ieee39", cwd=tmp_path)
    assert (refused.returncode, (tmp_path / "tuned.yaml").read_text()) == (2, "name: mine\n")


def summary_of(bench, *rows):
    """A row is a kind, the percent lost, and each method's MW, first trip and lowest frequency."""

    def result(mw, ms, hz):
        return Result(Ending(Outcome.HEALTHY, 59.9, 1, hz), True, True, mw, ms, "", np.zeros(1))

    label = Label(Ending(Outcome.HEALTHY, 59, 1, 59), 100.0)
    losses = [
        Loss(0, kind, "", 0, percent, 100, label, {"adaptive": result(*own), rival.NAME: result(*other)})
        for kind, percent, own, other in rows
    ]
    return Summary(Evaluation(bench, losses))


def test_the_verdict_says_where_the_model_is_not_better(bench):
    sudden = [("units", 5, (120, 300, 59.9), (110, 2000, 59.6))] * 30
    gradual = [("run_back", 5, (120, 9000, 59.7), (110, 5000, 59.7))] * 6
    assert verdict.of(summary_of(bench, *sudden, *gradual))[2:] == [
        "“adaptive” is better than the tuned stages in time to the first trip and mean lowest frequency.",
        "“adaptive” is not clearly better than the tuned stages in meeting the criterion.",
        "“adaptive” is worse than the tuned stages in MW shed.",
        "In time to the first trip it is worse for losses of the kind “run_back”.",
    ]


def test_a_missed_trip_is_the_slowest_and_the_lowest_frequency_goes_by_size(bench):
    other = 100, None, 59.0
    rows = [("units", 10, (100, 300, 59.7), other)] * 99 + [("units", 15, (100, None, 59.5), other)]
    figures = summary_of(bench, *rows, ("large", 20, (0, None, 59.2), other)).as_json()
    assert figures["schemes"]["adaptive"]["by_size"] == {
        "up_to_5_percent": {"count": 0, "lowest_hz": None, "lowest_of_99_percent_hz": None},
        "up_to_15_percent": {"count": 100, "lowest_hz": 59.5, "lowest_of_99_percent_hz": 59.7},
        "up_to_25_percent": {"count": 101, "lowest_hz": 59.2, "lowest_of_99_percent_hz": 59.5},
    }
    assert [kind["needed_first_trip_ms"] for kind in figures["kinds"].values()] == [300, None]
