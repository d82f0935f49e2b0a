"""What a dynamic model is. Nothing here, or in a model's file, imports the compiler.

A model is a frozen dataclass of parameters, per unit on its plant's rating. ``start`` is ordinary
Python. ``derive`` and ``induce`` are compiled on first use, with records of floats in place of their
arguments, so they may use only arithmetic, ``math``, ``blocks``, and the model's fields, properties
and float constants. A state whose rate is zero keeps what ``start`` worked out, such as a reference.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, ClassVar, Self

from userfiles.errors import InputError


class Unsupported(InputError):
    """The data is right, but asks for an option that the model does not have."""


def parameter(
    meaning: str, unit: str = "pu", *, positive: bool = False, signed: bool = False, **options: Any
) -> Any:
    """Declare a field of a model. A time cannot be negative, unless it is ``signed``."""
    least = math.ulp(0.0) if positive else 0.0 if unit in ("s", "s²") and not signed else -math.inf
    return field(metadata={"meaning": meaning, "unit": unit, "least": least}, **options)


@dataclass(slots=True)
class Signals:
    """What a machine, its controls and the network tell each other, per unit on the plant's rating."""

    angle: float = 0.0  # of the q axis, in radians, in the frame that turns at nominal frequency
    slip: float = 0.0  # speed less nominal speed
    voltage: float = 0.0  # terminal magnitude
    power: float = 0.0  # electrical, at the air gap
    v_d: float = 0.0
    v_q: float = 0.0
    i_d: float = 0.0
    i_q: float = 0.0
    e_d: float = 0.0  # the voltage behind the machine's impedance
    e_q: float = 0.0
    field: float = 0.0  # field voltage, from the exciter
    field_current: float = 0.0  # from the machine, which runs last: controls see it one evaluation late
    torque: float = 0.0  # mechanical, from the governor
    headroom: float = math.inf  # the simulator cuts off any greater rise in torque
    stabiliser: float = 0.0  # added to the exciter's reference
    start_voltage: float = 0.0  # the steady state, from which controls take their references
    start_field: float = 0.0
    start_torque: float = 0.0


@dataclass(frozen=True)
class Device(ABC):
    """A machine or a control. ``State`` is a dataclass of its state variables."""

    State: ClassVar[type[Any]]
    role: ClassVar[str]  # its field in a Plant

    def __post_init__(self) -> None:
        for declared in fields(self):
            value, about = getattr(self, declared.name), declared.metadata
            if not math.isfinite(value) or value < about["least"]:
                raise InputError(
                    f"{type(self).__name__}: {declared.name} ({about['meaning']}) cannot be {value}"
                )

    def require_order(self, *names: str) -> None:
        """Refuse these parameters, such as a pair of limits, if one exceeds the next."""
        for low, high in pairwise(names):
            if (first := getattr(self, low)) > (second := getattr(self, high)):
                raise InputError(f"{type(self).__name__}: {low} ({first:g}) exceeds {high} ({second:g})")

    def on_rating(self, mva: float) -> Self:
        """The same device per unit on this rating, if its record names a base of its own."""
        return self

    @abstractmethod
    def start(self, signals: Signals) -> Any:
        """The state in which nothing moves."""

    @abstractmethod
    def derive(self, x: Any, rate: Any, signals: Signals) -> None:
        """Write each state's rate of change and the device's output. A limiter may also clamp ``x``."""


class Machine(Device):
    """A voltage behind an impedance. The simulator supplies the swing equation.

    With no inertia it is a current source instead, whose ``induce`` writes ``i_d`` and ``i_q``.
    """

    role = "machine"
    h: float  # inertia constant, s
    d: float  # damping, pu torque for 1 pu of slip

    def behind(self, reactance: float) -> Self:
        """As seen through a transformer, which adds to the stator's leakage and so to every reactance."""
        names = {"xd", "xq", "xd1", "xq1", "x2", "xl"}.intersection(
            declared.name for declared in fields(self)
        )
        return replace(self, **{name: getattr(self, name) + reactance for name in names})

    @abstractmethod
    def impedance(self, resistance: float, reactance: float | None) -> complex:
        """The impedance behind the terminals, given the source impedance in the network's data."""

    @abstractmethod
    def q_axis(self, emf: complex, current: complex) -> complex:
        """A phasor along the q axis in the steady state."""

    @abstractmethod
    def induce(self, x: Any, rate: Any, signals: Signals) -> None:
        """Write ``e_d`` and ``e_q``."""


class Exciter(Device):
    """Writes ``field``."""

    role = "exciter"


class Governor(Device):
    """Writes ``torque``."""

    role = "governor"


class Stabiliser(Device):
    """Writes ``stabiliser``."""

    role = "stabiliser"
