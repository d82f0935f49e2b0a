"""GENCLS: the classical machine, a constant voltage behind the source impedance in the network's data."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.device import Machine, Signals, Unsupported, parameter

TYPICAL_REACTANCE_PU = 0.3  # for a network that gives none


@dataclass(frozen=True)
class GENCLS(Machine):
    h: float = parameter("inertia constant", "s")
    d: float = parameter("speed damping", default=0.0)

    @dataclass
    class State:
        emf: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.h == 0.0:
            raise Unsupported("GENCLS: h = 0 is an infinite bus, so the frequency will hardly move")

    def impedance(self, resistance: float, reactance: float | None) -> complex:
        return complex(resistance, reactance or TYPICAL_REACTANCE_PU)

    def q_axis(self, emf: complex, current: complex) -> complex:
        return emf

    def start(self, signals: Signals) -> State:
        signals.field = signals.e_q
        return self.State(signals.e_q)

    def induce(self, x: State, rate: State, signals: Signals) -> None:
        signals.e_d, signals.e_q = 0.0, x.emf

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        rate.emf = 0.0
