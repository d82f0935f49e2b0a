"""How long the criterion lets a doubtful need wait."""

from __future__ import annotations

import math

from models.decision.model import Band

# As shares of the time to settle:
OVERDUE = 0.35  # by now, a frequency that is still under the floor is no swing
LAST_CALL = 0.65  # and by now all doubt is shed, since shedding takes time to lift it
_RECOVERED = 0.35  # so long in the upper half of the band, and the next fall is a new one
_SWING_S = 2.5  # a mean over this long does not follow a swing under the floor
DEEP = 0.5  # of the way to the lowest frequency allowed: all doubt is shed by then too


class Urgency:
    """The time to settle counts from when the frequency fell into the lower half of the band."""

    def __init__(self, band: Band, nominal_hz: float) -> None:
        self._band, self._nominal_hz = band, nominal_hz
        self._fell_s = self._low_s = -math.inf
        self._clock_s, self._mean_hz = 0.0, nominal_hz
        self._waited = self._depth = 0.0

    def note(self, clock_s: float, hz: float) -> None:
        band, nominal_hz = self._band, self._nominal_hz
        if hz < (band.floor_hz + nominal_hz) / 2:
            if clock_s - self._low_s > _RECOVERED * band.settle_s:
                self._fell_s = clock_s
            self._low_s = clock_s
        if not math.isnan(hz):
            self._mean_hz += (hz - self._mean_hz) * min((clock_s - self._clock_s) / _SWING_S, 1.0)
            self._clock_s = clock_s
        is_under = max(hz, self._mean_hz) < band.floor_hz
        self._waited = (clock_s - self._fell_s) / band.settle_s if is_under else 0.0
        self._depth = (
            (nominal_hz - hz) / (nominal_hz - band.nadir_hz) if band.nadir_hz and hz < nominal_hz else 0.0
        )

    @property
    def is_overdue(self) -> bool:
        return self._waited >= OVERDUE

    @property
    def is_last_call(self) -> bool:
        return self._waited >= LAST_CALL

    def share(self, *, is_falling: bool, is_settling: bool) -> float:
        """From 0, to shed only what is certain, to 1, to shed whatever may be needed."""
        late = (self._waited - OVERDUE) / (LAST_CALL - OVERDUE) if is_settling else 0.0
        return min(max(late, self._depth / DEEP if is_falling else 0.0, 0.0), 1.0)
