import json
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.settings import load_scheme, shipped
from controller.settings.checks import warnings
from tests.controller.settings.valley import NORTH, SCHEME, edited, write_scheme
from tests.support import gridshed, in_process
from userfiles.yaml_model import Problems

SOUTH = edited(NORTH, {"north": "south", "b18": "b20", "F1": "F2", "4712": "4713", "20000": "20001"})
EAST = "name: east\nfeeders: [{name: F3, zone: z1, outstation: rtu, trip_index: 1, status_index: 1, mw: 1}]"


def problems(path):
    with pytest.raises(Problems) as caught:
        load_scheme(path)
    return {(Path(p.file).stem, p.line, p.key): p.message for p in caught.value.problems}


def test_the_example_loads_and_cannot_trip():
    scheme = load_scheme(shipped("example") / "scheme.yaml")
    assert scheme.settings.mode == "monitor"
    assert warnings(scheme) == []


def test_each_file_may_call_its_devices_the_same(tmp_path):
    scheme = load_scheme(write_scheme(tmp_path, south=SOUTH))
    ports = {device.name: device.url[-5:] for device in scheme.outstations + scheme.sources}
    assert [ports[feeder.outstation] for feeder in scheme.feeders] == ["20000", "20001"]
    assert [pilot.source for pilot in scheme.pilots] == ["north/pmu", "south/pmu"]


def test_a_device_listed_in_two_files_is_one(tmp_path):
    south = edited(SOUTH, {"20001": "20000", "index: 0": "index: 1", "rtu": "unit"})
    scheme = load_scheme(write_scheme(tmp_path, south=south))
    assert [outstation.name for outstation in scheme.outstations] == ["rtu"]
    assert [feeder.outstation for feeder in scheme.feeders] == ["rtu", "rtu"]


def test_a_reference_to_another_file_must_be_unambiguous(tmp_path):
    assert load_scheme(write_scheme(tmp_path, east=EAST)).feeders[0].outstation == "rtu"
    found = problems(write_scheme(tmp_path, south=SOUTH))
    assert "north.yaml:7, south.yaml:7" in found["east", 2, "feeders[0].outstation"]


def test_a_point_is_a_duplicate_across_files_too(tmp_path):
    found = problems(write_scheme(tmp_path, south=edited(SOUTH, {"20001": "20000"})))
    assert set(found) == {("south", 9, "feeders[0].trip_index"), ("south", 9, "feeders[0].status_index")}


def test_one_mistake_hides_no_other(tmp_path):
    scheme = edited(SCHEME, {"state_dir": "statedir", "59.4": "60"})
    north = edited(NORTH, {"tcp://127.0.0.1:4712": "127.0.0.1", "source: pmu": "source: pmuu", "345": "true"})
    north += "  - {name: F1, zone: z1, outstation: rtu, trip_index: 0, status_index: 1, mw: lots}\n"
    north += "  - {name: F3, zone: z1, outstation: rtv, trip_index: 2, status_index: 2, colour: red}\n"
    expected = {
        ("scheme", 5, "statedir"): "did you mean 'state_dir'?",
        ("scheme", 9, "stages[0].below_hz"): "not below the nominal",
        ("north", 3, "sources[0].url"): "tcp://HOST:PORT",
        ("north", 5, "pilots[0].source"): "did you mean 'pmu'?",
        ("north", 5, "pilots[0].nominal_kv"): "must be a number",
        ("north", 10, "feeders[1].name"): "duplicate name",
        ("north", 10, "feeders[1].trip_index"): "duplicate point 0; also used by 'F1' at north.yaml:9",
        ("north", 10, "feeders[1].mw"): "must be a number",
        ("north", 11, "feeders[2].outstation"): "no outstation is named 'rtv'",
        ("north", 11, "feeders[2].colour"): "unknown key",
        ("north", 11, "feeders[2].mw"): "is required",
    }
    found = problems(write_scheme(tmp_path, scheme, north))
    assert set(found) == set(expected)
    assert all(words in found[place] for place, words in expected.items())


