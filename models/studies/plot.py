"""Pictures of a study: one outage before and after its plan, or the worst outages of a screening."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from models.grid.powerflow import PowerFlow
from models.studies.outages import branch_names
from models.studies.result import Problem, Result, Status, shed_by_bus
from models.studies.screening import Row

_COLOURS = {"before": "#d55e00", "after": "#0072b2"}
_BAND, _LIMIT, _KEPT = "#e3f1e8", "#374151", "#d1d5db"
_MOST_BUSES, _MOST_BARS, _MOST_OUTAGES = 40, 20, 30


def draw_result(problem: Problem, result: Result, file_format: str) -> bytes:
    flows = {name: flow for name, flow in (("before", result.before), ("after", result.after)) if flow}
    figure = Figure(figsize=(11, 7.5 if flows else 1.5), dpi=120, layout="constrained")
    if flows:
        panels = figure.subplot_mosaic("VV;LS", width_ratios=(3, 2))
        _voltages(panels["V"], flows)
        _loadings(panels["L"], flows, result)
        _shedding(panels["S"], problem, result)
    verdict = f"Shed {result.shed_mw:.2f} MW"
    if result.status is not Status.SOLVED:
        verdict = f"No plan: {result.reason}"
    elif result.before is None:
        verdict += ". Without the plan, the power flow has no solution"
    if warning := result.warning:
        verdict += f"\n{warning}"
    return _saved(figure, f"{textwrap.shorten(problem.title, 220)}\n{verdict}", file_format)


def draw_screening(problem: Problem, rows: Sequence[Row], file_format: str) -> bytes:
    # Outages with no plan sort first, and must leave room for those with one.
    failed = [row for row in rows if row.shed_mw is None]
    solved = rows[len(failed) :][: max(_MOST_OUTAGES // 2, _MOST_OUTAGES - len(failed))]
    shown = [*failed[: _MOST_OUTAGES - len(solved)], *solved]
    figure = Figure(figsize=(9, 1.6 + 0.24 * len(shown)), dpi=120, layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(range(len(shown)), [row.shed_mw or 0 for row in shown], color=_COLOURS["after"])
    labels = [row.status.replace("_", " ") if row.shed_mw is None else f"{row.shed_mw:.2f}" for row in shown]
    for text, row in zip(axes.bar_label(bars, labels, padding=3, fontsize=9), shown, strict=True):
        text.set_color(_COLOURS["before"] if row.shed_mw is None else _LIMIT)
    axes.set_yticks(range(len(shown)), [row.outage for row in shown], fontsize=9, parse_math=False)
    most_mw = max((row.shed_mw or 0 for row in shown), default=0)
    axes.set(xlabel="Shed (MW)", xlim=(0, max(1.0, 1.1 * most_mw)), ylim=(len(shown) - 0.4, -0.6))
    summary = f"{len(shown)} of {len(rows)} single outages; {len(failed)} in all have no plan"
    return _saved(figure, f"{textwrap.shorten(problem.title, 180)}\n{summary}", file_format)


def _voltages(axes: Axes, flows: dict[str, PowerFlow]) -> None:
    buses = next(iter(flows.values())).network.buses
    low, high = np.array([(bus.min_pu, bus.max_pu) for bus in buses]).T
    pu = np.abs([flow.voltage_pu for flow in flows.values()])
    margin = np.minimum(pu - low, high - pu).min(axis=0)
    live = np.flatnonzero(pu.all(axis=0))
    shown = np.sort(live[np.argsort(margin[live])[:_MOST_BUSES]])
    places, pu = np.arange(len(shown)), pu[:, shown]
    axes.bar(places, (high - low)[shown], 1.0, low[shown], color=_BAND, label="allowed")
    axes.vlines(places, pu.min(axis=0), pu.max(axis=0), color=_KEPT)
    for name, values in zip(flows, pu, strict=True):
        hollow = {"markerfacecolor": "none", "markersize": 8} if name == "before" else {"markersize": 5}
        axes.plot(places, values, "o", color=_COLOURS[name], label=name, **hollow)
    bottom, top = min(pu.min(), max(low[shown].min(), 0.85)), max(pu.max(), min(high[shown].max(), 1.15))
    axes.set(ylabel="Voltage (pu)", ylim=(bottom - 0.015, top + 0.015), xlim=(-0.5, len(shown) - 0.5))
    _name_ticks(axes, [str(buses[k].number) for k in shown])
    axes.set_xlabel("Bus" if len(shown) == len(live) else f"The {len(shown)} buses with the least margin")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)


def _loadings(axes: Axes, flows: dict[str, PowerFlow], result: Result) -> None:
    percent = np.array([result.limits.loading_percent(flow) for flow in flows.values()])
    shown = [k for k in np.argsort(-percent.max(axis=0))[:_MOST_BARS] if percent[:, k].any()]
    if not shown:
        _blank(axes, "No branch has a rating")
        return
    width = 0.8 / len(flows)
    for place, name in enumerate(flows):
        places = np.arange(len(shown)) - 0.4 + (place + 0.5) * width
        axes.bar(places, percent[place, shown], width, color=_COLOURS[name])
    axes.axhline(100, color=_LIMIT, linestyle="--", linewidth=1)
    names = branch_names(next(iter(flows.values())).network)
    _name_ticks(axes, [names[k] for k in shown])
    axes.set(ylabel="Loading (% of rating)", xlabel="The most loaded branches")


def _shedding(axes: Axes, problem: Problem, result: Result) -> None:
    buses = shed_by_bus(problem, result)
    if not buses:
        _blank(axes, "Nothing is shed" if result.after else "No plan")
        return
    shown = sorted(buses, key=lambda bus: -bus["shed_mw"])[:_MOST_BARS]
    for key, colour, label in (("load_mw", _KEPT, "kept"), ("shed_mw", _COLOURS["after"], "shed")):
        axes.bar(range(len(shown)), [bus[key] for bus in shown], 0.7, color=colour, label=label)
    _name_ticks(axes, [str(bus["bus"]) for bus in shown])
    spare = max(0, 4 - len(shown)) / 2
    axes.set(ylabel="Load (MW)", xlim=(-0.6 - spare, len(shown) - 0.4 + spare))
    axes.set_xlabel("Bus" if len(shown) == len(buses) else f"The {len(shown)} of {len(buses)} that shed most")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)


def _name_ticks(axes: Axes, names: list[str]) -> None:
    crowded = len(names) > 8 and max(map(len, names)) > 2
    axes.set_xticks(range(len(names)), names, rotation=90 * crowded, fontsize=9, parse_math=False)


def _blank(axes: Axes, message: str) -> None:
    axes.text(0.5, 0.5, message, ha="center", color=_LIMIT, transform=axes.transAxes)
    axes.set_axis_off()


def _saved(figure: Figure, title: str, file_format: str) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    lines = (textwrap.fill(line, int(11 * figure.get_figwidth())) for line in title.split("\n"))
    figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=11, parse_math=False)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(picture, format=file_format)
    return picture.getvalue()
