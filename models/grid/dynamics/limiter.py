"""An inverse-time over-excitation limiter, which stands between an exciter and its machine.

It takes field voltage for field current. In per unit they are equal over the seconds in which a
winding heats, so it suits every machine model.
"""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.device import Device, Signals, parameter


@dataclass(frozen=True)
class Limiter(Device):
    limit: float = parameter("continuous field current", positive=True)
    delay_s: float = parameter("time allowed at 50% over the limit", "s", positive=True)

    @dataclass
    class State:
        heat: float  # the limiter takes over between 1 and 1.1

    def start(self, signals: Signals) -> State:
        return self.State(0.0)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        limit = max(self.limit, signals.start_field)
        excess = signals.field - limit  # as the exciter asks, so the limiter holds until it asks for less
        x.heat = min(max(x.heat, 0.0), 1.1)
        rate.heat = excess / (0.5 * limit * self.delay_s)
        if x.heat == 0.0 and excess < 0.0:
            rate.heat = 0.0
        if x.heat > 1.0 and excess > 0.0:
            signals.field -= excess * (x.heat - 1.0) / 0.1
