"""How a source really sends, whatever it announces: how often, and after what wait. No I/O and no clock."""

from __future__ import annotations

import math
from collections import deque

from pmu_io import DataFrame

LONGEST_WAIT_S = 0.6  # a concentrator's half a second, and the link's jitter
_STALL_S = 0.05  # lateness that rises by less from frame to frame is a queue that grows
_TRIAL_S = 0.1  # frames that keep their pace for this long are not a queue that drains
_STEADY_S = 0.03

_STEPS = 16
_ODD_STEPS = 2  # so many of those may be outages or steps of a clock
_LONG_STEP = 1.1  # periods
_LONGEST_STEP_S = 10.0


class Cadence:
    """The usual time between a source's frames. Gaps that keep coming are its rate, and so count as time."""

    def __init__(self, announced_hz: float) -> None:
        self.announced_hz = self.rate_hz = announced_hz
        self._steps = deque[float](maxlen=_STEPS)  # in announced periods
        self._regular = _STEPS  # steps since the last long one
        self._time_s = self._due_s = math.nan

    @property
    def trouble(self) -> str | None:
        if self.rate_hz == self.announced_hz:
            return None
        return f"it sends fewer frames than the {self.announced_hz:g} a second that it announces"

    def note(self, time_s: float, due_s: float) -> float:
        """Take a frame's timestamp and when it was due here. Returns the rate."""
        step_s, passed_s = time_s - self._time_s, due_s - self._due_s
        self._time_s, self._due_s = time_s, due_s
        if 0 < step_s <= min(2 * passed_s, _LONGEST_STEP_S):
            self._steps.append(step := step_s * self.announced_hz)
            self._regular = 0 if step > _LONG_STEP else self._regular + 1
            if self._regular < _STEPS and (usual := sorted(self._steps)[:-_ODD_STEPS]):
                # The core counts a gap of two periods in full, so the longest that recurs must fit in two.
                periods = max(sum(usual) / len(usual), usual[-1] / 2)
                self.rate_hz = self.announced_hz / (round(periods, 1) if periods > _LONG_STEP else 1)
        return self.rate_hz


class Wait:
    """Tells a concentrator that has begun to wait for a lost PMU from a backlog.

    Both begin with a stall. After it a backlog drains, while a wait's frames keep their pace and stay
    equally late. Those are then on time again, and the ones that were held back to see that are not lost.
    """

    def __init__(self, late_s: float) -> None:
        self.wait_s = 0.0
        self._limit_s = late_s
        self._transit_s = -math.inf  # arrival less timestamp, with the wait
        self._last_late_s = 0.0
        self._stalled = False
        self._held = deque[tuple[DataFrame, float]]()

    def admit(self, frame: DataFrame, arrived_s: float) -> list[tuple[DataFrame, float, float]]:
        """The frames that can be judged now, each with when it arrived and when it was due."""
        on_time = frame.late_s <= self._limit_s
        if on_time and arrived_s - frame.time_s < self._transit_s - self.wait_s / 2:
            self.wait_s, self._transit_s = 0.0, -math.inf
        self._stalled = not on_time and (self._stalled or frame.late_s - self._last_late_s > _STALL_S)
        self._last_late_s = frame.late_s
        timed = self._timed(frame, arrived_s)
        on_trial = self._stalled and frame.late_s <= LONGEST_WAIT_S and arrived_s - timed[2] > self._limit_s
        if not (on_trial or self._held):
            return [timed]

        if on_trial and self._keeps_pace(frame, arrived_s):
            self.wait_s, self._transit_s, on_trial = frame.late_s, arrived_s - frame.time_s, False
        self._held.append((frame, arrived_s))
        judged = []
        while self._held and not (on_trial and arrived_s - self._held[0][1] <= 2 * _TRIAL_S):
            judged.append(self._timed(*self._held.popleft()))
        return judged

    def _keeps_pace(self, frame: DataFrame, arrived_s: float) -> bool:
        return any(
            arrived_s - then_s >= _TRIAL_S
            and abs(arrived_s - then_s - (frame.time_s - earlier.time_s)) <= _STEADY_S
            for earlier, then_s in self._held
        )

    def _timed(self, frame: DataFrame, arrived_s: float) -> tuple[DataFrame, float, float]:
        beyond_wait_s = max(0.0, arrived_s - frame.time_s - self._transit_s)
        return frame, arrived_s, arrived_s - min(frame.late_s, beyond_wait_s)
