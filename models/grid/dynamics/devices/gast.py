"""GAST: a gas turbine, with a governor and a limit on the exhaust temperature."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    lag,
    lag_in_loop,
    limited_lag,
    washout,
)
from models.grid.dynamics.device import Governor, Signals, parameter


@dataclass(frozen=True)
class GAST(Governor):
    r: float = parameter("droop", positive=True)
    t1: float = parameter("valve time constant", "s")
    t2: float = parameter("fuel system time constant", "s")
    t3: float = parameter("time constant of the exhaust temperature", "s")
    at: float = parameter("load limit at the ambient temperature")
    kt: float = parameter("gain of the load limiter")
    v_max: float = parameter("greatest valve opening")
    v_min: float = parameter("least valve opening")
    dt: float = parameter("turbine damping", default=0.0)

    @dataclass
    class State:
        valve: float
        fuel: float
        exhaust: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("v_min", "v_max")

    def start(self, signals: Signals) -> State:
        return self.State(signals.torque, signals.torque, signals.torque)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start = signals.start_torque
        limit = max(self.at, start)
        demand = min(start - signals.slip / self.r, limit + self.kt * (limit - x.exhaust))
        low, high = min(self.v_min, start), max(self.v_max, start)
        x.valve, rate.valve = limited_lag(demand, x.valve, self.t1, low, high)
        fuel, rate.fuel = lag(x.valve, x.fuel, self.t2)
        rate.exhaust = washout(fuel, x.exhaust, lag_in_loop(self.t3, self.kt))
        signals.torque = fuel - self.dt * signals.slip
