"""How the stages and the model ask for load to be shed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from controller.core.measurement.evidence import Evidence
from controller.core.shedding.event import Area, Event


@dataclass(frozen=True, slots=True)
class Guide:
    """What one MW shed at each feeder does for a pilot or a line. A feeder that is left out does nothing."""

    title: str
    gains: Mapping[str, float]
    usual: Mapping[str, float] = field(default_factory=dict)  # over all studied conditions, to order a pair


@dataclass(frozen=True, slots=True)
class Relief:
    """Amperes to take off a line. Whatever has gone since they were measured counts, whoever asked for it."""

    need_a: float
    guide: Guide
    off_before: frozenset[str]

    def given_a(self, event: Event) -> float:
        gains, before = self.guide.gains, self.off_before
        return sum(gains.get(name, 0.0) * mw for name, (_, mw) in event.shed.items() if name not in before)


@dataclass(frozen=True, slots=True)
class Demand:
    """The MW that should be off in this event, all told. What is already off counts, whoever asked for it."""

    reason: str
    total_mw: float
    zone: str | None = None
    pressing: bool = True  # if not, the need has eased: a failed trip is replaced, but nothing new goes
    inputs: Mapping[str, float] = field(default_factory=dict)
    distance: float | None = None
    relief: Relief | None = None  # in place of the MW, which then follow from the choice
    most_mw: float = math.inf  # rounding up to whole feeders may not take the total past this
    is_measured: bool = False  # its need was read from the grid in this frame, after all earlier trips
    is_part: bool = False  # of a need, which may not lift the frequency; so doubt alone replaces none of it
    lag_rad: Mapping[str, float] | None = None  # by zone, which tells where the loss lies
    island: frozenset[str] | None = None  # in place of the zone: the zones of one island of a split grid

    @property
    def area(self) -> Area:
        return self.zone or self.island


class Policy(Protocol):
    """One way of deciding. The core asks each at every frame, and meets the demands that stand."""

    @property
    def busy(self) -> bool:
        """Something is being timed or watched, so the event is not over."""

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]: ...

    def forget(self) -> None:
        """The event is over."""
