"""IEEEX1: a DC commutator exciter, with a regulator and rate feedback."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import fit_saturation, lead_lag, limited_lag, saturation
from models.grid.dynamics.device import Exciter, Signals, Unsupported, parameter
from userfiles.errors import InputError


@dataclass(frozen=True)
class IEEEX1(Exciter):
    tr: float = parameter("voltage transducer time constant", "s")
    ka: float = parameter("regulator gain", positive=True)
    ta: float = parameter("regulator time constant", "s")
    tb: float = parameter("lag of the gain reduction", "s")
    tc: float = parameter("lead of the gain reduction", "s")
    vr_max: float = parameter("greatest regulator output")
    vr_min: float = parameter("least regulator output")
    ke: float = parameter("self-excitation; 0 sets it so that the regulator starts at zero")
    te: float = parameter("exciter time constant", "s", positive=True)
    kf: float = parameter("rate feedback gain")
    tf: float = parameter("rate feedback time constant", "s")
    switch: float = parameter("not used", "", default=0.0)
    e1: float = parameter("a field voltage", default=0.0)
    se1: float = parameter("saturation at e1", default=0.0)
    e2: float = parameter("another field voltage", default=0.0)
    se2: float = parameter("saturation at e2", default=0.0)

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
        if self.vr_max == 0.0:
            raise Unsupported(f"{name}: vr_max = 0 leaves the ceiling to the program; give its value")
        self.require_order("vr_min", "vr_max")
        if self.kf and not self.tf:
            raise InputError(f"{name}: tf cannot be 0 unless kf is")
        low, at_low, high, at_high = self._points()
        if at_high and not (0 < low < high and 0 <= at_low * low < at_high * high):
            raise InputError(f"{name}: the saturation (e1, se1, e2, se2) must grow with the field voltage")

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

    @property
    def speed_effect(self) -> float:
        """Percent more field voltage for one percent more speed."""
        return 0.0

    def start(self, signals: Signals) -> State:
        field = signals.field
        regulator = (self.ke + saturation(field, self.knee, self.knee_gain)) * field if self.ke else 0.0
        return self.State(signals.voltage, regulator / self.ka, regulator, field, field)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start_saturation = saturation(signals.start_field, self.knee, self.knee_gain)
        ke = self.ke if self.ke != 0.0 else -start_saturation
        start = (ke + start_saturation) * signals.start_field
        sensed, rate.sensed = lead_lag(signals.voltage, x.sensed, 0.0, self.tr)
        _, rate.feedback = lead_lag(x.field, x.feedback, 0.0, self.tf)
        reference = signals.start_voltage + start / self.ka + signals.stabiliser
        error, rate.error = lead_lag(reference - sensed - self.kf * rate.feedback, x.error, self.tc, self.tb)
        low, high = min(self.vr_min, start), max(self.vr_max, start)
        x.regulator, rate.regulator = limited_lag(self.ka * error, x.regulator, self.ta, low, high)
        rate.field = (x.regulator - (ke + saturation(x.field, self.knee, self.knee_gain)) * x.field) / self.te
        signals.field = x.field * (1.0 + self.speed_effect * signals.slip)
