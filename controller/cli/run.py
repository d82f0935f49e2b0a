"""``gridshed run``."""

from __future__ import annotations

import signal
import sys
from typing import Annotated

import typer

from controller.cli.common import JsonFlag, SchemeArgument


def run(
    path: SchemeArgument,
    substation: Annotated[
        str | None, typer.Option(metavar="NAME", help="Shed only this substation's feeders, and its share.")
    ] = None,
    member: Annotated[str | None, typer.Option(metavar="a|b", help="Run as this member of a pair.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the controller until it is interrupted. With --json, each record is a line of stdout."""
    for number in (signal.SIGINT, signal.SIGTERM):  # until the daemon takes them over
        signal.signal(number, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    from controller.service.parsing import Origin
    from controller.service.process import serve

    serve(Origin(path.absolute(), substation, member), as_json=as_json)
