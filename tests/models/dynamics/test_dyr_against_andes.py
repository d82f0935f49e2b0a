"""The same RAW and DYR files through ``gridshed simulate`` and through ANDES."""

import json

import numpy as np
import pytest

from controller.cli.simulate import Loads, simulate
from models.grid.case import load_case
from models.grid.dynamics.events import TripUnits
from models.grid.dynamics.simulator import Outcome, Simulator
from tests.models.dynamics.shipped import CASES, KUNDUR, NPCC, disagreement, loss_in_andes
from tests.support import in_process

GENROU = "8 .03 .4 .05 6.5 1 1.8 1.7 .3 .55 .25 .06 .08 .3"
# ANDES has no GENSAL, but without saturation it is a GENROU whose X'q is its Xq.
SALIENT = "1 'GENSAL' 1 7 .05 .1 45 0 .12 .08 .033 .024 .01 0 0 /"
AS_ROUND = "1 'GENROU' 1 7 .05 1 .1 45 0 .12 .08 .033 .08 .024 .01 0 0 /"
# ANDES's HYGOV is that of the block diagram only when r times Tr is 1, on a unit rated at the system's base.
MIXED = f"""
1 'SEXS' 1 .2 10 100 .05 -4 6 /
1 'HYGOV' 1 .007 .1 10 .05 .3 99 99 0 .15 1.1 .5 .7 /
2 'GENROU' 1 {GENROU} /
2 'IEEEX1' 1 .02 40 .06 1 .8 9 -9 -.05 .5 .08 1 0 2 .02 3 .4 /
2 'IEEEG1' 1 0 0 20 .2 .1 .15 9 -9 .9 0 .3 .3 0 6 .3 0 .4 .25 0 .3 .15 0 /
3 'GENROU' 1 {GENROU} /
3 'EXDC2' 1 .02 50 .02 1 1 9 -9 1 .5 .05 1.2 0 3.1 .33 2.3 .1 /
3 'IEEEST' 1 1 0 0 0 0 0 0 0 .3 .05 .3 .05 5 5 5 .1 -.1 0 0 /
3 'TGOV1' 1 .05 .5 1.1 .4 2.1 7 .2 /
4 'GENCLS' 1 4 2 /
"""


@pytest.mark.parametrize(
    ("files", "bus", "until"), [(KUNDUR, 4, 20), (NPCC, 135, 20)], ids=["kundur", "npcc"]
)
def test_the_loss_of_a_unit(tmp_path, files, bus, until):
    out = tmp_path / "run.csv"
    event = ["--trip-gen", bus, "--at", 1, "--until", until, "--loads", "impedance"]
    done = in_process(
        "simulate", files[0], "--dyr", files[1], "--skip-unsupported", *event, "--out", out, "--json"
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["nadir_hz"] < 59.9
    hz, pu = disagreement(out, loss_in_andes(*files, bus, 1, until), 1)
    assert hz < 0.005
    assert pu < 0.005


def test_the_other_models_with_saturation(tmp_path):
    ours, theirs, out = tmp_path / "ours.dyr", tmp_path / "theirs.dyr", tmp_path / "run.csv"
    ours.write_text(SALIENT + MIXED)
    theirs.write_text(AS_ROUND + MIXED)
    raw = tmp_path / "kundur.raw"
    raw.write_text(KUNDUR[0].read_text().replace("900.000, 0.00000E+0", "100.000, 0.00000E+0", 1))
    simulate(str(raw), out, ours, trip_gen=["4"], until=10, loads=Loads.IMPEDANCE)
    hz, pu = disagreement(out, loss_in_andes(raw, theirs, 4, 1, 10), 1)
    assert hz < 0.001
    assert pu < 0.001


@pytest.mark.parametrize(
    ("raw", "dyr"),
    [
        ("kundur/kundur.raw", "kundur/kundur_full.dyr"),
        ("kundur/kundur.raw", "kundur/kundur_gencls.dyr"),
        ("npcc/npcc.raw", "npcc/npcc_full.dyr"),
        ("ieee14/ieee14.raw", "ieee14/ieee14.dyr"),
        ("wecc/wecc.raw", "wecc/wecc_full.dyr"),
        ("nordic44/N44_BC.raw", "nordic44/N44_BC.dyr"),
        ("kundur/kundur.raw", None),
        ("npcc/npcc.raw", None),
    ],
)
def test_nothing_moves_for_a_minute(raw, dyr):
    simulator = Simulator(case := load_case(CASES / raw, dyr and CASES / dyr))
    start = np.abs(simulator.voltage_pu())
    trace = simulator.advance(60 * 120)
    assert simulator.outcome is Outcome.HEALTHY
    assert np.abs(trace.frequency_hz - case.network.nominal_hz).max() < 1e-5
    assert np.abs(np.abs(trace.voltage_pu) - start).max() < 1e-5


@pytest.mark.parametrize(
    ("raw", "dyr"),
    [
        ("ieee14/ieee14.raw", "ieee14/ieee14.dyr"),
        ("wecc/wecc.raw", "wecc/wecc_full.dyr"),
        ("nordic44/N44_BC.raw", "nordic44/N44_BC.dyr"),
    ],
)
def test_a_shipped_pair_needs_no_stand_in_and_rides_a_small_loss(raw, dyr):
    case = load_case(CASES / raw, CASES / dyr, strict=True)
    lost = min((unit for unit in case.network.generators if unit.p_mw > 20), key=lambda unit: unit.p_mw)
    simulator = Simulator(case, ())
    simulator.apply(TripUnits(lost.bus, lost.id))
    fall_hz = case.network.nominal_hz - simulator.advance(40 * 120).frequency_hz
    assert simulator.outcome is Outcome.HEALTHY
    assert 0 < fall_hz[-1] < fall_hz.max() < 0.5
    assert np.ptp(fall_hz[-600:]) < 0.005
