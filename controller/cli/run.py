"""``gridshed run``."""

from __future__ import annotations

import signal
import sys

from controller.cli.common import JsonFlag, SchemeArgument


def run(path: SchemeArgument, as_json: JsonFlag = False) -> None:
    """Run the controller until it is interrupted. With --json, each record is a line of stdout."""
    for number in (signal.SIGINT, signal.SIGTERM):  # until the daemon takes them over
        signal.signal(number, lambda *_: sys.exit(0))

    from controller.service.process import serve
    from controller.settings import load_scheme

    serve(load_scheme(path), as_json=as_json)
