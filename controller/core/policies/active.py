"""Which ways of deciding a scheme runs."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence

from controller.core.measurement.evidence import Evidence
from controller.core.messages.outbox import Outbox
from controller.core.policies.adaptive.policy import Adaptive
from controller.core.policies.others import Others
from controller.core.policies.overload import Overload
from controller.core.policies.siting import Siting
from controller.core.policies.snapshot import Snapshot
from controller.core.policies.stages import Stages
from controller.core.policies.version1.looks import Looks
from controller.core.policies.version1.top_up import TopUp
from controller.core.policies.voltage.policy import Voltage
from controller.core.shedding.demand import Demand, Policy
from controller.core.shedding.event import Event
from controller.settings.schema import Undervoltage
from controller.settings.scheme import Scheme
from models.decision.model import Model


class Policies:
    """The model comes before the stages, so that the stages take credit for what the model asks."""

    def __init__(self, scheme: Scheme, siting: Siting | None, outbox: Outbox) -> None:
        settings, model = scheme.settings, scheme.model
        undervoltage = settings.undervoltage
        self._modelled = _modelled(scheme, model, outbox) if model else []
        if scheme.method == "adaptive":
            floor_pu = scheme.band.floor_pu
            undervoltage = undervoltage or Undervoltage(below_pu=floor_pu - 0.03, restore_pu=floor_pu)
        self._stages, self._voltage = Stages(settings), Voltage(scheme, undervoltage, outbox)
        self._overloads = [
            Overload(line, at, siting, settings.supervision.confirm_s, outbox)
            for at, line in enumerate(scheme.lines)
            if siting
        ]
        self._others = Others(settings.nominal_hz)
        self._fixed: list[Policy] = [self._others, self._stages, self._voltage, *self._overloads]
        self.busy = False

    @property
    def disturbed(self) -> bool:
        return self.busy or self._others.is_low

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        demands: list[Demand] = []
        self.busy = event.watched = False
        shown = _blank(evidence) if evidence.is_split else evidence
        for policy in self._modelled:
            demands += policy.demands(shown, event)
            if policy.busy:
                self.busy = event.watched = True
        for policy in self._fixed:
            demands += policy.demands(evidence, event)
            if policy.busy:
                self.busy = True
                event.watched |= policy is self._others
        return demands

    def picked_up(self) -> list[str | None]:
        """The zones whose stages have not reset, with None for the frequency's."""
        return self._stages.picked_up() + self._voltage.picked_up()

    def resume(self, picked_up: Container[str | None]) -> None:
        self._stages.resume(picked_up)
        self._voltage.resume(picked_up)

    def arm(self) -> None:
        """Each of monitor mode's rounds and steps built on a shed that never happened."""
        for policy in self._modelled:
            policy.forget()
        for overload in self._overloads:
            overload.start_afresh()

    def forget(self) -> None:
        self.busy = False
        for policy in (*self._modelled, *self._fixed):
            policy.forget()


def _modelled(scheme: Scheme, model: Model, outbox: Outbox) -> list[Policy]:
    if scheme.method == "adaptive" and model.estimator:
        return [Adaptive(scheme, model, model.estimator, outbox)]
    if scheme.method == "adaptive" and model.adaptive:
        looks = Looks(scheme, model, model.adaptive, outbox)
        return [looks, TopUp(scheme, model.adaptive, outbox, lambda: looks.saw_loss)]
    return [Snapshot(scheme, model)]


def _blank(evidence: Evidence) -> Evidence:
    """A model knows only the whole grid, so it is shown nothing of a split one."""
    unknown = [math.nan] * len(evidence.frequency_hz)
    return evidence._replace(unbroken=False, frequency_hz=unknown, agreed_hz=math.nan)
