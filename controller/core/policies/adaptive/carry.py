"""What the last estimate still says, once load has gone."""

from __future__ import annotations

import math

from models.decision.estimator import Said

_KEPT_S = 1.5  # longer than any wait between two looks
_EFFECT = 0.1  # the usual error in what a shed MW does


class Carry:
    """A trip sets the machines swinging, and a short look takes the swing back for more need.

    Only the last reading is carried, and as it was read, so a need that shows twice is believed in full.
    """

    def __init__(self) -> None:
        self._need_mw = self._error_mw = self._shed_mw = 0.0
        self._clock_s = -math.inf

    def tempered(self, said: Said, error_mw: float, shed_mw: float, clock_s: float) -> Said:
        """Towards the last estimate less what has gone since, by their errors. That never raises a need."""
        gone_mw, is_recent = shed_mw - self._shed_mw, clock_s - self._clock_s < _KEPT_S
        beyond_mw = said.need_mw - (self._need_mw - gone_mw)
        variance = error_mw**2 + self._error_mw**2 + (_EFFECT * gone_mw) ** 2
        self._need_mw, self._error_mw, self._shed_mw, self._clock_s = said.need_mw, error_mw, shed_mw, clock_s
        if not (is_recent and beyond_mw > 0 and variance):
            return said
        less_mw = beyond_mw * error_mw**2 / variance
        return said._replace(need_mw=said.need_mw - less_mw, room_mw=said.room_mw - less_mw)
