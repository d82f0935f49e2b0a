"""Finding the start of a disturbance from pilot measurements alone. Training and the core share this."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

DROP_HZ = 0.005  # the steady error that a PMU is allowed, so a drop this large is not noise
TRACKING_S = 0.15  # the level that a drop is measured from follows slower changes than this
BEFORE_S = 1.0  # what is kept from before the onset
WATCH_S = 1.0  # how long a disturbance is followed before another can begin,
_OVERTAKING = 2.5  # unless that drops this many times as far: a ripple must not hide a loss
_FORMING_S = 0.12  # how long one drop takes to show in full through a PMU's filter


def quorum(usable: int, configured: int) -> int:
    """How many pilots must agree: most of those that work, and never one alone among several."""
    return max(usable // 2 + 1, min(configured, 2))


@dataclass(frozen=True, slots=True)
class Recording:
    """The pilots around an onset: one row a frame, one column a pilot, NaN where there was no evidence."""

    age_s: Floats  # since the onset, so negative before it
    voltage_pu: Floats
    frequency_hz: Floats


class Detector:
    """A disturbance begins at the last frame before most pilots' frequencies drop together.

    Lost generation pulls the phase back at once, so the drop shows within a frame or two.
    """

    def __init__(self, pilots: int) -> None:
        self._pilots = pilots
        self._frames: deque[tuple[float, Sequence[float], Sequence[float]]] = deque()
        self._level_hz = [math.nan] * pilots
        self._deepest_hz = 0.0
        self.onset_s: float | None = None

    def push(self, time_s: float, voltage_pu: Sequence[float], frequency_hz: Sequence[float]) -> bool:
        """Take the next frame, with NaN for an unusable pilot. True if it begins a disturbance."""
        frames = self._frames
        previous_s = frames[-1][0] if frames else time_s
        frames.append((time_s, voltage_pu, frequency_hz))
        if self.onset_s is not None and previous_s - self.onset_s >= WATCH_S - 1e-6:
            self.onset_s = None
        while frames[0][0] < (previous_s if self.onset_s is None else self.onset_s) - BEFORE_S:
            frames.popleft()

        gain = min((time_s - previous_s) / TRACKING_S, 1.0)
        drops_hz = []
        for pilot, (hz, level) in enumerate(zip(frequency_hz, self._level_hz, strict=True)):
            if not math.isnan(hz):
                level = hz if math.isnan(level) else level
                drops_hz.append(level - hz)
                self._level_hz[pilot] = level + gain * (hz - level)
        needed = quorum(len(drops_hz), self._pilots)
        drop_hz = sorted(drops_hz)[-needed] if len(drops_hz) >= needed else 0.0

        if self.onset_s is None:
            began = drop_hz > DROP_HZ
        else:
            began = time_s - self.onset_s > _FORMING_S and drop_hz > _OVERTAKING * self._deepest_hz
        self._deepest_hz = drop_hz if began else max(self._deepest_hz, drop_hz)
        if began:
            self.onset_s = previous_s
        return began

    def recording(self) -> Recording:
        """The disturbance so far. Only while ``onset_s`` is set."""
        assert self.onset_s is not None
        times, voltages, frequencies = zip(*self._frames, strict=True)
        return Recording(np.array(times) - self.onset_s, np.array(voltages), np.array(frequencies))
