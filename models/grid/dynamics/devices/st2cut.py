"""ST2CUT: a stabiliser of two inputs, with a washout and three lead-lags."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    STABILISER_INPUTS,
    clamp,
    lag,
    lead_lag,
    stabiliser_input,
    washout,
)
from models.grid.dynamics.device import Signals, Stabiliser, Unsupported, parameter


@dataclass(frozen=True)
class ST2CUT(Stabiliser):
    mode1: int = parameter("first input: 0 none, 1 speed, 3 power, 4 accelerating power, 5 voltage", "")
    bus1: int = parameter("its bus; 0 is the machine's own", "")
    mode2: int = parameter("second input", "")
    bus2: int = parameter("its bus", "")
    k1: float = parameter("gain of the first input")
    k2: float = parameter("gain of the second input")
    t1: float = parameter("lag of the first input", "s")
    t2: float = parameter("lag of the second input", "s")
    t3: float = parameter("washout numerator; 0 makes the washout a lag", "s")
    t4: float = parameter("washout time constant", "s", positive=True)
    t5: float = parameter("first lead", "s", signed=True)
    t6: float = parameter("first lag", "s")
    t7: float = parameter("second lead", "s", signed=True)
    t8: float = parameter("second lag", "s")
    t9: float = parameter("third lead", "s", signed=True)
    t10: float = parameter("third lag", "s")
    ls_max: float = parameter("greatest output")
    ls_min: float = parameter("least output")
    v_cu: float = parameter("rise in voltage above which the output is cut; 0 for none", default=0.0)
    v_cl: float = parameter("the same for a fall, a negative number", default=0.0)

    @dataclass
    class State:
        input1: float = 0.0
        input2: float = 0.0
        washout: float = 0.0
        lead1: float = 0.0
        lead2: float = 0.0
        lead3: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_order("ls_min", "ls_max")
        for mode, bus in (self.mode1, self.bus1), (self.mode2, self.bus2):
            if mode and (mode not in STABILISER_INPUTS or bus):
                raise Unsupported("ST2CUT: only inputs 1, 3, 4 and 5 at the machine's own bus are supported")

    def start(self, signals: Signals) -> State:
        return self.State()

    def derive(self, x: State, rate: State, signals: Signals) -> None:
        first, rate.input1 = lag(self.k1 * stabiliser_input(signals, self.mode1), x.input1, self.t1)
        second, rate.input2 = lag(self.k2 * stabiliser_input(signals, self.mode2), x.input2, self.t2)
        rate.washout = washout(first + second, x.washout, self.t4)
        u = self.t3 * rate.washout if self.t3 > 0.0 else x.washout
        u, rate.lead1 = lead_lag(u, x.lead1, self.t5, self.t6)
        u, rate.lead2 = lead_lag(u, x.lead2, self.t7, self.t8)
        u, rate.lead3 = lead_lag(u, x.lead3, self.t9, self.t10)
        risen = signals.voltage - signals.start_voltage
        cut = risen < self.v_cl < 0.0 or 0.0 < self.v_cu < risen
        signals.stabiliser = 0.0 if cut else clamp(u, self.ls_min, self.ls_max)
