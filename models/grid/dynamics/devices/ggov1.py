"""GGOV1: a PID governor for gas turbines and engines, with limits on load and acceleration."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

from models.grid.dynamics.blocks import (
    clamp,
    clamp_about,
    deadband,
    lag,
    lead_lag,
    limited_integral,
    washout,
)
from models.grid.dynamics.device import Governor, Signals, parameter
from userfiles.errors import InputError

POWER, NO_DROOP, STROKE, DEMAND = 1, 0, -1, -2
# The acceleration limiter adds to the demand of a moment ago. The diagram takes the solver's step for that.
_MOMENT_S = 0.02
_QUICKEST_TRACKING = 10.0  # 1/s


@dataclass(frozen=True)
class GGOV1(Governor):
    r_select: int = parameter("droop signal: 1 power, 0 none, -1 valve stroke, -2 governor output", "")
    flag: int = parameter("1 if the fuel flow goes with the speed", "")
    r: float = parameter("droop")
    t_pelec: float = parameter("power transducer time constant", "s")
    max_err: float = parameter("greatest speed error")
    min_err: float = parameter("least speed error")
    kp_gov: float = parameter("proportional gain")
    ki_gov: float = parameter("integral gain", "1/s")
    kd_gov: float = parameter("derivative gain")
    td_gov: float = parameter("derivative time constant", "s")
    v_max: float = parameter("greatest valve opening")
    v_min: float = parameter("least valve opening")
    t_act: float = parameter("actuator time constant", "s")
    k_turb: float = parameter("turbine gain", positive=True)
    wf_nl: float = parameter("fuel flow at no load")
    tb: float = parameter("turbine lag", "s")
    tc: float = parameter("turbine lead", "s", signed=True)
    t_eng: float = parameter("transport delay of an engine", "s")
    t_fload: float = parameter("load limiter time constant", "s")
    kp_load: float = parameter("proportional gain of the load limiter")
    ki_load: float = parameter("integral gain of the load limiter", "1/s")
    ld_ref: float = parameter("load limit")
    dm: float = parameter("damping, or if negative the power of speed by which the load limit falls")
    r_open: float = parameter("fastest opening", "pu/s", positive=True)
    r_close: float = parameter("fastest closing, a negative number", "pu/s")
    ki_mw: float = parameter("gain of the power controller", "1/s")
    a_set: float = parameter("acceleration limit", "pu/s")
    ka: float = parameter("gain of the acceleration limiter")
    ta: float = parameter("time constant of the acceleration limiter", "s")
    t_rate: float = parameter("turbine rating; 0 is the machine's", "MW")
    db: float = parameter("deadband of the speed error, either way")
    tsa: float = parameter("temperature lead", "s")
    tsb: float = parameter("temperature lag", "s")
    r_up: float = parameter("fastest rise of the load limit; not used", "pu/s")
    r_down: float = parameter("fastest fall of the load limit; not used", "pu/s")

    @dataclass
    class State:
        power: float
        reset: float  # the power controller's output
        derivative: float
        integral: float
        speed: float
        demand: float
        valve: float
        delay: float
        turbine: float
        radiation: float
        exhaust: float
        load_integral: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("v_min", "v_max")
        self.require_order("min_err", "max_err")
        if self.r_select not in (POWER, NO_DROOP, STROKE, DEMAND):
            raise InputError(f"GGOV1: r_select must be 1, 0, -1 or -2, not {self.r_select:g}")
        if self.r_close > 0 or min(self.r, self.db, self.t_rate) < 0:
            raise InputError("GGOV1: r_close cannot be positive, nor r, db or t_rate negative")

    def on_rating(self, mva: float) -> Self:
        size = self.t_rate / mva or 1.0
        return replace(
            self,
            t_rate=0.0,
            k_turb=self.k_turb * size,
            ld_ref=self.ld_ref * size,
            dm=self.dm * size if self.dm > 0 else self.dm,
            r=self.r / size if self.r_select == POWER else self.r,
            ki_mw=self.ki_mw / size,
        )

    @property
    def tracking(self) -> float:
        """How fast, in 1/s, the governor's integral follows the demand while something else sets it."""
        return _tracking(self.kp_gov, self.ki_gov)

    @property
    def load_tracking(self) -> float:
        return _tracking(self.kp_load, self.ki_load)

    def start(self, signals: Signals) -> State:
        torque = signals.torque
        fuel = torque / self.k_turb + self.wf_nl
        margin = max(self.ld_ref - torque, 0.0) / self.k_turb
        waiting = (self.ki_load / self.load_tracking - self.kp_load) * margin if self.ki_load else 0.0
        return self.State(torque, 0.0, 0.0, fuel, 0.0, fuel, fuel, torque, torque, fuel, fuel, fuel + waiting)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start, speed = signals.start_torque / self.k_turb + self.wf_nl, 1.0 + signals.slip
        fuel = x.valve * speed if self.flag else x.valve
        gas, rate.delay = lead_lag(
            self.k_turb * (fuel - self.wf_nl), x.delay, -self.t_eng / 2, self.t_eng / 2
        )
        torque, rate.turbine = lead_lag(gas, x.turbine, self.tc, self.tb)
        signals.torque = torque - max(self.dm, 0.0) * signals.slip

        # What the day's headroom cuts off counts as delivered, or the integral would wind up on it.
        withheld = max(signals.torque - signals.start_torque - signals.headroom, 0.0)
        power, rate.power = lag(signals.power + withheld, x.power, self.t_pelec)
        risen = power - signals.start_torque
        x.reset, rate.reset = limited_integral(-self.ki_mw * risen, x.reset, -1.1 * self.r, 1.1 * self.r)
        if self.r_select == STROKE:
            risen = x.valve - start
        elif self.r_select == DEMAND:
            risen = x.demand - start
        elif self.r_select == NO_DROOP:
            risen = 0.0
        error = deadband(x.reset - signals.slip - self.r * risen, self.db)
        error = clamp_about(error, self.min_err, self.max_err, 0.0)
        rate.derivative = washout(error, x.derivative, self.td_gov) if self.kd_gov else 0.0
        demand = by_speed = self.kp_gov * error + self.kd_gov * rate.derivative + x.integral

        heat = fuel * math.pow(max(speed, 0.1), self.dm) if self.dm < 0.0 else fuel
        heat, rate.radiation = lead_lag(heat, x.radiation, self.tsa, self.tsb)
        heat, rate.exhaust = lag(heat, x.exhaust, self.t_fload)
        margin = max(self.ld_ref / self.k_turb + self.wf_nl, start) - heat
        by_load = self.kp_load * margin + x.load_integral
        if self.kp_load or self.ki_load:
            demand = min(demand, by_load, max(1.0, start))

        rate.speed = washout(signals.slip, x.speed, self.ta)
        if self.ka > 0.0 and self.a_set > 0.0:
            demand = min(demand, x.demand + self.ka * _MOMENT_S * (self.a_set - rate.speed))

        demand = clamp_about(demand, self.v_min, self.v_max, start)
        rate.demand = washout(demand, x.demand, _MOMENT_S)
        rate.integral = self.ki_gov * error + self.tracking * (demand - by_speed)
        rate.load_integral = self.ki_load * margin + self.load_tracking * (demand - by_load)
        rate.valve = clamp(washout(demand, x.valve, self.t_act), self.r_close, self.r_open)


def _tracking(kp: float, ki: float) -> float:
    return ki / max(kp, ki / _QUICKEST_TRACKING) if ki else 0.0
