"""SCRX: as SEXS, with a bridge that may be fed from the terminals, and a crowbar."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.blocks import (
    lead_lag,
    limited_lag,
)
from models.grid.dynamics.device import Signals, parameter
from models.grid.dynamics.devices.sexs import SEXS


@dataclass(frozen=True)
class SCRX(SEXS):
    solid: int = parameter("supply: 0 from the terminals, 1 independent", "")
    crowbar: float = parameter("crowbar resistance over the field's; 0 lets the current reverse")

    def start(self, signals: Signals) -> SEXS.State:
        firing = signals.field if self.solid else signals.field / signals.voltage
        return self.State(firing / self.k, firing)

    def derive(self, x: SEXS.State, rate: SEXS.State, signals: Signals) -> None:
        start = signals.start_field if self.solid else signals.start_field / signals.start_voltage
        error = signals.start_voltage + start / self.k + signals.stabiliser - signals.voltage
        error, rate.error = lead_lag(error, x.error, self.ta_tb * self.tb, self.tb)
        low, high = min(self.e_min, start), max(self.e_max, start)
        x.field, rate.field = limited_lag(self.k * error, x.field, self.te, low, high)
        if self.crowbar > 0.0 and signals.field_current < 0.0 < start:
            signals.field = -self.crowbar * signals.field_current
        else:
            signals.field = x.field if self.solid else x.field * signals.voltage
