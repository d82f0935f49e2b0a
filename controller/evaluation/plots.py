"""An evaluation's plots."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.evaluation import rival
from controller.evaluation.bench import TRACE_S, Bench
from controller.evaluation.losses import Loss
from controller.evaluation.summary import Summary, cell
from models.learning.world.losses import AT_ONE_INSTANT
from userfiles.text import write_file

_COLOURS = {"adaptive": "#2b6cb0", "snapshot": "#dd8a1c", "stages": "#8b929e", rival.NAME: "#c2415d"}
_BAND = "#d9efdc"


def write_overview(path: Path, summary: Summary) -> None:
    image = io.BytesIO()
    overview(summary).savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_file(path, image.getvalue())


def overview(summary: Summary) -> Figure:
    """The scheme's own method against stages: in the sudden loss of median need, and in every loss."""
    bench, losses = summary.bench, summary.losses
    methods = [m for m in dict.fromkeys((bench.method, rival.NAME, "stages")) if m in bench.schemes]
    sudden = [loss for loss in losses if loss.kind in AT_ONE_INSTANT and loss.label.shed_mw > 0]
    sudden = sorted(sudden, key=lambda loss: loss.label.shed_mw) or list(losses)
    usual = sudden[len(sudden) // 2]
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    one, every = figure.subplots(1, 2)
    _traces(one, bench, usual, methods)
    one.set(
        title=f"A typical loss: {usual.lost_mw:,.0f} MW",
        xlabel="Time from the loss (s)",
        ylabel="Frequency (Hz)",
    )
    percent = [100 * loss.lost_mw / loss.load_mw for loss in losses]
    for method in reversed(methods):
        lowest_hz = [loss.results[method].ending.nadir_hz for loss in losses]
        every.scatter(percent, lowest_hz, 9, _colour(method), alpha=0.7, linewidths=0)
    _shade_band(every, bench)
    every.set(
        title=f"All {len(losses):,} losses",
        xlabel="Generation lost (% of load)",
        ylabel="Lowest frequency (Hz)",
    )
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    labels = [
        f"{s.method.replace('_', ' ')}\n{cell(s, 'in_band')}% in band\n"
        f"{cell(s, 'shed_ratio')} times the least MW"
        for s in map(summary.schemes.__getitem__, methods)
    ]
    figure.legend(one.lines[::-1], labels, loc="outside lower center", ncols=len(methods), frameon=False)
    return figure


def traces(bench: Bench, cases: Sequence[tuple[str, Loss]]) -> Figure:
    across = 3 if len(cases) <= 6 else 4
    down = math.ceil(len(cases) / across)
    figure = Figure(figsize=(10, 2.4 * down + 0.3), layout="constrained")
    for position, (title, loss) in enumerate(cases):
        axes = figure.add_subplot(down, across, position + 1)
        _traces(axes, bench, loss, list(loss.results))
        axes.set_title(title, fontsize="medium")
    if len(cases[0][1].results) > 1:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    figure.supxlabel("Time from the loss (s)", fontsize="medium")
    figure.supylabel("Frequency (Hz)", fontsize="medium")
    return figure


def spread(bench: Bench, losses: Sequence[Loss]) -> Figure:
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


def first_trips(bench: Bench, losses: Sequence[Loss]) -> Figure:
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


def _traces(axes: Axes, bench: Bench, loss: Loss, methods: Sequence[str]) -> None:
    _shade_band(axes, bench)
    for method in reversed(methods):
        hz = loss.results[method].frequency_hz
        axes.plot(TRACE_S * np.arange(len(hz)) - loss.onset_s, hz, color=_colour(method), label=method)


def _shade_band(axes: Axes, bench: Bench) -> None:
    axes.axhspan(bench.problem.band.floor_hz, bench.problem.ceiling_hz, color=_BAND, zorder=0)
    axes.ticklabel_format(useOffset=False)


def _colour(method: str) -> str:
    return _COLOURS.get(method, _COLOURS["adaptive"])
