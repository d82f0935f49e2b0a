"""IEEET2: as IEEET1, with the rate feedback taken from the regulator through a second lag."""

from __future__ import annotations

from dataclasses import dataclass, replace

from models.grid.dynamics.blocks import (
    lag,
    limited_lag,
    saturation,
    washout,
)
from models.grid.dynamics.device import Signals, parameter
from models.grid.dynamics.devices._rotating import DC


@dataclass(frozen=True)
class IEEET2(DC):
    tr: float = parameter("voltage transducer time constant", "s")
    ka: float = parameter("regulator gain", positive=True)
    ta: float = parameter("regulator time constant", "s")
    vr_max: float = parameter("greatest regulator output")
    vr_min: float = parameter("least regulator output")
    ke: float = parameter("self-excitation; 0 sets it so that the regulator starts at zero")
    te: float = parameter("exciter time constant", "s", positive=True)
    kf: float = parameter("rate feedback gain")
    tf: float = parameter("rate feedback time constant", "s")
    tf2: float = parameter("second rate feedback time constant", "s", positive=True)
    e1: float = parameter("a field voltage", default=0.0)
    se1: float = parameter("saturation at e1", default=0.0)
    e2: float = parameter("another field voltage", default=0.0)
    se2: float = parameter("saturation at e2", default=0.0)

    def start(self, signals: Signals) -> DC.State:
        state = super().start(signals)
        return replace(state, error=0.0, feedback=state.regulator)

    def derive(self, x: DC.State, rate: DC.State, signals: Signals) -> None:
        start_saturation = saturation(signals.start_field, self.knee, self.knee_gain)
        ke = self.ke if self.ke != 0.0 else -start_saturation
        start = (ke + start_saturation) * signals.start_field
        sensed, rate.sensed = lag(signals.voltage, x.sensed, self.tr)
        error = signals.start_voltage + signals.stabiliser - sensed - x.error
        low, high = min(self.floor, start), max(self.ceiling, start)
        x.regulator, rate.regulator = limited_lag(start + self.ka * error, x.regulator, self.ta, low, high)
        rate.feedback = washout(x.regulator, x.feedback, self.tf)
        rate.error = washout(self.kf * rate.feedback, x.error, self.tf2)
        rate.field = (x.regulator - (ke + saturation(x.field, self.knee, self.knee_gain)) * x.field) / self.te
        signals.field = x.field
