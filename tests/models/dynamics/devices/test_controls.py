"""Exciters, governors and stabilisers driven alone: their steady start, their responses and their limits."""

from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import signal

from models.grid.dynamics.blocks import lead_lag, rectified
from models.grid.dynamics.device import Signals
from models.grid.dynamics.devices.genroe import GENROE
from tests.models.dynamics.records import EXCITERS, OUTPUTS, RECORDS, device, drive
from userfiles.errors import InputError

s = Polynomial([0, 1])
STEP_S = 0.005
STEADY = Signals(voltage=1.02, start_voltage=1.02, v_d=0.612, v_q=0.816, i_d=0.6, i_q=0.4)
STEADY = replace(STEADY, field=2, field_current=2, start_field=2, power=0.7, torque=0.7, start_torque=0.7)


def response(control, seconds, **step):
    return drive(control, STEADY, [replace(STEADY, **step)] * round(seconds / STEP_S), STEP_S)


def assert_follows(control, numerator, denominator, seconds, name, nudge):
    step = {name: getattr(STEADY, name) + nudge}
    ours = (response(control, seconds, **step) - getattr(STEADY, OUTPUTS[control.role])) / abs(nudge)
    times = np.arange(len(ours)) * STEP_S
    expected = signal.step((numerator.coef[::-1], denominator.coef[::-1]), T=times)[1]
    assert np.abs(ours - expected).max() < 0.01 * np.abs(expected).max()


@pytest.mark.parametrize("name", RECORDS)
def test_a_start_beyond_every_upper_limit_is_steady(name):
    control = device(name)
    limits = [f.name for f in fields(control) if f.name.endswith("max")] + ["at", "ld_ref", "ilr", "v_lr"]
    low = {limit: 0.16 if limit == "v_max" else 0.001 for limit in limits if limit in vars(control)}
    for each in control, replace(control, **low):
        assert response(each, 0.5) == pytest.approx(getattr(STEADY, OUTPUTS[control.role]), abs=1e-9)


def test_ggov1_follows_its_transfer_function():
    governor = device("GGOV1", r_select=-1, a_set=0)
    pid, pid_lags = (8 * s + 2) * (1 + 0.5 * s) + 0.5 * s**2, s * (1 + 0.5 * s)
    loop = pid_lags * (1 + 0.4 * s) + 0.05 * pid
    fuel = pid - (0.7 / 1.5 + 0.2) * loop  # the pump slows with the shaft
    turbine, turbine_lags = 1.5 * (1 + 0.1 * s) * (1 - 0.05 * s), (1 + 0.3 * s) * (1 + 0.05 * s)
    assert_follows(governor, fuel * turbine, loop * turbine_lags, 10, "slip", -1e-5)


def test_wsieg1_follows_its_transfer_function_on_the_slope_of_its_curve():
    governor = device("WSIEG1", gv1=0.2, pgv1=0.4, gv2=1, pgv2=0.8)
    turbine = 0.3 * (1 + 2 * s) * (1 + 0.4 * s) + 0.4 * (1 + 0.4 * s) + 0.3
    lags = (1 + 0.2 * s) * (1 + 0.15 * s) * (1 + 0.3 * s) * (1 + 2 * s) * (1 + 0.4 * s)
    assert_follows(governor, 0.5 * 20 * (1 + 0.1 * s) * turbine, lags, 5, "slip", -1e-3)


def test_scrx_follows_its_transfer_function():
    lags = (1 + 10 * s) * (1 + 0.05 * s)
    assert_follows(device("SCRX"), 1.02 * 100 * (1 + 2 * s) - 2 / 1.02 * lags, lags, 3, "voltage", -1e-5)


def test_ieeet2_follows_its_transfer_function():
    feedback = (1 + 2 * s) * (1 + 0.44 * s)
    lags = ((1 + 0.04 * s) * feedback + 100 * 0.07 * s) * (1 + 0.44 * s) * (1 + 0.02 * s)
    assert_follows(device("IEEET2", e1=0), 100 * feedback, lags, 4, "voltage", -1e-4)


