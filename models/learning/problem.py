"""What a model is trained for: a grid, where it is measured, what may be shed, and where it must end."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from models.decision.model import Band
from models.grid.case import Case
from models.grid.dynamics.simulator import Outcome, Trace
from models.learning.pmu_model import PmuSpec
from models.learning.spreads import Spreads

FINAL_S = 2.0  # "final" is the mean over this last stretch, so that it does not ride on a swing
_DRIFT_HZ = 0.001


@dataclass(frozen=True, slots=True)
class PilotBus:
    name: str
    zone: str
    bus: int


@dataclass(frozen=True, slots=True)
class Sheddable:
    load: str
    zone: str
    priority: int


@dataclass(frozen=True, slots=True)
class Problem:
    case: Case
    pilots: tuple[PilotBus, ...]
    feeders: tuple[Sheddable, ...]
    band: Band
    pmu: PmuSpec = field(default_factory=PmuSpec)
    spreads: Spreads = field(default_factory=Spreads)
    ride_through_s: float = 0.0

    @property
    def ceiling_hz(self) -> float:
        """The simulator may end a little over nominal by itself."""
        return (self.band.ceiling_hz or self.case.network.nominal_hz) + _DRIFT_HZ


@dataclass(frozen=True, slots=True)
class Ending:
    """Where a run ended: its frequency and its lowest pilot. And the lowest frequency on the way."""

    outcome: Outcome
    frequency_hz: float
    voltage_pu: float
    nadir_hz: float

    @classmethod
    def of(cls, trace: Trace, outcome: Outcome) -> Ending:
        last = trace.time_s > trace.time_s[-1] - FINAL_S
        lowest_pu = np.abs(trace.voltage_pu[last]).mean(axis=0).min()
        return cls(
            outcome, float(trace.frequency_hz[last].mean()), float(lowest_pu), float(trace.frequency_hz.min())
        )

    def spare_hz(self, band: Band) -> float:
        """How far the frequency stayed above the nearer of its two limits."""
        return min(self.frequency_hz - band.floor_hz, self.nadir_hz - (band.nadir_hz or 0.0))

    def is_held(self, band: Band) -> bool:
        """Whether enough was shed. A run that lost synchronism, collapsed or split never is."""
        healthy = self.outcome is Outcome.HEALTHY
        return healthy and self.spare_hz(band) >= 0 and self.voltage_pu >= band.floor_pu
