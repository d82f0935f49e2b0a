"""The API process. The daemon starts it, with its end of the link as the only argument."""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import select
import socket
import sys
import threading
import time
from functools import partial
from pathlib import Path

from controller.settings.pair import Address
from controller.settings.schema import Api, Mqtt
from controller.web.link import Json, Link
from controller.web.server import serve

NICENESS = 10
FAREWELL_S = 1.5
LONGEST_LINE = 1 << 24


async def _run(connection: socket.socket) -> None:
    reader, writer = await asyncio.open_connection(sock=connection, limit=LONGEST_LINE)
    setup: Json = json.loads(await reader.readline() or "{}")
    if not setup:
        return
    folder, state_dir, link = Path(setup["folder"]), Path(setup["state_dir"]), Link(reader, writer)

    async def work() -> None:
        await link.informed.wait()
        async with asyncio.TaskGroup() as jobs:
            if setup["api"]:
                api, pair = Api.model_validate(setup["api"]), None
                if setup["partner"]:
                    from controller.web.pair import Pair
                    from controller.web.partner import Partner

                    partner = Partner(Address(**setup["partner"]), api, folder, link)
                    pair = Pair(link, partner)
                    jobs.create_task(partner.watch())
                jobs.create_task(serve(api, folder, state_dir, link, pair))
            if setup["mqtt"]:
                from controller.web.mqtt import publish

                mqtt, trouble = Mqtt.model_validate(setup["mqtt"]), partial(link.trouble, "mqtt", "")
                jobs.create_task(publish(mqtt, setup["name"], folder, state_dir, link.status, trouble))
            # The jobs set themselves up first, or a busy computer would delay the first answer tenfold.
            await asyncio.sleep(0)
            _give_way()

    async with asyncio.TaskGroup() as group:
        working = group.create_task(work())
        await link.run()
        working.cancel()


def _give_way() -> None:
    """Outside a service's control group, Linux shares the CPU among sessions, not processes."""
    with contextlib.suppress(OSError):  # a sandbox may forbid either
        os.nice(NICENESS)
        if os.getsid(0) == os.getpid():
            Path("/proc/self/autogroup").write_text(str(NICENESS))


def _end_with_daemon(connection: socket.socket) -> None:
    """Even if the loop is stuck: a process left behind would keep the port from the next one."""
    poller = select.poll()
    poller.register(connection, select.POLLHUP)
    poller.poll()
    time.sleep(FAREWELL_S)
    os._exit(1)


def main() -> None:
    connection = socket.socket(fileno=int(sys.argv[1]))
    threading.Thread(target=_end_with_daemon, args=[connection.dup()], daemon=True).start()
    asyncio.run(_run(connection))


if __name__ == "__main__":
    main()
