"""All that sheds for a low voltage: the steps, and the fixed stages behind them."""

from __future__ import annotations

from collections.abc import Container, Sequence

from controller.core.measurement.evidence import Evidence, pilots_by_zone
from controller.core.messages.outbox import Outbox
from controller.core.policies.element import Element, Step
from controller.core.policies.voltage.sag import Sags
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.schema import Undervoltage
from controller.settings.scheme import Scheme

RESET_PU = 0.02  # how far above the highest stage a voltage has recovered


class Voltage:
    def __init__(self, scheme: Scheme, steps: Undervoltage | None, outbox: Outbox) -> None:
        zones, stages = pilots_by_zone(scheme), scheme.settings.stages
        self._sags = Sags(steps, zones, outbox) if steps else None
        self._elements: dict[str, Element] = {}
        for zone in zones:
            if fixed := [Step(s.below_pu, s.delay_s, s.shed_percent) for s in stages if s.below_pu]:
                self._elements[zone] = Element(
                    fixed, "pu", max(step.below for step in fixed) + RESET_PU, zone
                )
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        sags = self._sags
        demands = list(sags.demands(evidence, event)) if sags else []
        self.busy = bool(sags and sags.busy)
        for zone, element in self._elements.items():
            restrained = bool(sags and zone in sags.restrained)
            demands += element.demands(evidence.zone_pu[zone], evidence, event, restrained)
            self.busy |= element.busy
        return demands

    def picked_up(self) -> list[str | None]:
        return [zone for zone, element in self._elements.items() if element.picked_up]

    def resume(self, picked_up: Container[str | None]) -> None:
        for zone, element in self._elements.items():
            if zone in picked_up:
                element.resume()

    def forget(self) -> None:
        if self._sags:
            self._sags.forget()
        for element in self._elements.values():
            element.forget()
