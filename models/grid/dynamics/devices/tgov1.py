"""TGOV1: a steam turbine with a reheater, and its governor."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import lead_lag, limited_lag
from models.grid.dynamics.device import Governor, Signals, parameter


@dataclass(frozen=True)
class TGOV1(Governor):
    r: float = parameter("droop", positive=True)
    t1: float = parameter("valve time constant", "s")
    v_max: float = parameter("greatest valve opening")
    v_min: float = parameter("least valve opening")
    t2: float = parameter("reheater time constant times the high-pressure share", "s", signed=True)
    t3: float = parameter("reheater time constant", "s")
    dt: float = parameter("turbine damping", default=0.0)

    @dataclass
    class State:
        valve: float
        reheater: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("v_min", "v_max")

    def start(self, signals: Signals) -> State:
        return self.State(signals.torque, signals.torque)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start = signals.start_torque
        low, high = min(self.v_min, start), max(self.v_max, start)
        x.valve, rate.valve = limited_lag(start - signals.slip / self.r, x.valve, self.t1, low, high)
        steam, rate.reheater = lead_lag(x.valve, x.reheater, self.t2, self.t3)
        signals.torque = steam - self.dt * signals.slip
