"""ESST4B: the ST4B static exciter of IEEE 421.5, with two PI regulators."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    bridge_supply,
    lag,
    limited_pi,
)
from models.grid.dynamics.device import Signals, parameter
from models.grid.dynamics.devices._static import CompoundSource
from userfiles.errors import InputError


@dataclass(frozen=True)
class ESST4B(CompoundSource):
    tr: float = parameter("voltage transducer time constant", "s")
    kpr: float = parameter("proportional gain")
    kir: float = parameter("integral gain", "1/s")
    vr_max: float = parameter("greatest regulator output")
    vr_min: float = parameter("least regulator output")
    ta: float = parameter("regulator time constant", "s")
    kpm: float = parameter("inner proportional gain")
    kim: float = parameter("inner integral gain", "1/s")
    vm_max: float = parameter("greatest inner regulator output")
    vm_min: float = parameter("least inner regulator output")
    kg: float = parameter("gain of the field voltage's feedback")
    kp: float = parameter("gain of the supply from the terminal voltage")
    ki: float = parameter("gain of the supply from the terminal current")
    vb_max: float = parameter("greatest supply voltage", positive=True)
    kc: float = parameter("rectifier loading factor")
    xl: float = parameter("reactance of the supply")
    theta: float = parameter("phase of kp", "degrees")

    @dataclass
    class State:
        sensed: float
        integral: float
        regulator: float
        inner_integral: float
        reference: float  # these three stay as they start
        start_regulator: float
        start_firing: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not ((self.kpr or self.kir) and (self.kpm or self.kim)):
            raise InputError("ESST4B: kpr and kir cannot both be 0, nor kpm and kim")

    def start(self, signals: Signals) -> State:
        firing = signals.field / self.supply(signals)
        inner_error, inner_integral = (0.0, firing) if self.kim else (firing / self.kpm, 0.0)
        regulator = inner_error + self.kg * signals.field
        error, integral = (0.0, regulator) if self.kir else (regulator / self.kpr, 0.0)
        reference = signals.voltage + error
        return self.State(signals.voltage, integral, regulator, inner_integral, reference, regulator, firing)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        kp = complex(self.kp_real, self.kp_imag)
        supply = min(bridge_supply(signals, kp, self.ki + kp * self.xl, self.kc), self.vb_max)
        sensed, rate.sensed = lag(signals.voltage, x.sensed, self.tr)
        error = x.reference + signals.stabiliser - sensed
        low, high = min(self.vr_min, x.start_regulator), max(self.vr_max, x.start_regulator)
        regulator, rate.integral = limited_pi(error, x.integral, self.kpr, self.kir, low, high)
        regulator, rate.regulator = lag(regulator, x.regulator, self.ta)
        # The field voltage is fed back with no lag, so the inner loop is solved for its error.
        loop = self.kg * supply
        error = (regulator - loop * x.inner_integral) / (1.0 + loop * self.kpm)
        low, high = min(self.vm_min, x.start_firing), max(self.vm_max, x.start_firing)
        firing, rate.inner_integral = limited_pi(error, x.inner_integral, self.kpm, self.kim, low, high)
        rate.reference = rate.start_regulator = rate.start_firing = 0.0
        signals.field = supply * firing
