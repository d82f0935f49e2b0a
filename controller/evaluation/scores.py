"""One method's figures on one set of losses."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.evaluation import intervals
from controller.evaluation.bench import Bench, Result
from controller.evaluation.intervals import Estimate
from controller.evaluation.losses import Loss
from models.learning.world.non_events import WELL_WITHIN

WORST = 6
SIZES_PERCENT = (5, 15, 25)  # of load


@dataclass(frozen=True, slots=True)
class Score:
    """MW are compared only where some amount holds the grid."""

    method: str
    losses: Sequence[Loss]
    hopeless: int  # losses that no amount holds
    least_mw: float | None
    estimates: Mapping[str, Estimate | None]
    missed: int  # needed shedding, and got none
    needless: int  # needed none, and got some
    marginal: int  # needed none, but were not well within reserve
    marginal_trips: int
    worst: Sequence[Loss]

    @classmethod
    def of(cls, bench: Bench, losses: Sequence[Loss], method: str) -> Score:
        results = [loss.results[method] for loss in losses]
        holdable = [loss for loss in losses if not math.isnan(loss.label.shed_mw)]
        least_mw = [loss.label.shed_mw for loss in holdable]
        shed_mw = [loss.results[method].shed_mw for loss in holdable]
        decisions = [(loss.label.shed_mw != 0, loss.results[method].tripped) for loss in losses]
        band, edge_hz = bench.problem.band, (1 - WELL_WITHIN) * bench.world.band_hz
        marginal = [x for x in losses if x.label.shed_mw == 0 and x.label.unshed.spare_hz(band) < edge_hz]
        estimates = {
            "in_band": intervals.share([result.in_band for result in results]),
            "held": intervals.share([result.held for result in results]),
            "shed_mw": intervals.mean(shed_mw),
            "shed_ratio": intervals.ratio(shed_mw, least_mw),
            "nadir_hz": intervals.mean([result.ending.nadir_hz for result in results]),
            "first_trip_ms": intervals.median([ms for r in results if (ms := r.first_trip_ms) is not None]),
            "accuracy": intervals.share([needed == tripped for needed, tripped in decisions]),
        }
        return cls(
            method,
            losses,
            len(losses) - len(holdable),
            sum(least_mw) / len(least_mw) if least_mw else None,
            estimates,
            decisions.count((True, False)),
            decisions.count((False, True)),
            len(marginal),
            sum(loss.results[method].tripped for loss in marginal),
            sorted(losses, key=lambda loss: _badness(bench, loss, method), reverse=True)[:WORST],
        )

    @property
    def count(self) -> int:
        return len(self.losses)

    @property
    def figures(self) -> dict[str, float | None]:
        needed = [loss.results[self.method].first_trip_ms for loss in self.losses if loss.label.shed_mw != 0]
        needed_ms = float(np.median([math.inf if ms is None else ms for ms in needed] or math.inf))
        return {
            **{key: each.value if each else None for key, each in self.estimates.items()},
            "need_shedding": len(needed),
            "needed_first_trip_ms": needed_ms if needed_ms < math.inf else None,
            "lowest_hz": self._lowest(math.inf)["lowest_hz"],
        }

    def as_json(self) -> dict[str, object]:
        return {
            "count": self.count,
            "hopeless": self.hopeless,
            "least_mw": self.least_mw,
            **self.figures,
            "intervals": {key: each and [each.low, each.high] for key, each in self.estimates.items()},
            "missed": self.missed,
            "needless": self.needless,
            "marginal": {"count": self.marginal, "trips": self.marginal_trips},
            "by_size": {f"up_to_{percent}_percent": self._lowest(percent) for percent in SIZES_PERCENT},
            "worst": [
                {
                    "number": loss.number,
                    "kind": loss.kind,
                    "description": loss.description,
                    "lost_mw": loss.lost_mw,
                    "least_mw": None if math.isnan(loss.label.shed_mw) else loss.label.shed_mw,
                    **result_json(loss.results[self.method]),
                }
                for loss in self.worst
            ],
        }

    def _lowest(self, percent: float) -> dict[str, float | None]:
        """Of the losses of up to so much of the load: the lowest frequency, and what 99% stay at or over."""
        within = (loss for loss in self.losses if 100 * loss.lost_mw <= percent * loss.load_mw)
        hz = sorted(loss.results[self.method].ending.nadir_hz for loss in within)
        lowest, usual = (hz[0], hz[len(hz) // 100]) if hz else (None, None)
        return {"count": len(hz), "lowest_hz": lowest, "lowest_of_99_percent_hz": usual}


def _badness(bench: Bench, loss: Loss, method: str) -> tuple[bool, bool, float]:
    """Too little is worse than too much, and either is worse than waste inside the band."""
    result = loss.results[method]
    if result.in_band:
        return False, False, result.shed_mw - (0.0 if math.isnan(loss.label.shed_mw) else loss.label.shed_mw)
    return True, not result.held, abs(result.ending.frequency_hz - bench.nominal_hz)


def result_json(result: Result) -> dict[str, object]:
    return {
        "in_band": result.in_band,
        "outcome": result.ending.outcome.value,
        "final_hz": result.ending.frequency_hz,
        "final_pu": result.ending.voltage_pu,
        "lowest_hz": result.ending.nadir_hz,
        "shed_mw": result.shed_mw,
        "first_trip_ms": result.first_trip_ms,
        "reason": result.reason,
    }
