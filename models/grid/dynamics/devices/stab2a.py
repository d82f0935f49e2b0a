"""STAB2A: a stabiliser that acts on the electrical power."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    clamp,
    lag,
    washout,
)
from models.grid.dynamics.device import Signals, Stabiliser, parameter


@dataclass(frozen=True)
class STAB2A(Stabiliser):
    k2: float = parameter("gain of each of three washouts")
    t2: float = parameter("their time constant", "s", positive=True)
    k3: float = parameter("gain of the lagged path")
    t3: float = parameter("its time constant", "s")
    k4: float = parameter("gain of the direct path")
    k5: float = parameter("gain of each of two filters")
    t5: float = parameter("their time constant", "s")
    limit: float = parameter("greatest output, either way")

    @dataclass
    class State:
        washout1: float = 0.0
        washout2: float = 0.0
        washout3: float = 0.0
        lagged: float = 0.0
        filter1: float = 0.0
        filter2: float = 0.0

    def start(self, signals: Signals) -> State:
        return self.State()

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        gain = self.k2 * self.t2
        rate.washout1 = washout(signals.start_torque - signals.power, x.washout1, self.t2)
        rate.washout2 = washout(gain * rate.washout1, x.washout2, self.t2)
        rate.washout3 = washout(gain * rate.washout2, x.washout3, self.t2)
        direct = gain * rate.washout3
        lagged, rate.lagged = lag(direct, x.lagged, self.t3)
        u, rate.filter1 = lag(self.k5 * (self.k3 * lagged + self.k4 * direct), x.filter1, self.t5)
        u, rate.filter2 = lag(self.k5 * u, x.filter2, self.t5)
        signals.stabiliser = clamp(u, -abs(self.limit), abs(self.limit))
