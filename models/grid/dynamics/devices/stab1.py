"""STAB1: a stabiliser that listens to the shaft's speed."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import lead_lag
from models.grid.dynamics.device import Device, Signals, parameter


@dataclass(frozen=True)
class STAB1(Device):
    k_t: float = parameter("gain above the washout frequency")
    t: float = parameter("washout time constant", "s")
    t1_t3: float = parameter("first lead over first lag")
    t3: float = parameter("first lag", "s")
    t2_t4: float = parameter("second lead over second lag")
    t4: float = parameter("second lag", "s")
    h_lim: float = parameter("output limit, either way")

    @dataclass
    class State:
        washout: float
        first: float
        second: float

    def start(self, signals: Signals) -> State:
        return self.State(0.0, 0.0, 0.0)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        change = signals.slip - x.washout
        rate.washout = change / self.t
        led, rate.first = lead_lag(self.k_t * change, x.first, self.t1_t3 * self.t3, self.t3)
        led, rate.second = lead_lag(led, x.second, self.t2_t4 * self.t4, self.t4)
        signals.stabiliser = min(max(led, -self.h_lim), self.h_lim)
