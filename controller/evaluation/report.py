"""The evaluation as a page: the tables, the spread behind them, and the cases that went worst."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.evaluation.bench import TRACE_S, Bench, Result
from controller.evaluation.losses import STRESSES, Loss
from controller.evaluation.non_events import WATCHED_S
from controller.evaluation.summary import Summary, Table
from models.learning.page import Report

_COLOURS = {"adaptive": "#2b6cb0", "snapshot": "#dd8a1c", "stages": "#6b7280"}
_BAND = "#d9efdc"


def write_report(path: Path, summary: Summary) -> None:
    bench, band = summary.bench, summary.bench.problem.band
    report = Report(f"Evaluation of {bench.name}")
    report.paragraph(
        f"The controller's core in closed loop with a simulation of {bench.problem.case.network.name}, seed "
        f"{bench.seed}. The method in use is “{bench.method}”. A run is in band if, {band.settle_s:g} s "
        f"after the loss, it is at {band.floor_hz:g} to {bench.nominal_hz:g} Hz with every pilot at "
        f"{band.floor_pu:g} pu or more. The least is what holds the grid when the loss is known and load "
        "opens at 500 ms. Brackets hold 95% confidence intervals."
    )
    for note in bench.problem.case.notes:
        report.paragraph(f"Note: {note}")
    if table := summary.loss_table():
        _losses(report, summary, table)
    if table := summary.stress_table():
        _stress(report, summary, table)
    if table := summary.quiet_table():
        _non_events(report, summary, table)
    report.write(path)


def _losses(report: Report, summary: Summary, table: Table) -> None:
    bench, own = summary.bench, summary.schemes[summary.bench.method]
    _section(report, table)
    report.paragraph("A marginal loss needs no shedding, but ends in the lowest third of the band.")
    if own.hopeless:
        report.paragraph(
            f"No amount holds {own.hopeless} of the losses. They count in all but the MW figures."
        )
    report.figure(_spread(bench, summary.losses), "Final frequency and MW shed in every loss, by method")
    report.figure(_first_trips(bench, summary.losses), "The time of the first trip, by method")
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
        f"Each is watched for {WATCHED_S:g} s. A case is redrawn when the unshed grid ends under "
        f"the band, splits or loses synchronism. The method “{method}” tripped in {len(tripped)} of "
        f"{len(summary.non_events)}."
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
            _verdict(result).replace(" ", "\N{NO-BREAK SPACE}"),
        )

    columns = ("", "Lost, MW", "Least, MW", "Shed, MW", "First trip, ms", "Final Hz", "Lowest pu", "Ends")
    report.table(columns, (row(*case) for case in cases))
    across = 3 if len(cases) <= 6 else 4
    down = math.ceil(len(cases) / across)
    figure = Figure(figsize=(10, 2.4 * down + 0.3), layout="constrained")
    for position, (title, loss) in enumerate(cases):
        axes = figure.add_subplot(down, across, position + 1)
        _shade_band(axes, bench)
        for method, result in reversed(list(loss.results.items())):
            time_s = TRACE_S * np.arange(len(result.frequency_hz)) - loss.onset_s
            axes.plot(time_s, result.frequency_hz, color=_colour(method), label=method)
        axes.set_title(title, fontsize="medium")
    if len(cases[0][1].results) > 1:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    figure.supxlabel("Time from the loss (s)", fontsize="medium")
    figure.supylabel("Frequency (Hz)", fontsize="medium")
    report.figure(figure, "The frequency in each of these cases")


def _spread(bench: Bench, losses: Sequence[Loss]) -> Figure:
    figure = Figure(figsize=(10, 5.8), layout="constrained")
    grid = figure.subplots(2, len(bench.schemes), sharex="row", sharey="row", squeeze=False)
    lost_mw, least_mw = [loss.lost_mw for loss in losses], [loss.label.shed_mw for loss in losses]
    for method, (final, shed) in zip(bench.schemes, grid.T, strict=True):
        results, colour = [loss.results[method] for loss in losses], _colour(method)
        _shade_band(final, bench)
        final.scatter(lost_mw, [result.ending.frequency_hz for result in results], 6, colour)
        final.set(title=method, xlabel="Lost (MW)")
        shed.axline((0, 0), slope=1, color="k", linewidth=0.8)
        shed.scatter(least_mw, [result.shed_mw for result in results], 6, colour)
        shed.set(xlabel="Least that works (MW)")
    grid[0, 0].set_ylabel("Final frequency (Hz)")
    grid[1, 0].set_ylabel("Shed (MW)")
    return figure


def _first_trips(bench: Bench, losses: Sequence[Loss]) -> Figure:
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    axes = figure.subplots()
    for method in bench.schemes:
        if times_ms := [ms for loss in losses if (ms := loss.results[method].first_trip_ms) is not None]:
            axes.ecdf(times_ms, color=_colour(method), label=f"{method}: {len(times_ms)} runs trip")
    axes.set(
        xscale="log", xlabel="From the loss to the first command (ms)", ylabel="Share of those that trip"
    )
    axes.set_xlim(50, 1000 * bench.problem.band.settle_s)
    axes.set_xticks(ticks := [100, 200, 300, 500, 1000, 2000, 5000, 10000, 20000], map(str, ticks))
    axes.grid(alpha=0.3)
    if axes.lines:
        axes.legend(loc="lower right")
    return figure


def _shade_band(axes: Axes, bench: Bench) -> None:
    axes.axhspan(bench.problem.band.floor_hz, bench.nominal_hz, color=_BAND, zorder=0)
    axes.ticklabel_format(useOffset=False)


def _colour(method: str) -> str:
    return _COLOURS.get(method, _COLOURS["adaptive"])


def _verdict(result: Result) -> str:
    if result.held:
        return "in band" if result.in_band else "too high"
    return "too low" if (outcome := result.ending.outcome.value) == "healthy" else outcome


def _whole(value: float | None) -> str:
    return "–" if value is None or math.isnan(value) else f"{value:.0f}"
