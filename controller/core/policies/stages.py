"""The fixed frequency and voltage stages: the whole scheme without a model, and the backup with one."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass

from controller.core.measurement.evidence import Evidence
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import CALM_S, Event
from controller.settings.schema import SchemeFile
from models.decision.features import SLACK_S

RESET_HZ = 0.1  # how far above its highest stage a quantity has recovered
RESET_PU = 0.02
BRIDGE_S = 0.06  # frames lost for no longer than this do not restart a delay


@dataclass(slots=True)
class _Step:
    below: float
    delay_s: float
    percent: float
    since_s: float | None = None
    operated: bool = False


class Element:
    """Stages on one quantity. Each operates once until that has recovered, and their percentages add up."""

    def __init__(self, steps: Sequence[_Step], unit: str, recovered: float, zone: str | None = None) -> None:
        self.zone = zone
        self._steps = sorted(steps, key=lambda step: -step.below)
        self._unit, self._recovered = unit, recovered
        self._seen_s = self._busy_s = -math.inf
        self.pickup = self._steps[0].below
        self.resumed = False  # a stage may have operated before a restart
        self.at_rest = True
        self.busy = False

    def demands(
        self, value: float, evidence: Evidence, event: Event, restrained: bool = False
    ) -> list[Demand]:
        clock_s = evidence.clock_s
        absent = math.isnan(value)
        if not evidence.unbroken or (absent and clock_s - self._seen_s > BRIDGE_S):
            for step in self._steps:
                step.since_s = None
        if absent:
            self.busy = self.busy and any(step.operated or step.since_s is not None for step in self._steps)
            return []

        if self.unseen:
            self._busy_s = clock_s  # the calm before a restart was not seen
        self._seen_s, pressing = clock_s, False
        for step in self._steps:
            if value >= step.below:
                step.since_s = None
                continue
            if step.since_s is None:
                step.since_s = clock_s
            if clock_s - step.since_s >= step.delay_s - SLACK_S and not restrained:
                step.operated = pressing = True
        operated = [step for step in self._steps if step.operated]
        self.busy = value < (self._recovered if operated or self.resumed else self._steps[0].below)
        if self.busy:
            self._busy_s, self.at_rest = clock_s, False
        elif clock_s - self._busy_s >= CALM_S:
            # Another quantity may keep the event open for hours. A second loss must still be met.
            if operated or self.resumed:
                event.earlier_mw[self.zone] = event.shed_mw(self.zone)
            self.forget()
        if not (operated and self.busy):
            return []
        earlier_mw = event.earlier_mw.get(self.zone, 0.0)
        share = sum(step.percent for step in operated) / 100
        return [
            Demand(
                f"stage below {operated[-1].below:g} {self._unit} for {operated[-1].delay_s:g} s",
                earlier_mw + share * (event.load_mw(self.zone) - earlier_mw),
                self.zone,
                pressing,
                {"frequency_hz" if self.zone is None else "voltage_pu": value},
            )
        ]

    @property
    def unseen(self) -> bool:
        return self.resumed and self._seen_s == -math.inf

    def forget(self) -> None:
        self.at_rest, self.busy, self.resumed = True, False, False
        for step in self._steps:
            step.since_s, step.operated = None, False


class Stages:
    """One element on the frequency that the pilots agree on, and one on each zone's voltage."""

    def __init__(self, settings: SchemeFile, zones: Iterable[str], restrained: Container[str]) -> None:
        self._restrained = restrained
        self._elements: list[Element] = []
        if steps := [_Step(s.below_hz, s.delay_s, s.shed_percent) for s in settings.stages if s.below_hz]:
            top = max(step.below for step in steps)
            self._elements.append(Element(steps, "Hz", min(top + RESET_HZ, (top + settings.nominal_hz) / 2)))
        for zone in zones:
            if steps := [_Step(s.below_pu, s.delay_s, s.shed_percent) for s in settings.stages if s.below_pu]:
                self._elements.append(
                    Element(steps, "pu", max(step.below for step in steps) + RESET_PU, zone)
                )
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        demands: list[Demand] = []
        self.busy = False
        for element in self._elements:
            value = evidence.agreed_hz if element.zone is None else evidence.zone_pu[element.zone]
            if not (element.at_rest and value >= element.pickup):
                demands += element.demands(value, evidence, event, element.zone in self._restrained)
                self.busy |= element.busy
            elif event.shed and not event.watched and evidence.clock_s - event.switched_s >= CALM_S:
                event.earlier_mw[element.zone] = event.shed_mw(element.zone)
        return demands

    def picked_up(self) -> list[str | None]:
        """The zones of the elements whose quantity has not recovered, with None for the frequency's."""
        return [element.zone for element in self._elements if element.busy or element.unseen]

    def resume(self, picked_up: Container[str | None]) -> None:
        """These keep their credit until they have fully recovered, as if there had been no restart."""
        for element in self._elements:
            if element.zone in picked_up:
                element.at_rest, element.resumed = False, True

    def forget(self) -> None:
        for element in self._elements:
            element.forget()


def frequency_needs(settings: SchemeFile, event: Event) -> Iterator[tuple[str, float, None]]:
    """What each frequency stage would add to this event, from the highest down: reason, MW and zone."""
    earlier_mw, percent = event.earlier_mw.get(None, 0.0), 0.0
    for stage in sorted((s for s in settings.stages if s.below_hz), key=lambda s: -(s.below_hz or 0)):
        percent += stage.shed_percent
        total_mw = earlier_mw + percent / 100 * (event.load_mw() - earlier_mw)
        yield f"stage below {stage.below_hz:g} Hz for {stage.delay_s:g} s", total_mw - event.shed_mw(), None
