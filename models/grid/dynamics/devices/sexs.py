"""SEXS: a simplified excitation system."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import lead_lag, limited_lag
from models.grid.dynamics.device import Exciter, Signals, parameter


@dataclass(frozen=True)
class SEXS(Exciter):
    ta_tb: float = parameter("transient gain as a share of the steady gain")
    tb: float = parameter("lag of the gain reduction", "s")
    k: float = parameter("steady gain", positive=True)
    te: float = parameter("exciter time constant", "s")
    e_min: float = parameter("least field voltage")
    e_max: float = parameter("ceiling field voltage")

    @dataclass
    class State:
        error: float
        field: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("e_min", "e_max")

    def start(self, signals: Signals) -> State:
        return self.State(signals.field / self.k, signals.field)

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        start = signals.start_field
        error = signals.start_voltage + start / self.k + signals.stabiliser - signals.voltage
        error, rate.error = lead_lag(error, x.error, self.ta_tb * self.tb, self.tb)
        low, high = min(self.e_min, start), max(self.e_max, start)
        x.field, rate.field = limited_lag(self.k * error, x.field, self.te, low, high)
        signals.field = x.field
