"""IEEEG1: a steam turbine of up to four stages on one shaft, and its governor."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import SHORTEST_S, clamp, lead_lag, limited_integral
from models.grid.dynamics.device import Governor, Signals, Unsupported, parameter
from userfiles.errors import InputError


@dataclass(frozen=True)
class IEEEG1(Governor):
    second_bus: int = parameter("bus of the second shaft's machine; 0 for none", "")
    second_id: int = parameter("id of that machine", "id")
    k: float = parameter("gain, the inverse of the droop")
    t1: float = parameter("governor lag", "s")
    t2: float = parameter("governor lead", "s")
    t3: float = parameter("servo time constant", "s", positive=True)
    uo: float = parameter("fastest opening", "pu/s", positive=True)
    uc: float = parameter("fastest closing, a negative number", "pu/s")
    p_max: float = parameter("greatest valve opening")
    p_min: float = parameter("least valve opening")
    t4: float = parameter("steam chest time constant", "s")
    k1: float = parameter("share of the first stage")
    k2: float = parameter("the same on the second shaft")
    t5: float = parameter("reheater time constant", "s")
    k3: float = parameter("share of the second stage")
    k4: float = parameter("the same on the second shaft")
    t6: float = parameter("crossover time constant", "s")
    k5: float = parameter("share of the third stage")
    k6: float = parameter("the same on the second shaft")
    t7: float = parameter("second reheater time constant", "s")
    k7: float = parameter("share of the fourth stage")
    k8: float = parameter("the same on the second shaft")

    @dataclass
    class State:
        governor: float
        valve: float
        stage1: float
        stage2: float
        stage3: float
        stage4: float

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        if self.second_bus:
            raise Unsupported(f"{name}: a cross-compound unit, with a second machine, is not supported")
        if self.p_max:  # a limit of 0 moves to the starting point, which blocks the valve there
            self.require_order("p_min", "p_max")
        if self.k < 0 or self.uc > 0 or self.shares <= 0:
            raise InputError(f"{name}: k cannot be negative, uc positive, or k1 + k3 + k5 + k7 zero or less")

    @property
    def shares(self) -> float:
        return self.k1 + self.k3 + self.k5 + self.k7

    def start(self, signals: Signals) -> State:
        valve = signals.torque / self.shares
        return self.State(0.0, valve, valve, valve, valve, valve)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start = signals.start_torque / self.shares
        demand, rate.governor = lead_lag(-self.k * signals.slip, x.governor, self.t2, self.t1)
        travel = clamp((start + demand - x.valve) / max(self.t3, SHORTEST_S), self.uc, self.uo)
        low, high = min(self.p_min, start), max(self.p_max, start)
        x.valve, rate.valve = limited_integral(travel, x.valve, low, high)
        first, rate.stage1 = lead_lag(x.valve, x.stage1, 0.0, self.t4)
        second, rate.stage2 = lead_lag(first, x.stage2, 0.0, self.t5)
        third, rate.stage3 = lead_lag(second, x.stage3, 0.0, self.t6)
        fourth, rate.stage4 = lead_lag(third, x.stage4, 0.0, self.t7)
        signals.torque = self.k1 * first + self.k3 * second + self.k5 * third + self.k7 * fourth
