"""Models driven alone, against their transfer functions and their limits."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import signal

from models.grid.dynamics.device import Signals
from models.grid.dynamics.devices.exdc2 import EXDC2
from models.grid.dynamics.devices.gensal import GENSAL
from models.grid.dynamics.devices.hygov import HYGOV
from models.grid.dynamics.devices.ieeeg1 import IEEEG1
from models.grid.dynamics.devices.ieeest import IEEEST
from models.grid.dynamics.devices.ieeex1 import IEEEX1

STEP_S = 0.002
s = Polynomial([0, 1])
HYDRO = HYGOV(0.06, 0.4, 5, 0.05, 0.2, 0.1, 1, 0, 1.3, 1.1, 0.5, 0.1)
STEAM = IEEEG1(0, 0, 20, 0, 0, 0.1, 0.05, -0.2, 0.9, 0.3, 0, 1, 0, *[0] * 9)
DC = (0, 50, 0.05, 0, 0, 3, -3, 1, 0.5, 0, 0)


def response(device, output, seconds, **step):
    """The output at each step of Euler's method, after the inputs jump from the steady state."""
    port = Signals(
        voltage=1, start_voltage=1, field=2, start_field=2, torque=0.7, start_torque=0.7, power=0.7
    )
    x = device.start(port)
    port, rate, values = replace(port, **step), replace(x), []
    for _ in range(round(seconds / STEP_S)):
        device.derive(x, rate, port)
        values.append(getattr(port, output))
        x = device.State(
            *(
                value + STEP_S * slope
                for value, slope in zip(vars(x).values(), vars(rate).values(), strict=True)
            )
        )
    return np.array(values)


def unit_step(numerator, denominator, count):
    return signal.step((numerator.coef[::-1], denominator.coef[::-1]), T=np.arange(count) * STEP_S)[1]


def test_hygov_follows_its_small_signal_transfer_function():
    r, temporary, tr, tf, tg, _, _, _, tw, at, dt, no_load = astuple(HYDRO)
    gate = 0.7 / at + no_load
    governor = (temporary * tr * s * (1 + tf * s) + r * (1 + tr * s)) * (1 + tg * s)
    water = at * (1 - (gate - no_load) * tw * s)
    ours = (response(HYDRO, "torque", 30, slip=-1e-5) - 0.7) / 1e-5
    expected = unit_step((1 + tr * s) * water, governor * (1 + gate * tw / 2 * s), len(ours)) + dt * gate
    assert ours.min() < 0  # opening the gate first lowers the power
    assert ours == pytest.approx(expected, abs=0.02)


def test_hygov_stops_at_its_gate_limits():
    assert response(HYDRO, "torque", 30, slip=-0.05)[-1] == pytest.approx(1.1 * (1 - 0.1) + 0.5 * 0.05)
    shut = response(HYDRO, "torque", 30, slip=0.09)
    assert shut[-1] == pytest.approx(-1.1 * 0.1, abs=0.002)
    assert np.abs(shut).max() < 1


@pytest.mark.parametrize(("slip", "speed"), [(-0.05, 0.05), (0.05, -0.2)])
def test_ieeeg1_ramps_to_its_limits(slip, speed):
    ours = response(STEAM, "torque", 6, slip=slip)
    assert ours == pytest.approx(np.clip(0.7 + speed * np.arange(len(ours)) * STEP_S, 0.3, 0.9))


def test_only_the_ceiling_of_exdc2_sinks_with_the_speed():
    assert response(IEEEX1(*DC), "field", 8, voltage=0.8, slip=-0.01)[-1] == pytest.approx(3)
    assert response(EXDC2(*DC), "field", 8, voltage=0.8, slip=-0.01)[-1] == pytest.approx(3 * 0.99)


def test_a_self_excited_exciter_starts_with_its_regulator_at_zero():
    exciter = replace(IEEEX1(*DC), ke=0, e1=1.5, se1=0.05, e2=3, se2=0.3)
    assert exciter.start(Signals(voltage=1, field=2)).regulator == 0
    assert response(exciter, "field", 2) == pytest.approx(2)


@pytest.mark.parametrize(("voltage", "extra"), [(1.0, 0.1), (1.2, 0.35), (0.5, 0)])
def test_gensal_follows_its_open_circuit_curve(voltage, extra):
    machine, port = GENSAL(7, 0.05, 0.1, 5, 0, 1.1, 0.7, 0.3, 0.22, 0.1, 0.1, 0.35), Signals(e_q=voltage)
    x = machine.start(port)
    machine.derive(x, rate := replace(x), port)
    assert port.field == pytest.approx(voltage * (1 + extra))
    assert astuple(rate) == pytest.approx((0, 0, 0))


@pytest.mark.parametrize(
    ("mode", "step"),
    [(1, {"slip": 0.01}), (3, {"power": 0.71}), (4, {"power": 0.69}), (5, {"voltage": 1.01})],
)
def test_ieeest_follows_its_transfer_function_for_each_input(mode, step):
    times = {"t1": 0.3, "t2": 0.2, "t3": 0.1, "t4": 0.4, "t5": 2, "t6": 3}
    stabiliser = IEEEST(mode=mode, a1=0.2, a2=0.02, ks=2, ls_max=1, ls_min=-1, **times)
    ours = response(stabiliser, "stabiliser", 5, **step) / 0.01
    lags = (1 + 0.2 * s + 0.02 * s**2) * (1 + 0.2 * s) * (1 + 0.4 * s) * (1 + 3 * s)
    assert ours == pytest.approx(unit_step(4 * s * (1 + 0.3 * s) * (1 + 0.1 * s), lags, len(ours)), abs=0.01)
