"""ESST3A: the ST3A static exciter of IEEE 421.5, with an inner loop on the field voltage."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    bridge_supply,
    clamp,
    clamp_about,
    lag,
    lag_in_loop,
    lead_lag,
    limited_lag,
)
from models.grid.dynamics.device import Signals, parameter
from models.grid.dynamics.devices._static import CompoundSource


@dataclass(frozen=True)
class ESST3A(CompoundSource):
    tr: float = parameter("voltage transducer time constant", "s")
    vi_max: float = parameter("greatest voltage error")
    vi_min: float = parameter("least voltage error")
    km: float = parameter("inner regulator gain", positive=True)
    tc: float = parameter("lead of the gain reduction", "s")
    tb: float = parameter("lag of the gain reduction", "s")
    ka: float = parameter("regulator gain", positive=True)
    ta: float = parameter("regulator time constant", "s")
    vr_max: float = parameter("greatest regulator output")
    vr_min: float = parameter("least regulator output")
    kg: float = parameter("gain of the field voltage's feedback")
    kp: float = parameter("gain of the supply from the terminal voltage")
    ki: float = parameter("gain of the supply from the terminal current")
    vb_max: float = parameter("greatest supply voltage", positive=True)
    kc: float = parameter("rectifier loading factor")
    xl: float = parameter("reactance of the supply")
    vg_max: float = parameter("greatest feedback of the field voltage")
    theta: float = parameter("phase of kp", "degrees")
    tm: float = parameter("inner regulator time constant", "s")
    vm_max: float = parameter("greatest inner regulator output")
    vm_min: float = parameter("least inner regulator output")

    @dataclass
    class State:
        sensed: float
        error: float
        regulator: float
        firing: float
        start_firing: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("vi_min", "vi_max")

    def start(self, signals: Signals) -> State:
        firing = signals.field / self.supply(signals)
        regulator = firing / self.km + min(self.kg * signals.field, self.vg_max)
        return self.State(signals.voltage, regulator / self.ka, regulator, firing, firing)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        kp = complex(self.kp_real, self.kp_imag)
        supply = min(bridge_supply(signals, kp, self.ki + kp * self.xl, self.kc), self.vb_max)
        start = x.start_firing / self.km + min(self.kg * signals.start_field, self.vg_max)
        sensed, rate.sensed = lag(signals.voltage, x.sensed, self.tr)
        error = signals.start_voltage + start / self.ka + signals.stabiliser - sensed
        error = clamp_about(error, self.vi_min, self.vi_max, start / self.ka)
        error, rate.error = lead_lag(error, x.error, self.tc, self.tb)
        low, high = min(self.vr_min, start), max(self.vr_max, start)
        x.regulator, rate.regulator = limited_lag(self.ka * error, x.regulator, self.ta, low, high)
        low, high = min(self.vm_min, x.start_firing), max(self.vm_max, x.start_firing)
        error = x.regulator - min(self.kg * supply * clamp(x.firing, low, high), self.vg_max)
        tm = lag_in_loop(self.tm, self.km * self.kg * supply)
        x.firing, rate.firing = limited_lag(self.km * error, x.firing, tm, low, high)
        rate.start_firing = 0.0
        signals.field = supply * x.firing
