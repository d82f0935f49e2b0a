"""RMS voltage and frequency from sampled waveforms, one estimate a cycle, much as a PMU makes them."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pmu_io.recordings.series_channels import Values
from userfiles.errors import InputError

_PASSES = 3  # of a one-cycle mean: enough to drop one phase's image well off nominal
_LEAST_SAMPLES = 4  # a cycle


def is_waveform(time_s: Values, phases: Values) -> bool:
    """A magnitude is never negative; a waveform is, half the time."""
    return bool(len(time_s) > 1 and np.mean(phases[0] < 0) > 0.25 and np.median(np.diff(time_s)) < 0.01)


def estimate(
    path: Path, time_s: Values, phases: Values, line_hz: float | None
) -> tuple[Values, Values, Values]:
    """Times, each phase's RMS, and frequency. An estimate spans four cycles, centred on its time."""
    elapsed_s = time_s - time_s[0]
    steps_s = np.diff(elapsed_s)
    if (steps_s <= 0).any():
        raise InputError.at(path, None, "the times of a waveform must rise from sample to sample")
    waves = np.nan_to_num(phases)
    nominal_hz = line_hz or _nearer_nominal(elapsed_s, waves[0])
    cycle_s = 1 / nominal_hz
    reach_s = (_PASSES + 1) * cycle_s / 2
    cycles = int((elapsed_s[-1] - 2 * reach_s) / cycle_s) + 1
    if not 2 <= cycles <= len(time_s) / _LEAST_SAMPLES:
        raise InputError.at(
            path, None, f"a waveform needs 6 cycles, of {_LEAST_SAMPLES} samples or more each"
        )
    at_s = reach_s + cycle_s * np.arange(cycles)

    magnitude, turn = np.zeros((len(waves), cycles)), np.zeros(cycles, dtype=np.complex128)
    carrier = math.sqrt(2) * np.exp(-2j * np.pi * nominal_hz * elapsed_s)
    for row, wave in enumerate(waves):
        phasor = wave * carrier
        for _ in range(_PASSES):
            phasor = _mean(elapsed_s, phasor, cycle_s)
        before, now, after = (np.interp(at_s + half * cycle_s / 2, elapsed_s, phasor) for half in (-1, 0, 1))
        magnitude[row] = np.abs(now)
        turn += after * before.conj()
    deviation = np.angle(turn) / (2 * np.pi)  # as a share of nominal
    magnitude /= np.sinc(deviation) ** _PASSES  # the filter's droop

    holes = np.isnan(phases.sum(axis=0))
    holes[1:] |= steps_s > 1.01 * cycle_s / _LEAST_SAMPLES
    holes[:-1] |= steps_s > 1.01 * cycle_s / _LEAST_SAMPLES
    count = np.cumsum(holes)
    spoilt = np.interp(at_s + reach_s, elapsed_s, count) > np.interp(at_s - reach_s, elapsed_s, count)
    frequency_hz = nominal_hz * (1 + deviation)
    magnitude[:, spoilt] = frequency_hz[spoilt] = np.nan
    return time_s[0] + at_s, magnitude, frequency_hz


def _mean(time_s: Values, signal: NDArray[np.complex128], span_s: float) -> NDArray[np.complex128]:
    """A moving mean by way of the integral, so the rate may change and need not fit the cycle."""
    area = np.concatenate([[0], np.cumsum((signal[1:] + signal[:-1]) / 2 * np.diff(time_s))])
    ahead, behind = (np.interp(time_s + side * span_s / 2, time_s, area) for side in (1, -1))
    return np.asarray((ahead - behind) / span_s, dtype=np.complex128)


def _nearer_nominal(time_s: Values, wave: Values) -> float:
    def strength(hz: float) -> float:
        return float(np.abs(_mean(time_s, wave * np.exp(-2j * np.pi * hz * time_s), 0.1)).sum())

    return max(50.0, 60.0, key=strength)
