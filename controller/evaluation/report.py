"""The evaluation as a page: the tables, the spread behind them, and the cases that went worst."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from controller.evaluation import plots, rival, verdict
from controller.evaluation.bench import Bench, Result
from controller.evaluation.losses import STRESSES, Loss
from controller.evaluation.non_events import WATCHED_S
from controller.evaluation.summary import Summary, Table
from models.learning.page import Report


def write_report(path: Path, summary: Summary) -> None:
    bench, band = summary.bench, summary.bench.problem.band
    report = Report(f"Evaluation of {bench.name}")
    for sentence in verdict.of(summary):
        report.paragraph(sentence)
    if summary.losses:
        report.figure(
            plots.overview(summary), "The frequency in a typical loss, and the lowest in every loss"
        )
    report.heading("Method")
    lowest = f", and was never under {band.nadir_hz:g} Hz" if band.nadir_hz else ""
    report.paragraph(
        f"The controller's core in closed loop with a simulation of {bench.problem.case.network.name}, seed "
        f"{bench.seed}. A run meets the criterion, or is in band, if {band.settle_s:g} s after the last loss "
        f"it is at {band.floor_hz:g} to {band.ceiling_hz or bench.nominal_hz:g} Hz with every pilot at "
        f"{band.floor_pu:g} pu or more{lowest}. The least is what holds the grid when the loss is known and "
        "load opens at 500 ms. Brackets hold 95% confidence intervals."
    )
    for note in bench.problem.case.notes:
        report.paragraph(f"Note: {note}")
    if table := summary.loss_table():
        _losses(report, summary, table)
    if table := summary.stress_table():
        _stress(report, summary, table)
    if table := summary.quiet_table():
        _non_events(report, summary, table)
    if summary.tuned_stages:
        report.heading("The tuned stages")
        report.table(
            ("Below, Hz", "Delay, s", "Shed, %"), ([*each.values()] for each in summary.tuned_stages)
        )
    report.write(path)


def _losses(report: Report, summary: Summary, table: Table) -> None:
    bench, own = summary.bench, summary.schemes[summary.bench.method]
    _section(report, table)
    report.paragraph(
        "The first trip is over the losses that need shedding, and “–” if half of them get none. A marginal "
        "loss needs no shedding, but ends in the lowest third of the band. "
        f"{sum(len(loss.rejected) for loss in summary.losses)} draws that nothing held were drawn again."
    )
    if own.hopeless:
        report.paragraph(
            f"No amount holds {own.hopeless} of the losses. They count in all but the MW figures."
        )
    report.figure(plots.spread(bench, summary.losses), "Final frequency and MW shed in every loss, by method")
    report.figure(plots.first_trips(bench, summary.losses), "The time of the first trip, by method")
    if kinds := summary.kind_table(
        [m for m in dict.fromkeys((bench.method, rival.NAME)) if m in bench.schemes]
    ):
        _section(report, kinds)
    report.heading(f"The worst losses: {bench.method}")
    _cases(report, bench, [(f"Loss {loss.number}", loss) for loss in own.worst])


def _stress(report: Report, summary: Summary, table: Table) -> None:
    _section(report, table)
    report.paragraph(
        "No amount holds a hopeless case when it opens at 500 ms. A line outage can end over nominal with "
        "nothing shed, since lower voltages draw less: read “enough shed” there. The worst of each follows."
    )
    _cases(report, summary.bench, [(STRESSES[key].title, s.worst[0]) for key, s in summary.stress.items()])


def _non_events(report: Report, summary: Summary, table: Table) -> None:
    method = summary.bench.method
    _section(report, table)
    tripped = summary.false_trips
    report.paragraph(
        f"Each is watched for {WATCHED_S:g} s, and a small loss up to the deadline. A case is redrawn unless "
        f"the unshed grid stays clear of the lowest quarter of the band. The method “{method}” "
        f"tripped in {len(tripped)} of {len(summary.non_events)}."
    )
    if tripped:
        rows = []
        for each in tripped:
            result = each.results[method]
            case = f"{each.number}, {each.kind.replace('_', ' ')}: {each.description}"
            rows.append((case, _whole(result.first_trip_ms), _whole(result.shed_mw), result.reason))
        report.table(("Non-event", "After, ms", "Shed, MW", "Reason"), rows)


def _section(report: Report, table: Table) -> None:
    report.heading(table.title)
    report.table(table.columns, table.rows)


def _cases(report: Report, bench: Bench, cases: Sequence[tuple[str, Loss]]) -> None:
    def row(title: str, loss: Loss) -> Sequence[str]:
        result = loss.results[bench.method]
        ending = result.ending
        return (
            f"{title}: {loss.description}",
            *map(_whole, (loss.lost_mw, loss.label.shed_mw, result.shed_mw, result.first_trip_ms)),
            f"{ending.frequency_hz:.3f}",
            f"{ending.voltage_pu:.3f}",
            _ends(result).replace(" ", "\N{NO-BREAK SPACE}"),
        )

    columns = ("", "Lost, MW", "Least, MW", "Shed, MW", "First trip, ms", "Final Hz", "Lowest pu", "Ends")
    report.table(columns, (row(*case) for case in cases))
    report.figure(plots.traces(bench, cases), "The frequency in each of these cases")


def _ends(result: Result) -> str:
    if result.held:
        return "in band" if result.in_band else "too high"
    return "too low" if (outcome := result.ending.outcome.value) == "healthy" else outcome


def _whole(value: float | None) -> str:
    return "–" if value is None or math.isnan(value) else f"{value:.0f}"
