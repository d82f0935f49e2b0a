"""A relay element: fixed stages on one quantity, each with its pickup and delay."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from controller.core.measurement.evidence import Evidence
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import CALM_S, Area, Event
from models.decision.features import SLACK_S

BRIDGE_S = 0.06  # frames lost for no longer than this do not restart a delay


@dataclass(slots=True)
class Step:
    below: float
    delay_s: float
    percent: float
    since_s: float | None = None
    operated: bool = False


class Element:
    """Stages on one quantity. Each operates once until that has recovered, and their percentages add up."""

    def __init__(self, steps: Sequence[Step], unit: str, recovered: float, area: Area = None) -> None:
        self.area = area
        self._steps = sorted(steps, key=lambda step: -step.below)
        self._unit, self._recovered = unit, recovered
        self._seen_s = self._busy_s = -math.inf
        self._share, self._reason = 0.0, ""  # of the stages that have operated
        self.pickup = self._steps[0].below
        self.resumed = False  # a stage may have operated before a restart
        self.at_rest = True
        self.busy = False

    def demands(
        self, value: float, evidence: Evidence, event: Event, restrained: bool = False
    ) -> list[Demand]:
        clock_s = evidence.clock_s
        if self.at_rest and value >= self.pickup:
            if event.shed and not event.watched and clock_s - event.switched_s >= CALM_S:
                event.earlier_mw[self.area] = event.shed_mw(self.area)
            return []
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
                if step.since_s is None:
                    break  # nor is any lower one being timed
                step.since_s = None
                continue
            if step.since_s is None:
                step.since_s = clock_s
            if clock_s - step.since_s >= step.delay_s - SLACK_S and not restrained:
                pressing = True
                if not step.operated:
                    step.operated = True
                    self._note_operated()
        operated = bool(self._reason)
        self.busy = value < (self._recovered if operated or self.resumed else self._steps[0].below)
        if self.busy:
            self._busy_s, self.at_rest = clock_s, False
        elif clock_s - self._busy_s >= CALM_S:
            # Another quantity may keep the event open for hours. A second loss must still be met.
            if operated or self.resumed:
                event.earlier_mw[self.area] = event.shed_mw(self.area)
            self.forget()
        if not (operated and self.busy):
            return []
        earlier_mw = event.earlier_mw.get(self.area, 0.0)
        zone, island = (self.area, None) if isinstance(self.area, str) else (None, self.area)
        where = f" in the island of {', '.join(sorted(island))}" if island else ""
        return [
            Demand(
                self._reason + where,
                earlier_mw + self._share * (event.load_mw(self.area) - earlier_mw),
                zone,
                pressing,
                {"frequency_hz" if zone is None else "voltage_pu": value},
                island=island,
            )
        ]

    def _note_operated(self) -> None:
        operated = [step for step in self._steps if step.operated]
        self._share = sum(step.percent for step in operated) / 100
        self._reason = f"stage below {operated[-1].below:g} {self._unit} for {operated[-1].delay_s:g} s"

    def retime(self, history: Sequence[tuple[float, float]]) -> None:
        """Time the delays on these recent clocks and values. One that they cover whole may be older."""
        for step in self._steps:
            since_s, step.since_s = step.since_s, None
            for clock_s, value in reversed(history):
                if value >= step.below:
                    break
                if value < step.below:  # and so not NaN
                    step.since_s = clock_s
            else:
                if since_s is not None and step.since_s is not None:
                    step.since_s = min(since_s, step.since_s)

    @property
    def unseen(self) -> bool:
        return self.resumed and self._seen_s == -math.inf

    @property
    def picked_up(self) -> bool:
        return self.busy or self.unseen

    def resume(self) -> None:
        """Keep the credit until the quantity has fully recovered, as if there had been no restart."""
        self.at_rest, self.resumed = False, True

    def forget(self) -> None:
        self.at_rest, self.busy, self.resumed = True, False, False
        self._share, self._reason = 0.0, ""
        for step in self._steps:
            step.since_s, step.operated = None, False