def test_expic1_follows_its_transfer_function():
    forward, lags = 3 * (1 + s) * (1 + 0.1 * s), s * (1 + 0.03 * s) * (1 + 0.05 * s)
    feedback = (1 + s) * (1 + 0.1 * s)
    loop = (lags * feedback + forward * 0.02 * s) * (1 + 0.02 * s) * (1 + 0.5 * s)
    exciter = device("EXPIC1", kp=0, ki=0, te=0.5, ke=1, pi_max=9, vr_max=9)
    assert_follows(exciter, forward * feedback, loop, 3, "voltage", -1e-4)


def test_stab2a_follows_its_transfer_function():
    paths, lags = 0.8 + 0.1 * (1 + 2 * s), (1 + 2 * s) ** 4 * (1 + 0.1 * s) ** 2
    assert_follows(device("STAB2A", t5=0.1), (2 * s) ** 3 * paths, lags, 5, "power", -0.01)


def test_esac1a_follows_its_transfer_function():
    forward, lags = 200 * (1 + 0.8 * s), (1 + s) * (1 + 0.05 * s) * (1 + 0.8 * s)
    loop = (lags * (1 + s) + forward * 0.03 * s) * (1 + 0.02 * s)
    assert_follows(device("ESAC1A", e1=0), forward * (1 + s), loop, 3, "voltage", -1e-4)


@pytest.mark.parametrize(
    ("name", "changes", "step", "settled"),
    [
        ("EXST1", {}, {"voltage": 0.7}, 0.7 * 7 - 0.05 * 2),
        ("EXST1", {}, {"voltage": 1.3}, 1.3 * -6 - 0.05 * 2),
        ("ESST1A", {}, {"voltage": 1.3}, 1.3 * -6),
        ("ESST1A", {"kf": 0}, {"field_current": 6.25}, 2 - 4 * 0.25),
        ("ESST1A", {"vos": 2, "kf": 0}, {"stabiliser": 0.1}, 2.1),
        ("ESST4B", {"vb_max": 3}, {"voltage": 0.7}, 3 * 2),
        ("SCRX", {}, {"voltage": 0.7}, 0.7 * 5),
        ("SCRX", {"solid": 1}, {"voltage": 0.7}, 5),
        ("SCRX", {}, {"voltage": 1.3, "field_current": -0.1}, 10 * 0.1),
        ("ESDC1A", {"e1": 0}, {"voltage": 0.5}, 9),
        ("ESDC2A", {"e1": 0}, {"voltage": 0.5}, 0.5 * 9),
        ("IEEET1", {"vr_max": 0}, {"voltage": 0.7}, 3),  # the upper point of its saturation curve
        ("ESAC1A", {}, {"voltage": 1.3}, 0),
        ("EXAC2", {"e1": 0, "kc": 0, "v_lr": 8}, {"voltage": 0.7}, 8 * 1.5 / 2.5 - 0.4 * 2),
        ("GAST", {"at": 0.8, "dt": 0}, {"slip": -0.03}, 0.8),
        ("IEESGO", {"p_max": 0.8, "t5": 1}, {"slip": -0.03}, 0.8),
        ("WSIEG1", {"db1": 0.001}, {"slip": -0.0009}, 0.7),
        ("WSIEG1", {"db1": 0.001}, {"slip": -0.003}, 0.7 + 20 * 0.002),
        ("WSIEG1", {"db2": 0.01}, {"slip": -0.003}, 0.7 + 20 * 0.003 - 0.01),
        ("WSIEG1", {"block": 1}, {"slip": 0.003}, 0.7),
        ("WSIEG1", {"block": 2, "p_max": 0, "p_min": 0.1}, {"slip": -0.003}, 0.7),
        ("GGOV1", {"flag": 0, "ld_ref": 2, "v_max": 0.8}, {"slip": -0.03}, 1.5 * (0.8 - 0.2)),
        ("GGOV1", {"ld_ref": 0.8, "t_fload": 0.5}, {"slip": -0.03}, 0.8),
        ("GGOV1", {"flag": 0, "db": 0.001}, {"slip": -0.0009}, 0.7),
    ],
)
def test_where_a_limit_holds_the_output(name, changes, step, settled):
    seconds = 6 if name in EXCITERS else 16
    assert response(device(name, **changes), seconds, **step)[-1] == pytest.approx(settled, abs=0.003)


