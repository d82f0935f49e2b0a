"""Records without an exact model, and the records of loads."""

import json
import random
from dataclasses import fields

import numpy as np
import pytest

from controller.cli.init import init
from controller.cli.simulate import simulate
from controller.settings.load import load_scheme
from controller.testbed.problem import problem_of
from models.grid.dynamics.devices import catalogue
from models.grid.dynamics.dyr import read_dyr
from models.grid.dynamics.dyr.families import _BY_MODEL, family_of
from models.grid.dynamics.events import StepLoad
from models.grid.dynamics.simulator import Outcome
from tests.models.dynamics.small_grid import MACHINE, after, files, grid, is_flat
from userfiles.errors import InputError

UNIT = f"5 'GENROU' 1 {MACHINE} /\n"
EXCITED = UNIT + "5 'SEXS' 1 .2 10 100 .05 0 5 /\n"
RELAY = "3 'LDSHBL' 1 49.0 .1 .1 48.7 .1 .1 48.4 .1 .1 .06 /"


@pytest.mark.parametrize(
    ("record", "kept"),
    [
        ("'GENTPJU1' 1 7 .04 .6 .06 3.3 0 1.9 1.8 .28 .5 .2 .2 .13 .1 .35 0", {"h": 3.3, "xd1": 0.28}),
        (
            "'USRMDL' 1 'GENTPJU1' 1 1 0 16 6 1 7 .04 0 .06 3.3 0 1 .7 .3 .7 .2 .2 .1 0 0 0",
            {"h": 3.3, "xq": 0.7},
        ),
        ("'GENTRA' 1 6 3.3 0 1.1 .7 .3 .1 .3 0", {"h": 3.3, "xd1": 0.3}),
        ("'GENTPJ1' 1 7 .04 .6 .06 3.3 0 1.9 1.8 .28 .5 .9 .9 .13 .1 .35 0", {"h": 3.3}),  # X" is impossible
        ("'GENSAL' 1 7 .04 .06 3.3 0 1.1 .7 .3 .301 .1 0 0", {"h": 3.3, "x2": 0.3}),
        ("'GENROU' 1 7 .04 .6 .06 3.3 0 1.9 1.8 .28 .5 .25 .3 0 0", {"h": 3.3, "xl": 0.2}),
        ("'GENCLS' 1 0 0", {"h": 1e5}),
    ],
)
def test_a_machine_keeps_its_inertia(tmp_path, record, kept):
    case = grid(tmp_path, f"5 {record} /")
    assert {name: getattr(case.dynamics.plants[3].machine, name) for name in kept} == kept
    assert is_flat(case)
    assert "20% of the MW runs on stand-ins (machines 20%); 9 of 10 records" in str(case.notes)


@pytest.mark.parametrize(
    ("record", "gain", "most"),
    [
        ("'TGOV3' 1 25 0 0 .2 .1 -.2 .9 0 .3 .3 8 .3 .4 .4 0 0 0 1", 25, 0.9),
        ("'IEEEG1' 1 2 '2' 25 0 0 .1 1 -1 .9 0 .2 .3 0 7 0 .7 0 0 0 0 0 0", 25, 0.9),
        ("'DEGOV1' 1 0 .2 .1 .5 15 1 .1 .2 .05 .9 0 .04 1", 25, 0.9),
        ("'GAST2A' 1 25 0 .05 1 .04 .2 45 0 1 -.1" + " 0" * 21, 25 * 0.9, 0.9),
        ("'IEEEG3' 1 .2 .04 .2 -.2 .9 0 .04 .3 5 1 .5 1 1.5 1", 25, 0.9),
        ("'PIDGOV' 1 0 .04 .1 2 .5 0 .1 .2 0 .1 .5 .5 1 1 1 .9 0 1 1.2 .1 -.1", 25, 0.9),
        ("'NOVEL' 1 1 2 3", 20, 0.9),
    ],
)
def test_a_governor_keeps_its_droop_and_limit(tmp_path, record, gain, most):
    case = grid(tmp_path, f"{EXCITED}5 {record} /")
    simulator, trace = after(case, 240, StepLoad(3, 5))
    fall = 1 - trace.frequency_hz[-1] / 50
    assert simulator.generator_mw()[3] - 40 == pytest.approx(50 * gain * fall, rel=0.02)
    simulator.apply(StepLoad(3, 40))
    simulator.advance(120 * 240)
    assert simulator.generator_mw()[3] == pytest.approx(50 * most, rel=0.002)


