"""How many more MW must go: a linear filter of each pilot's recent past. Training and the core share this.

The need is inertia times slope, plus what the governors have been given to do, plus the voltage's effect on
load. That is linear whatever started it, so the filter needs no onset and no still grid.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from models.decision.adaptive import Linear, Part
from models.decision.disturbance import Floats, quorum
from models.decision.history import EDGES_MS, FEATURES, RUNNING_MS, WINDOWS, Origin

# Until the running filter can, the looks act. Each is fitted to one age, so it knows where the step lies.
LOOKS_MS = (210, 380, 600, 850, 1150, 1600)
_LEVEL = (np.arange(len(FEATURES)) < EDGES_MS.index(200)) / EDGES_MS.index(200)
_SWELL = np.roll(_LEVEL, WINDOWS)
# Governors reach their limits, so what lies deeper than this many bands is read by weights of its own.
_DEEP = 2.0
_DEEP_MS = (0, 200, 500, 1000, 2000, 4000, 9000, 20000)
_DEEP_MEANS = np.array(
    [[start <= edge < end for start, end in pairwise(_DEEP_MS)] for edge in EDGES_MS[:-1]]
) * np.outer(np.diff(EDGES_MS), 1 / np.diff(_DEEP_MS))
INPUTS = (*FEATURES, *(f"deep_{start}_{end}" for start, end in pairwise(_DEEP_MS)))
LIGHT = 0.5  # the inertia of a light day, as a share of a heavy one's
_AIM = 0.1  # of the band, over the floor: steps that aim at the floor itself never quite reach it
_RISES_S = 7.0  # a frequency is trusted to go on rising for this long
_STIFFER, _SOFTER = 1.5, 0.5  # how far a day's response may lie from the usual one

_Positive = Annotated[float, Field(gt=0)]
_Linears = Linear | tuple[Linear, ...] | None
_Size = Annotated[float, Field(ge=0)]


class Filter(Part):
    """The running filter, or with ``after``, a look ``at_ms`` after such a step has ended."""

    after: Origin | None = None
    at_ms: Annotated[int, Field(ge=100, le=RUNNING_MS)] = RUNNING_MS
    regressor: Linear  # the need
    hyperplanes: tuple[Linear, ...] = ()  # the least of them tells a need from none; or else the regressor
    room: Linear  # what may go before the frequency ends over the ceiling, fitted on the low side
    urgent: Linear | None = None  # what must go at once, on a grid whose voltage or synchronism fails first
    # That is a pilot's vote. Pickups lie above held-out non-events. A loss slows every machine, and a swing
    # speeds some up, so less will do when every pilot is heard.
    pickup_mw: _Size
    unanimous_mw: _Size
    together: Annotated[int, Field(ge=1)] = 1  # of the lowest pilots, whose mean must then pass it
    error_mw: _Size  # the usual held-out error is this, and a share of what is only foretold
    error_share: _Size
    over: _Size  # in usual errors: the regressor seldom overshoots by more,
    short: _Size  # and seldom falls further short
    room_share: _Size  # of the room and a reserve: the room is hardly ever overrated by more

    @field_validator("regressor", "hyperplanes", "room", "urgent")
    @classmethod
    def _reads_the_inputs(cls, value: _Linears) -> _Linears:
        for linear in value if isinstance(value, tuple) else filter(None, [value]):
            if odd := sorted(set(linear.weights) ^ set(INPUTS)):
                raise ValueError(f"{odd[0]} is {'missing' if odd[0] in INPUTS else 'no input'}")
        return value

    @cached_property
    def title(self) -> str:
        return f"{self.at_ms} ms after a {self.after}" if self.after else "running"

    def coefficients(self) -> Floats:
        """The constant and the weights of `INPUTS`: a row for regressor, each hyperplane, room and urgent."""
        rows = self.regressor, *(self.hyperplanes or [self.regressor]), self.room, self.urgent
        nothing = [-math.inf] + [0.0] * len(INPUTS)
        return np.array([[row.constant, *map(row.weights.get, INPUTS)] if row else nothing for row in rows])

    def distance_mw(self, ranked_mw: Sequence[float], configured: int) -> float:
        """From the nearest hyperplane, given the votes of a quorum of pilots, lowest first."""
        distance_mw = ranked_mw[-quorum(len(ranked_mw), configured)] - self.pickup_mw
        if len(ranked_mw) == configured:  # one that is away may be the only one across an opened line
            lowest_mw = ranked_mw[: min(self.together, max(configured - 1, 1))]
            return max(distance_mw, sum(lowest_mw) / len(lowest_mw) - self.unanimous_mw)
        return distance_mw

    def error(self, foretold_mw: Floats) -> Floats:
        return self.error_mw + self.error_share * foretold_mw


class Said(NamedTuple):
    """What one filter makes of one frame."""

    need_mw: float
    room_mw: float
    urgent_mw: float
    needs_mw: list[float]  # pilot by pilot
    votes_mw: list[float]

    @classmethod
    def of(cls, coefficients: Floats, inputs: Floats) -> Said:
        said_mw = coefficients[:, 0] + inputs @ coefficients[:, 1:].T
        needs_mw, votes_mw, *others_mw, rooms_mw, urgents_mw = said_mw.T.tolist()
        if others_mw:
            votes_mw = list(map(min, votes_mw, *others_mw))
        return cls(_estimate(needs_mw), _estimate(rooms_mw), _estimate(urgents_mw), needs_mw, votes_mw)


class Grid(Part):
    """What the filters were trained on, in the figures that bound them."""

    band_hz: _Positive  # from nominal to the floor
    reserve_mw: _Positive  # the loss that it just rides through, on a usual day
    inertia_mw_s_per_hz: _Positive  # on a heavy day
    load_mw: _Positive  # which a sag relieves about in proportion

    @property
    def mw_per_hz(self) -> float:
        return self.reserve_mw / self.band_hz

    def inputs(self, features: Floats) -> Floats:
        deep_hz = np.minimum(features[..., :WINDOWS] + _DEEP * self.band_hz, 0)
        return np.concatenate([features, deep_hz @ _DEEP_MEANS], axis=-1)

    def shown_mw(self, features: Floats) -> Floats:
        """The need if the frequency stayed where it is."""
        shown_mw: Floats = self.reserve_mw * (-level_hz(features) / self.band_hz - 1)
        return shown_mw

    def foretold_mw(self, features: Floats, need_mw: Floats) -> Floats:
        """How much of a need rests on the day being a usual one."""
        shown_mw = self.shown_mw(features)
        return np.abs(need_mw - shown_mw) + np.maximum(shown_mw, 0)

    def falling_mw(self, features: Floats, age_ms: int) -> Floats:
        """The most that the pilots' fall and sag account for, less the reserve that is surely left."""
        left_mw = _SOFTER * np.minimum(np.maximum(-self.shown_mw(features), 0), self.reserve_mw)
        slowing_mw = self.inertia_mw_s_per_hz * fall_hz_s(features, age_ms)
        short_mw = np.maximum(slowing_mw, LIGHT * slowing_mw) - self.load_mw * (features @ _SWELL)
        return middle(np.maximum(short_mw, 0) - left_mw)

    def under_mw(self, features: Floats) -> Floats:
        """What the gap to the floor shows, less what a rise will soon close.

        Governors may be at their limits, so a frequency far under the floor counts for no more than one band.
        """
        gap_mw = self.shown_mw(features) + _AIM * self.reserve_mw
        rise_mw = self.mw_per_hz * _RISES_S * np.maximum(-fall_hz_s(features, RUNNING_MS), 0)
        return np.minimum(np.maximum(gap_mw - rise_mw, 0), self.reserve_mw)

    def lifting_mw(self, features: Floats) -> float:
        """The most that it can take to lift the pilots' frequency to the floor."""
        return _STIFFER * float(middle(self.under_mw(features)))


