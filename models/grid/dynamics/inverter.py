"""One reduced model for all that feeds the grid through a converter: a current source with no inertia.

Its q axis is a phase-locked loop's, which the stepper turns, so ``i_q`` is the active current and ``i_d``
the reactive. The frequency that it sees is its island's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from models.grid.dynamics.blocks import limited_integral
from models.grid.dynamics.device import Machine, Signals, parameter

_CURRENT_S = 0.02
_NO_LIMIT = 99.0


@dataclass(frozen=True, kw_only=True)
class Inverter(Machine):
    """The defaults hold the MW and control the voltage."""

    i_max: float = parameter("greatest current", positive=True, default=1.1)
    p_priority: float = parameter("1 if active current comes first at that limit", "", default=0.0)
    fade_start: float = parameter("voltage under which the active current fades", default=0.8)
    fade_end: float = parameter("voltage at which none is left", default=0.4)
    voltage_gain: float = parameter("integral gain on voltage; 0 holds the Mvar", "1/s", default=20.0)
    slope: float = parameter("fall in voltage for 1 pu of reactive power", default=0.03)
    q_max: float = parameter("greatest reactive power", default=_NO_LIMIT)
    q_min: float = parameter("least reactive power", default=-_NO_LIMIT)
    dip_gain: float = parameter("more reactive current for 1 pu under dip_pu", default=0.0)
    dip_pu: float = parameter("voltage under which the controls freeze", default=0.0)
    up_gain: float = parameter("more power for 1 pu of under-frequency", default=0.0)
    down_gain: float = parameter("less power for 1 pu of over-frequency", default=0.0)
    under: float = parameter("deadband under nominal frequency", default=0.0)
    over: float = parameter("deadband over it", default=0.0)
    kp: float = parameter("proportional gain on power", default=0.0)
    ki: float = parameter("integral gain on power", "1/s", default=0.0)
    lag_s: float = parameter("time constant of the power order", "s", positive=True, default=0.1)
    ramp_up: float = parameter("fastest rise of the power order", "pu/s", positive=True, default=_NO_LIMIT)
    ramp_down: float = parameter("fastest fall", "pu/s", positive=True, default=_NO_LIMIT)
    p_max: float = parameter("greatest power", default=1.0)
    p_min: float = parameter("least power", default=0.0)

    h = 0.0
    d = 0.0

    @dataclass
    class State:
        active: float  # currents
        reactive: float
        p: float  # orders
        q: float
        integral: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("q_min", "q_max")
        self.require_order("p_min", "p_max")

    def impedance(self, resistance: float, reactance: float | None) -> complex:
        """None lies between the terminals and the voltage that it locks on to."""
        return 0j

    def q_axis(self, emf: complex, current: complex) -> complex:
        return emf

    def start(self, signals: Signals) -> State:
        signals.field = signals.i_d * signals.voltage  # so ``start_field`` is the starting reactive power
        return self.State(signals.i_q, signals.i_d, signals.torque, signals.field, signals.torque)

    def induce(self, x: State, rate: State, signals: Signals) -> None:
        signals.i_q, signals.i_d = x.active, x.reactive

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        p0, q0, v0 = signals.start_torque, signals.start_field, signals.start_voltage
        v = max(signals.voltage, 0.01)
        dip = max(min(self.dip_pu, v0) - v, 0.0)

        error = 0.0 if dip > 0.0 else self.voltage_gain * (v0 - v - self.slope * (x.q - q0))
        i_max = max(self.i_max, math.sqrt(p0 * p0 + q0 * q0) / v0)
        low, high = min(max(self.q_min, -i_max), q0), max(min(self.q_max, i_max), q0)
        x.q, rate.q = limited_integral(error, x.q, low, high)

        wanted = p0 - self.up_gain * min(signals.slip + self.under, 0.0)
        wanted -= self.down_gain * max(signals.slip - self.over, 0.0)
        low, high = min(self.p_min, p0), max(self.p_max, p0)
        x.integral, rate.integral = limited_integral(self.ki * (wanted - x.p), x.integral, low, high)
        order = min(max(x.integral + self.kp * (wanted - x.p), low), high)
        rate.p = min(max((order - x.p) / self.lag_s, -self.ramp_down), self.ramp_up)

        active, reactive = x.p / v, x.q / v + self.dip_gain * dip
        if self.p_priority:
            active = min(max(active, -i_max), i_max)
        room = math.sqrt(max(i_max * i_max - self.p_priority * active * active, 0.0))
        reactive = min(max(reactive, -room), room)
        room = math.sqrt(max(i_max * i_max - reactive * reactive, 0.0))
        active = min(max(active, -room), room)
        if v < min(self.fade_start, v0):
            active *= max(v - self.fade_end, 0.0) / max(min(self.fade_start, v0) - self.fade_end, 0.01)
        rate.active = (active - x.active) / _CURRENT_S
        rate.reactive = (reactive - x.reactive) / _CURRENT_S
