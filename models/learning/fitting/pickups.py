"""How high a filter's pickups lie: above the non-events that it never saw."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.decision.disturbance import Floats, quorum
from models.decision.history import Origin

_TAIL_RUNS = 10
ONCE_IN = 20_000  # non-events that reach a filter, for one that passes its pickup
_FAILED_ONCE_IN = 200  # the same, if just then the pilot that says least fails, and says most
# Until it ends, a large pulse of power out of the pilots' area is a loss to them. The first look would
# seldom act if it had to ride through every one. `ride_through_s` outwaits them all.
_PULSE_MS, _PULSE_ONCE_IN = 300, 2000


class Quiet(NamedTuple):
    """Moments of non-events: the run of each, and what its pilots say, lowest first."""

    runs: NDArray[np.int32]
    votes_mw: Floats


def rarity(after: Origin, at_ms: int) -> int:
    return _PULSE_ONCE_IN if after is Origin.SWITCHING and at_ms <= _PULSE_MS else ONCE_IN


def pickups_mw(quiet: Quiet, together: int, once_in: int, reserve_mw: float) -> tuple[float, float]:
    """For a quorum, and for the mean of the lowest. A failed pilot may add its vote to either."""

    def passed_mw(votes_mw: Floats, once_in: int) -> float:
        return _passed_mw(quiet.runs, votes_mw, once_in, reserve_mw)

    votes_mw, pilots = quiet.votes_mw, quiet.votes_mw.shape[1]
    most_mw = passed_mw(votes_mw[:, -max(quorum(pilots, pilots) - 1, 1)], ONCE_IN)
    all_mw = passed_mw(votes_mw[:, :together].mean(axis=1), once_in)
    if together > 1:
        all_mw = max(all_mw, passed_mw(votes_mw[:, 1 : together + 1].mean(axis=1), _FAILED_ONCE_IN))
    return most_mw, all_mw


def _passed_mw(runs: NDArray[np.int32], estimate_mw: Floats, once_in: int, reserve_mw: float) -> float:
    """What one run in so many would pass. Beyond the runs at hand, the tail is taken to be exponential.

    Among few runs the worst ten are no tail, and differ by their small losses' sizes. So it is cut short.
    """
    worst_mw = np.full(runs.max(initial=0) + 1, -np.inf)
    np.maximum.at(worst_mw, runs, estimate_mw)
    worst_mw = np.sort(worst_mw[np.isfinite(worst_mw)])[::-1]
    tail_mw = worst_mw[len(worst_mw) // once_in :][:_TAIL_RUNS]
    if len(tail_mw) < _TAIL_RUNS:
        return math.inf
    top_mw, scale_mw = float(tail_mw[0]), float(np.median(tail_mw[:-1] - tail_mw[-1])) / math.log(2)
    beyond_mw = min(scale_mw * math.log(1 + once_in / len(worst_mw)), reserve_mw / 2 + max(top_mw, 0))
    return max(top_mw + beyond_mw, 0.0)
