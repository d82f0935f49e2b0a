"""``gridshed demo``."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import JsonFlag, err, out, print_json, print_table
from userfiles.errors import InputError

if TYPE_CHECKING:
    from controller.demo.running import LiveRun, Stage
    from controller.testbed.plant_log import Entry
    from controller.testbed.plot import Curve

_INVITATION = """Type a command and press Enter:
  lose 400   lose about 400 MW more
  trip 32:1  lose one unit at bus 32
  again      start over, with a whole grid and an empty journal
  quit       or Ctrl-C
Lost units stay lost, so after a large loss the frequency stays too low for the daemon to restore load.
To try it, type `again`, and on the page use "Shed by hand" and, 30 s later, "Restore a step"."""


def demo(
    headless: Annotated[bool, typer.Option("--headless", help="Open neither the plot nor the page.")] = False,
    keep: Annotated[bool, typer.Option("--keep", help="Stay up, and take typed losses. No plot.")] = False,
    loss_mw: Annotated[float, typer.Option(help="Lose whole units that give about this much.")] = 600.0,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="A PNG, SVG or PDF.")] = Path(
        "gridshed-demo.png"
    ),
    as_json: JsonFlag = False,
) -> None:
    """Lose generation in a simulated 39-bus grid, and watch the daemon answer over C37.118 and DNP3."""
    err.print("Starting a simulated grid and the daemon. The first run also compiles the simulator.")
    from controller.demo.running import AFTER_S, BEFORE_S, DemoFailed, run_live, simulate_others, staged
    from controller.demo.view import live_view
    from controller.settings import load_scheme, shipped
    from controller.settings.criterion import frequency_limits
    from controller.testbed.losses import AboutMw, Fleet
    from controller.testbed.plot import plot_format, write_plot
    from controller.testbed.problem import problem_of

    path = shipped("ieee39") / "scheme.yaml"
    scheme = load_scheme(path)
    case = problem_of(scheme, path).case
    # What would fail at the end of the run is refused before it.
    Fleet(case.network).take(AboutMw(loss_mw))
    if not keep:
        plot_format(plot)
        _require_writable(plot)

    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that clean-up runs
    try:
        with staged(path) as stage:
            if keep:
                _keep(stage, loss_mw, headless, as_json)
                return
            with live_view(err, scheme.settings.nominal_hz, BEFORE_S + AFTER_S) as show:
                run = run_live(stage, loss_mw, _announcing(stage, show))
    except DemoFailed as error:
        err.print(f"The demo failed: {error}")
        raise typer.Exit(1) from None

    nothing, stages = simulate_others(scheme, case, run.lost)
    curves = {"No shedding": nothing, "Fixed stages": stages, "gridshed, live": run.curve()}
    title = f"Loss of {run.lost.mw:.0f} MW in the 39-bus system"
    first_stage_hz = max((stage.below_hz for stage in scheme.settings.stages if stage.below_hz), default=None)
    write_plot(plot, title, curves, first_stage_hz, frequency_limits(scheme.band, scheme.settings.nominal_hz))
    if as_json:
        others = {"no_shedding": _figures(nothing), "stages": _figures(stages)}
        print_json(_result(run) | others | {"plot": str(plot.absolute()), "url": stage.url})
    else:
        rows = [
            (name, f"{curve.shed_mw:.0f}", f"{curve.nadir_hz:.2f}", f"{curve.final_hz:.2f}")
            for name, curve in curves.items()
        ]
        print_table(title, ("Scheme", "Shed (MW)", "Lowest (Hz)", f"After {AFTER_S:g} s (Hz)"), rows)
        out.print(f"The plot is in {plot}")
    if not headless and out.is_terminal:
        _show(plot.absolute())


def _keep(stage: Stage, loss_mw: float, headless: bool, as_json: bool) -> None:
    from controller.demo.running import keep_running
    from controller.demo.view import quiet_view
    from controller.testbed.console import read_stdin

    def invite() -> None:
        err.print(_INVITATION)
        if as_json:
            print_json({"url": stage.url, "token": stage.token})
        if not headless and out.is_terminal:
            _show(stage.url)

    typed = SimpleQueue[str]()
    read_stdin(typed.put)
    with contextlib.suppress(KeyboardInterrupt):  # the usual way to end it
        keep_running(stage, loss_mw, typed, _announcing(stage, quiet_view(err), invite))


def _announcing(
    stage: Stage, show: Callable[[Entry], None], then: Callable[[], None] = lambda: None
) -> Callable[[Entry], None]:
    """``show``, which also gives the page's address as soon as it answers."""
    announced = False

    def show_and_announce(entry: Entry) -> None:
        nonlocal announced
        show(entry)
        if not announced and stage.is_serving():
            announced = True
            err.print(f"The operator page is at {stage.url}\nIts actions need this token: {stage.token}")
            then()

    return show_and_announce


def _show(target: Path | str) -> None:
    """Open a file or address if there is a viewer. It has been printed, so a failure needs no words."""
    if sys.platform != "linux":
        typer.launch(str(target))
    elif os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        # Some viewers keep xdg-open running until their window closes.
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            quiet = subprocess.DEVNULL
            subprocess.Popen(["xdg-open", target], stdin=quiet, stdout=quiet, stderr=quiet).wait(2)


def _require_writable(plot: Path) -> None:
    if plot.is_dir():
        raise InputError.at(plot, None, "is a folder; name a file with --plot")
    try:
        tempfile.TemporaryFile(
            dir=next(folder for folder in plot.absolute().parents if folder.exists())
        ).close()
    except OSError as error:
        raise InputError.at(
            plot, None, f"cannot be written: {error.strerror}; choose another --plot"
        ) from None


def _result(run: LiveRun) -> dict[str, object]:
    start, end = datetime.fromisoformat(run.started.time), run.stopped
    trips = [
        {
            "time": (start + timedelta(seconds=trip.time_s)).isoformat(timespec="milliseconds"),
            "feeder": trip.feeder,
            "mw": round(trip.mw, 1),
            "commanded_after_s": round(trip.commanded_s - run.lost.time_s, 3),
            "opened_after_s": round(trip.time_s - run.lost.time_s, 3),
        }
        for trip in run.trips
    ]
    return {
        "lost_mw": round(end.lost_mw, 1),
        "shed_mw": round(end.shed_mw, 1),
        "nadir_hz": round(end.nadir_hz, 4),
        "final_hz": round(end.final_hz, 4),
        "outcome": end.outcome,
        "trips": trips,
    }


def _figures(curve: Curve) -> dict[str, float]:
    return {
        "shed_mw": round(curve.shed_mw, 1),
        "nadir_hz": round(curve.nadir_hz, 4),
        "final_hz": round(curve.final_hz, 4),
    }