class Estimator(Part):
    grid: Grid
    filters: Annotated[tuple[Filter, ...], Field(min_length=1)]

    @field_validator("filters")
    @classmethod
    def _each_once(cls, filters: tuple[Filter, ...]) -> tuple[Filter, ...]:
        if len({each.title for each in filters}) < len(filters):
            raise ValueError("two filters are for the same moment")
        return filters


def middle(values: Floats) -> Floats:
    """Of the pilots' figures, along the last axis: the mean, in which their swings cancel.

    One pilot may have failed, so it is kept within the range of the others. Of two, it is the lower.
    """
    ranked, count = np.sort(values), values.shape[-1]
    least, most = ranked[..., int(count > 2)], ranked[..., max(count - 2, 0)]
    middle: Floats = np.minimum(np.maximum(values.sum(axis=-1) / count, least), most)
    return middle


def estimate(values: Floats) -> Floats:
    """The same, but of two their mean. Both must pick up first, and `Grid` bounds it by the lower."""
    return middle(values) if values.shape[-1] != 2 else values.sum(axis=-1) / 2


def _estimate(values: list[float]) -> float:
    """The same for one frame, in a tenth of the time."""
    mean, ranked = sum(values) / len(values), sorted(values)
    return min(max(mean, ranked[1]), ranked[-2]) if len(values) > 2 else mean


def level_hz(features: Floats) -> Floats:
    """The frequency now, from nominal."""
    return features @ _LEVEL


def fall_hz_s(features: Floats, age_ms: int) -> Floats:
    """By least squares, over the windows that lie within that time."""
    return features @ _slope(age_ms)


@cache
def _slope(age_ms: int) -> Floats:
    edges_s = np.array(EDGES_MS[: bisect_right(EDGES_MS, age_ms)]) / 1000
    widths_s, ago_s = np.diff(edges_s), (edges_s[1:] + edges_s[:-1]) / 2
    ago_s -= np.average(ago_s, weights=widths_s)
    return np.pad(widths_s * ago_s / (widths_s @ ago_s**2), (0, len(FEATURES) - len(ago_s)))
