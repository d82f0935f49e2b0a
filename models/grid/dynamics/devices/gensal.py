"""GENSAL: a salient-pole machine, with one q-axis circuit and quadratic saturation of the d axis."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import fit_saturation, saturation
from models.grid.dynamics.device import Machine, Signals, parameter
from userfiles.errors import InputError


@dataclass(frozen=True)
class GENSAL(Machine):
    td1: float = parameter("d-axis transient open-circuit time constant", "s", positive=True)
    td2: float = parameter("d-axis subtransient open-circuit time constant", "s", positive=True)
    tq2: float = parameter("q-axis subtransient open-circuit time constant", "s", positive=True)
    h: float = parameter("inertia constant", "s", positive=True)
    d: float = parameter("speed damping")
    xd: float = parameter("d-axis synchronous reactance")
    xq: float = parameter("q-axis synchronous reactance")
    xd1: float = parameter("d-axis transient reactance")
    x2: float = parameter("subtransient reactance of both axes", positive=True)
    xl: float = parameter("stator leakage reactance")
    s10: float = parameter("saturation at 1.0 pu flux", default=0.0)
    s12: float = parameter("saturation at 1.2 pu flux", default=0.0)

    @dataclass
    class State:
        eq1: float  # transient voltage
        damper_d: float  # damper flux
        ed2: float  # subtransient voltage

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("x2", "xd1", "xd")
        self.require_order("x2", "xq")
        if self.xl >= self.xd1:
            raise InputError("GENSAL: the leakage reactance xl must be less than xd1")
        if self.s12 and not 0 <= self.s10 < self.s12:
            raise InputError("GENSAL: the saturation s10 must be between 0 and s12")

    @property
    def knee(self) -> float:
        return fit_saturation(1.0, self.s10, 1.2, self.s12)[0]

    @property
    def knee_gain(self) -> float:
        return fit_saturation(1.0, self.s10, 1.2, self.s12)[1]

    @property
    def damper_share(self) -> float:
        """The damper's weight in the subtransient flux."""
        return (self.xd1 - self.x2) / (self.xd1 - self.xl)

    def impedance(self, resistance: float, reactance: float | None) -> complex:
        return complex(resistance, self.x2)

    def q_axis(self, emf: complex, current: complex) -> complex:
        return emf + 1j * (self.xq - self.x2) * current

    def start(self, signals: Signals) -> State:
        i_d = signals.i_d
        eq1 = signals.e_q + (self.xd1 - self.x2) * i_d
        signals.field = eq1 * (1.0 + saturation(eq1, self.knee, self.knee_gain)) + (self.xd - self.xd1) * i_d
        signals.field_current = signals.field
        return self.State(eq1, eq1 - (self.xd1 - self.xl) * i_d, signals.e_d)

    def induce(self, x: State, rate: State, signals: Signals) -> None:
        signals.e_q = x.eq1 + self.damper_share * (x.damper_d - x.eq1)
        signals.e_d = x.ed2

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        drive = x.eq1 - x.damper_d - (self.xd1 - self.xl) * signals.i_d
        reaction = (self.xd - self.xd1) * (signals.i_d + self.damper_share * drive / (self.xd1 - self.xl))
        magnetising = x.eq1 * (1.0 + saturation(x.eq1, self.knee, self.knee_gain))
        signals.field_current = magnetising + reaction
        rate.eq1 = (signals.field - signals.field_current) / self.td1
        rate.damper_d = drive / self.td2
        rate.ed2 = ((self.xq - self.x2) * signals.i_q - x.ed2) / self.tq2
