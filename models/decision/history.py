"""The pilots' recent past, as the estimator reads it. Training and the core share this.

Switching turns every phase angle at once, which a PMU reports as a spike of frequency. That is a step. Its
frames say nothing of the machines' speed, so a straight line takes their place.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

import numpy as np

from models.decision.disturbance import Floats

EDGES_MS = (
    *(0, 50, 100, 150, 200, 250, 300, 400, 500, 650, 800, 1000),
    *(1300, 1600, 2000, 2500, 3000, 4000, 6000, 9000, 14000, 20000),
)
WINDOWS = len(EDGES_MS) - 1
_VOLTAGES = EDGES_MS.index(4000)  # these windows are read as changes from the next
_SPANS = [f"{start}_{end}" for start, end in pairwise(EDGES_MS)]
FEATURES = (*(f"df_{span}" for span in _SPANS), *(f"dv_{span}" for span in _SPANS[:_VOLTAGES]))
# From a pilot's means, which come oldest first, to its features.
_HZ, _PU = np.eye(2 * WINDOWS).reshape(2, WINDOWS, -1)[:, ::-1]
_OF_MEANS = np.concatenate([_HZ, _PU[:_VOLTAGES] - _PU[_VOLTAGES]]).T.copy()

RUNNING_MS = 2000  # a filter for any moment must smooth swings out, which takes this long after a step
SPIKE_HZ = 0.015  # off the line through the two frames before
_NOISES = 6.0  # or so many times the pilot's usual distance from it, so that noise cannot blind the model
_NOISE_S = 1.0
_FAULT_S = 0.055  # the spike of one switching is shorter than this
_ONE_STEP_S = 0.3  # spikes this close together are one step
_SWING_S = 0.5
_DEAD_TIME_S = 15.0  # a line that opens may be closed again automatically within this
_LONGEST_GAP_S = 1.0  # a pilot that was away for longer starts afresh, and is read again after as long
_LATEST_FRAMES = 2.5  # a pilot is read while its last good frame is this recent
_AGO_S = np.array(EDGES_MS[::-1]) / 1000 - 1e-4  # timestamps are rounded


class Origin(StrEnum):
    """What a step looks like. Each leaves the grid ringing in its own way."""

    SWITCHING = "switching"  # such as a lost unit
    REPEAT = "repeat"  # soon after another step, as when a line recloses
    FAULT = "fault"
    TRIP = "trip"  # our own feeders
    BREAK = "break"  # in the frames. No look is fitted to it


@dataclass(frozen=True, slots=True)
class Step:
    origin: Origin
    began_s: float
    ended_s: float

    @property
    def swing_s(self) -> float:
        """A need that passes within this is the pilots' area swinging."""
        return _SWING_S if self.origin in (Origin.FAULT, Origin.BREAK) else 0.0


@dataclass(slots=True)
class _Pilot:
    time_s: float = -math.inf  # of its last frame
    hz: float = math.nan
    hz_s: float = math.nan
    noise_hz: float = 0.0
    good_s: float = -math.inf  # of its last frame that was no spike
    since_s: float = math.inf
    kept_hz: float = 0.0
    kept_pu: float = 1.0

    def spikes(self, time_s: float, period_s: float, hz: float) -> bool | None:
        """None until two frames have come before."""
        gap_s, rise_hz = time_s - self.time_s, hz - self.hz
        off_hz = abs(rise_hz - self.hz_s * gap_s)
        self.time_s, self.hz = time_s, hz
        self.hz_s = rise_hz / gap_s if gap_s < _LONGEST_GAP_S else math.nan
        if math.isnan(off_hz + self.hz_s):
            return None
        if gap_s > period_s:
            off_hz *= period_s / gap_s
        if spikes := off_hz > SPIKE_HZ and off_hz > _NOISES * self.noise_hz:
            off_hz = max(SPIKE_HZ, _NOISES * self.noise_hz)
        self.noise_hz += (off_hz - self.noise_hz) * period_s / (_NOISE_S + period_s)
        return spikes


