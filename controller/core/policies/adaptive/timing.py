"""Which of the estimator's filters reads a frame, and how long a need must last before it is believed."""

from __future__ import annotations

import math
from collections.abc import Sequence

from controller.core.shedding.event import LAG_S
from models.decision.estimator import Filter
from models.decision.history import RUNNING_MS, History, Origin

RETURN_S = 0.05  # how long an infeed that is back takes to show
# A short look takes a swing for a new loss. One may be under way after a fault, or long after any step.
SWINGING_MS, _MAY_SWING = 800, (Origin.FAULT, None)


class Timing:
    def __init__(self, filters: Sequence[Filter], ride_through_s: float, paired: bool = False) -> None:
        self._filters, self._ride_through_s = filters, ride_through_s
        self._running = next((each for each in filters if each.after is None), None)
        self._swing_s = 0.0
        self._is_ringing = False
        self._picked_up_s: float | None = None
        self._asked_s = -math.inf
        self._may_swing = False
        self._paired = paired

    @property
    def busy(self) -> bool:
        return self._is_ringing or self._picked_up_s is not None

    def due(self, history: History, clock_s: float, *, can_look: bool) -> Filter | None:
        """The running filter, or soon after a step, a look whose time has just come."""
        self._is_ringing, step = history.is_ringing, history.step
        self._swing_s = step.swing_s if step else 0.0
        if not (step and self._is_ringing):
            self._may_swing &= clock_s - self._asked_s < RUNNING_MS / 1000
            return self._running
        self._picked_up_s = step.began_s + RETURN_S
        # A member of a pair may be late without knowing it, and would ask again for what is already off.
        too_soon_ms = max(SWINGING_MS * self._may_swing, 1000 * LAG_S * self._paired)
        if not can_look or (step.origin is Origin.TRIP and 1000 * history.age_s < too_soon_ms):
            return None
        looks = (each for each in self._filters if each.after is step.origin)
        return next((look for look in looks if history.has_just_reached(look.at_ms)), None)

    def drop_out(self) -> None:
        self._picked_up_s = None

    def may_ask(self, chosen: Filter, clock_s: float) -> bool:
        """Whether a need has outlasted an interrupted infeed, and the last demand has had its time."""
        if self._picked_up_s is None:
            self._picked_up_s = clock_s
        lasted_s = clock_s - self._picked_up_s
        if chosen.after:
            return chosen.after is Origin.TRIP or lasted_s >= self._ride_through_s
        has_lasted = lasted_s >= max(self._ride_through_s, self._swing_s)
        return has_lasted and clock_s - self._asked_s >= RUNNING_MS / 1000

    def note_asked(self, chosen: Filter, clock_s: float) -> None:
        self._asked_s, self._may_swing = clock_s, chosen.after in _MAY_SWING
