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
        oldest_s = max((age for age, each in zip(ages_s, hz, strict=True) if not math.isnan(each)), default=0)
        return [each if math.isnan(each) else self._at(clock_s - oldest_s, at) for at, each in enumerate(hz)]

    def _at(self, then_s: float, pilot: int) -> float:
        for clock_s, hz, ages_s in reversed(self._past):
            if clock_s - (ages_s[pilot] if ages_s else 0.0) <= then_s + SLACK_S:
                return hz[pilot]
        return math.nan
