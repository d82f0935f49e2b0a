"""The looks and the top-up of a version 1 model, in closed loop on the 39-bus system."""

import json
from dataclasses import replace

from controller.core import Alarm, Decision
from models.decision.model_file import write_model
from models.grid.dynamics.events import TripUnits
from models.learning.fitting.training import train
from models.learning.problem import Ending
from models.learning.table_reader import read_table
from tests.controller.core.rig import Rig
from tests.controller.ieee39 import (
    CASE,
    LOSS,
    SCHEME,
    SMALL_LOSS,
    VERSION_1,
    in_band,
    on_pilot,
    play,
    reasons,
)
from tests.support import ROOT


def test_a_large_loss_is_met_early_and_says_why():
    run = play(VERSION_1, LOSS)
    assert in_band(run)
    assert run.first_trip_s - 2 < 0.3
    assert reasons(run) == ["adaptive at 250 ms", "adaptive at 300 ms"]
    first = next(record for record in run.records if isinstance(record, Decision))
    assert first.distance > first.inputs["guard_mw"]
    assert first.inputs["df_b18_250"] < 0
    assert sum(first.chosen.values()) >= first.asked_mw > 0
    assert first.passed_over


def test_a_loss_within_reserve_is_recorded_and_sheds_nothing():
    run = play(VERSION_1, SMALL_LOSS)
    assert run.opened == []
    assert reasons(run) == ["adaptive at 1000 ms: within reserve, or too close to call"]


def test_a_lost_pilot_is_left_out():
    run = play(VERSION_1, LOSS, distort=on_pilot(3, lambda *_: "lost"))
    assert in_band(run)
    assert reasons(run)[0] == "adaptive at 250 ms without b20"


def test_a_wrong_pilot_leaves_the_loss_to_the_top_up():
    run = play(
        VERSION_1,
        LOSS,
        distort=on_pilot(3, lambda reading, t: reading._replace(frequency_hz=60 - 0.5 * (t > 2))),
    )
    assert in_band(run)
    assert not any(
        r.chosen for r in run.records if isinstance(r, Decision) and r.reason.startswith("adaptive")
    )


def test_the_top_up_adds_what_a_heavier_grid_hid():
    run = play(VERSION_1, LOSS, case=replace(CASE, dynamics=CASE.dynamics.with_inertia(1.3)))
    assert in_band(run)
    assert reasons(run)[-1].startswith("top-up")


def test_a_loss_beyond_the_training_says_so_and_is_still_held():
    run = play(VERSION_1, [(2.0, TripUnits(bus, units=2)) for bus in (32, 33, 35, 36, 38)])
    assert Ending.of(run.trace, run.outcome).is_held(SCHEME.model.band)
    assert run.trace.frequency_hz.max() < 60.1
    assert any(isinstance(record, Alarm) and record.kind == "range" for record in run.records)


def test_arming_does_not_inherit_what_monitor_mode_pretended():
    rig = Rig(VERSION_1)
    rig.take(rig.core.arm(False))
    rig.play(19, 59.7)
    rig.take(rig.core.arm(True))
    rig.play(4.5, 59.7)
    assert 85 < rig.core.event.shed_mw() < 95


def test_a_version_1_table_gives_a_file_with_only_the_released_keys(tmp_path):
    stored = ROOT / "tests" / "release" / "stored"
    write_model(tmp_path / "model.json", train(read_table(stored / "dataset.csv"), seed=1).model)
    new, old = (json.loads((folder / "model.json").read_text()) for folder in (tmp_path, stored))
    assert (new["version"], new.keys(), new["band"]) == (1, old.keys(), old["band"])
    assert new["adaptive"].keys() == old["adaptive"].keys()
