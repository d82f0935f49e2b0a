"""HYGOV: a hydro turbine with a rigid water column, and its dashpot governor."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import lead_lag, limited_integral
from models.grid.dynamics.device import Governor, Signals, parameter

# The water column's time constant, gate · tw / 2, vanishes as the gate shuts. These keep it within a step.
_LEAKAGE = 1e-3
_QUICKEST_WATER_S = 0.02


@dataclass(frozen=True)
class HYGOV(Governor):
    r: float = parameter("permanent droop")
    r_temporary: float = parameter("temporary droop", positive=True)
    tr: float = parameter("dashpot time constant", "s", positive=True)
    tf: float = parameter("filter time constant", "s", positive=True)
    tg: float = parameter("servo time constant", "s")
    velm: float = parameter("fastest gate movement", "pu/s", positive=True)
    g_max: float = parameter("greatest gate opening")
    g_min: float = parameter("least gate opening")
    tw: float = parameter("water starting time", "s", positive=True)
    at: float = parameter("turbine gain", positive=True)
    dt: float = parameter("turbine damping")
    q_nl: float = parameter("flow at no load")

    @dataclass
    class State:
        error: float
        demand: float  # the gate opening asked for
        gate: float
        flow: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("g_min", "g_max")

    def start(self, signals: Signals) -> State:
        gate = max(signals.torque / self.at + self.q_nl, _LEAKAGE)
        return self.State(0.0, gate, gate, gate)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        needed = signals.start_torque / self.at + self.q_nl
        start = max(needed, _LEAKAGE)
        pumping = self.at * (needed - start)  # a unit that starts as a motor goes on drawing this
        rate.error = (self.r * (start - x.demand) - signals.slip - x.error) / self.tf
        travel = min(max((rate.error + x.error / self.tr) / self.r_temporary, -self.velm), self.velm)
        # The day's headroom stops the gate too, or the dashpot would wind up behind it.
        low, high = min(self.g_min, start), min(max(self.g_max, start), start + signals.headroom / self.at)
        x.demand, rate.demand = limited_integral(travel, x.demand, low, high)
        gate, rate.gate = lead_lag(x.demand, x.gate, 0.0, self.tg)
        gate = max(gate, _LEAKAGE)
        head = x.flow * abs(x.flow) / (gate * gate)
        rate.flow = (1.0 - head) / max(self.tw, 2.0 * _QUICKEST_WATER_S / gate)
        signals.torque = self.at * head * (x.flow - self.q_nl) - self.dt * gate * signals.slip + pumping
