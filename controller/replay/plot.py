"""The picture of a replay: frequency, voltage and load shed, with a closer look at the trips."""

from __future__ import annotations

import io
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from controller.replay.running import Outcome
from controller.settings import criterion
from controller.settings.scheme import Scheme
from controller.testbed.plot import draw_limits, plot_format
from userfiles.table_times import Clock
from userfiles.text import write_file

_COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#111827")
_TRIP, _DOUBT, _STAGE = "#d55e00", "#b6bcc6", "#6b7280"
_NAMED = 8  # pilots in the legend, and trips on the plot


def write_plot(path: Path, title: str, scheme: Scheme, outcome: Outcome, clock: Clock) -> None:
    whole = float(outcome.time_s.min()), float(outcome.time_s.max())
    spans = [whole]
    if trips := outcome.trips:
        margin_s = max(3.0, 8 * outcome.period_s)
        near = max(whole[0], trips[0].time_s - margin_s), min(whole[1], trips[-1].time_s + margin_s)
        if 0 < near[1] - near[0] < (whole[1] - whole[0]) / 3:
            spans.append(near)

    figure = Figure(figsize=(11, 7), dpi=120, layout="constrained")
    grid = figure.subplots(3, len(spans), sharex="col", squeeze=False, height_ratios=(3, 2, 1.4))
    for column, span in zip(grid.T, spans, strict=True):
        _draw(list(column), scheme, outcome, span, named=span is spans[-1])
        column[-1].set_xlabel(
            f"Seconds from {clock.iso(span[0]).replace('T', ' ') if clock.dated else f'{span[0]:g}'}"
        )
    for axes, label in zip(grid[:, 0], ("Frequency (Hz)", "Voltage (pu)", "Shed (MW)"), strict=True):
        axes.set_ylabel(label)
    if len(spans) > 1:
        grid[0, 1].set_title("Around the trips", loc="left", fontsize=10)
    keys = [(p.name, _COLOURS[at % len(_COLOURS)]) for at, p in enumerate(scheme.pilots[:_NAMED])]
    keys += [("not taken as evidence", _DOUBT), ("stage", _STAGE), ("trip", _TRIP)]
    lines = [Line2D([], [], color=colour, linestyle="--" if colour == _STAGE else "-") for _, colour in keys]
    legend = figure.legend(lines, [key[0] for key in keys], loc="outside lower left", ncols=8, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.suptitle(title, x=0.01, ha="left", parse_math=False, wrap=True)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(picture, format=plot_format(path))
    write_file(path, picture.getvalue())


def _draw(
    column: list[Axes], scheme: Scheme, outcome: Outcome, span: tuple[float, float], named: bool
) -> None:
    (start_s, end_s), stages, shed = span, scheme.settings.stages, column[2]
    rows = (outcome.time_s >= start_s) & (outcome.time_s <= end_s)
    time_s, believed = outcome.time_s[rows] - start_s, outcome.believed[rows]
    gaps = np.flatnonzero(np.abs(np.diff(time_s)) > 2.5 * outcome.period_s) + 1  # no line crosses one
    at_s, marker = np.insert(time_s, gaps, np.nan), "." if len(time_s) < 100 else ""
    if band := criterion.stated(scheme):
        draw_limits(column[0], criterion.frequency_limits(band, scheme.settings.nominal_hz))
        draw_limits(column[1], {f"floor {band.floor_pu:g} pu": band.floor_pu})
    for axes, values, levels in (
        (column[0], outcome.frequency_hz[rows], [stage.below_hz for stage in stages]),
        (column[1], outcome.voltage_pu[rows], [stage.below_pu for stage in stages]),
    ):
        good = np.insert(np.where(believed, values, np.nan), gaps, np.nan, axis=0)
        axes.set_prop_cycle(color=_COLOURS)
        axes.plot(at_s, good, linewidth=1.3, marker=marker, zorder=3)
        for level in filter(None, levels):
            axes.axhline(level, color=_STAGE, linestyle="--", linewidth=0.9)
        if axes is column[0] and believed.any():
            axes.set_ylim(axes.get_ylim())  # a dead bus's frequency must not set the scale
        axes.plot(at_s, np.insert(values, gaps, np.nan, axis=0), color=_DOUBT, linewidth=1, marker=marker)

    trips = outcome.trips
    trip_s, total_mw = [t.time_s - start_s for t in trips], np.cumsum([0.0, *(t.mw for t in trips)])
    shed.fill_between(
        [0, *trip_s, end_s - start_s], [*total_mw, total_mw[-1]], step="post", color=_TRIP, alpha=0.25
    )
    shed.set_ylim(0, max(1.0, 1.35 * total_mw[-1]))
    moments = list(dict.fromkeys(trip_s))
    for moment in moments if named and len(moments) <= _NAMED else ():
        chosen = [at for at, when in enumerate(trip_s) if when == moment]
        label = ", ".join(trips[at].feeder for at in chosen) if len(chosen) < 4 else f"{len(chosen)} feeders"
        place = moment, total_mw[chosen[-1] + 1]
        shed.annotate(label, place, (3, 2), textcoords="offset points", fontsize=9, parse_math=False)
    for axes in column:
        for moment in moments:
            axes.axvline(moment, color=_TRIP, linewidth=0.9)
        axes.set_xlim(0, max(end_s - start_s, outcome.period_s))
        axes.ticklabel_format(useOffset=False)
        axes.grid(color="#eef0f3")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
