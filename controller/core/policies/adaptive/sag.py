"""How much of a loss must be taken back for every zone to end over the criterion's voltage floor.

A loss lowers voltages by the flows that it draws, often in a zone that the power only passes through.
Shedding in that zone adds to them. Shedding near the loss restores them, about in proportion.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import filterfalse
from statistics import fmean, linear_regression
from typing import NamedTuple

from controller.core.measurement.evidence import Evidence
from controller.core.shedding.event import Event
from models.decision.features import SLACK_S
from models.decision.history import History, Origin
from models.decision.model import Band

_EVERY_S = 0.25
_MEAN_S = 4.0  # swings cancel in this, which must be clear of any step
_MEAN, _KEPT = round(_MEAN_S / _EVERY_S), round(40 / _EVERY_S)
_AHEAD_S = 15.0  # a voltage is trusted to go on as it does for this long
_NEAR_PU = 0.015  # further over the floor, a falling voltage may only be coming down from a swing
_DEEPER_PU = 0.008  # a swing whose troughs sink by so much is growing, and is judged by them
_AIM_PU = 0.005  # over the floor
_MOST = 0.5  # of the fall in one step, since the day's response may be only half the usual one


class Short(NamedTuple):
    lift_hz: float  # how far shedding should lift the frequency
    voltage_pu: float  # where the zone would end without it


class _Mark(NamedTuple):
    hz: float
    zone_pu: Mapping[str, float]


class Sag:
    def __init__(self, band: Band, least_fall_hz: float, ride_through_s: float) -> None:
        self._band, self._least_fall_hz, self._calm_s = band, least_fall_hz, max(_MEAN_S, ride_through_s)
        self._marks: deque[_Mark] = deque(maxlen=_KEPT)
        self._clock_s = self._asked_s = self._deadline_s = -math.inf
        self._is_due = False

    def note(self, evidence: Evidence, history: History) -> None:
        """It judges only from a step to the deadline, since an ordinary day's wander is no loss."""
        self._is_due = False
        if not evidence.unbroken:
            self._marks.clear()
        if evidence.clock_s - self._clock_s < _EVERY_S - SLACK_S or math.isnan(evidence.agreed_hz):
            return
        self._clock_s = evidence.clock_s
        self._marks.append(_Mark(evidence.agreed_hz, evidence.zone_pu))
        if (step := history.step) and step.origin not in (Origin.TRIP, Origin.BREAK):
            self._deadline_s = step.began_s + self._band.settle_s
        is_calm = min(history.age_s, self._clock_s - self._asked_s) >= self._calm_s
        self._is_due = is_calm and self._clock_s < self._deadline_s and len(self._marks) >= 3 * _MEAN

    def short(self, event: Event) -> Short | None:
        """Of the zones that read low, and so have been put to the witness."""
        if not (self._is_due and event.doubts_pu):
            return None
        marks = list(self._marks)
        fall_hz = fmean(mark.hz for mark in marks[:_MEAN]) - fmean(mark.hz for mark in marks[-_MEAN:])
        if fall_hz <= (0 if event.shed else self._least_fall_hz):
            return None
        share, ends_pu = max(
            self._share([mark.zone_pu[zone] for mark in marks], doubt_pu, has_shed=bool(event.shed))
            for zone, doubt_pu in event.doubts_pu.items()
        )
        if not share:
            return None
        self._asked_s = self._clock_s
        return Short(min(share, _MOST) * fall_hz, ends_pu)

    def _share(self, read_pu: Sequence[float], doubt_pu: float, *, has_shed: bool) -> tuple[float, float]:
        """And where the voltage is heading. The first trip waits for more than a forecast or a swing."""
        spans = read_pu[:_MEAN], read_pu[-2 * _MEAN : -_MEAN], read_pu[-_MEAN:]
        before_pu, earlier_pu, lately_pu = (list(filterfalse(math.isnan, span)) for span in spans)
        floor_pu = self._band.floor_pu
        if min(map(len, (before_pu, earlier_pu, lately_pu))) < _MEAN - 1:
            return 0.0, 0.0
        was_pu, trough_pu = sorted(earlier_pu)[1], sorted(lately_pu)[1]  # the very lowest may be a glitch
        if has_shed and was_pu - trough_pu > _DEEPER_PU:
            now_pu, slope_pu_s = trough_pu + doubt_pu, (trough_pu - was_pu) / _MEAN_S
        else:
            slope_pu_s = linear_regression(range(len(lately_pu)), lately_pu).slope / _EVERY_S
            now_pu = fmean(lately_pu) + doubt_pu
        ends_pu = now_pu + slope_pu_s * min(self._deadline_s - self._clock_s, _AHEAD_S)
        is_short = ends_pu < floor_pu and now_pu < floor_pu + _NEAR_PU * has_shed
        if not (is_short and fmean(before_pu) > floor_pu + _AIM_PU):
            return 0.0, 0.0
        return (floor_pu + _AIM_PU - ends_pu) / (fmean(before_pu) - ends_pu), ends_pu
