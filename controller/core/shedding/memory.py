"""What a core must know of the one before it, after a restart or a reload."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

CREDIT_S = 120.0  # unseen for longer, an event is taken to be over, and what it shed earns no credit

_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Memory:
    """Feeders go by name. Those that the scheme no longer has are ignored. The fields are stored keys."""

    armed: bool
    events: int = 0
    begun: bool = False  # an event was under way
    stirring: bool = False  # the scheme had picked up, so a trip may have followed unrecorded
    zone_load_mw: dict[str, float] = field(default_factory=dict)  # before the event
    stirred: list[str | None] = field(default_factory=list)  # the zones whose stages have not reset
    earlier_mw: list[tuple[str | None, float]] = field(default_factory=list)
    shed: list[str] = field(default_factory=list)  # in this event, and confirmed
    closed_mw: dict[str, float] = field(default_factory=dict)
    latched_mw: dict[str, float] = field(default_factory=dict)
    unconfirmed: list[str] = field(default_factory=list)
    held_open: list[str] = field(default_factory=list)
    blocked: list[str] = field(default_factory=list)
    turns: dict[str, int] = field(default_factory=dict)
    foreign_mw: dict[str, float] = field(default_factory=dict)  # opened in this event by someone else

    def renamed(self, new_names: Mapping[str, str]) -> Memory:
        def listed(names: list[str]) -> list[str]:
            return [new_names.get(name, name) for name in names]

        def keyed(values: dict[str, _T]) -> dict[str, _T]:
            return {new_names.get(name, name): value for name, value in values.items()}

        return replace(
            self,
            shed=listed(self.shed),
            closed_mw=keyed(self.closed_mw),
            latched_mw=keyed(self.latched_mw),
            unconfirmed=listed(self.unconfirmed),
            held_open=listed(self.held_open),
            blocked=listed(self.blocked),
            turns=keyed(self.turns),
            foreign_mw=keyed(self.foreign_mw),
        )


@dataclass(slots=True)
class Restart:
    """The account that is still to be settled with the breakers."""

    unheard: set[str] = field(default_factory=set)  # nothing is shed until these have a status,
    hold_until_s: float = -math.inf  # or until then
    credit_until_s: float = -math.inf  # the grid must be seen by then, for the old event to go on
    closed_mw: dict[str, float] = field(default_factory=dict)  # closed when last seen, and not heard since
    was_armed: bool = False
    was_picked_up: bool = False
    crediting: bool = False  # whatever is found open counts towards the present event