@pytest.mark.parametrize(
    ("record", "gain", "ceiling"),
    [
        ("'ESAC5A' 1 0 400 .02 7.3 -7.3 1 .8 .03 1 0 0 5.6 .86 4.2 .5", 400, 5.6),
        ("'EXAC4' 1 0 1 -1 1 10 150 .02 5.6 -4.5 0", 150, 5.6),
        ("'ST6B' 1 1 0 18 45", 200, 6),
    ],
)
def test_an_exciter_keeps_its_gain_and_ceiling(tmp_path, record, gain, ceiling):
    stabiliser = "5 'PSS2A' 1 1 0 3 0 5 1 10 10 0 10 0 10 2 1 .5 .1 6 .2 .03 .2 .03 .08 -.08 /"
    case = grid(tmp_path, f"{UNIT}5 {record} /\n{stabiliser}")
    plant = case.dynamics.plants[3]
    assert (plant.exciter.k, plant.exciter.e_max) == (gain, ceiling)
    assert (plant.stabiliser.ks, plant.stabiliser.t1, plant.stabiliser.ls_max) == (6, 0.2, 0.08)
    simulator, trace = after(case, 60, StepLoad(4, 5, 10))
    assert simulator.outcome is Outcome.HEALTHY
    assert np.ptp(np.abs(trace.voltage_pu[-600:]), axis=0).max() < 1e-4


def test_a_layout_agrees_with_the_exact_model_of_its_name():
    same = {"ka", "kf", "tf", "tb", "tc", "e1", "e2", "p_max", "p_min", "ks", "t1", "t4"}
    compared = 0
    for model in _BY_MODEL.keys() & catalogue().keys():
        assert family_of(model) == catalogue()[model].role
        exact = [field.name for field in fields(catalogue()[model])]
        for name in same.intersection(exact, _BY_MODEL[model]) - (
            {"t1", "t4"} if model == "ST2CUT" else set()
        ):
            assert _BY_MODEL[model].index(name) == exact.index(name), (model, name)
            compared += 1
    assert compared > 50


def test_any_values_give_a_model_or_a_message(tmp_path):
    rng, network, read = random.Random(2), grid(tmp_path, wind=1).network, 0
    for model in sorted(_BY_MODEL.keys() - catalogue().keys()) * 4:
        values = " ".join(rng.choices(["0", "0", "1", ".3", "20", "-1", "1e300"], k=50))
        try:
            read_dyr(files(tmp_path, f"5 '{model}' 1 {values} /")[1], network)
            read += 1
        except InputError as error:
            assert "five.dyr:10" in str(error)
    assert read > 200


def test_the_summary_reaches_a_scheme_and_strict_refuses(tmp_path):
    raw, dyr = files(tmp_path, EXCITED + "5 'TGOV2' 1 .05 .4 1 0 .3 7 0 0 0 0 0 /")
    init(str(raw), tmp_path / "scheme", dyr)
    path = tmp_path / "scheme/scheme.yaml"
    assert "20% of the MW runs on stand-ins" in str(problem_of(load_scheme(path), path).case.notes)
    with pytest.raises(InputError, match="TGOV2 has no exact model"):
        init(str(raw), tmp_path / "strict", dyr, strict=True)
    path.write_text(path.read_text().replace("  dyr:", "  strict: true\n  dyr:"))
    with pytest.raises(InputError, match="TGOV2 has no exact model"):
        problem_of(load_scheme(path), path)
    with pytest.raises(InputError, match="has no DYR file"):
        init(str(raw), tmp_path / "strict", strict=True)


@pytest.mark.parametrize(("step_mw", "shed_mw"), [(15, 0), (45, 11), (90, 33)])
def test_the_grids_own_relays_shed(tmp_path, capsys, step_mw, shed_mw):
    raw, dyr = files(tmp_path, RELAY, wind=1)
    simulate(str(raw), tmp_path / "run.csv", dyr, step_load=[f"4:{step_mw}"], until=5, json=True, strict=True)
    result = json.loads(capsys.readouterr().out)
    assert result["shed_mw"] == pytest.approx(shed_mw)
    assert "LDSHBL" in str(result["notes"])
    if shed_mw == 11:
        time_s, hz = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
        kinks = np.diff(hz, 2)[130:]
        assert time_s[131 + kinks.argmax()] - time_s[(hz < 49).argmax()] == pytest.approx(0.16, abs=0.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(" .06", "", "takes 10 parameters"), (".1 48.7", "10 48.7", "not a percentage")],
)
def test_a_wrong_relay_is_a_mistake(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"five.dyr:10: LDSHBL.*{message}"):
        grid(tmp_path, RELAY.replace(old, new), wind=1)


def test_a_relay_set_for_a_60_hz_grid_does_not_shed_a_healthy_50_hz_one(tmp_path):
    case = grid(tmp_path, RELAY.replace("49.0", "59.0"), wind=1)
    assert not case.dynamics.relays
    assert "five.dyr:10: LDSHBL is left out, as it would shed at the nominal 50 Hz" in case.notes


def test_the_loads_follow_their_record(tmp_path):
    loads = grid(tmp_path, "0 'IEELAL' * 1 0 0 .5 .5 0 1.5 -1 .8 0 0 2 1 0 /", wind=1).dynamics.loads
    assert (loads.p_power, loads.p_current, loads.p_frequency) == pytest.approx((0.2, 0.8, 1.5))
    assert (loads.q_power, loads.q_current) == (0, 0.5)
