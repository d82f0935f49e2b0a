import shutil

import pytest

from tests.release import answers, live, names, surface
from tests.release.asking import STORED, changes, recorded
from tests.support import own_port


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def gone(then, now):
    assert then
    return sorted(set(then) - set(now))


@pytest.mark.parametrize("question", answers.QUESTIONS)
def test_stored_files_give_the_same_answers(folder, question):
    assert list(changes(recorded("answers")[question.__name__], question(folder))) == []


def test_the_daemon_recalls_its_state_and_keeps_its_routes_records_and_metrics(folder):
    recalled, facts = live.visit(folder, own_port)
    assert recalled == recorded("answers")["recalled"]
    assert gone(recorded("daemon"), facts) == []


def test_commands_and_flags_remain(folder):
    assert gone(recorded("commands"), surface.commands(folder)) == []


def test_settings_keys_remain(folder):
    assert gone(recorded("settings_keys"), surface.settings_keys(folder)) == []


@pytest.mark.parametrize("line", surface.JSON_COMMANDS)
def test_json_keys_remain(folder, line):
    assert gone(recorded("json_keys")[line], surface.json_keys(folder, line)) == []


def test_python_names_remain():
    broken = []
    for name, members in recorded("names").items():
        now = names.describe(*name.rsplit(".", 1))
        for member, arguments in members.items():
            if member not in now:
                broken.append(f"{name} {member} is gone")
            elif not names.takes_the_same_calls(arguments, now[member]):
                broken.append(f"{name} {member} took ({arguments}) and takes ({now[member]})")
    assert broken == []


def test_the_manuals_program_runs():
    from models.grid.case import load_case
    from models.grid.dynamics.events import OpenLoad, TripUnits
    from models.grid.dynamics.simulator import Simulator

    case = load_case("ieee39")
    assert len(case.network.buses) == 39
    run = Simulator(case, watch=[18, 28])
    run.apply(TripUnits(32, units=3))
    run.advance(60)
    trial = run.copy()
    trial.apply(OpenLoad("L4-1"))
    assert run.advance(240).frequency_hz[-1] < trial.advance(240).frequency_hz[-1] < 60
    assert trial.outcome.value == "healthy"


def test_a_feeders_released_attributes_stay_readable(folder):
    from controller.core import Core
    from controller.settings import load_scheme

    feeder = Core(load_scheme(folder / "scheme.yaml")).feeders["L103-1-8"]
    assert not any((feeder.blocked, feeder.latched, feeder.failed, feeder.held_open, feeder.restoring))
    assert (feeder.closed, feeder.live_mw, feeder.tripped_mw, feeder.turn) == (None, None, 0, 0)
    assert feeder.mw == feeder.settings.mw == 28.755


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        ("a, b=, *, c=", True),
        ("a=, b=, c=, d=, *, e=", True),
        ("b=, a=, *, c=", False),
        ("a, *, b=, c=", False),
        ("a, b, *, c=", False),
        ("a, b=, *, renamed=", False),
        ("a, b=, *, c=, d", False),
        (None, False),
    ],
)
def test_only_added_optional_arguments_pass(now, fits):
    assert names.takes_the_same_calls("a, b=, *, c=", now) is fits


def test_only_added_keys_pass():
    then = {"trips": [{"mw": 10.0}]}
    assert not list(changes(then, {"trips": [{"mw": 10.0, "zone": "z1"}], "more": 1}))
    for now in ({}, {"trips": []}, {"trips": [{}]}, {"trips": [{"mw": 10.01}]}, {"trips": [{"mw": None}]}):
        assert list(changes(then, now))
