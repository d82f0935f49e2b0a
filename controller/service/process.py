"""The daemon as a process: its signals, its output and its garbage collector."""

from __future__ import annotations

import asyncio
import gc
import json
import logging
import signal
import sys
from functools import partial

from controller.entries.console import STDERR, STDOUT, queued_logging, to_json, to_text, write_line
from controller.entries.records import Entry
from controller.service.api_process import ApiProcess
from controller.service.daemon import Daemon
from controller.service.parsing import Origin
from controller.settings.checks import warnings

log = logging.getLogger(__name__)


def serve(origin: Origin, *, as_json: bool = False) -> None:
    """Run until SIGINT or SIGTERM. SIGHUP reloads, and SIGUSR1 logs each source's statistics."""
    scheme = origin.load()

    def show(entry: Entry) -> None:
        if as_json:
            write_line(STDOUT, json.dumps(to_json(entry), allow_nan=False))
        else:
            write_line(STDERR, to_text(entry))

    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        daemon = Daemon(scheme, [show], origin)
        reload = partial(daemon.perform, "reload", {}, "SIGHUP")
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload)
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, daemon.log_statistics)
        # What exists now lives until the end. Frozen, it no longer lengthens a collection during a trip.
        gc.collect()
        gc.freeze()
        await daemon.run(stop, ApiProcess(daemon).run)

    sys.setswitchinterval(0.0005)  # by default the journal's thread could keep a frame waiting for 5 ms
    with queued_logging():
        for warning in warnings(scheme):
            log.warning("warning: %s", warning)
        asyncio.run(main())
