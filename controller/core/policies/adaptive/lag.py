"""Which zones have fallen behind in angle. They draw more than they did, so the loss lies near them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from controller.core.measurement.evidence import Evidence
from models.decision.feeders import lags_rad

_EVERY_S, _KEPT = 2.0, 20  # longer than a loss takes to settle, and too short for a day's flows to change


class Lag:
    def __init__(self, zones: Sequence[str]) -> None:
        self._zones = zones  # of each pilot
        self._past_rad: deque[Sequence[float]] = deque(maxlen=_KEPT)
        self._noted_s = -math.inf

    def note(self, evidence: Evidence) -> None:
        if evidence.angles_rad and evidence.clock_s - self._noted_s >= _EVERY_S:
            self._past_rad.append(evidence.angles_rad)
            self._noted_s = evidence.clock_s

    def by_zone(self, evidence: Evidence) -> dict[str, float]:
        """Since the oldest frame that lacks fewest angles. Empty without angles."""
        if not (evidence.angles_rad and self._past_rad):
            return {}
        then_rad = min(self._past_rad, key=lambda angles: sum(map(math.isnan, angles)))
        return lags_rad(self._zones, then_rad, evidence.angles_rad)
