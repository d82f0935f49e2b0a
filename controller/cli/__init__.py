"""The ``gridshed`` command. Each command imports its heavy libraries itself, so the daemon never does."""

from __future__ import annotations

import sys

import typer

from userfiles.errors import InputError

app = typer.Typer(
    help="Adaptive under-frequency and under-voltage load shedding.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _root() -> None:
    pass


def main() -> None:
    """Run a command. Bad input is one message and exit code 2."""
    try:
        app(prog_name="gridshed")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
