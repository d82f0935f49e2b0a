"""Other schemes' shedding. It asks for nothing, and keeps the credit for what they have opened."""

from __future__ import annotations

from collections.abc import Sequence

from controller.core.measurement.evidence import Evidence
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event

LOW_HZ = 0.1  # under nominal: a feeder that opens now was shed, even if no stage of ours has picked up
HOLD_S = 30.0


class Others:
    def __init__(self, nominal_hz: float) -> None:
        self._low_hz = nominal_hz - LOW_HZ
        self.is_low = self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        self.is_low = evidence.agreed_hz < self._low_hz
        self.busy = self.is_low and bool(event.foreign) and evidence.clock_s - event.switched_s < HOLD_S
        return ()

    def forget(self) -> None:
        self.busy = False
