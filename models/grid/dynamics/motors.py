"""Induction motors: one third-order machine for all those on a bus, rated at its starting voltage.

    dE/dt = coupling·(V - E) - (decay + jω₀·slip)·E        current = admittance·(V - E)

At a stall E turns at ω₀ with little damping, so it advances by the implicit trapezoidal rule.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from models.grid.dynamics.compiler import Table, helper, record
from models.grid.dynamics.data import Motor
from userfiles.errors import InputError

STALL_MODE = 1.5  # times ω₀: stalled motors may set their bus's voltage, whose guess must then turn with E
_CALM_SLIP, _CALM_PU = 0.08, 0.85

MOTOR = record(
    emf=complex,  # E, behind the transient impedance
    emf_base=complex,  # the part of the trapezoidal step that is known at its start
    admittance=complex,  # on the motor's rating
    coupling=complex,
    decay=float,
    slip=float,  # 1 at a standstill
    slip_base=float,
    slip_rate=float,
    deceleration=float,  # 1 / 2H
    constant_torque=float,
    fan_torque=float,  # at synchronous speed
    per_start_pu2=float,  # 1 / the starting voltage squared
    size=float,  # turns an admittance on the motor's rating into the network's per unit
    start_mvar_per_mw=float,
    bus=np.uint32,
    cut_off=bool,  # from every generator
)


def start_motors(motor: Motor, positions: Table, voltage: Table, nominal_hz: float) -> Table:
    """Motors of no size yet, running steadily at these buses' voltages."""
    motors = np.zeros(len(positions), MOTOR)
    if not len(motors):
        return motors
    omega, rotor_x = math.tau * nominal_hz, motor.xr + motor.xm
    admittance = 1 / complex(motor.rs, motor.xs + motor.xr * motor.xm / rotor_x)
    decay = omega * motor.rr / rotor_x
    coupling = 1j * motor.xm**2 / rotor_x * admittance * decay
    slip = _running_slip(motor)
    emf = coupling / (coupling + decay + 1j * omega * slip)
    current = admittance * (1 - emf)
    torque = (emf * current.conjugate()).real
    motors["bus"], motors["emf"], motors["slip"] = positions, emf * voltage[positions], slip
    motors["admittance"], motors["coupling"], motors["decay"] = admittance, coupling, decay
    motors["deceleration"] = 0.5 / motor.h
    motors["constant_torque"] = torque * motor.constant_torque
    motors["fan_torque"] = torque * (1 - motor.constant_torque) / (1 - slip) ** 2
    motors["per_start_pu2"] = np.abs(voltage[positions]) ** -2.0
    motors["start_mvar_per_mw"] = -current.imag / current.real
    return motors


@lru_cache
def _running_slip(motor: Motor) -> float:
    """The least slip at which the equivalent circuit draws ``loading`` from 1 pu."""
    # Its admittance is (a + b·slip) / (c + d·slip), so the real part gives a quadratic.
    stator = complex(motor.rs, motor.xs)
    a, b = motor.rr, 1j * (motor.xr + motor.xm)
    c, d = a * (stator + 1j * motor.xm), b * stator - motor.xm * motor.xr
    surplus = Polynomial([a, b]) - motor.loading * Polynomial([c, d])
    slips = Polynomial((surplus * Polynomial(np.conj([c, d]))).coef.real).roots()
    if np.iscomplex(slips).any() or not 0 < slips.real.min() < 1:
        raise InputError(f"Motor: these impedances cannot run at a loading of {motor.loading}")
    return float(slips.real.min())


def fastest_motor_mode(motors: Table, nominal_hz: float) -> float:
    """The rate that substeps must follow, in 1/s: the rotor's swing, or the flux's decay."""
    if not len(motors):
        return 0.0
    omega = math.tau * nominal_hz
    swing = np.sqrt(omega * np.abs(motors["admittance"]) * motors["deceleration"])
    return float(np.maximum(2 * swing, np.abs(motors["coupling"])).max())


@helper
def may_stall(motor: Any, voltage: complex) -> bool:
    """Whether it has left normal running, so that substeps must follow ``STALL_MODE`` too."""
    square = (voltage.real * voltage.real + voltage.imag * voltage.imag) * motor.per_start_pu2
    return bool(motor.cut_off or abs(motor.slip) > _CALM_SLIP or square < _CALM_PU * _CALM_PU)


@helper
def _slip_rate(motor: Any, voltage: complex) -> float:
    current = motor.admittance * (voltage - motor.emf)
    torque = (motor.emf * current.conjugate()).real * motor.per_start_pu2
    load = motor.constant_torque + motor.fan_torque * (1.0 - motor.slip) * (1.0 - motor.slip)
    rate: float = motor.deceleration * (load - torque)
    return rate


@helper
def _step_emf(motor: Any, voltage: complex, h: float, omega: float) -> None:
    divisor = 1.0 + 0.5 * h * (motor.coupling + complex(motor.decay, omega * motor.slip))
    known = motor.emf_base + 0.5 * h * motor.coupling * voltage
    motor.emf = known * divisor.conjugate() * (1.0 / (divisor * divisor.conjugate()).real)


@helper
def begin_motor_step(motor: Any, voltage: complex, h: float, omega: float) -> None:
    """Take the half of the step that depends on the present voltage."""
    if motor.cut_off:
        # With no saturation, and reactances fixed at nominal frequency, capacitors would excite it without
        # bound. So the stator may hasten the flux's decay but not slow it.
        feeding = (motor.coupling * (voltage - motor.emf) * motor.emf.conjugate()).real
        if feeding > 0.0:
            motor.emf *= math.exp(-h * feeding / (motor.emf * motor.emf.conjugate()).real)
    rate = motor.coupling * (voltage - motor.emf) - complex(motor.decay, omega * motor.slip) * motor.emf
    motor.emf_base = motor.emf + 0.5 * h * rate
    motor.slip_rate = _slip_rate(motor, voltage)
    motor.slip_base = motor.slip + 0.5 * h * motor.slip_rate


@helper
def end_motor_step(motor: Any, voltage: complex, h: float, omega: float) -> None:
    """Take the other half, given an estimate of the voltage at the end. Each call improves on the last."""
    motor.slip = min(motor.slip_base + 0.5 * h * motor.slip_rate, 1.0)  # a load cannot drive it backwards
    _step_emf(motor, voltage, h, omega)
    motor.slip_rate = _slip_rate(motor, voltage)
