"""The fast path: look at all pilots several times, and act once the evidence is enough."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from controller.core.measurement.evidence import Evidence
from controller.core.messages.outbox import Outbox
from controller.core.policies.onset import Onset
from controller.core.policies.verdict import Verdict
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.scheme import Scheme
from models.decision.adaptive import SETTLED_MS, Adaptive, Looker
from models.decision.disturbance import DROP_HZ, quorum
from models.decision.features import before, window_names, windows
from models.decision.model import Model

SLOWEST_PERIOD_S = 0.051  # a frame in every 50 ms window
# Closing a tie that exports starts just like a loss. So small needs, which can wait, do. In reserves:
FIRST_LOOK_GUARD = 0.5
RECLOSING_GUARD = 2.0  # for all but the last look, soon after other switching


class Looks:
    def __init__(self, scheme: Scheme, model: Model, adaptive: Adaptive, outbox: Outbox) -> None:
        self._model, self._adaptive, self._outbox = model, adaptive, outbox
        self._pilots = [pilot.name for pilot in model.pilots]
        self._looker = Looker(adaptive, self._pilots)
        self._onset = Onset(scheme, model)
        self._verdict = Verdict(model.nominal_hz)
        self._share, self._floor_hz = scheme.share, scheme.band.floor_hz
        # A later look finds an infeed that has come back unlike any loss.
        self._times_ms = [
            ms for ms in self._looker.times_ms if ms > 1000 * scheme.settings.ride_through_s + 50
        ]
        self._due_ms: list[int] = []
        self._shed_before_mw = 0.0
        self._acted = self._too_slow = False
        self.saw_loss = False
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        if self._too_slow != (evidence.period_s > SLOWEST_PERIOD_S):
            self._too_slow = not self._too_slow
            why = (
                "frames come at under 20 a second, too slowly for the early looks; the top-up and stages act"
            )
            self._outbox.alarm("rate", "", why if self._too_slow else None)
        if self._onset.push(evidence, event):
            self._due_ms, self._acted = list(self._times_ms), False
            self._shed_before_mw = event.shed_mw()
            if not self._due_ms:
                self._onset.let_go()
        if self._due_ms and self._onset.has_reached(self._due_ms[0] / 1000):
            at_ms = self._due_ms.pop(0)
            if demand := self._look(at_ms):
                self._verdict.give(demand, evidence)
            if not self._due_ms or (self._acted and at_ms >= SETTLED_MS):
                self._onset.let_go()
        standing = self._verdict.standing(evidence)
        self.busy = bool(standing) or self._onset.following
        return standing

    def forget(self) -> None:
        self._verdict.withdraw()
        self._onset.let_go()
        self.saw_loss = False
        self._outbox.alarm("range", "", None)

    def _look(self, at_ms: int) -> Demand | None:
        model, recording = self._model, self._onset.recording()
        changes = windows(recording, at_ms)
        latest_hz = changes[-1, 0][~np.isnan(changes[-1, 0])]
        # Whatever the model makes of it, a loss leaves the frequency lower. A phase jump does not.
        needed = quorum(len(latest_hz), len(self._pilots))
        if np.count_nonzero(latest_hz < -DROP_HZ) < needed:
            return None
        if (estimate := self._looker.estimate(at_ms, changes.ravel())) is None:
            return None
        look, response = estimate.look, self._adaptive.response_mw_per_hz

        # The model starts from the nominal frequency. A grid that starts lower has used part of its reserve.
        before_hz = float(np.nanmedian(before(recording)[0]))
        used_mw = response * (model.nominal_hz - max(before_hz, self._floor_hz))
        used_mw += response * (self._floor_hz - model.band.floor_hz)
        distance_mw, need_mw = estimate.distance_mw + used_mw, estimate.need_mw + used_mw
        reserve_mw = response * (model.nominal_hz - self._floor_hz)
        provisional = at_ms < SETTLED_MS and bool(self._due_ms)
        reclosing = self._onset.may_be_reclosing and bool(self._due_ms)
        guard_mw = look.guard_mw + reserve_mw * max(
            FIRST_LOOK_GUARD * provisional, RECLOSING_GUARD * reclosing
        )
        named = zip(window_names(self._pilots, at_ms), changes.ravel().tolist(), strict=True)
        inputs = {"before_hz": before_hz, "estimate_mw": need_mw, "guard_mw": guard_mw}
        inputs |= {"novelty": estimate.novelty, "novelty_limit": look.novelty_limit}
        inputs |= {name: change for name, change in named if not math.isnan(change)}
        title = f"adaptive at {at_ms} ms" + (f" without {' and '.join(look.without)}" if look.without else "")

        def ask(mw: float, remark: str = "") -> Demand:
            total_mw = self._shed_before_mw + self._share * mw
            return Demand(title + remark, total_mw, inputs=inputs, distance=distance_mw)

        sheds = self._acted or distance_mw > guard_mw
        if not (sheds and estimate.familiar):
            if self._due_ms or self._acted:
                return None
            if sheds:
                why = "a disturbance is unlike any that the model was trained on; the top-up and stages act"
                self._outbox.alarm("range", "", why)
                return ask(0, ": outside the trained range, so left to the top-up")
            is_loss = estimate.need_mw > -reserve_mw / 2
            is_loss &= estimate.novelty <= 2 * look.novelty_limit
            self.saw_loss |= is_loss
            return ask(0, ": within reserve, or too close to call") if is_loss else None

        shed_mw = need_mw - look.over_mw if provisional else need_mw + look.short_mw
        if shed_mw <= 0:
            return None
        self._acted = True
        if estimate.need_mw > (largest_mw := self._adaptive.largest_mw) + look.over_mw:
            why = (
                "a loss is larger than any that the model was trained on; the top-up and stages add the rest"
            )
            self._outbox.alarm("range", "", why)
            return ask(min(shed_mw, largest_mw + used_mw + look.short_mw), ": the most it was trained on")
        return ask(shed_mw)
