"""How the stages and the model ask for load to be shed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from controller.core.event import Event
from controller.core.evidence import Evidence


@dataclass(frozen=True, slots=True)
class Demand:
    """The MW that should be off in this event, all told. What is already off counts, whoever asked for it."""

    reason: str
    total_mw: float
    zone: str | None = None
    pressing: bool = True  # if not, the need has eased: a failed trip is replaced, but nothing new goes
    inputs: Mapping[str, float] = field(default_factory=dict)
    distance: float | None = None


class Policy(Protocol):
    """One way of deciding. The core asks each at every frame, and meets the demands that stand."""

    @property
    def busy(self) -> bool:
        """Something is being timed or watched, so the event is not over."""

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]: ...

    def forget(self) -> None:
        """The event is over."""
