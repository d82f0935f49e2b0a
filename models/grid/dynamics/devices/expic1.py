"""EXPIC1: a PI regulator, on a static or a rotating exciter."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    SHORTEST_S,
    bridge_supply,
    clamp_about,
    lag,
    lead_lag,
    limited_pi,
    saturation,
    washout,
)
from models.grid.dynamics.device import Signals, parameter
from models.grid.dynamics.devices._rotating import Rotating


@dataclass(frozen=True)
class EXPIC1(Rotating):
    tr: float = parameter("voltage transducer time constant", "s")
    ka: float = parameter("integral gain", "1/s", positive=True)
    ta1: float = parameter("proportional gain over the integral gain", "s")
    pi_max: float = parameter("greatest PI output")
    pi_min: float = parameter("least PI output")
    ta2: float = parameter("first lag", "s")
    ta3: float = parameter("lead", "s")
    ta4: float = parameter("second lag", "s")
    vr_max: float = parameter("greatest regulator output")
    vr_min: float = parameter("least regulator output")
    kf: float = parameter("rate feedback gain")
    tf1: float = parameter("rate feedback time constant", "s")
    tf2: float = parameter("second rate feedback time constant", "s")
    e_max: float = parameter("ceiling of the bridge")
    e_min: float = parameter("least output of the bridge")
    ke: float = parameter("exciter field constant")
    te: float = parameter("exciter time constant; 0 for a static exciter", "s")
    e1: float = parameter("a field voltage")
    se1: float = parameter("saturation at e1")
    e2: float = parameter("another field voltage")
    se2: float = parameter("saturation at e2")
    kp: float = parameter("gain of the supply from the terminal voltage")
    ki: float = parameter("gain of the supply from the terminal current")
    kc: float = parameter("rectifier loading factor")

    @dataclass
    class State:
        sensed: float
        integral: float
        lag1: float
        lag2: float
        washout: float
        feedback: float
        field: float
        start_regulator: float

    def __post_init__(self) -> None:
        super().__post_init__()
        for pair in ("pi", "vr", "e"):
            self.require_order(f"{pair}_min", f"{pair}_max")

    @property
    def rotating(self) -> bool:
        return self.te >= SHORTEST_S

    def start(self, signals: Signals) -> State:
        field = signals.field
        bridge = (self.ke + saturation(field, self.knee, self.knee_gain)) * field if self.rotating else field
        start = bridge / bridge_supply(signals, self.kp, self.ki, self.kc)
        return self.State(signals.voltage, start, start, start, start, 0.0, field, start)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start, needed = x.start_regulator, signals.start_field
        sensed, rate.sensed = lag(signals.voltage, x.sensed, self.tr)
        error = signals.start_voltage + signals.stabiliser - sensed - x.feedback
        low, high = min(self.pi_min, start), max(self.pi_max, start)
        regulator, rate.integral = limited_pi(error, x.integral, self.ka * self.ta1, self.ka, low, high)
        regulator, rate.lag1 = lead_lag(regulator, x.lag1, self.ta3, max(self.ta2, self.ta4))
        regulator, rate.lag2 = lag(regulator, x.lag2, min(self.ta2, self.ta4))
        regulator = clamp_about(regulator, self.vr_min, self.vr_max, start)
        rate.washout = rate.feedback = rate.field = rate.start_regulator = 0.0
        if self.kf:
            rate.washout = washout(regulator, x.washout, self.tf1)
            rate.feedback = washout(self.kf * rate.washout, x.feedback, self.tf2)
        if self.rotating:
            needed *= self.ke + saturation(needed, self.knee, self.knee_gain)
        supply = bridge_supply(signals, self.kp, self.ki, self.kc)
        signals.field = clamp_about(supply * regulator, self.e_min, self.e_max, needed)
        if self.rotating:
            drawn = (self.ke + saturation(x.field, self.knee, self.knee_gain)) * x.field
            rate.field = (signals.field - drawn) / self.te
            signals.field = x.field
