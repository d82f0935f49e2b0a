"""The numbers that a model reads from a disturbance. Training and the core share this."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from models.decision.disturbance import Floats, Recording

SNAPSHOT_S = 0.5
ROCOF_WINDOW_S = 0.2
WANDER_HZ = 0.05  # further above nominal than this is a real surplus, which a loss must use up first
STEADY_HZ = 0.012  # the most that a frequency at rest moves over the spans before an onset
_BEFORE_EDGES_S = (-0.8, -0.55, -0.3, -0.05)  # a PMU's filter shows a step a little before it happens
# The first 50 ms hold the phase jump, which says more about the PMU's filter than about the loss.
WINDOW_EDGES_MS = (50, 100, 150, 200, 250, 300, 500, 750, 1000)
TREND_STEP_S = 0.5
TREND_STEPS = 20
SLACK_S = 1e-4  # timestamps are rounded, so a frame this close to an instant is at it


def mean_between(recording: Recording, start_s: float, end_s: float) -> Floats:
    """Mean frequency and voltage (two rows) between two ages. NaN where most frames are missing."""
    first, last = np.searchsorted(recording.age_s, (start_s + SLACK_S, end_s + SLACK_S))
    values = np.array([recording.frequency_hz[first:last], recording.voltage_pu[first:last]])
    seen = np.count_nonzero(~np.isnan(values), axis=1)
    return np.where(2 * seen > last - first, np.nansum(values, axis=1) / np.maximum(seen, 1), np.nan)


def before(recording: Recording) -> Floats:
    """Mean frequency and voltage before the onset. NaN for a pilot that was moving, and for all if two were.

    A model knows only disturbances that start from rest. The down-swing of an earlier one is not a loss.
    """
    thirds = np.array([mean_between(recording, *span) for span in pairwise(_BEFORE_EDGES_S)])
    moved_hz = np.ptp(thirds[:, 0], axis=0)
    steady = (moved_hz <= STEADY_HZ) & (np.count_nonzero(moved_hz > STEADY_HZ) < 2)
    return np.where(steady, thirds[1:].mean(axis=0), np.nan)


def snapshot(recording: Recording, nominal_hz: float) -> Floats:
    """Each pilot's voltage, frequency and ROCOF at 500 ms, as a row. NaN for a pilot without them.

    The frequency is read as if it had been nominal before, since a grid's ordinary wander is as large as a
    marginal loss's drop. ROCOF is the slope of the reported frequency: a PMU's own may be off by 0.4 Hz/s,
    which is more than a large loss causes.
    """
    end = int(np.searchsorted(recording.age_s, SNAPSHOT_S - SLACK_S)) + 1
    start = int(np.searchsorted(recording.age_s, SNAPSHOT_S - ROCOF_WINDOW_S - SLACK_S))
    wander_hz = np.minimum(before(recording)[0] - nominal_hz, WANDER_HZ)
    rows = np.full((recording.frequency_hz.shape[1], 3), np.nan)
    for pilot, hz in enumerate((recording.frequency_hz - wander_hz).T):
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


def windows(recording: Recording, until_ms: int) -> Floats:
    """Each pilot's mean change from before the onset, indexed by window, by Hz or pu, and by pilot."""
    edges_s = [edge / 1000 for edge in WINDOW_EDGES_MS if edge <= until_ms]
    changes: Floats = np.array([mean_between(recording, *span) for span in pairwise(edges_s)]) - before(
        recording
    )
    return changes


def window_names(pilots: Sequence[str], until_ms: int) -> list[str]:
    """The names of `windows`, flattened. Each ends in the age at which its window does."""
    ends_ms = [edge for edge in WINDOW_EDGES_MS[1:] if edge <= until_ms]
    return [f"{kind}_{pilot}_{end}" for end in ends_ms for kind in ("df", "dv") for pilot in pilots]


def trend(recording: Recording, nominal_hz: float) -> Floats:
    """The system's frequency in half-second means after the onset, as if it had been nominal before."""
    edges_s = np.arange(TREND_STEPS + 1) * TREND_STEP_S
    means = np.array([mean_between(recording, *span)[0] for span in pairwise(edges_s)]) - before(recording)[0]
    means[edges_s[1:] > recording.age_s[-1] + TREND_STEP_S / 10] = np.nan
    seen = [row[~np.isnan(row)] for row in means]
    return np.array([np.median(row) + nominal_hz if len(row) else np.nan for row in seen])


def trend_names() -> list[str]:
    return [f"trend_{round(1000 * TREND_STEP_S * step)}" for step in range(1, TREND_STEPS + 1)]