class History:
    def __init__(self, pilots: int, nominal_hz: float) -> None:
        self._pilots, self.nominal_hz = [_Pilot() for _ in range(pilots)], nominal_hz
        self._times, self._values = np.empty(2048), np.empty((2 * pilots, 2048))  # Hz and pu of each in turn
        self._count = 0
        self._time_s = self._period_s = 0.0
        self.age_s = self._last_age_s = math.inf  # since the last step ended
        self.step: Step | None = None

    def push(
        self,
        time_s: float,
        period_s: float,
        hertz: Sequence[float],
        volts: Sequence[float],
        tripping: bool,
        lagging: bool = False,
    ) -> None:
        """Take the next frame, with NaN for an unusable pilot. ``tripping`` while our breakers open.

        While ``lagging``, the frames may be behind the breakers, so a step is taken for their opening.
        """
        if self._count == len(self._times):
            self._make_room()
        last_s, self._time_s, self._period_s = self._time_s, time_s, period_s
        spiking, column = 0, list[float]()
        for at, (pilot, hz, pu) in enumerate(zip(self._pilots, hertz, volts, strict=True)):
            spikes = None if math.isnan(hz + pu) else pilot.spikes(time_s, period_s, hz)
            if spikes is False:
                pilot.kept_hz, pilot.kept_pu = hz - self.nominal_hz, pu
                if pilot.good_s != last_s:
                    self._bridge(at, pilot)
                pilot.good_s = time_s
            spiking += spikes is True
            column += pilot.kept_hz, pilot.kept_pu
        self._times[self._count], self._values[:, self._count] = time_s, column
        self._count += 1
        if tripping:
            self._note_step(time_s, ours=True)
        elif spiking >= min(len(self._pilots), 2):
            self._note_step(time_s - 2 * period_s, ours=lagging)  # a spike bends the line for two more frames
        if self.step:
            self._last_age_s, self.age_s = self.age_s, time_s - self.step.ended_s

    def note_break(self) -> None:
        """Frames are missing, or the clock has stepped. The past is unknown, and may have left a swing."""
        if self._count:
            self._pilots, self._count = [_Pilot() for _ in self._pilots], 0
            self.step = Step(Origin.BREAK, self._time_s, self._time_s)

    @property
    def is_ringing(self) -> bool:
        """Whether the last step is too recent for the running filter."""
        return self.step is not None and self.age_s < RUNNING_MS / 1000 + self.step.swing_s

    def has_just_reached(self, age_ms: int) -> bool:
        """Whether this is the first frame so long after the last step."""
        return 1000 * self._last_age_s < age_ms <= 1000 * self.age_s

    def usable(self) -> list[int]:
        now_s, latest_s = self._time_s, _LATEST_FRAMES * self._period_s
        return [
            at
            for at, pilot in enumerate(self._pilots)
            if now_s - pilot.good_s < latest_s and now_s - pilot.since_s >= _LONGEST_GAP_S
        ]

    def features(self) -> Floats:
        """A row of `FEATURES` for each pilot: mean Hz from nominal, and mean change of pu, so many ms ago.

        Before its first frame, a pilot is taken to have been at rest.
        """
        edges = self._times[: self._count].searchsorted(self._time_s - _AGO_S)
        sums = np.add.reduceat(self._values[:, : self._count], edges[:-1], axis=1)
        sums /= np.maximum(edges[1:] - edges[:-1], 1.0)
        features: Floats = sums.reshape(-1, 2 * WINDOWS) @ _OF_MEANS
        return features

    def _bridge(self, at: int, pilot: _Pilot) -> None:
        times, values = self._times[: self._count], self._values[2 * at : 2 * at + 2, : self._count]
        now = np.array([[pilot.kept_hz], [pilot.kept_pu]])
        if self._time_s - pilot.good_s > _LONGEST_GAP_S:
            values[:], pilot.since_s = now, self._time_s
            return
        good = int(times.searchsorted(pilot.good_s))
        then = values[:, good, None]
        values[:, good:] = then + (now - then) * (times[good:] - pilot.good_s) / (self._time_s - pilot.good_s)

    def _note_step(self, time_s: float, *, ours: bool) -> None:
        last = self.step
        if last and time_s - last.ended_s < _ONE_STEP_S:
            origin, began_s = last.origin, last.began_s
            if origin not in (Origin.TRIP, Origin.BREAK) and time_s - began_s > _FAULT_S + 2 * self._period_s:
                origin = Origin.FAULT
            time_s = max(time_s, last.ended_s)
        else:
            again = last and time_s - last.ended_s < _DEAD_TIME_S
            origin, began_s = Origin.REPEAT if again else Origin.SWITCHING, time_s
        self.step = Step(Origin.TRIP if ours else origin, began_s, time_s)

    def _make_room(self) -> None:
        first = max(int(self._times.searchsorted(self._time_s - _AGO_S[0])) - 1, 0)
        self._count -= first
        spare = (0, max(self._count // 2, 1))
        self._times = np.pad(self._times[first:], spare)
        self._values = np.pad(self._values[:, first:], ((0, 0), spare))
