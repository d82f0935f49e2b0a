"""GENROU: a round-rotor machine with two circuits on each axis and quadratic saturation."""

from __future__ import annotations

import math
from dataclasses import dataclass

from models.grid.dynamics.blocks import fit_saturation, flux_saturation
from models.grid.dynamics.device import Machine, Signals, parameter
from userfiles.errors import InputError


@dataclass(frozen=True)
class GENROU(Machine):
    td1: float = parameter("d-axis transient open-circuit time constant", "s", positive=True)
    td2: float = parameter("d-axis subtransient open-circuit time constant", "s", positive=True)
    tq1: float = parameter("q-axis transient open-circuit time constant", "s", positive=True)
    tq2: float = parameter("q-axis subtransient open-circuit time constant", "s", positive=True)
    h: float = parameter("inertia constant", "s", positive=True)
    d: float = parameter("speed damping")
    xd: float = parameter("d-axis synchronous reactance")
    xq: float = parameter("q-axis synchronous reactance")
    xd1: float = parameter("d-axis transient reactance")
    xq1: float = parameter("q-axis transient reactance")
    x2: float = parameter("subtransient reactance of both axes", positive=True)
    xl: float = parameter("stator leakage reactance")
    s10: float = parameter("saturation at 1.0 pu flux", default=0.0)
    s12: float = parameter("saturation at 1.2 pu flux", default=0.0)

    @dataclass
    class State:
        eq1: float  # transient voltages
        ed1: float
        damper_d: float  # damper fluxes
        damper_q: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("x2", "xd1", "xd")
        self.require_order("x2", "xq")
        if self.xl >= min(self.xd, self.xd1, self.xq1):
            raise InputError(
                f"{type(self).__name__}: the leakage reactance xl must be less than xd, xd1 and xq1"
            )
        if self.s12 and not 0 <= self.s10 < self.s12:
            raise InputError(f"{type(self).__name__}: the saturation s10 must be between 0 and s12")

    @property
    def knee(self) -> float:
        return fit_saturation(1.0, self.s10, 1.2, self.s12)[0]

    @property
    def knee_gain(self) -> float:
        return fit_saturation(1.0, self.s10, 1.2, self.s12)[1]

    @property
    def exponent(self) -> float:
        """Of the saturation curve; 0 for the quadratic one."""
        return 0.0

    @property
    def q_saturation(self) -> float:
        """How much of the d axis's saturation the q axis has."""
        return (self.xq - self.xl) / (self.xd - self.xl)

    @property
    def damper_share_d(self) -> float:
        """The damper's weight in the subtransient flux."""
        return (self.xd1 - self.x2) / (self.xd1 - self.xl)

    @property
    def damper_share_q(self) -> float:
        return (self.xq1 - self.x2) / (self.xq1 - self.xl)

    def impedance(self, resistance: float, reactance: float | None) -> complex:
        return complex(resistance, self.x2)

    def q_axis(self, emf: complex, current: complex) -> complex:
        extra = flux_saturation(abs(emf), self.knee, self.knee_gain, self.exponent) * self.q_saturation
        return emf * (1.0 + extra) + 1j * (self.xq - self.x2) * current

    def start(self, signals: Signals) -> State:
        i_d, i_q = signals.i_d, signals.i_q
        eq1 = signals.e_q + (self.xd1 - self.x2) * i_d
        ed1 = signals.e_d - (self.xq1 - self.x2) * i_q
        extra = flux_saturation(
            math.hypot(signals.e_d, signals.e_q), self.knee, self.knee_gain, self.exponent
        )
        signals.field = signals.field_current = eq1 + (self.xd - self.xd1) * i_d + extra * signals.e_q
        return self.State(eq1, ed1, eq1 - (self.xd1 - self.xl) * i_d, ed1 + (self.xq1 - self.xl) * i_q)

    def induce(self, x: State, rate: State, signals: Signals) -> None:
        signals.e_q = x.eq1 + self.damper_share_d * (x.damper_d - x.eq1)
        signals.e_d = x.ed1 + self.damper_share_q * (x.damper_q - x.ed1)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        e_d, e_q = signals.e_d, signals.e_q
        extra = flux_saturation(math.sqrt(e_d * e_d + e_q * e_q), self.knee, self.knee_gain, self.exponent)
        drive_d = x.eq1 - x.damper_d - (self.xd1 - self.xl) * signals.i_d
        drive_q = x.ed1 - x.damper_q + (self.xq1 - self.xl) * signals.i_q
        reaction_d = (self.xd - self.xd1) * (
            signals.i_d + self.damper_share_d * drive_d / (self.xd1 - self.xl)
        )
        reaction_q = (self.xq - self.xq1) * (
            signals.i_q - self.damper_share_q * drive_q / (self.xq1 - self.xl)
        )
        signals.field_current = x.eq1 + reaction_d + extra * e_q
        rate.eq1 = (signals.field - signals.field_current) / self.td1
        rate.ed1 = (reaction_q - x.ed1 - extra * self.q_saturation * e_d) / self.tq1
        rate.damper_d = drive_d / self.td2
        rate.damper_q = drive_q / self.tq2
