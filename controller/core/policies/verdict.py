"""How long a model's verdict stands."""

from __future__ import annotations

from dataclasses import replace

from controller.core.measurement.evidence import Evidence
from controller.core.shedding.demand import Demand

STANDS_S = 3.0  # by then the grid is no longer what was measured
_RISEN_HZ = 0.02


class Verdict:
    """It presses until the frequency rises. Until that is nominal again, a failed trip is still replaced."""

    def __init__(self, nominal_hz: float) -> None:
        self._nominal_hz = nominal_hz
        self._demand: Demand | None = None
        self._given_s = self._given_hz = 0.0

    def give(self, demand: Demand, evidence: Evidence) -> None:
        self._demand, self._given_s, self._given_hz = demand, evidence.clock_s, evidence.agreed_hz

    def withdraw(self) -> None:
        self._demand = None

    def standing(self, evidence: Evidence) -> list[Demand]:
        if self._demand is None:
            return []
        if not evidence.unbroken or evidence.clock_s - self._given_s >= STANDS_S:
            self._demand = None
            return []
        if evidence.clock_s == self._given_s:
            return [self._demand]
        if self._demand.is_measured:
            self._demand = replace(self._demand, is_measured=False)
        if evidence.agreed_hz <= self._given_hz + _RISEN_HZ:
            return [self._demand]
        return [replace(self._demand, pressing=False)] if evidence.agreed_hz < self._nominal_hz else []
