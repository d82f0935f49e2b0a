"""A whole run's pilot measurements to the feature columns of a training table."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from models.decision import features
from models.decision.disturbance import BEFORE_S, Detector, Floats, Recording
from models.learning.pmu_model import Reports

FOLLOWED_S = features.TREND_STEPS * features.TREND_STEP_S
_LAST_MS = features.WINDOW_EDGES_MS[-1]


def feature_names(pilots: Sequence[str]) -> list[str]:
    snapshots = [name for pilot in pilots for name in features.snapshot_names(pilot)]
    return snapshots + features.window_names(pilots, _LAST_MS) + features.trend_names()


def observe(reports: Reports, nominal_hz: float, not_before_s: float = -math.inf) -> Floats:
    """The features of the first disturbance that the daemon's detector would follow; NaN if there is none."""
    voltage_pu = np.where(reports.lost, math.nan, reports.voltage_pu)
    frequency_hz = np.where(reports.lost, math.nan, reports.frequency_hz)
    pilots = voltage_pu.shape[1]
    detector = Detector(pilots)
    for time_s, volts, hertz in zip(reports.time_s.tolist(), voltage_pu, frequency_hz, strict=True):
        if time_s < not_before_s - BEFORE_S:
            continue
        detector.push(time_s, volts.tolist(), hertz.tolist())
        if (
            detector.onset_s is not None
            and detector.onset_s >= not_before_s
            and time_s - detector.onset_s >= features.SNAPSHOT_S - features.SLACK_S
        ):
            recording = Recording(reports.time_s - detector.onset_s, voltage_pu, frequency_hz)
            snapshot, windows = (
                features.snapshot(recording, nominal_hz),
                features.windows(recording, _LAST_MS),
            )
            windows[np.array(features.WINDOW_EDGES_MS[1:]) / 1000 > recording.age_s[-1] + 0.01] = math.nan
            return np.concatenate([snapshot.ravel(), windows.ravel(), features.trend(recording, nominal_hz)])
    return np.full(len(feature_names([""] * pilots)), math.nan)
