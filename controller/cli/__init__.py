"""The ``gridshed`` command. Each command imports its heavy libraries itself, so the daemon never does."""

from __future__ import annotations

import io
import sys
from typing import Annotated

import typer

from controller import __version__
from controller.cli import (
    check,
    demo,
    evaluate,
    events,
    goose,
    init,
    learn,
    pilots,
    pmu,
    replay,
    run,
    simulate,
    study,
    testbed,
    tune,
)
from userfiles.errors import InputError

app = typer.Typer(
    help="Adaptive under-frequency and under-voltage load shedding.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridshed {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


for command in (
    demo.demo,
    run.run,
    replay.replay,
    events.events,
    check.check,
    testbed.testbed,
    init.init,
    pilots.pilots,
    simulate.simulate,
    learn.dataset,
    learn.train,
    tune.tune,
    evaluate.evaluate,
):
    app.command()(command)
app.add_typer(pmu.app, name="pmu")
app.add_typer(goose.app, name="goose")
app.add_typer(study.app, name="study")


def main() -> None:
    """Run a command. Bad input is one message and exit code 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names may not fit the locale
    try:
        app(prog_name="gridshed")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
