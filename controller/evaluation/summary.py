"""An evaluation's figures, as JSON and as the tables that the console and the report share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from controller.evaluation import intervals
from controller.evaluation.bench import Bench, Result
from controller.evaluation.intervals import Estimate
from controller.evaluation.losses import STRESSES, Loss
from controller.evaluation.non_events import KINDS, WELL_WITHIN
from controller.evaluation.running import Evaluation

VERSION = 1
WORST = 6

_FIGURES = {  # key: heading, scale, decimals
    "in_band": ("In band, %", 100, 1),
    "held": ("Enough shed, %", 100, 1),
    "shed_mw": ("Mean shed, MW", 1, 0),
    "shed_ratio": ("Shed ÷ least", 1, 2),
    "nadir_hz": ("Mean nadir, Hz", 1, 3),
    "first_trip_ms": ("Median first trip, ms", 1, 0),
    "accuracy": ("Right decision, %", 100, 1),
}
_UNDER_STRESS = {  # key: a heading narrow enough for a terminal
    "in_band": "In band,\n%",
    "held": "Enough\nshed, %",
    "shed_ratio": "Shed ÷\nleast",
    "first_trip_ms": "First\ntrip, ms",
}


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True, slots=True)
class Score:
    """One method on one set of losses. MW are compared only where some amount holds the grid."""

    count: int
    hopeless: int  # losses that no amount holds
    least_mw: float | None
    estimates: Mapping[str, Estimate | None]
    missed: int  # needed shedding, and got none
    needless: int  # needed none, and got some
    marginal: int  # needed none, but were not well within reserve
    marginal_trips: int
    worst: Sequence[Loss]
    method: str

    @classmethod
    def of(cls, bench: Bench, losses: Sequence[Loss], method: str) -> Score:
        results = [loss.results[method] for loss in losses]
        holdable = [loss for loss in losses if not math.isnan(loss.label.shed_mw)]
        least_mw = [loss.label.shed_mw for loss in holdable]
        shed_mw = [loss.results[method].shed_mw for loss in holdable]
        decisions = [(loss.label.shed_mw != 0, loss.results[method].tripped) for loss in losses]
        edge_hz = bench.nominal_hz - WELL_WITHIN * (bench.nominal_hz - bench.problem.band.floor_hz)
        marginal = [x for x in losses if x.label.shed_mw == 0 and x.label.unshed.frequency_hz < edge_hz]
        estimates = {
            "in_band": intervals.share([result.in_band for result in results]),
            "held": intervals.share([result.held for result in results]),
            "shed_mw": intervals.mean(shed_mw),
            "shed_ratio": intervals.ratio(shed_mw, least_mw),
            "nadir_hz": intervals.mean([result.nadir_hz for result in results]),
            "first_trip_ms": intervals.median([ms for r in results if (ms := r.first_trip_ms) is not None]),
            "accuracy": intervals.share([needed == tripped for needed, tripped in decisions]),
        }
        return cls(
            len(losses),
            len(losses) - len(holdable),
            sum(least_mw) / len(least_mw) if least_mw else None,
            estimates,
            decisions.count((True, False)),
            decisions.count((False, True)),
            len(marginal),
            sum(loss.results[method].tripped for loss in marginal),
            sorted(losses, key=lambda loss: _badness(bench, loss, method), reverse=True)[:WORST],
            method,
        )

    def as_json(self) -> dict[str, object]:
        return {
            "count": self.count,
            "hopeless": self.hopeless,
            "least_mw": self.least_mw,
            **{key: each and each.value for key, each in self.estimates.items()},
            "intervals": {key: each and [each.low, each.high] for key, each in self.estimates.items()},
            "missed": self.missed,
            "needless": self.needless,
            "marginal": {"count": self.marginal, "trips": self.marginal_trips},
            "worst": [
                {
                    "number": loss.number,
                    "description": loss.description,
                    "lost_mw": loss.lost_mw,
                    "least_mw": None if math.isnan(loss.label.shed_mw) else loss.label.shed_mw,
                    **_result_json(loss.results[self.method]),
                }
                for loss in self.worst
            ],
        }

    def cell(self, key: str, ranged: bool) -> str:
        if (estimate := self.estimates[key]) is None:
            return "–"
        _, scale, decimals = _FIGURES[key]
        value, low, high = (f"{scale * each:.{decimals}f}" for each in asdict(estimate).values())
        return f"{value} ({low}–{high})" if ranged else value


class Summary:
    def __init__(self, evaluation: Evaluation) -> None:
        self.bench = bench = evaluation.bench
        self.losses, stressed = evaluation.losses, evaluation.stressed
        self.schemes = {m: Score.of(bench, self.losses, m) for m in bench.schemes if self.losses}
        self.stress = {k: Score.of(bench, stressed[k], bench.method) for k in STRESSES if k in stressed}
        self._drawn = evaluation.non_events
        self.non_events = [each for each in self._drawn if each.results]
        self.false_trips = [each for each in self.non_events if each.results[bench.method].tripped]

    def as_json(self) -> dict[str, object]:
        bench = self.bench
        document: dict[str, object] = {
            "version": VERSION,
            "scheme": bench.name,
            "method": bench.method,
            "seed": bench.seed,
            "mix": asdict(bench.mix),
            "band": bench.problem.band.model_dump(),
        }
        if self.schemes:
            document["least_mw"] = self.schemes[bench.method].least_mw
            document["schemes"] = {method: score.as_json() for method, score in self.schemes.items()}
        if self.stress:
            document["stress"] = {key: score.as_json() for key, score in self.stress.items()}
        if self._drawn:
            rate = intervals.share([each.results[bench.method].tripped for each in self.non_events])
            document["non_events"] = {
                **self._tally(None),
                "rate_interval": rate and [rate.low, rate.high],
                "kinds": {kind: self._tally(kind) for kind in KINDS},
                "tripped": [
                    {"number": each.number, "kind": each.kind, "description": each.description}
                    | _result_json(each.results[bench.method])
                    for each in self.false_trips
                ],
            }
        return document

    def tables(self) -> list[Table]:
        """Without the intervals, to fit a terminal."""
        tables = self.loss_table(ranged=False), self.stress_table(ranged=False), self.quiet_table()
        return [table for table in tables if table]

    def loss_table(self, *, ranged: bool = True) -> Table | None:
        if not (scores := self.schemes.values()):
            return None
        own, mix = self.schemes[self.bench.method], self.bench.mix
        least = (
            "no amount holds any" if own.least_mw is None else f"the least is {own.least_mw:.0f} MW a loss"
        )
        return Table(
            f"{own.count} losses of {mix.fewest_units} to {mix.most_units} units; {least}",
            ["", *self.schemes],
            [
                *(
                    [heading, *(s.cell(key, ranged) for s in scores)]
                    for key, (heading, *_) in _FIGURES.items()
                ),
                ["Missed", *(s.missed for s in scores)],
                ["Needless trips", *(s.needless for s in scores)],
                ["… in marginal losses", *(f"{s.marginal_trips} of {s.marginal}" for s in scores)],
            ],
        )

    def stress_table(self, *, ranged: bool = True) -> Table | None:
        if not self.stress:
            return None
        return Table(
            f"Under stress: {self.bench.method}",
            ["", "Runs", "Hopeless", *_UNDER_STRESS.values()],
            [
                [STRESSES[name].title, s.count, s.hopeless, *(s.cell(key, ranged) for key in _UNDER_STRESS)]
                for name, s in self.stress.items()
            ],
        )

    def quiet_table(self) -> Table | None:
        if not self._drawn:
            return None
        rows = []
        for kind in (*KINDS, None):
            cells = ("{trips} of {count}".format_map(self._trips(kind, m)) for m in self.bench.schemes)
            rows.append([(kind or "all").replace("_", " "), *cells, self._redrawn(kind)])
        return Table("Trips in non-events", ["", *self.bench.schemes, "Redrawn"], rows)

    def _trips(self, kind: str | None, method: str) -> dict[str, int]:
        met = [x.results[method] for x in self._drawn if kind in (None, x.kind) and method in x.results]
        return {"count": len(met), "trips": sum(result.tripped for result in met)}

    def _redrawn(self, kind: str | None) -> int:
        return sum(each.redrawn for each in self._drawn if kind in (None, each.kind))

    def _tally(self, kind: str | None) -> dict[str, object]:
        by_scheme = {method: self._trips(kind, method) for method in self.bench.schemes}
        return {**by_scheme[self.bench.method], "redrawn": self._redrawn(kind), "by_scheme": by_scheme}


def _badness(bench: Bench, loss: Loss, method: str) -> tuple[bool, bool, float]:
    """Too little is worse than too much, and either is worse than waste inside the band."""
    result = loss.results[method]
    if result.in_band:
        return False, False, result.shed_mw - (0.0 if math.isnan(loss.label.shed_mw) else loss.label.shed_mw)
    return True, not result.held, abs(result.ending.frequency_hz - bench.nominal_hz)


def _result_json(result: Result) -> dict[str, object]:
    return {
        "in_band": result.in_band,
        "outcome": result.ending.outcome.value,
        "final_hz": result.ending.frequency_hz,
        "final_pu": result.ending.voltage_pu,
        "shed_mw": result.shed_mw,
        "first_trip_ms": result.first_trip_ms,
        "reason": result.reason,
    }
