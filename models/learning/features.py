"""The numbers that a model reads from a disturbance. Training and the core share this."""

from __future__ import annotations

import numpy as np

from models.learning.disturbance import Floats, Recording

SNAPSHOT_S = 0.5
ROCOF_WINDOW_S = 0.2
SLACK_S = 1e-4  # timestamps are rounded, so a frame this close to an instant is at it


def snapshot(recording: Recording) -> Floats:
    """Each pilot's voltage, frequency and ROCOF at 500 ms, as a row. NaN for a pilot without them.

    ROCOF is the slope of the reported frequency. A PMU's own may be off by 0.4 Hz/s, which is more than a
    large loss causes.
    """
    end = int(np.searchsorted(recording.age_s, SNAPSHOT_S - SLACK_S)) + 1
    start = int(np.searchsorted(recording.age_s, SNAPSHOT_S - ROCOF_WINDOW_S - SLACK_S))
    rows = np.full((recording.frequency_hz.shape[1], 3), np.nan)
    for pilot, hz in enumerate(recording.frequency_hz.T):
        seen = start + np.flatnonzero(~np.isnan(hz[start:end]))
        # The frame before stands in for one that was lost.
        if len(seen) >= 2 and seen[-1] >= end - 2:
            age_s = recording.age_s[seen] - recording.age_s[seen].mean()
            slope = age_s @ (hz[seen] - hz[seen[0]]) / (age_s @ age_s)
            rows[pilot] = recording.voltage_pu[seen[-1], pilot], hz[seen[-1]], slope
    return rows


def snapshot_names(pilot: str) -> tuple[str, str, str]:
    """What a pilot's snapshot is called in tables and in decisions."""
    return f"v_{pilot}", f"f_{pilot}", f"rocof_{pilot}"
