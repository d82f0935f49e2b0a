"""Ways in which the PMUs' reports mislead while the grid is well."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

from controller.core import Frame, Reading

Distortion = Callable[[Frame], Frame]


def clock_step(onset_s: float, step_s: float) -> Distortion:
    return lambda frame: replace(frame, time_s=frame.time_s + step_s) if frame.time_s > onset_s else frame


def silent(pilot: int | None, onset_s: float = -math.inf) -> Distortion:
    """One PMU falls silent, or with None the concentrator, and so all of them."""

    def distort(frame: Frame) -> Frame:
        for each in _struck(frame, pilot) if frame.time_s > onset_s else ():
            frame = _with(frame, each, "no data", math.nan)
        return frame

    return distort


def misreading(onset_s: float, pilot: int, wrong: Callable[[Reading, float], Reading]) -> Distortion:
    """One PMU reports ``wrong(reading, seconds since the onset)``, with a good status."""

    def distort(frame: Frame) -> Frame:
        reading = frame.pilots[pilot]
        if frame.time_s <= onset_s or isinstance(reading, str):
            return frame
        return _with(frame, pilot, wrong(reading, frame.time_s - onset_s))

    return distort


def scaled(onset_s: float, pilot: int, ratio: float, over_s: float = 0.0) -> Distortion:
    """A voltage transformer's ratio goes wrong: at once when a fuse blows, or slowly as a capacitor fails."""

    def wrong(reading: Reading, since_s: float) -> Reading:
        share = min(since_s / over_s, 1) if over_s else 1
        return reading._replace(voltage_pu=reading.voltage_pu * (1 + share * (ratio - 1)))

    return misreading(onset_s, pilot, wrong)


def frozen(onset_s: float, pilot: int | None) -> Distortion:
    """One PMU, or with None the concentrator, repeats the last values that it had, under fresh timestamps."""
    last: dict[int, tuple[Reading, float]] = {}

    def distort(frame: Frame) -> Frame:
        for each in _struck(frame, pilot):
            if frame.time_s > onset_s and each in last:
                reading, angle_rad = last[each]
                frame = _with(frame, each, Reading(*reading), angle_rad)  # a new one, as a decoder gives
            elif isinstance(now := frame.pilots[each], Reading):
                last[each] = now, frame.angles_rad[each] if frame.angles_rad else math.nan
        return frame

    return distort


def in_turn(distortions: Sequence[Distortion]) -> Distortion:
    return lambda frame: reduce(lambda so_far, distort: distort(so_far), distortions, frame)


def _struck(frame: Frame, pilot: int | None) -> Sequence[int]:
    return range(len(frame.pilots)) if pilot is None else (pilot,)


def _with(frame: Frame, pilot: int, reading: Reading | str, angle_rad: float | None = None) -> Frame:
    pilots, angles_rad = list(frame.pilots), list(frame.angles_rad)
    pilots[pilot] = reading
    if angles_rad and angle_rad is not None:
        angles_rad[pilot] = angle_rad
    return replace(frame, pilots=pilots, angles_rad=angles_rad)
