"""The daemon's end of the API process, the child that serves HTTP and MQTT.

They exchange JSON lines over a socket pair. The daemon sends status at its own pace and answers no
reads, so the number of clients costs it nothing. It never waits for the child, nor queues for it.
"""

from __future__ import annotations

import asyncio
import itertools
import json
import logging
import os
import socket
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controller.service.actions import Refused
from controller.service.daemon import Daemon
from controller.settings.scheme import Scheme

log = logging.getLogger(__name__)

Message = dict[str, Any]

PUSH_S = 0.1
PILOTS_A_PUSH, MOST_PUSHES = 200, 5  # a status with more pilots comes as many pushes apart as it needs
FEEDERS_AT_ONCE = 100  # then a waiting frame goes first
BETWEEN_ACTIONS_S = 0.02
HUNG_S = 10.0  # of silence; the API process speaks every second
START_S = 60.0
RETRY_S, LONGEST_RETRY_S = 1.0, 30.0
FAREWELL_S = 2.0  # for the API process to finish its replies and sign off from the broker
LONGEST_LINE = 1 << 20


class ApiProcess:
    """Keeps an API process running while the scheme has ``api`` or ``mqtt``."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    async def run(self) -> None:
        """Until cancelled. No failure of the API process leaves here, for it would end protection."""
        retry_s = RETRY_S
        while True:
            if (setup := _setup(self._daemon)) is None:
                self._daemon.alarm("desk", "", None)
                await asyncio.sleep(RETRY_S)
                continue
            began_s = time.monotonic()
            try:
                why = await self._attend(setup)
            except Exception as error:
                log.exception("The link to the API process failed")
                why = f"failed: {error!r}"
            if why:
                if time.monotonic() - began_s > START_S + LONGEST_RETRY_S:
                    retry_s = RETRY_S
                self._daemon.alarm("desk", "", f"the process that serves the API and MQTT {why}")
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    async def _attend(self, setup: Message) -> str | None:
        """One child's life. Returns what went wrong, or None if a reload changed its settings."""
        ours, theirs = socket.socketpair()
        with theirs:
            reader, writer = await asyncio.open_connection(sock=ours, limit=LONGEST_LINE)
            try:
                child = await asyncio.to_thread(_spawn, theirs.fileno())
            except BaseException:
                writer.transport.abort()
                raise
        try:
            ending = await _Session(self._daemon, setup, reader, writer).run()
        finally:
            writer.transport.abort()  # the API process's sign to end
            code = await asyncio.to_thread(_reap, child)
        if ending == "closed":
            return f"was ended by signal {-code}" if code < 0 else f"ended with status {code}"
        return "stopped answering" if ending == "hung" else None


class _Session:
    def __init__(
        self, daemon: Daemon, setup: Message, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._daemon, self._setup, self._reader, self._writer = daemon, setup, reader, writer
        self._scheme: Scheme | None = None  # the one whose feeders the API process has
        self._checked: Scheme | None = None  # the one known to agree with the setup
        self._pieces = itertools.cycle([0])
        self._patience_s = START_S  # counted down, so that a pause of our own does not use it up
        self._heard = False
        self._sending = asyncio.Lock()
        self._troubles: set[tuple[str, str]] = set()

    async def run(self) -> str:
        self._send(self._setup)
        tasks = [asyncio.create_task(job) for job in (self._push(), self._receive(), self._watch())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            return done.pop().result()
        except ConnectionError:
            return "closed"
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            for kind, subject in self._troubles:
                self._daemon.alarm(kind, subject, None)

    async def _watch(self) -> str:
        while self._patience_s > 0:
            await asyncio.sleep(1)
            self._patience_s -= 1
        return "hung"

    async def _push(self) -> str:
        push = 0
        while True:
            async with self._sending:
                if self._heard:
                    await self._send_feeders(next(self._pieces))
                    if push == 0 or self._scheme is not self._daemon.scheme:
                        await self._send_status(all_feeders=False)
                    push = (push + 1) % min(1 + len(self._daemon.scheme.pilots) // PILOTS_A_PUSH, MOST_PUSHES)
                if self._scheme is not self._checked:
                    if _setup(self._daemon) != self._setup:
                        return "changed"
                    self._checked = self._scheme
            await self._writer.drain()  # while the API process does not read, nothing more is made
            await asyncio.sleep(PUSH_S)

    async def _receive(self) -> str:
        while (line := await self._reader.readline()).endswith(b"\n"):
            self._patience_s = HUNG_S
            if not self._heard:
                self._heard = True
                self._daemon.alarm("desk", "", None)
            match message := json.loads(line):
                case {"type": "perform"}:
                    async with self._sending:
                        reply = self._perform(message)
                        await self._send_status(all_feeders=True)  # first, so the next read shows the result
                        self._send({"type": "reply", "id": message["id"], **reply})
                    await self._writer.drain()
                    await asyncio.sleep(BETWEEN_ACTIONS_S)
                case {"type": "refused", "action": action, "actor": actor, "why": why}:
                    self._daemon.refuse(action, actor, why)
                case {"type": "trouble", "kind": kind, "subject": subject, "why": why}:
                    self._troubles.add((kind, subject))
                    self._daemon.alarm(kind, subject, why)
                case {"type": "serving", "url": url}:
                    self._daemon.serving(url)
        return "closed"

    def _perform(self, message: Message) -> Message:
        action, actor = message["action"], message["actor"]
        if time.monotonic() > message["by_s"]:  # whoever asked has been told that it failed
            self._daemon.refuse(action, actor, why := "it reached the daemon too late")
            return {"refused": why}
        try:
            return {"result": self._daemon.perform(action, message["arguments"], actor)}
        except Refused as refusal:
            return {"refused": str(refusal)}

    async def _send_status(self, *, all_feeders: bool) -> None:
        """After all the feeders, if asked or if a reload changed them."""
        while all_feeders or self._scheme is not self._daemon.scheme:
            self._scheme, all_feeders = self._daemon.scheme, False
            starts = range(0, len(self._scheme.feeders) or 1, FEEDERS_AT_ONCE)
            self._pieces = itertools.cycle(starts)
            for start in starts:
                await self._send_feeders(start)
        self._send({"type": "status", "at_s": time.monotonic(), "status": self._daemon.status(False)})

    async def _send_feeders(self, start: int) -> None:
        rows = self._daemon.feeder_status(start, start + FEEDERS_AT_ONCE)
        self._send(
            {"type": "feeders", "start": start, "total": len(self._daemon.scheme.feeders), "rows": rows}
        )
        await asyncio.sleep(0)

    def _send(self, message: Message) -> None:
        if not self._writer.is_closing():
            self._writer.write(json.dumps(message, separators=(",", ":")).encode() + b"\n")


def _setup(daemon: Daemon) -> Message | None:
    settings = daemon.scheme.settings
    if settings.api is None and settings.mqtt is None:
        return None
    return {
        "folder": str(Path(daemon.scheme.folder).absolute()),
        "state_dir": str(daemon.state_dir.absolute()),
        **settings.model_dump(mode="json", include={"name", "api", "mqtt"}),
        "partner": asdict(partner) if (partner := daemon.scheme.partner) else None,
    }


def _spawn(link: int) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "controller.web", str(link)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        pass_fds=[link],
        start_new_session=True,  # Ctrl-C is for the daemon, and so is its session's share of the CPU
    )


def _reap(child: subprocess.Popen[bytes]) -> int:
    try:
        return child.wait(FAREWELL_S)
    except subprocess.TimeoutExpired:
        child.kill()
        return child.wait()
