"""An evaluation's figures, as JSON and as the tables that the console and the report share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import NamedTuple

from controller.evaluation import intervals, non_events, rival
from controller.evaluation.losses import STRESSES
from controller.evaluation.running import Evaluation
from controller.evaluation.scores import Score, result_json
from models.grid.dynamics.simulator import Outcome
from models.learning.problem import Ending

VERSION = 1

_FIGURES = {  # key: heading, scale, decimals
    "in_band": ("In band, %", 100, 1),
    "held": ("Enough shed, %", 100, 1),
    "shed_mw": ("Mean shed, MW", 1, 0),
    "shed_ratio": ("Shed ÷ least", 1, 2),
    "nadir_hz": ("Mean lowest Hz", 1, 3),
    "lowest_hz": ("Worst lowest Hz", 1, 2),
    "needed_first_trip_ms": ("Median first trip, ms", 1, 0),
    "accuracy": ("Right decision, %", 100, 1),
}
_NARROW = {  # key: a heading for a column in a terminal
    "in_band": "In band,\n%",
    "held": "Enough\nshed, %",
    "shed_ratio": "Shed ÷\nleast",
    "needed_first_trip_ms": "First\ntrip, ms",
    "lowest_hz": "Lowest\nHz",
}


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


def cell(score: Score, key: str, ranged: bool = False) -> str:
    if (value := score.figures[key]) is None:
        return "–"
    _, scale, decimals = _FIGURES[key]
    text = f"{scale * value:.{decimals}f}"
    if ranged and (estimate := score.estimates.get(key)):
        text += f" ({scale * estimate.low:.{decimals}f}–{scale * estimate.high:.{decimals}f})"
    return text


class Summary:
    def __init__(self, evaluation: Evaluation) -> None:
        self.bench = bench = evaluation.bench
        self.losses, stressed = evaluation.losses, evaluation.stressed
        self.schemes = {m: Score.of(bench, self.losses, m) for m in bench.schemes if self.losses}
        self.stress = {k: Score.of(bench, stressed[k], bench.method) for k in STRESSES if k in stressed}
        self.kinds = {
            kind: {m: Score.of(bench, [x for x in self.losses if x.kind == kind], m) for m in bench.schemes}
            for kind in dict.fromkeys(loss.kind for loss in self.losses)
        }
        self._drawn = evaluation.non_events
        self.non_events = [each for each in self._drawn if each.results]
        self.false_trips = [each for each in self.non_events if each.results[bench.method].tripped]

    @property
    def tuned_stages(self) -> list[dict[str, float]]:
        stages = self.bench.schemes[rival.NAME].settings.stages if rival.NAME in self.bench.schemes else ()
        return [stage.model_dump(exclude_none=True) for stage in stages if stage.below_hz]

    def as_json(self) -> dict[str, object]:
        bench = self.bench
        document: dict[str, object] = {
            "version": VERSION,
            "scheme": bench.name,
            "method": bench.method,
            "seed": bench.seed,
            "mix": asdict(bench.world.mix),
            "band": bench.problem.band.model_dump(),
            "spreads": bench.problem.spreads.model_dump(),
            "largest_percent": 100 * bench.world.sizes.largest_share,
        }
        if self.schemes:
            document["least_mw"] = self.schemes[bench.method].least_mw
            document["schemes"] = {method: score.as_json() for method, score in self.schemes.items()}
            document["kinds"] = {kind: self._kind_json(scores) for kind, scores in self.kinds.items()}
            rejected = [ending for loss in self.losses for ending in loss.rejected]
            document |= {"redrawn": len(rejected), "redrawn_for": self._why(rejected)}
        if self.tuned_stages:
            document["tuned_stages"] = self.tuned_stages
        if self.stress:
            document["stress"] = {key: score.as_json() for key, score in self.stress.items()}
        if self._drawn:
            rate = intervals.share([each.results[bench.method].tripped for each in self.non_events])
            document["non_events"] = {
                **self._tally(None),
                "rate_interval": rate and [rate.low, rate.high],
                "redrawn_for": self._why(ending for each in self._drawn for ending in each.rejected),
                "left_out": len(self._drawn) - len(self.non_events),
                "kinds": {kind: self._tally(kind) for kind in non_events.kinds(bench)},
                "tripped": [
                    {"number": each.number, "kind": each.kind, "description": each.description}
                    | result_json(each.results[bench.method])
                    for each in self.false_trips
                ],
            }
        return document

    def tables(self) -> list[Table]:
        """Without the intervals, to fit a terminal."""
        tables = (
            self.loss_table(ranged=False),
            self.kind_table(),
            self.stress_table(ranged=False),
            self.quiet_table(),
        )
        return [table for table in tables if table]

    def loss_table(self, *, ranged: bool = True) -> Table | None:
        if not (scores := self.schemes.values()):
            return None
        own, largest = self.schemes[self.bench.method], self.bench.world.sizes.largest_share
        least = (
            "no amount holds any" if own.least_mw is None else f"the least is {own.least_mw:.0f} MW a loss"
        )
        return Table(
            f"{own.count} losses of up to {largest:.0%} of load; {least}",
            ["", *self.schemes],
            [
                *(
                    [heading, *(cell(s, key, ranged) for s in scores)]
                    for key, (heading, *_) in _FIGURES.items()
                ),
                ["Missed", *(s.missed for s in scores)],
                ["Needless trips", *(s.needless for s in scores)],
                ["… in marginal losses", *(f"{s.marginal_trips} of {s.marginal}" for s in scores)],
            ],
        )

    def kind_table(self, methods: Sequence[str] = ()) -> Table | None:
        """By default for the scheme's own method."""
        if not self.kinds:
            return None
        methods, rows = methods or [self.bench.method], []
        for kind, scores in self.kinds.items():
            for method in methods:
                name = kind.replace("_", " ") + (f", {method}" if len(methods) > 1 else "")
                rows.append([name, scores[method].count, *(cell(scores[method], key) for key in _NARROW)])
        return Table(f"By kind of loss: {', '.join(methods)}", ["", "Runs", *_NARROW.values()], rows)

    def stress_table(self, *, ranged: bool = True) -> Table | None:
        if not self.stress:
            return None
        return Table(
            f"Under stress: {self.bench.method}",
            ["", "Runs", "Hopeless", *_NARROW.values()],
            [
                [STRESSES[name].title, s.count, s.hopeless, *(cell(s, key, ranged) for key in _NARROW)]
                for name, s in self.stress.items()
            ],
        )

    def quiet_table(self) -> Table | None:
        if not self._drawn:
            return None
        rows = []
        for kind in (*non_events.kinds(self.bench), None):
            cells = ("{trips} of {count}".format_map(self._trips(kind, m)) for m in self.bench.schemes)
            rows.append([(kind or "all").replace("_", " "), *cells, self._redrawn(kind)])
        return Table("Trips in non-events", ["", *self.bench.schemes, "Redrawn"], rows)

    def _trips(self, kind: str | None, method: str) -> dict[str, int]:
        met = [x.results[method] for x in self._drawn if kind in (None, x.kind) and method in x.results]
        return {"count": len(met), "trips": sum(result.tripped for result in met)}

    def _redrawn(self, kind: str | None) -> int:
        return sum(len(each.rejected) for each in self._drawn if kind in (None, each.kind))

    def _tally(self, kind: str | None) -> dict[str, object]:
        by_scheme = {method: self._trips(kind, method) for method in self.bench.schemes}
        return {**by_scheme[self.bench.method], "redrawn": self._redrawn(kind), "by_scheme": by_scheme}

    def _why(self, rejected: Iterable[Ending]) -> dict[str, int]:
        """What the draws that were put aside did when nothing was shed."""

        def why(ending: Ending) -> str:
            if ending.outcome is not Outcome.HEALTHY:
                return ending.outcome.name.lower()
            return "low_voltage" if ending.voltage_pu < self.bench.problem.band.floor_pu else "frequency"

        return dict(Counter(map(why, rejected)).most_common())

    def _kind_json(self, scores: dict[str, Score]) -> dict[str, object]:
        own = scores[self.bench.method]
        return {
            "count": own.count,
            "least_mw": own.least_mw,
            "redrawn": sum(len(loss.rejected) for loss in own.losses),
            **own.figures,
            "by_scheme": {method: score.figures for method, score in scores.items()},
        }
