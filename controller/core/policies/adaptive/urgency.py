"""How long the criterion lets a doubtful need wait."""

from __future__ import annotations

import math

from models.decision.model import Band

# As shares of the time to settle:
OVERDUE = 0.35  # by now, a frequency that is still under the floor is no swing
LAST_CALL = 0.65  # and by now all doubt is shed, since shedding takes time to lift it
_RECOVERED = 0.5  # so long in the upper half of the band, and the trouble is over
_SWING_S = 2.5  # a mean over this long does not follow a swing under the floor
_DEEP = 0.4, 0.85  # of the way to a limit: doubt starts to be shed, and is all shed
BRINK = 0.25  # of the band: so near the lowest frequency allowed, the fall must be stopped


class Urgency:
    """The time to settle counts from when the frequency fell into the lower half of the band."""

    def __init__(self, band: Band, nominal_hz: float, first_stage_hz: float) -> None:
        self._band, self._nominal_hz = band, nominal_hz
        self._limit_hz = max(band.nadir_hz or 0.0, first_stage_hz)  # a stage would shed a whole block
        self._brink_hz = (band.nadir_hz or 0.0) + BRINK * (nominal_hz - band.floor_hz)
        self._fell_s = self._low_s = -math.inf
        self._clock_s, self._hz, self._mean_hz = 0.0, nominal_hz, nominal_hz
        self._waited = 0.0

    def note(self, clock_s: float, hz: float, *, has_shed: bool) -> None:
        """Until something is shed, time presses only on a frequency under the floor."""
        if math.isnan(hz):
            return
        band, is_troubled = self._band, clock_s - self._low_s <= _RECOVERED * self._band.settle_s
        if hz < (band.floor_hz + self._nominal_hz) / 2:
            self._fell_s, self._low_s = self._fell_s if is_troubled else clock_s, clock_s
        self._mean_hz += (hz - self._mean_hz) * min((clock_s - self._clock_s) / _SWING_S, 1.0)
        self._clock_s, self._hz = clock_s, hz
        presses = is_troubled and (has_shed or self._is_under)
        self._waited = (clock_s - self._fell_s) / band.settle_s if presses else 0.0

    @property
    def is_overdue(self) -> bool:
        return self._waited >= OVERDUE

    @property
    def is_last_call(self) -> bool:
        return self._waited >= LAST_CALL and self._is_under

    @property
    def is_on_the_brink(self) -> bool:
        return self._hz < self._brink_hz

    @property
    def lateness(self) -> float:
        """From 0, to shed only what is certain, to 1, to shed whatever may be needed."""
        return min(max((self._waited - OVERDUE) / (LAST_CALL - OVERDUE), 0.0), 1.0)

    @property
    def depth(self) -> float:
        """The same, as the frequency comes down to the lowest allowed, or to the first stage."""
        depth = (self._nominal_hz - self._hz) / (self._nominal_hz - self._limit_hz)
        return min(max((depth - _DEEP[0]) / (_DEEP[1] - _DEEP[0]), 0.0), 1.0)

    @property
    def _is_under(self) -> bool:
        return max(self._hz, self._mean_hz) < self._band.floor_hz
