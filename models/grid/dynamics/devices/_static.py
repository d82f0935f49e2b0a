"""What the static exciters share. One kind is fed by the terminal voltage, the other by the current too."""

from __future__ import annotations

import math
from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    bridge_supply,
    clamp,
    clamp_about,
    lag,
    lag_in_loop,
    lead_lag,
    limited_lag,
    washout,
)
from models.grid.dynamics.device import Exciter, Signals


class PotentialSource(Exciter):
    """A controlled bridge whose ceiling goes with the terminal voltage."""

    tr: float
    vi_max: float
    vi_min: float
    tc: float
    tb: float
    ka: float
    ta: float
    vr_max: float
    vr_min: float
    kc: float
    kf: float
    tf: float
    tc1 = tb1 = klr = ilr = 0.0  # only ESST1A has these
    va_max, va_min = math.inf, -math.inf
    floor_drops = 1.0  # 1 if the bridge's drop lowers its negative ceiling too

    @dataclass
    class State:
        sensed: float
        error: float
        error1: float
        amplifier: float
        feedback: float

    def __post_init__(self) -> None:
        super().__post_init__()
        for pair in ("vi", "va", "vr"):
            self.require_order(f"{pair}_min", f"{pair}_max")

    @property
    def late_stabiliser(self) -> float:
        """1 if the stabiliser's signal enters after the amplifier."""
        return 0.0

    @property
    def amplifier_s(self) -> float:
        at_once = lead_lag(1.0, 0.0, self.tc, self.tb)[0] * lead_lag(1.0, 0.0, self.tc1, self.tb1)[0]
        return lag_in_loop(self.ta, self.ka * at_once * self.kf * washout(1.0, 0.0, self.tf))

    def start(self, signals: Signals) -> State:
        field = signals.field
        return self.State(signals.voltage, field / self.ka, field / self.ka, field, field)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start, late = signals.start_field, self.late_stabiliser * signals.stabiliser
        low, high = min(self.va_min, start), max(self.va_max, start)
        added = late - self.klr * max(signals.field_current - max(self.ilr, start), 0.0)
        rate.feedback = (
            washout(clamp(x.amplifier, low, high) + added, x.feedback, self.tf) if self.kf else 0.0
        )
        sensed, rate.sensed = lag(signals.voltage, x.sensed, self.tr)
        error = signals.start_voltage + start / self.ka + signals.stabiliser - late - sensed
        error = clamp_about(error - self.kf * rate.feedback, self.vi_min, self.vi_max, start / self.ka)
        error, rate.error = lead_lag(error, x.error, self.tc, self.tb)
        error, rate.error1 = lead_lag(error, x.error1, self.tc1, self.tb1)
        x.amplifier, rate.amplifier = limited_lag(self.ka * error, x.amplifier, self.amplifier_s, low, high)
        drop = self.kc * signals.field_current
        ceiling = max(self.vr_max, start * (1.0 + self.kc) / signals.start_voltage) * signals.voltage - drop
        floor = min(self.vr_min, start / signals.start_voltage) * signals.voltage - self.floor_drops * drop
        signals.field = clamp(x.amplifier + added, floor, ceiling)


class CompoundSource(Exciter):
    """A controlled bridge whose supply is a phasor sum of the terminal voltage and current."""

    kp: float
    ki: float
    kc: float
    xl: float
    theta: float
    vb_max: float
    vr_max: float
    vr_min: float
    vm_max: float
    vm_min: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("vr_min", "vr_max")
        self.require_order("vm_min", "vm_max")

    @property
    def kp_real(self) -> float:
        return self.kp * math.cos(math.radians(self.theta))

    @property
    def kp_imag(self) -> float:
        return self.kp * math.sin(math.radians(self.theta))

    def supply(self, signals: Signals) -> float:
        kp = complex(self.kp_real, self.kp_imag)
        return min(bridge_supply(signals, kp, self.ki + kp * self.xl, self.kc), self.vb_max)
