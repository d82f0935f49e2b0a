"""The fixed frequency and voltage stages: the whole scheme without a model, and the backup with one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from controller.core.demand import Demand
from controller.core.event import Event
from controller.core.evidence import Evidence
from controller.settings.scheme import Scheme
from models.learning.features import SLACK_S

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


class Ladder:
    """Stages on one quantity. Each operates once an event, and their percentages add up."""

    def __init__(self, steps: Sequence[_Step], unit: str, recovered: float, zone: str | None = None) -> None:
        self._steps = sorted(steps, key=lambda step: -step.below)
        self._unit, self._recovered, self._zone = unit, recovered, zone
        self._seen_s = -math.inf
        self.busy = False

    def demands(self, value: float, evidence: Evidence, event: Event) -> list[Demand]:
        clock_s = evidence.clock_s
        absent = math.isnan(value)
        restart = not evidence.unbroken or (absent and clock_s - self._seen_s > BRIDGE_S)
        if restart or value >= self._recovered:
            for step in self._steps:
                step.since_s = None
        if absent:
            # A dead or unseen bus keeps an event open only if it had a part in it.
            self.busy = self.busy and any(step.operated or step.since_s is not None for step in self._steps)
            return []
        self._seen_s, self.busy = clock_s, value < self._recovered
        if not self.busy:
            return []

        for step in self._steps:
            if value >= step.below:
                step.since_s = None
                continue
            if step.since_s is None:
                step.since_s = clock_s
            step.operated |= clock_s - step.since_s >= step.delay_s - SLACK_S
        operated = [step for step in self._steps if step.operated]
        timed_out = [
            step
            for step in operated
            if step.since_s is not None and clock_s - step.since_s >= step.delay_s - SLACK_S
        ]
        demands = [self._demand(timed_out, value, event, pressing=True)] if timed_out else []
        if len(operated) > len(timed_out):
            demands.append(self._demand(operated, value, event, pressing=False))
        return demands

    def forget(self) -> None:
        for step in self._steps:
            step.since_s, step.operated = None, False

    def _demand(self, steps: Sequence[_Step], value: float, event: Event, *, pressing: bool) -> Demand:
        last = steps[-1]
        return Demand(
            f"stage below {last.below:g} {self._unit} for {last.delay_s:g} s",
            sum(step.percent for step in steps) / 100 * event.load_mw(self._zone),
            self._zone,
            pressing,
            {"frequency_hz" if self._zone is None else "voltage_pu": value},
        )


class Stages:
    """One ladder on the frequency that the pilots agree on, and one on each zone's voltage."""

    def __init__(self, scheme: Scheme) -> None:
        stages, nominal_hz = scheme.settings.stages, scheme.settings.nominal_hz
        self._frequency: Ladder | None = None
        self._voltage: list[tuple[Ladder, list[int]]] = []
        if steps := [_Step(s.below_hz, s.delay_s, s.shed_percent) for s in stages if s.below_hz]:
            top = max(step.below for step in steps)
            self._frequency = Ladder(steps, "Hz", min(top + RESET_HZ, (top + nominal_hz) / 2))
        for zone, pilots in pilots_by_zone(scheme).items():
            if steps := [_Step(s.below_pu, s.delay_s, s.shed_percent) for s in stages if s.below_pu]:
                recovered = max(step.below for step in steps) + RESET_PU
                self._voltage.append((Ladder(steps, "pu", recovered, zone), pilots))
        self._ladders = [ladder for ladder, _ in self._voltage] + (
            [self._frequency] if self._frequency else []
        )

    @property
    def busy(self) -> bool:
        return any(ladder.busy for ladder in self._ladders)

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        demands = self._frequency.demands(evidence.agreed_hz, evidence, event) if self._frequency else []
        for ladder, pilots in self._voltage:
            demands += ladder.demands(zone_voltage(evidence, pilots), evidence, event)
        return demands

    def forget(self) -> None:
        for ladder in self._ladders:
            ladder.forget()


def pilots_by_zone(scheme: Scheme) -> dict[str, list[int]]:
    zones: dict[str, list[int]] = {}
    for position, pilot in enumerate(scheme.pilots):
        zones.setdefault(pilot.zone, []).append(position)
    return zones


def zone_voltage(evidence: Evidence, pilots: Sequence[int]) -> float:
    """The voltage that most of a zone's working pilots are at or under. NaN if none works."""
    if len(pilots) == 1:
        return evidence.voltage_pu[pilots[0]]
    usable = sorted(pu for pilot in pilots if not math.isnan(pu := evidence.voltage_pu[pilot]))
    return usable[len(usable) // 2] if usable else math.nan