@pytest.mark.parametrize(("changes", "pace"), [({"r_open": 0.02}, 0.02), ({"a_set": 0.001}, 10 * 0.001)])
def test_ggov1_opens_no_faster_than_its_actuator_and_its_acceleration_limiter_allow(changes, pace):
    torque = response(device("GGOV1", flag=0, v_max=2, ld_ref=3, **changes), 5, slip=-0.02)
    assert (torque[-1] - torque[-2]) / STEP_S == pytest.approx(1.5 * pace, rel=0.02)


def test_ggov1_does_not_wind_up_on_the_headroom():
    torque = response(device("GGOV1", flag=0), 40, slip=-0.002, headroom=0)
    assert torque[-1] == pytest.approx(0.7 + 0.002 / 0.05, abs=0.001)


def test_ggov1_on_a_turbine_of_half_the_rating_gives_half_the_response():
    governor = device("GGOV1", t_rate=50, ki_mw=0.01, dm=0.5, ld_ref=0.75)
    half = replace(STEADY, power=0.35, torque=0.35, start_torque=0.35)
    ours = drive(
        governor.on_rating(100), half, [replace(half, slip=-0.005, power=0.36)] * round(8 / STEP_S), STEP_S
    )
    assert ours == pytest.approx(response(governor.on_rating(50), 8, slip=-0.005, power=0.72) / 2)


@pytest.mark.parametrize("flux", [0.7, 1.0, 1.2, 1.3])
def test_genroe_follows_its_open_circuit_curve(flux):
    machine = GENROE(7, 0.04, 0.6, 0.06, 2, 0, 1.9, 1.8, 0.28, 0.5, 0.2, 0.13, 0.1, 0.35)
    x = machine.start(port := Signals(e_q=flux))
    machine.derive(x, rate := replace(x), port)
    assert port.field == pytest.approx(flux * (1 + 0.1 * 3.5 ** (np.log(flux) / np.log(1.2))))
    assert list(vars(rate).values()) == pytest.approx([0] * 4)


def test_the_rectifier_has_no_step_between_its_modes():
    volts = [rectified(1, drop) for drop in np.linspace(0, 1.1, 1101)]
    assert (volts[0], volts[600], volts[-1]) == pytest.approx((1, np.sqrt(0.75 - 0.36), 0))
    assert np.abs(np.diff(volts)).max() < 0.002


def test_a_lead_survives_a_very_short_lag():
    output, rate = lead_lag(1, 0, 0.05, 0.001)
    assert (output - 1) / rate == pytest.approx(0.05 - 0.001)  # the area under its step response, less 1


@pytest.mark.parametrize(
    ("name", "wrong", "message"),
    [
        ("GGOV1", {"r_select": 2}, "r_select must be"),
        ("GGOV1", {"r_close": 0.1}, "r_close cannot be positive"),
        ("WSIEG1", {"gv1": 0.4, "pgv1": 0.8, "gv2": 0.6, "pgv2": 0.5}, "cannot fall"),
        ("ESST4B", {"kpr": 0, "kir": 0}, "cannot both be 0"),
        ("ESST1A", {"va_min": 10}, r"va_min \(10\) exceeds"),
        ("IEEET1", {"vr_max": 0, "e1": 0}, "there is none"),
        ("ST2CUT", {"mode2": 2}, "only inputs"),
    ],
)
def test_a_wrong_record_is_named(name, wrong, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        device(name, **wrong)
