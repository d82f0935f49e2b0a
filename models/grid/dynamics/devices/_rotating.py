"""What the exciters with a machine of their own share: its saturation, and the DC exciter."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    fit_saturation,
    lag,
    lead_lag,
    limited_lag,
    saturation,
    washout,
)
from models.grid.dynamics.device import Exciter, Signals, Unsupported
from userfiles.errors import InputError


class Rotating(Exciter):
    e1: float
    se1: float
    e2: float
    se2: float

    def __post_init__(self) -> None:
        super().__post_init__()
        low, at_low, high, at_high = self._points()
        if at_high and not (0 < low < high and 0 <= at_low * low < at_high * high):
            raise InputError(
                f"{type(self).__name__}: the saturation (e1, se1, e2, se2) must grow with the field voltage"
            )

    def _points(self) -> tuple[float, float, float, float]:
        """The saturation curve's points, the lower first. One at 0 pu means no saturation."""
        low, high = sorted([(self.e1, self.se1), (self.e2, self.se2)])
        return (*low, *high) if low[0] else (0.0, 0.0, 0.0, 0.0)

    @property
    def knee(self) -> float:
        return fit_saturation(*self._points())[0]

    @property
    def knee_gain(self) -> float:
        return fit_saturation(*self._points())[1]


class DC(Rotating):
    """A DC commutator exciter, with a regulator and rate feedback."""

    tr: float
    ka: float
    ta: float
    tb: float
    tc: float
    vr_max: float
    vr_min: float
    ke: float
    te: float
    kf: float
    tf: float
    speed_effect = 0.0  # percent more field voltage for one percent more speed
    bus_fed = 0.0  # 1 if the regulator's limits go with the terminal voltage

    @dataclass
    class State:
        sensed: float
        error: float
        regulator: float
        field: float
        feedback: float

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        if self.vr_max:
            self.require_order("vr_min", "vr_max")
        elif self.ceiling <= 0.0:
            raise Unsupported(f"{name}: vr_max = 0 takes the ceiling from the saturation, but there is none")
        if self.kf and not self.tf:
            raise InputError(f"{name}: tf cannot be 0 unless kf is")

    @property
    def ceiling(self) -> float:
        """Where vr_max is 0, what just holds the field at the saturation curve's upper point."""
        *_, field, extra = self._points()
        return self.vr_max or (extra + max(self.ke, 0.0)) * field

    @property
    def floor(self) -> float:
        return self.vr_min if self.vr_max else -self.ceiling

    def start(self, signals: Signals) -> State:
        field = signals.field
        regulator = (self.ke + saturation(field, self.knee, self.knee_gain)) * field if self.ke else 0.0
        return self.State(signals.voltage, regulator / self.ka, regulator, field, field)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start_saturation = saturation(signals.start_field, self.knee, self.knee_gain)
        ke = self.ke if self.ke != 0.0 else -start_saturation
        start = (ke + start_saturation) * signals.start_field
        sensed, rate.sensed = lag(signals.voltage, x.sensed, self.tr)
        rate.feedback = washout(x.field, x.feedback, self.tf) if self.kf else 0.0
        reference = signals.start_voltage + start / self.ka + signals.stabiliser
        error, rate.error = lead_lag(reference - sensed - self.kf * rate.feedback, x.error, self.tc, self.tb)
        supply, needed = (signals.voltage, start / signals.start_voltage) if self.bus_fed else (1.0, start)
        low, high = supply * min(self.floor, needed), supply * max(self.ceiling, needed)
        x.regulator, rate.regulator = limited_lag(self.ka * error, x.regulator, self.ta, low, high)
        rate.field = (x.regulator - (ke + saturation(x.field, self.knee, self.knee_gain)) * x.field) / self.te
        signals.field = x.field * (1.0 + self.speed_effect * signals.slip)
