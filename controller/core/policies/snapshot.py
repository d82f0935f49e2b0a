"""The published scheme: one look at each zone 500 ms after a disturbance begins, then a vote."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median

from controller.core.measurement.evidence import Evidence
from controller.core.policies.onset import Onset
from controller.core.policies.verdict import Verdict
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.scheme import Scheme
from models.decision.disturbance import quorum
from models.decision.features import SNAPSHOT_S, snapshot, snapshot_names
from models.decision.model import Model

CREDIT_S = 10.0  # how long the event stays open after a trip, for the stages to take credit for it


class Snapshot:
    def __init__(self, scheme: Scheme, model: Model) -> None:
        self._model, self._share = model, scheme.share
        self._onset = Onset(scheme, model)
        self._verdict = Verdict(model.nominal_hz)
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        self._onset.push(evidence, event)
        if self._onset.has_reached(SNAPSHOT_S):
            if demand := self._vote(event.shed_mw() - event.unseen_mw(evidence.clock_s)):
                self._verdict.give(demand, evidence)
            self._onset.let_go()
        standing = self._verdict.standing(evidence)
        self.busy = bool(standing) or self._onset.following or evidence.clock_s - event.switched_s < CREDIT_S
        return standing

    def forget(self) -> None:
        self._verdict.withdraw()

    def _vote(self, shed_before_mw: float) -> Demand | None:
        """Most zones must say shed. The amount is the median of their estimates of the system's total."""
        pilots, inputs = self._model.pilots, {}
        distances_hz, estimates_mw = [], []
        rows = snapshot(self._onset.recording(), self._model.nominal_hz).tolist()
        for pilot, row in zip(pilots, rows, strict=True):
            if pilot.classifier and pilot.regressor and not math.isnan(row[0]):
                distances_hz.append(pilot.classifier.distance_hz(*row))
                estimates_mw.append(pilot.regressor.shed_mw(*row))
                inputs.update(dict(zip(snapshot_names(pilot.name), row, strict=True)))
        votes = sum(distance >= 0 for distance in distances_hz)
        if votes < quorum(len(distances_hz), len(pilots)) or (shed_mw := median(estimates_mw)) <= 0:
            return None
        reason = f"snapshot: {votes} of {len(distances_hz)} zones say shed"
        return Demand(
            reason, shed_before_mw + self._share * shed_mw, inputs=inputs, distance=median(distances_hz)
        )
