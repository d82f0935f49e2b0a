"""IEESGO: the standard governor of 1973, for a steam turbine with a reheater or a hydro turbine."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    clamp_about,
    lag,
    lead_lag,
)
from models.grid.dynamics.device import Governor, Signals, parameter


@dataclass(frozen=True)
class IEESGO(Governor):
    t1: float = parameter("controller lag", "s")
    t2: float = parameter("controller lead", "s")
    t3: float = parameter("governor lag", "s")
    t4: float = parameter("steam chest time constant", "s")
    t5: float = parameter("reheater time constant", "s")
    t6: float = parameter("crossover time constant", "s")
    k1: float = parameter("gain, the inverse of the droop")
    k2: float = parameter("share of the power that comes after the reheater")
    k3: float = parameter("share of that which comes after the crossover")
    p_max: float = parameter("greatest power")
    p_min: float = parameter("least power")

    @dataclass
    class State:
        controller: float
        governor: float
        chest: float
        reheater: float
        crossover: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("p_min", "p_max")

    def start(self, signals: Signals) -> State:
        return self.State(0.0, 0.0, signals.torque, signals.torque, signals.torque)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start = signals.start_torque
        # The lead goes with the longer lag, as the other may be zero.
        demand, rate.controller = lag(-self.k1 * signals.slip, x.controller, min(self.t1, self.t3))
        demand, rate.governor = lead_lag(demand, x.governor, self.t2, max(self.t1, self.t3))
        first, rate.chest = lag(clamp_about(start + demand, self.p_min, self.p_max, start), x.chest, self.t4)
        second, rate.reheater = lag(first, x.reheater, self.t5)
        third, rate.crossover = lag(second, x.crossover, self.t6)
        signals.torque = first + self.k2 * (second - first + self.k3 * (third - second))
