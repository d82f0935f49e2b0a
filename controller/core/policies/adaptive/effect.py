"""Whether shedding lowers the need, as it must."""

from __future__ import annotations

import math

from controller.core.messages.outbox import Outbox

# Twice the need and so many reserves may go with no effect seen. A run-back hides it for as long as it lasts.
AFTER_A_STEP, WITHOUT_A_STEP = 2.0, 3.0
_STEP_S = 60.0
_WHY = "shedding does not lower the estimated need, so the model has stopped; only the stages remain"


class Effect:
    def __init__(self, reserve_mw: float, outbox: Outbox) -> None:
        self._reserve_mw, self._outbox = reserve_mw, outbox
        self._largest_mw = 0.0  # the need, since it last surely fell by half
        self._shed_mw = 0.0  # at that time
        self._step_s = -math.inf
        self.is_seen = True

    def note_step(self, began_s: float) -> None:
        """A new one may be a new loss, so the count starts again."""
        if began_s != self._step_s:
            self._step_s, self._largest_mw = began_s, 0.0

    def note_need(self, need_mw: float, error_mw: float, shed_mw: float, clock_s: float) -> None:
        if need_mw + error_mw <= self._largest_mw / 2 or self._largest_mw <= 0:
            self._largest_mw, self._shed_mw = need_mw, shed_mw
        self._largest_mw = max(self._largest_mw, need_mw)
        reserves = AFTER_A_STEP if clock_s - self._step_s < _STEP_S else WITHOUT_A_STEP
        most_mw = 2 * max(self._largest_mw, 0) + reserves * self._reserve_mw
        self._note(is_seen=shed_mw - self._shed_mw + need_mw < most_mw)

    def forget(self) -> None:
        self._largest_mw = 0.0
        self._note(is_seen=True)

    def _note(self, *, is_seen: bool) -> None:
        if is_seen != self.is_seen:
            self.is_seen = is_seen
            self._outbox.alarm("recovery", "", None if is_seen else _WHY)
