"""Ways in which measurements mislead while the grid is well.

A modulation changes the phasors before the PMUs filter them. A distortion changes the PMUs' reports.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.core import Frame, Reading
from models.learning.pmu_model import Floats, Phasors

Modulation = Callable[[Floats], Phasors]
Distortion = Callable[[Frame], Frame]


def phase_jump(onset_s: float, degrees: Floats) -> Modulation:
    """Each pilot's angle steps by its own amount, and stays there."""
    return lambda time_s: np.exp(1j * np.outer(time_s > onset_s, np.radians(degrees)))


def oscillation(onset_s: float, mode_hz: float, amplitude_hz: Floats, growth_s: float) -> Modulation:
    """Each pilot's frequency swings by its signed amplitude, and its voltage by 1% for 100 mHz."""

    def modulate(time_s: Floats) -> Phasors:
        since_s = np.maximum(time_s - onset_s, 0)
        envelope = np.sin(np.pi / 2 * np.minimum(since_s / growth_s, 1)) ** 2
        swing = np.outer(envelope * np.sin(2 * np.pi * mode_hz * since_s), amplitude_hz)
        factor: Phasors = (1 + 0.1 * swing) * np.exp(1j * swing / mode_hz)
        return factor

    return modulate


def run_down(onset_s: float, pilot: int, pilots: int, fall_hz_s: float, decay_s: float) -> Modulation:
    """Motors keep a cut-off bus alive while they slow down and lose their flux."""

    def modulate(time_s: Floats) -> Phasors:
        since_s = np.maximum(time_s - onset_s, 0)
        factor = np.ones((len(time_s), pilots), complex)
        factor[:, pilot] = np.exp(-since_s / decay_s - 1j * np.pi * fall_hz_s * since_s**2)
        return factor

    return modulate


def clock_step(onset_s: float, step_s: float) -> Distortion:
    return lambda frame: replace(frame, time_s=frame.time_s + step_s) if frame.time_s > onset_s else frame


def silent(pilot: int) -> Distortion:
    return lambda frame: _with(frame, pilot, "no data")


def misreading(onset_s: float, pilot: int, wrong: Callable[[Reading, float], Reading]) -> Distortion:
    """One PMU reports ``wrong(reading, seconds since the onset)``, with a good status."""

    def distort(frame: Frame) -> Frame:
        reading = frame.pilots[pilot]
        if frame.time_s <= onset_s or isinstance(reading, str):
            return frame
        return _with(frame, pilot, wrong(reading, frame.time_s - onset_s))

    return distort


def frozen(onset_s: float, pilot: int) -> Distortion:
    """One PMU repeats the last values that it had, under fresh timestamps."""
    last: Reading | str = "no data"

    def distort(frame: Frame) -> Frame:
        nonlocal last
        if frame.time_s > onset_s:
            return _with(frame, pilot, last)
        if isinstance(frame.pilots[pilot], Reading):
            last = frame.pilots[pilot]
        return frame

    return distort


def _with(frame: Frame, pilot: int, reading: Reading | str) -> Frame:
    pilots = list(frame.pilots)
    pilots[pilot] = reading
    return replace(frame, pilots=pilots)
