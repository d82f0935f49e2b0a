"""The models as compiled: on the 39-bus system, and from the DYR file of a small grid."""

from dataclasses import fields, replace
from itertools import cycle

import numpy as np
import pytest

from controller.cli.simulate import simulate
from models.grid.case import load_case
from models.grid.dynamics.events import StepLoad
from models.grid.dynamics.simulator import Outcome, Simulator
from tests.models.dynamics.records import EXCITERS, GOVERNORS, STABILISERS, device
from userfiles.errors import InputError

CASE = load_case("ieee39")


def harsh(control, lag_s):
    """With a high gain, and each of the short times at ``lag_s`` unless the model refuses that."""
    changes = [{f.name: lag_s} for f in fields(control) if f.metadata["unit"] == "s"]
    changes = [change for change in changes if getattr(control, *change) <= 0.1]
    if control.role == "exciter" and getattr(control, "ka", 0) > 10:
        changes.append({"ka": 400})
    for change in changes:
        try:
            control = replace(control, **change)
        except InputError:
            continue
    return control


@pytest.mark.parametrize("lag_s", [None, 0, 0.001])
@pytest.mark.parametrize("half", [0, 1])
def test_every_control_starts_steady_and_is_stepped_accurately(half, lag_s):
    plants = list(CASE.dynamics.plants)
    for k, names in enumerate(zip(list(EXCITERS)[half::2], cycle(GOVERNORS), cycle(STABILISERS))):
        controls = [device(name) for name in names]
        if lag_s is not None:
            controls[:2] = [harsh(control, lag_s) for control in controls[:2]]
        plants[k] = replace(plants[k], **{control.role: control for control in controls})
    case = replace(CASE, dynamics=replace(CASE.dynamics, plants=tuple(plants)))
    runs = []
    for per_sample in 1, 10:
        simulator = Simulator(case, step_s=0.01 / per_sample)
        assert simulator._tables.run["calm_substeps"] <= 2
        assert simulator.advance(300).frequency_hz == pytest.approx(60, abs=1e-5)
        simulator.apply(StepLoad(16, 300, 100))
        runs.append(simulator.advance(400 * per_sample))
        assert simulator.outcome is Outcome.HEALTHY
    coarse, fine = runs
    assert coarse.frequency_hz == pytest.approx(fine.frequency_hz[9::10], abs=5e-4)
    assert np.abs(coarse.voltage_pu) == pytest.approx(np.abs(fine.voltage_pu[9::10]), abs=5e-4)


# 280 MVA of machines.
RAW = """0, 100.0, 33, 0, 0, 50.0 /


1,'A',110,3,1,1,1,1.02,0
2,'B',110,2,1,1,1,1.02,0
3,'C',110,1,1,1,1,1,0
0 /
3,'1',1,1,1,160,45,0,0,0,0,1,1
0 /
0 /
1,'1',60,0,60,-60,1.02,0,120,0,.2,0,0,1,1,100,108,0
2,'1',50,0,60,-60,1.02,0,80,0,.2,0,0,1,1,100,72,0
2,'2',50,0,60,-60,1.02,0,80,0,.2,0,0,1,1,100,72,0
0 /
1,3,'1',.005,.05,.02,0,0,0,0,0,0,0,1
2,3,'1',.005,.05,.02,0,0,0,0,0,0,0,1
0 /
0 /
Q
"""
ROTOR = "7 .04 .6 .06 2 0 1.9 1.8 .28 .5 .2 .13 .1 .35"
SEXS, TGOV1 = ("SEXS", ".2 10 100 .05 0 5"), ("TGOV1", ".05 .4 .9 0 2 6 0")
GAST = "GAST", ".05 .4 .1 3 1 2 .9 0 0"
ESST1A = "ESST1A", "1 1 .01 9 -9 1 8 0 0 150 .02 6 -5 6 -5 .03 0 1 0 9"


@pytest.mark.parametrize(
    ("machines", "exciter", "governor"),
    [
        (["GENROU"] * 3, SEXS, GAST),
        (["GENROU"] * 3, ESST1A, TGOV1),
        (["GENROE"] * 3, SEXS, TGOV1),
        (["GENROE", "GENROE", "GENROU"], SEXS, TGOV1),
    ],
    ids=["gast", "esst1a", "genroe_all", "genroe_two"],
)
def test_a_file_runs_with_no_flag_on_its_own_inertia_and_droop(tmp_path, machines, exciter, governor):
    raw, dyr, out = tmp_path / "a.raw", tmp_path / "a.dyr", tmp_path / "run.csv"
    raw.write_text(RAW)
    dyr.write_text(
        "".join(
            f"{bus} '{name}' {unit} {values} /\n"
            for (bus, unit), machine in zip([(1, 1), (2, 1), (2, 2)], machines, strict=True)
            for name, values in [(machine, ROTOR), exciter, governor]
        )
    )
    for plant, machine in zip(load_case(raw, dyr).dynamics.plants, machines, strict=True):
        assert [type(part).__name__ for part in plant.devices()] == [machine, exciter[0], governor[0]]
        assert plant.machine.h == 2
    simulate(str(raw), out, dyr, step_load=["3:15"], until=40)
    hz = np.genfromtxt(out, delimiter=",", names=True)["frequency_hz"]
    assert hz[-1] == pytest.approx(50 * (1 - 0.05 * 15 / 280), abs=0.01)
