"""An evaluation in a few plain sentences. A difference counts if its paired 95% interval leaves out zero."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from controller.evaluation import intervals, rival
from controller.evaluation.bench import Result
from controller.evaluation.intervals import Estimate
from controller.evaluation.losses import Loss
from controller.evaluation.scores import Score
from controller.evaluation.summary import Summary, cell

_NEVER_MS = 1e9


class _Measure(NamedTuple):
    name: str
    merit: Callable[[Result], float]  # more is better
    typical: Callable[[Sequence[float]], Estimate | None] = intervals.mean
    counts: Callable[[Loss], bool] = lambda _: True


_MEASURES = (
    _Measure("meeting the criterion", lambda result: result.in_band),
    _Measure("MW shed", lambda result: -result.shed_mw, counts=lambda x: not math.isnan(x.label.shed_mw)),
    _Measure(
        "time to the first trip",
        lambda result: -_NEVER_MS if result.first_trip_ms is None else -result.first_trip_ms,
        intervals.median,
        lambda loss: loss.label.shed_mw != 0,
    ),
    _Measure("mean lowest frequency", lambda result: result.ending.nadir_hz),
)


def of(summary: Summary) -> list[str]:
    own, sentences = summary.bench.method, []
    if summary.losses:
        sentences.append(_achieved(summary.schemes[own]))
    if summary.non_events:
        trips, count = len(summary.false_trips), len(summary.non_events)
        sentences.append(f"“{own}” trips in {trips or 'none'} of {count:,} non-events.")
    if own != rival.NAME and rival.NAME in summary.schemes:
        sentences += [_achieved(summary.schemes[rival.NAME]), *_compared(summary)]
    return sentences


def _achieved(score: Score) -> str:
    figures = score.figures
    text = f"“{score.method}” meets the criterion in {cell(score, 'in_band')}% of {score.count:,} losses"
    if figures["shed_ratio"] is not None:
        text += f", and sheds {cell(score, 'shed_ratio')} times the least that works"
    return f"{text}. At worst the frequency falls to {cell(score, 'lowest_hz')} Hz."


def _compared(summary: Summary) -> list[str]:
    own, sentences = summary.bench.method, []
    leads = {measure.name: _lead(measure, summary.losses, own) for measure in _MEASURES}
    for lead, words in ((1, "is better than"), (0, "is not clearly better than"), (-1, "is worse than")):
        if names := [name for name, each in leads.items() if each == lead]:
            sentences.append(f"“{own}” {words} the tuned stages in {_listed(names)}.")
    for measure in _MEASURES:
        kinds = [f"“{kind}”" for kind, by in summary.kinds.items() if _lead(measure, by[own].losses, own) < 0]
        if kinds and leads[measure.name] >= 0:
            sentences.append(f"In {measure.name} it is worse for losses of the kind {_listed(kinds)}.")
    return sentences


def _lead(measure: _Measure, losses: Sequence[Loss], own: str) -> int:
    """1 if the scheme's own method is clearly the better, -1 if the rival is, and else 0."""
    gains = [
        float(measure.merit(loss.results[own]) - measure.merit(loss.results[rival.NAME]))
        for loss in losses
        if measure.counts(loss)
    ]
    if len(gains) < rival.TOO_FEW or (gain := measure.typical(gains)) is None:
        return 0
    return (gain.low > 0) - (gain.high < 0)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
