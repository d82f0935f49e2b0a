"""WSIEG1: as IEEEG1, with a deadband, backlash and the valve's flow curve."""

from __future__ import annotations

import math
from dataclasses import dataclass

from scipy.optimize import brentq

from models.grid.dynamics.blocks import (
    SHORTEST_S,
    clamp,
    deadband,
    lag,
    lead_lag,
    limited_integral,
    piecewise,
)
from models.grid.dynamics.device import Signals, parameter
from models.grid.dynamics.devices.ieeeg1 import IEEEG1
from userfiles.errors import InputError


@dataclass(frozen=True)
class WSIEG1(IEEEG1):
    db1: float = parameter("speed deadband, either way", default=0.0)
    err: float = parameter("hysteresis of the deadband; not used", default=0.0)
    db2: float = parameter("backlash of the valve, either way", default=0.0)
    gv1: float = parameter("valve opening of point 1", default=0.0)
    pgv1: float = parameter("steam flow of point 1", default=0.0)
    gv2: float = parameter("valve opening of point 2", default=0.0)
    pgv2: float = parameter("steam flow of point 2", default=0.0)
    gv3: float = parameter("valve opening of point 3", default=0.0)
    pgv3: float = parameter("steam flow of point 3", default=0.0)
    gv4: float = parameter("valve opening of point 4", default=0.0)
    pgv4: float = parameter("steam flow of point 4", default=0.0)
    gv5: float = parameter("valve opening of point 5", default=0.0)
    pgv5: float = parameter("steam flow of point 5", default=0.0)
    block: int = parameter(
        "which limit of 0 means the starting point: 1 p_min, 2 p_max, 3 both", "", default=0
    )

    @dataclass
    class State(IEEEG1.State):
        opening: float  # after the backlash
        start_valve: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.db1, self.db2) < 0:
            raise InputError("WSIEG1: db1 and db2 cannot be negative")
        flows = [piecewise(opening, self._points()) for opening, _ in sorted(self._points())]
        if flows != sorted(flows):
            raise InputError("WSIEG1: the steam flow (pgv1 to pgv5) cannot fall as the valve opens")

    def _points(self) -> tuple[tuple[float, float], ...]:
        return tuple((getattr(self, f"gv{n}"), getattr(self, f"pgv{n}")) for n in range(1, 6))

    @property
    def floor(self) -> float:
        return math.inf if self.block in (1, 3) and not self.p_min else self.p_min

    def start(self, signals: Signals) -> State:
        flow = valve = signals.torque / self.shares
        if flow > 0.0:
            wide = flow + max(opening for opening, _ in self._points()) + 1.0
            valve = brentq(lambda opening: piecewise(opening, self._points()) - flow, 0.0, wide, xtol=1e-14)
        return self.State(0.0, valve, flow, flow, flow, flow, valve, valve)

    def derive(self, x: State, rate: State, signals: Signals) -> None:  # type: ignore[override]
        start = x.start_valve
        error = -self.k * deadband(signals.slip, self.db1)
        demand, rate.governor = lead_lag(error, x.governor, self.t2, self.t1)
        travel = clamp((start + demand - x.valve) / max(self.t3, SHORTEST_S), self.uc, self.uo)
        low, high = min(self.floor, start), max(self.p_max, start)
        x.valve, rate.valve = limited_integral(travel, x.valve, low, high)
        x.opening = clamp(x.opening, x.valve - self.db2, x.valve + self.db2)
        rate.opening = rate.start_valve = 0.0
        lower = (self.gv1, self.pgv1), (self.gv2, self.pgv2), (self.gv3, self.pgv3)
        flow = piecewise(x.opening, (*lower, (self.gv4, self.pgv4), (self.gv5, self.pgv5)))
        first, rate.stage1 = lag(flow, x.stage1, self.t4)
        second, rate.stage2 = lag(first, x.stage2, self.t5)
        third, rate.stage3 = lag(second, x.stage3, self.t6)
        fourth, rate.stage4 = lag(third, x.stage4, self.t7)
        signals.torque = self.k1 * first + self.k3 * second + self.k5 * third + self.k7 * fourth
