"""IEEEST: a stabiliser of one input, with a filter, two lead-lags and a washout."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import SPEED, STABILISER_INPUTS, lead_lag, second_order, stabiliser_input
from models.grid.dynamics.device import Signals, Stabiliser, Unsupported, parameter


@dataclass(frozen=True, kw_only=True)
class IEEEST(Stabiliser):
    mode: int = parameter("input: 1 speed, 3 power, 4 accelerating power, 5 voltage", "", default=SPEED)
    remote_bus: int = parameter("bus of the input; 0 is the machine's own", "", default=0)
    a1: float = parameter("first filter denominator, s term", "s", default=0.0)
    a2: float = parameter("first filter denominator, s² term", "s²", default=0.0)
    a3: float = parameter("second filter denominator, s term", "s", default=0.0)
    a4: float = parameter("second filter denominator, s² term", "s²", default=0.0)
    a5: float = parameter("filter numerator, s term", "s", signed=True, default=0.0)
    a6: float = parameter("filter numerator, s² term", "s²", signed=True, default=0.0)
    t1: float = parameter("first lead", "s", signed=True)
    t2: float = parameter("first lag", "s")
    t3: float = parameter("second lead", "s", signed=True)
    t4: float = parameter("second lag", "s")
    t5: float = parameter("washout numerator; 0 makes the washout a lag", "s")
    t6: float = parameter("washout time constant", "s", positive=True)
    ks: float = parameter("gain")
    ls_max: float = parameter("greatest output")
    ls_min: float = parameter("least output")
    v_cu: float = parameter("voltage above which the output is cut; 0 for none", default=0.0)
    v_cl: float = parameter("voltage below which the output is cut; 0 for none", default=0.0)

    @dataclass
    class State:
        filter1: float = 0.0
        slope1: float = 0.0
        filter2: float = 0.0
        slope2: float = 0.0
        lead1: float = 0.0
        lead2: float = 0.0
        washout: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("ls_min", "ls_max")
        if self.mode not in STABILISER_INPUTS or self.remote_bus:
            raise Unsupported("IEEEST: only inputs 1, 3, 4 and 5 at the machine's own bus are supported")

    def start(self, signals: Signals) -> State:
        return self.State()

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        u = stabiliser_input(signals, self.mode)
        # The numerator goes with the denominator of the higher order.
        a1, a2, a3, a4 = self.a1, self.a2, self.a3, self.a4
        if a4 == 0.0 and (a2 != 0.0 or a3 == 0.0):
            a1, a2, a3, a4 = a3, a4, a1, a2
        u, rate.filter1, rate.slope1 = second_order(u, x.filter1, x.slope1, 0.0, 0.0, a1, a2)
        u, rate.filter2, rate.slope2 = second_order(u, x.filter2, x.slope2, self.a5, self.a6, a3, a4)
        u, rate.lead1 = lead_lag(u, x.lead1, self.t1, self.t2)
        u, rate.lead2 = lead_lag(u, x.lead2, self.t3, self.t4)
        rate.washout = (self.ks * u - x.washout) / self.t6
        u = self.t5 * rate.washout if self.t5 > 0.0 else x.washout
        cut = signals.voltage < self.v_cl or 0.0 < self.v_cu < signals.voltage
        signals.stabiliser = 0.0 if cut else min(max(u, self.ls_min), self.ls_max)
