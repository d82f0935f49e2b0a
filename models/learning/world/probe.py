"""What a grid's response to a small step of all loads says of it."""

from __future__ import annotations

from dataclasses import replace

from models.decision.model import Band
from models.grid.case import Case
from models.grid.dynamics.events import StepLoad
from models.grid.dynamics.simulator import Outcome, Simulator, Trace
from models.learning.pmu_model import step_for
from models.learning.problem import FINAL_S

_SHARE = 0.01
_FIRST_S = 0.5


class Probe:
    def __init__(self, case: Case, band: Band) -> None:
        self._case, self._band, self._nominal_hz = case, band, case.network.nominal_hz
        self._loads = [load for load in case.network.loads if load.in_service and load.p_mw > 0]
        self.load_mw = sum(load.p_mw for load in self._loads)
        self._trace, _ = self._step(case, _SHARE)

    @property
    def reserve_mw(self) -> float:
        """The loss that just meets the criterion."""
        band, nominal_hz, trace = self._band, self._nominal_hz, self._trace
        final_hz = trace.frequency_hz[trace.time_s > trace.time_s[-1] - FINAL_S].mean()
        used = max(
            (nominal_hz - final_hz) / (nominal_hz - band.floor_hz),
            (nominal_hz - trace.frequency_hz.min()) / (nominal_hz - (band.nadir_hz or 0.0)),
            1e-6,
        )
        return float(_SHARE * self.load_mw / used)

    @property
    def inertia_mw_s_per_hz(self) -> float:
        """As the first moments show it, with the loads' part in it."""
        early_hz = self._trace.frequency_hz[self._trace.time_s.searchsorted(_FIRST_S - 1e-6)]
        return float(_SHARE * self.load_mw * _FIRST_S / max(self._nominal_hz - early_hz, 1e-6))

    def dip_hz(self, inertia: float) -> float | None:
        """How far the reserve's loss takes the frequency on the way, with so many times the inertia."""
        case = replace(self._case, dynamics=self._case.dynamics.with_inertia(inertia))
        trace, outcome = self._step(case, min(self.reserve_mw / self.load_mw, 0.25))
        return float(self._nominal_hz - trace.frequency_hz.min()) if outcome is Outcome.HEALTHY else None

    def _step(self, case: Case, share: float) -> tuple[Trace, Outcome]:
        simulator = Simulator(case, [], step_for(self._nominal_hz))
        for load in self._loads:
            simulator.apply(StepLoad(load.bus, share * load.p_mw))
        return simulator.advance(round(self._band.settle_s / simulator.step_s)), simulator.outcome
