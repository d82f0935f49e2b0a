"""Every pilot's frequency at one instant, though some sources trail the rest."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from models.decision.features import SLACK_S

_KEPT_S = 1.5  # longer than a held reading may be old


class CommonInstant:
    """In a fall, an older reading is a higher one, and would seem to have left the others."""

    def __init__(self) -> None:
        self._past: deque[tuple[float, Sequence[float], Sequence[float]]] = deque()

    def align(self, clock_s: float, hz: Sequence[float], ages_s: Sequence[float]) -> Sequence[float]:
        """The frequencies as they were when the oldest of them was measured. NaN stays NaN."""
        self._past.append((clock_s, hz, ages_s))
        while clock_s - self._past[0][0] > _KEPT_S:
            self._past.popleft()
        if not ages_s:
            return hz
        usable = [pilot for pilot, each in enumerate(hz) if not math.isnan(each)]
        then_s = clock_s - max((ages_s[pilot] for pilot in usable), default=0.0)
        return [self._at(then_s, pilot) if pilot in usable else math.nan for pilot in range(len(hz))]

    def _at(self, then_s: float, pilot: int) -> float:
        for clock_s, hz, ages_s in reversed(self._past):
            if clock_s - (ages_s[pilot] if ages_s else 0.0) <= then_s + SLACK_S:
                return hz[pilot]
        return math.nan
