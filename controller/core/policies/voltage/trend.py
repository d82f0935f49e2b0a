"""One zone's voltage over time: where it is, where it is going, and whether a fault has just cleared."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise

from models.decision.features import SLACK_S

MEAN_S = 0.5
_SLOPE_MEANS = 3  # the slope spans the newest mean and the one a second before it
_MEANS = 5  # a collapse falls for two seconds, which is longer than the first swing does
_USUAL_S = 60.0  # the time constant of the usual voltage
_REBOUND_PU, _REBOUND_S = 0.08, 0.15  # a voltage that comes back so far, so fast, saw a fault cleared
_COLLAPSING_PU_S = 0.005


class Trend:
    def __init__(self) -> None:
        self.usual_pu = math.nan
        self.cleared_s = -math.inf  # when a fault last cleared
        self._means_pu: deque[float] = deque(maxlen=_MEANS)
        self._read_pu: deque[float] = deque(maxlen=_MEANS)  # as each mean ended
        self._area_pu_s = self._seen_s = 0.0  # of the mean that is being taken
        self._last_pu, self._last_s = math.nan, -math.inf  # it stands until the next, which may be a while
        self._started_s = self._trough_s = -math.inf
        self._trough_pu = math.inf

    def restart(self, clock_s: float) -> None:
        self._means_pu.clear()
        self._area_pu_s, self._seen_s, self._started_s, self._last_pu = 0.0, 0.0, clock_s, math.nan

    def note(self, voltage_pu: float, read_pu: float, clock_s: float) -> bool:
        """Take a frame's voltage, as witnessed and as read. True if that completes a mean."""
        if not math.isnan(self._last_pu):
            self._area_pu_s += self._last_pu * (clock_s - self._last_s)
            self._seen_s += clock_s - self._last_s
        self._last_pu, self._last_s = voltage_pu, clock_s
        if not math.isnan(voltage_pu):
            if read_pu < self._trough_pu or clock_s - self._trough_s > _REBOUND_S:
                self._trough_pu, self._trough_s = read_pu, clock_s
            elif read_pu - self._trough_pu >= _REBOUND_PU:
                self.cleared_s = clock_s
        if clock_s - self._started_s < MEAN_S - SLACK_S:
            return False
        if self._seen_s:
            self._means_pu.append(self._area_pu_s / self._seen_s)
            self._read_pu.append(read_pu)
        else:
            self._means_pu.clear()
        self._area_pu_s, self._seen_s, self._started_s = 0.0, 0.0, clock_s
        return True

    def learn_usual(self) -> None:
        if math.isnan(self.usual_pu):
            self.usual_pu = self.voltage_pu
        elif self._means_pu:
            self.usual_pu += (self.voltage_pu - self.usual_pu) * MEAN_S / _USUAL_S

    @property
    def voltage_pu(self) -> float:
        return self._means_pu[-1] if self._means_pu else math.nan

    @property
    def slope_pu_s(self) -> float:
        means = list(self._means_pu)[-_SLOPE_MEANS:]
        return (means[-1] - means[0]) / ((len(means) - 1) * MEAN_S) if len(means) > 1 else 0.0

    @property
    def is_collapsing(self) -> bool:
        """Every mean is lower than the last. A swing's are too, but it slows as it nears its trough."""
        if len(self._means_pu) < _MEANS or min(_falls(self._means_pu)) <= _COLLAPSING_PU_S * MEAN_S:
            return False
        first_pu, second_pu, *_, last_pu = _falls(self._read_pu)  # a witness that comes late is no fall
        return not 2 * last_pu < min(first_pu, second_pu)


def _falls(levels_pu: Iterable[float]) -> list[float]:
    return [earlier - later for earlier, later in pairwise(levels_pu)]
