"""The picture of one loss under several schemes."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from userfiles.errors import InputError
from userfiles.text import write_file

LIMIT_COLOUR = "#7c3aed"
_FORMATS = ("png", "svg", "pdf")
# Dashes as well as colours, since the curves lie on one another until a scheme acts.
_LOOKS = (("#6b7280", ":", 1.8), ("#d55e00", "--", 1.8), ("#0072b2", "-", 2.2))


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """Times count from the loss."""

    time_s: NDArray[np.float64]
    frequency_hz: NDArray[np.float64]
    opened_s: tuple[float, ...]
    shed_mw: float

    @property
    def nadir_hz(self) -> float:
        return float(self.frequency_hz.min())

    @property
    def final_hz(self) -> float:
        return float(self.frequency_hz[-1])


def plot_format(path: Path) -> str:
    if (suffix := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise InputError.at(path, None, "a plot's name must end in .png, .svg or .pdf")
    return suffix


def draw_limits(axes: Axes, limits: Mapping[str, float]) -> None:
    """The criterion's levels, from the top down.

    The first two are labelled at the right end, above and below, clear of a settled trace. A third goes left.
    """
    for at, (label, level) in enumerate(limits.items()):
        axes.axhline(level, color=LIMIT_COLOUR, linestyle="-.", linewidth=0.9)
        end, side, inset = (0, "left", 4) if at > 1 else (1, "right", -4)
        axes.annotate(
            label,
            (end, level),
            (inset, -3 if at else 2),
            axes.get_yaxis_transform(),
            "offset points",
            ha=side,
            va="top" if at else "bottom",
            color=LIMIT_COLOUR,
            fontsize=9,
        )
    axes.set_ymargin(0.1)


def write_plot(
    path: Path,
    title: str,
    curves: Mapping[str, Curve],
    first_stage_hz: float | None,
    limits: Mapping[str, float],
) -> None:
    """Draw three curves, with the last on top."""
    figure = Figure(figsize=(9, 5.2), dpi=130, layout="constrained")
    axes = figure.subplots()
    for (name, curve), (colour, dashes, width) in zip(curves.items(), _LOOKS, strict=True):
        label = f"{name}: {curve.shed_mw:.0f} MW shed, lowest {curve.nadir_hz:.2f} Hz"
        label += f", ends at {curve.final_hz:.2f} Hz"
        axes.plot(curve.time_s, curve.frequency_hz, dashes, color=colour, linewidth=width, label=label)
        at_hz = np.interp(curve.opened_s, curve.time_s, curve.frequency_hz)
        axes.plot(curve.opened_s, at_hz, "o", color=colour, markeredgecolor="white", markersize=8)
    if first_stage_hz is not None:
        axes.axhline(first_stage_hz, color="#9ca3af", linewidth=1, zorder=1)
        place = (1, first_stage_hz)
        axes.annotate(
            "first fixed stage", place, (-4, 3), axes.get_yaxis_transform(), "offset points", ha="right"
        )
    draw_limits(axes, limits)
    axes.set_title(title, loc="left")
    axes.set_xlabel("Time after the loss (s). Dots show breakers opening.")
    axes.set_ylabel("Frequency of the centre of inertia (Hz)")
    axes.set_xlim(-1, min(curve.time_s[-1] for curve in curves.values()))
    axes.ticklabel_format(useOffset=False)
    axes.grid(color="#e5e7eb")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower left", frameon=False, reverse=True)
    picture = io.BytesIO()
    figure.savefig(picture, format=plot_format(path))
    write_file(path, picture.getvalue())
