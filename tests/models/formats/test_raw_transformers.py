"""RAW's impedance correction tables, and step-up transformers inside a generator's record."""

import pytest

from models.grid.case import load_case
from models.grid.dynamics.events import StepLoad
from models.grid.dynamics.simulator import Simulator
from models.grid.formats import read_network
from userfiles.errors import InputError


def corrected(folder, table, ratio=1.0, angle=0.0, revision=33):
    """The impedance of a transformer of 0.01 + j0.1 pu that names table 7."""
    late = revision > 33
    (folder / "a.raw").write_text(
        f"0,100,{revision}\n\n\n1,'A',110,3\n2,'B',110,1\n0\n2,'1',1,1,1,20,5\n0\n0\n1,'1',20\n0\n0\n"
        + "0\n" * late
        + f"1,2,0,'1'\n0.01,0.1\n{ratio},0,{angle}{',0' * {33: 10, 34: 19, 35: 20}[revision]},7\n1.0\n"
        + f"0\n0\n0\n0\n{table}\n0\nQ\n"
    )
    (branch,) = read_network(folder / "a.raw").branches
    return complex(branch.r_pu, branch.x_pu)


LONG = "7, -30,2,0, -25,2,0, -20,2,0, -15,2,0, -10,2,0, -5,2,0\n0,1,0, 10,1.2,0.1, 0,0,0"


@pytest.mark.parametrize(
    ("table", "setting", "factor"),
    [
        ("7, 0.9,1.2, 1.0,1.0, 1.1,0.9", {"ratio": 0.95, "angle": 30}, 1.1),
        ("7, 0.9,1.2, 1.0,1.0, 0,0, 0,0", {"ratio": 1.05}, 1.0),  # held beyond its last point
        ("6, 0.9,3, 1.1,3\n7, -30,1.6, 0,1, 30,1.3", {"ratio": 0.95, "angle": -10}, 1.2),
        (LONG, {"angle": 5, "revision": 34}, 1.1 + 0.05j),
        (LONG, {"angle": -2.5, "revision": 35}, 1.5),
    ],
)
def test_a_correction_table_scales_the_impedance(table, setting, factor, tmp_path):
    assert corrected(tmp_path, table, **setting) == pytest.approx((0.01 + 0.1j) * factor)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("6, 0.9,1.2, 1.1,1.0", ":15: cannot model the missing impedance correction table 7"),
        *(
            (f"7, {points}", ":21: correction table 7 needs two or more rising points")
            for points in ("1.1,1, 0.9,1", "1,1", "0.9,-1, 1.1,1")
        ),
    ],
)
def test_a_bad_correction_table_is_named(table, message, tmp_path):
    with pytest.raises(InputError, match=message):
        corrected(tmp_path, table)


@pytest.mark.parametrize("machine", ["'GENCLS' 1 4 0", "'GENROU' 1 7 .04 .6 .06 4 0 1.9 1.8 .28 .5 .2 .13"])
def test_a_step_up_in_the_record_acts_as_one_in_the_network(machine, tmp_path):
    """With no exciter, the two are the same circuit."""

    def run(step_up, transformer, bus, volts):
        (tmp_path / "a.raw").write_text(
            f"0,100,33\n\n\n1,'A',110,{1 if transformer else 3}\n2,'B',110,1\n"
            f"{'3,G,20,3' * bool(transformer)}\n"
            f"0\n2,'1',1,1,1,60,20\n0\n0\n{bus},'1',60,0,999,-999,{volts},0,200,0,0.2,{step_up}\n0\n"
            f"1,2,'1',0,0.05\n0\n{transformer}0\nQ\n"
        )
        (tmp_path / "a.dyr").write_text(f"{bus} {machine}{' 0.1 0.35' * ('ROU' in machine)} /")
        simulator = Simulator(load_case(tmp_path / "a.raw", tmp_path / "a.dyr"), watch=[1])
        simulator.apply(StepLoad(2, 10, 10))
        return simulator.advance(120)

    transformer = "1,3,0,'1'\n0.002,0.07\n1.0\n1.0\n"
    apart = run("0,0", transformer, 3, 1.03)
    start_pu = load_case(tmp_path / "a.raw").network.buses[0].guess_pu
    inside = run("0.004,0.14", "", 1, start_pu)
    assert abs(apart.voltage_pu[-1, 0]) < start_pu - 0.01
    assert abs(inside.voltage_pu) == pytest.approx(abs(apart.voltage_pu), abs=1e-4)
    assert inside.frequency_hz == pytest.approx(apart.frequency_hz, abs=1e-3)
