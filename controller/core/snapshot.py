"""The published scheme: one look at each zone 500 ms after a disturbance begins, then a vote."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from controller.core.demand import Demand
from controller.core.event import Event
from controller.core.evidence import Evidence
from controller.settings.scheme import Scheme
from models.learning.disturbance import Detector, quorum
from models.learning.features import SLACK_S, SNAPSHOT_S, snapshot, snapshot_names
from models.learning.model import Model

STANDS_S = 3.0  # how long a verdict is acted on; by then the grid is no longer what was measured
SETTLES_S = 5.0  # until then a falling frequency is the same loss swinging, not a new one


class Snapshot:
    def __init__(self, scheme: Scheme, model: Model) -> None:
        by_name = {pilot.name: pilot for pilot in model.pilots}
        self._pilots = [by_name[pilot.name] for pilot in scheme.pilots]
        self._nominal_hz = model.nominal_hz
        self._detector = Detector(len(self._pilots))
        self._due_s: float | None = None
        self._verdict: Demand | None = None
        self._decided_s = -math.inf
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        clock_s = evidence.clock_s
        if not evidence.unbroken:
            self._detector, self._due_s, self._verdict = Detector(len(self._pilots)), None, None
        began = self._detector.push(clock_s, evidence.voltage_pu, evidence.frequency_hz)
        if began and clock_s - self._decided_s <= SETTLES_S:
            self._decided_s = max(self._decided_s, clock_s - STANDS_S)
        elif began and self._detector.onset_s is not None:
            self._due_s = self._detector.onset_s + SNAPSHOT_S - SLACK_S
        if self._due_s is not None and clock_s >= self._due_s:
            self._due_s = None
            if verdict := self._vote():
                self._verdict = replace(verdict, total_mw=event.shed_mw() + verdict.total_mw)
                self._decided_s = clock_s
        if clock_s - self._decided_s >= STANDS_S - SLACK_S:
            self._verdict = None
        self.busy = self._due_s is not None or clock_s - self._decided_s <= SETTLES_S
        return [self._verdict] if self._verdict and not math.isnan(evidence.agreed_hz) else []

    def forget(self) -> None:
        self._due_s, self._verdict = None, None

    def _vote(self) -> Demand | None:
        """Most zones must say shed. The amount is the median of their estimates of the system's total."""
        inputs: dict[str, float] = {}
        distances_hz, estimates_mw = [], []
        for pilot, row in zip(
            self._pilots, snapshot(self._detector.recording(), self._nominal_hz).tolist(), strict=True
        ):
            if not math.isnan(row[0]):
                distances_hz.append(pilot.classifier.distance_hz(*row))
                estimates_mw.append(pilot.regressor.shed_mw(*row))
                inputs |= zip(snapshot_names(pilot.name), row, strict=True)
        votes = sum(distance >= 0 for distance in distances_hz)
        if votes < quorum(len(distances_hz), len(self._pilots)) or (shed_mw := median(estimates_mw)) <= 0:
            return None
        reason = f"snapshot: {votes} of {len(distances_hz)} zones say shed"
        return Demand(reason, shed_mw, inputs=inputs, distance=median(distances_hz))
