"""The real-time plant as a process: its log on stdout, commands on stdin, and signals."""

from __future__ import annotations

import asyncio
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress

from controller.entries.mailbox import Mailbox
from controller.settings import Scheme
from controller.testbed.plant_log import Entry, Refused, Started, to_json, to_text
from controller.testbed.realtime import Plan, Testbed
from models.grid.case import Case

_STDIN, _STDOUT = 0, 1
_MAX_COMMAND_BYTES = 1000


async def run_on_console(scheme: Scheme, case: Case, plan: Plan, as_json: bool) -> None:
    loop = asyncio.get_running_loop()
    render = to_json if as_json else to_text

    def write(entry: Entry) -> None:
        try:
            os.write(_STDOUT, f"{render(entry)}\n".encode())
        except BrokenPipeError:  # whoever was watching has gone
            testbed.stop()

    # A reader that is stuck must not stop the clock.
    lines = Mailbox[Entry](write, lambda count: Refused(0.0, f"{count} lines were not read in time"))

    def log(entry: Entry) -> None:
        if isinstance(entry, Started):  # until now the compiler held the loop, and a signal had to kill
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: testbed.stop())
        lines.put(entry)

    testbed = Testbed(scheme, case, plan, log)
    read_stdin(lambda line: loop.call_soon_threadsafe(testbed.type, line))
    try:
        await testbed.run()
    finally:
        lines.close()


def read_stdin(on_line: Callable[[str], object]) -> None:
    """The end of the input does not stop the plant, which may run as a service."""

    def read() -> None:
        # Not sys.stdin: a thread waiting there holds a lock that the exit needs.
        with suppress(OSError, RuntimeError), open(_STDIN, "rb", buffering=0, closefd=False) as stdin:
            while line := stdin.readline(_MAX_COMMAND_BYTES):
                on_line(line.decode("utf-8-sig", errors="replace"))

    if hasattr(signal, "SIGTTIN"):  # or the shell would suspend a plant that runs in the background
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    threading.Thread(target=read, name="stdin", daemon=True).start()