@pytest.mark.parametrize(
    ("scheme", "north", "words"),
    [
        (edited(SCHEME, {"*.yaml": "*.yml"}), NORTH, "matches no file"),
        (edited(SCHEME, {"59.4": "49"}), NORTH, "too far below"),
        (edited(SCHEME, {"0.90": "1.0"}), NORTH, "not below the nominal"),
        (edited(SCHEME, {":8080": ""}), NORTH, "HOST:PORT"),
        (edited(SCHEME, {"# model": "model"}), NORTH, "model.json"),
        (edited(SCHEME, {"  - {": "# - {"}), NORTH, "no stage and no model"),
        (SCHEME, edited(NORTH, {"priority: 1}": "protected: true}"}), "every feeder is protected"),
        (SCHEME, edited(NORTH, {"  - {name: b18": "#"}), "no substation has a pilot"),
        (SCHEME, edited(NORTH, {"  - {name: F1": "#"}), "no substation has a feeder"),
        (SCHEME, edited(NORTH, {"20000": "99999"}), "not a DNP3 address"),
        (SCHEME, edited(NORTH, {"address: 10": "address: 1"}), "must differ"),
        (SCHEME, edited(NORTH, {"feeders:": "feeders: ["}), "not valid YAML"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_lone_mistake_gives_one_problem(tmp_path, scheme, north, words):
    (message,) = problems(write_scheme(tmp_path, scheme, north)).values()
    assert words in message


def test_two_pilots_may_not_share_a_phasor(tmp_path):
    found = problems(write_scheme(tmp_path, south=edited(SOUTH, {"4713": "4712"})))
    assert "duplicate measurement" in found["south", 5, "pilots[0].phasor"]


def test_a_model_for_another_grid_is_refused(tmp_path, monkeypatch):
    pilots = [SimpleNamespace(name="b18", zone="z2"), SimpleNamespace(name="b28", zone="z1")]
    model = SimpleNamespace(nominal_hz=50, pilots=pilots)
    monkeypatch.setattr("models.decision.model_file.read_model", lambda path: model)
    (tmp_path / "model.json").write_text("{}")
    path = write_scheme(tmp_path, edited(SCHEME, {"# model": "model"}))
    with pytest.raises(Problems, match=r"(?s)yaml:7: model: .*50 Hz.*lacks: 'b28'.*pilots\[0\].zone"):
        load_scheme(path)
    assert load_scheme(path, with_model=False).model is None


def test_the_digest_follows_every_file_but_not_stray_copies(tmp_path):
    first = load_scheme(write_scheme(tmp_path)).digest
    assert load_scheme(write_scheme(tmp_path, **{"._north": "\0"})).digest == first
    assert load_scheme(write_scheme(tmp_path, north=edited(NORTH, {"31.6": "31.7"}))).digest != first


def test_a_zone_without_a_pilot_is_a_warning(tmp_path):
    north = edited(NORTH, {"F1, zone: z1": "F1, zone: Z1"})
    (warning,) = warnings(load_scheme(write_scheme(tmp_path, north=north)))
    assert "did you mean 'z1'?" in warning


VALUES = list(re.finditer(r"(?<=: )[^\s{][^,}\n]*|\{.*\}", SCHEME + NORTH))


@given(
    value=st.sampled_from(VALUES + list(re.finditer(r"(?<=: )[^\s{][^,}\n]*", SCHEME + NORTH))),
    wrong=st.sampled_from(["", "[]", "{}", "[[1]]", "{a: 1}", "-1", "1e999", "true", '""', '"\\0"', "[~]"]),
)
def test_any_wrong_value_gives_a_scheme_or_placed_problems(tmp_path_factory, value, wrong):
    text = value.string[: value.start()] + wrong + value.string[value.end() :]
    lines = text.splitlines(keepends=True)
    path = write_scheme(tmp_path_factory.mktemp("scheme"), "".join(lines[:10]), "".join(lines[10:]))
    try:
        assert load_scheme(path).feeders
    except Problems as error:
        assert all(problem.line for problem in error.problems)


def test_check_reports_as_text_and_json(tmp_path):
    good = gridshed("check", write_scheme(tmp_path), "--json")
    assert (good.returncode, json.loads(good.stdout)["sheddable_mw"]) == (0, 31.6)
    bad = in_process("check", write_scheme(tmp_path, SCHEME + "mod: x\n", NORTH + "foo: 1\n"), "--json")
    assert bad.returncode == 2
    assert [(p["line"], p["key"]) for p in json.loads(bad.stdout)["problems"]] == [(11, "mod"), (10, "foo")]
    assert "north.yaml:10: foo: unknown key" in bad.stderr
