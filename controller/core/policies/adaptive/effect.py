"""Whether shedding lowers the need, as it must."""

from __future__ import annotations

from controller.core.messages.outbox import Outbox

MOST_IMBALANCES = 2.0
_WHY = "shedding does not lower the estimated need, so the model has stopped; only the stages remain"


class Effect:
    """A loss that goes on growing hides the effect for a while, so it is given twice its size."""

    def __init__(self, reserve_mw: float, outbox: Outbox) -> None:
        self._reserve_mw, self._outbox = reserve_mw, outbox
        self._largest_mw = 0.0  # the need, since it last surely fell by half
        self._shed_mw = 0.0  # at that time
        self._is_seen = True

    def is_seen(self, need_mw: float, error_mw: float, shed_mw: float) -> bool:
        if need_mw + error_mw <= self._largest_mw / 2 or self._largest_mw <= 0:
            self._largest_mw, self._shed_mw = need_mw, shed_mw
        self._largest_mw = max(self._largest_mw, need_mw)
        most_mw = MOST_IMBALANCES * (max(self._largest_mw, 0) + self._reserve_mw)
        self._note(is_seen=shed_mw - self._shed_mw + need_mw < most_mw)
        return self._is_seen

    def forget(self) -> None:
        self._largest_mw = 0.0
        self._note(is_seen=True)

    def _note(self, *, is_seen: bool) -> None:
        if is_seen != self._is_seen:
            self._is_seen = is_seen
            self._outbox.alarm("recovery", "", None if is_seen else _WHY)
