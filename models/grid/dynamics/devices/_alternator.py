"""The AC exciter: an alternator and a diode bridge, with rate feedback from its own field current."""

from __future__ import annotations

import math
from dataclasses import dataclass

from scipy.optimize import brentq

from models.grid.dynamics.blocks import (
    clamp_about,
    lag,
    lead_lag,
    limited_integral,
    limited_lag,
    rectified,
    saturation,
    washout,
)
from models.grid.dynamics.device import Signals
from models.grid.dynamics.devices._rotating import Rotating


class Alternator(Rotating):
    tr: float
    tb: float
    tc: float
    ka: float
    ta: float
    va_max: float
    va_min: float
    vr_max: float
    vr_min: float
    te: float
    kf: float
    tf: float
    kc: float
    kd: float
    ke: float
    kb = 1.0  # these four are the inner loop and the limiter of EXAC2
    kh = kl = v_lr = 0.0

    @dataclass
    class State:
        sensed: float
        error: float
        amplifier: float
        emf: float  # the alternator's
        feedback: float
        start_current: float  # in the alternator's field

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("vr_min", "vr_max")
        self.require_order("va_min", "va_max")

    def start(self, signals: Signals) -> State:
        field, drop = signals.field, self.kc * signals.field
        if field > 0.0:
            emf = brentq(lambda emf: rectified(emf, drop) - field, 0.0, 2 * (field + abs(drop)), xtol=1e-14)
        else:
            emf = field
        current = (self.ke + saturation(emf, self.knee, self.knee_gain)) * emf + self.kd * field
        amplifier = current * (1.0 / self.kb + self.kh)
        return self.State(signals.voltage, amplifier / self.ka, amplifier, emf, current, current)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        needed = x.start_current
        start = needed * (1.0 / self.kb + self.kh)
        current = (self.ke + saturation(x.emf, self.knee, self.knee_gain)) * x.emf
        current += self.kd * signals.field_current
        sensed, rate.sensed = lag(signals.voltage, x.sensed, self.tr)
        rate.feedback = washout(current, x.feedback, self.tf) if self.kf else 0.0
        reference = signals.start_voltage + start / self.ka + signals.stabiliser
        error, rate.error = lead_lag(reference - sensed - self.kf * rate.feedback, x.error, self.tc, self.tb)
        low, high = min(self.va_min, start), max(self.va_max, start)
        x.amplifier, rate.amplifier = limited_lag(self.ka * error, x.amplifier, self.ta, low, high)
        demand = x.amplifier - self.kh * current
        if self.kl > 0.0:
            limit = max(self.v_lr, needed * (1.0 + 1.0 / (self.kb * self.kl)))
            demand = min(demand, self.kl * (limit - current))
        regulator = clamp_about(self.kb * demand, self.vr_min, self.vr_max, needed)
        least = min(signals.start_field, 0.0)  # the diodes pass no negative voltage
        x.emf, rate.emf = limited_integral((regulator - current) / self.te, x.emf, least, math.inf)
        rate.start_current = 0.0
        signals.field = rectified(x.emf, self.kc * signals.field_current) if x.emf > 0.0 else x.emf
