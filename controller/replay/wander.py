"""How low a recording's frequency goes when nothing has happened."""

from __future__ import annotations

import numpy as np

from controller.replay.running import Outcome

_SUDDEN_HZ_S = 0.05  # from one second's mean to the next: faster than load and dispatch move a grid
_BEFORE_S, _AFTER_S = 2.0, 300.0  # left out around a sudden change, since reserves take minutes to restore it
_FEWEST_S = 10
_SPREADS = 4.5  # median deviations, or three standard deviations


def lowest_ordinary_hz(outcome: Outcome) -> float | None:
    """None where the recording has too little that is ordinary."""
    rows = outcome.believed.any(axis=1)
    if not rows.any():
        return None
    hz = np.nanmedian(np.where(outcome.believed, outcome.frequency_hz, np.nan)[rows], axis=1)
    seconds, second_of = np.unique(np.floor(outcome.time_s[rows]), return_inverse=True)
    means_hz = np.bincount(second_of, hz) / np.bincount(second_of)
    sudden_s = seconds[1:][np.abs(np.diff(means_hz)) > _SUDDEN_HZ_S * np.diff(seconds)]
    calm = np.searchsorted(sudden_s, seconds - _AFTER_S) == np.searchsorted(
        sudden_s, seconds + _BEFORE_S, "right"
    )
    if len(ordinary_hz := means_hz[calm]) < _FEWEST_S:
        return None
    # A slow emergency has no sudden change, but it lies far outside the spread of the rest.
    middle_hz = np.median(ordinary_hz)
    edge_hz = middle_hz - _SPREADS * np.median(np.abs(ordinary_hz - middle_hz))
    return float(ordinary_hz[ordinary_hz >= edge_hz].min())
