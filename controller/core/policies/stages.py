"""The fixed frequency stages: the whole scheme without a model, and the backup with one."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence

from controller.core.measurement.evidence import Evidence
from controller.core.policies.element import Element, Step
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.schema import SchemeFile

RESET_HZ = 0.1  # how far above the highest stage the frequency has recovered


class Stages:
    def __init__(self, settings: SchemeFile) -> None:
        self._elements: list[Element] = []
        if steps := [Step(s.below_hz, s.delay_s, s.shed_percent) for s in settings.stages if s.below_hz]:
            top = max(step.below for step in steps)
            self._elements.append(Element(steps, "Hz", min(top + RESET_HZ, (top + settings.nominal_hz) / 2)))
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        demands = [d for each in self._elements for d in each.demands(evidence.agreed_hz, evidence, event)]
        self.busy = any(each.busy for each in self._elements)
        return demands

    def picked_up(self) -> list[str | None]:
        return [None] if any(each.picked_up for each in self._elements) else []

    def resume(self, picked_up: Container[str | None]) -> None:
        if None in picked_up:
            for each in self._elements:
                each.resume()

    def forget(self) -> None:
        for each in self._elements:
            each.forget()


def frequency_needs(settings: SchemeFile, event: Event) -> Iterator[tuple[str, float, None]]:
    """What each frequency stage would add to this event, from the highest down: reason, MW and zone."""
    earlier_mw, percent = event.earlier_mw.get(None, 0.0), 0.0
    for stage in sorted((s for s in settings.stages if s.below_hz), key=lambda s: -(s.below_hz or 0)):
        percent += stage.shed_percent
        total_mw = earlier_mw + percent / 100 * (event.load_mw() - earlier_mw)
        yield f"stage below {stage.below_hz:g} Hz for {stage.delay_s:g} s", total_mw - event.shed_mw(), None
