"""What the daemon's benchmarks share: outstations, the daemon as a process, and clients for its API.

Run as a program, this file is those clients: ``rig.py PORT BUSY_CONNECTIONS``.
"""

from __future__ import annotations

import asyncio
import contextlib
import http.client
import itertools
import json
import os
import secrets
import signal
import sys
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from pathlib import Path

import opendnp3

from controller.testbed.ports import LOOPBACK, reserved_ports

RATE_HZ = 60
VOLTS = 345e3 / 3**0.5
PAGE = (("/api/live?since={}", 0.25), ("/api/status", 1.0), ("/api/events", 1.5))  # and its pauses
BUSY = ("/api/status", "/metrics", "/api/live", "/api/events", "/api/journal?after=0")


class Outstations:
    """One on each port, with all breakers closed. `on_trip` gets the time, outstation and point."""

    def __init__(self, count: int, breakers: int, on_trip: Callable[[float, int, int], object]) -> None:
        self._held = contextlib.ExitStack()
        self.ports = self._held.enter_context(reserved_ports(count))
        self._manager = opendnp3.DNP3Manager(1, None)
        self._kept, self._outstations = [], []  # the library holds no Python reference to its handlers
        for number, port in enumerate(self.ports):
            config = opendnp3.OutstationStackConfig(opendnp3.DatabaseConfig(breakers))
            for kind, member in vars(opendnp3.DatabaseConfig).items():
                if isinstance(member, property) and kind != "binary_input":
                    setattr(config.database, kind, {})
            config.link.LocalAddr, config.link.RemoteAddr = 10, 1
            config.outstation.eventBufferConfig = opendnp3.EventBufferConfig.AllTypes(100)
            config.outstation.params.allowUnsolicited = True
            handlers = _Commands(number, on_trip), opendnp3.IOutstationApplication()
            channel = self._manager.AddTCPServer(
                str(port),
                opendnp3.LogLevels.none(),
                opendnp3.ServerAcceptMode.CloseExisting,
                opendnp3.IPEndpoint(LOOPBACK, port),
                None,
            )
            self._kept.append((channel, handlers))
            self._outstations.append(channel.AddOutstation(str(port), *handlers, config))
            for point in range(breakers):
                self.move(number, point, closed=True)
            self._outstations[-1].Enable()

    def move(self, number: int, point: int, *, closed: bool) -> None:
        builder = opendnp3.UpdateBuilder()
        builder.Update(opendnp3.Binary(closed, opendnp3.Flags(1)), point, opendnp3.EventMode.Detect)
        self._outstations[number].Apply(builder.Build())

    def settings(self, count: int) -> list[dict]:
        return [
            {"name": f"rtu{n}", "url": f"tcp://{LOOPBACK}:{port}", "address": 10, "control": "direct"}
            for n, port in enumerate(self.ports[:count])
        ]

    def close(self) -> None:
        self._manager.Shutdown()
        self._held.close()


class _Commands(opendnp3.ICommandHandler):
    """Notes the time on the library's thread, so that no hop to a loop is added to what is measured."""

    def __init__(self, number, on_trip):
        super().__init__()
        self._number, self._on_trip = number, on_trip

    def Begin(self):
        pass

    def End(self):
        pass

    def Select(self, _command, _point):
        return opendnp3.CommandStatus.NOT_SUPPORTED

    def Operate(self, _command, point, _updates, _kind):
        self._on_trip(time.perf_counter(), self._number, point)
        return opendnp3.CommandStatus.SUCCESS


class Daemon:
    """`gridshed run`, seen from outside."""

    def __init__(self, pid: int, port: int, token: str) -> None:
        self.pid, self.port, self._token = pid, port, token

    async def ask(self, path: str, method: str = "GET") -> dict:
        return await asyncio.to_thread(self._ask, path, method)

    def _ask(self, path: str, method: str) -> dict:
        with contextlib.closing(http.client.HTTPConnection(LOOPBACK, self.port, timeout=20)) as link:
            link.request(method, path, headers={"Authorization": f"Bearer {self._token}"})
            if (answer := link.getresponse()).status != 200:
                raise ConnectionError(f"{path}: {answer.status} {answer.read().decode()}")
            return json.load(answer)


@contextlib.asynccontextmanager
async def child(*arguments: object, **options) -> AsyncIterator[asyncio.subprocess.Process]:
    """In its own session, so that Linux schedules it apart from the field, as it would a service."""
    command = sys.executable, *map(str, arguments)
    process = await asyncio.create_subprocess_exec(*command, start_new_session=True, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.terminate()
        await process.wait()


@contextlib.asynccontextmanager
async def daemon(stages: list[dict], substation: dict, model: dict | None = None) -> AsyncIterator[Daemon]:
    """An armed daemon with its journal and API, once every link is up."""
    token = secrets.token_hex()
    scheme = {"name": "benchmark", "nominal_hz": 60, "mode": "armed", "stages": stages}
    with (
        reserved_ports(1) as (port,),
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryFile("w+") as log,
    ):
        scheme |= {"substations": ["all.yaml"], "api": {"listen": f"{LOOPBACK}:{port}"}}
        _write(Path(folder, "all.yaml"), {"name": "all", **substation})
        if model:
            scheme["model"] = "model.json"
            _write(Path(folder, "model.json"), model)
        _write(path := Path(folder, "scheme.yaml"), scheme)
        environment = os.environ | {"GRIDSHED_TOKEN": token}
        async with child("-m", "controller", "run", path, env=environment, stderr=log) as process:
            running, give_up_s = Daemon(process.pid, port, token), time.monotonic() + 60
            while process.returncode is None and time.monotonic() < give_up_s:
                with contextlib.suppress(OSError):
                    if (status := await running.ask("/api/status"))["ready"] and status["protecting"]:
                        break
                await asyncio.sleep(0.2)
            else:
                log.seek(0)
                raise RuntimeError(f"the daemon did not become ready:\n{log.read()[-2000:]}")
            yield running


def run(main: Coroutine[None, None, int]) -> None:
    """A signal to our session does not reach the children, so each must end them as Ctrl-C does."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    sys.exit(asyncio.run(main))


def _write(path: Path, settings: dict) -> None:
    path.write_text(json.dumps(settings))  # which is YAML too


async def frame_times(per_second: int = RATE_HZ) -> AsyncIterator[float]:
    """Each reporting instant in UTC, when it comes. None is skipped."""
    offset_s = time.time() - time.monotonic()
    for slot in itertools.count(int(time.time() * per_second) + 1):
        await asyncio.sleep(slot / per_second - offset_s - time.monotonic())
        yield slot / per_second


@contextlib.asynccontextmanager
async def clients(port: int, busy: int) -> AsyncIterator[dict]:
    """The page's polling, and `busy` connections that never pause. Afterwards the result has their rate."""
    result: dict[str, float] = {}
    pipe = asyncio.subprocess.PIPE
    async with child(__file__, port, busy, stdin=pipe, stdout=pipe) as process:
        await process.stdout.readline()
        yield result
        result.update(json.loads((await process.communicate(b"\n"))[0]))


def _be_clients(port: int, busy: int) -> None:
    answers = {"good": 0, "failed": 0}

    def fetch(paths: tuple[str, ...], pause_s: float) -> None:
        link = http.client.HTTPConnection(LOOPBACK, port, timeout=20)
        for path in itertools.cycle(paths):
            try:
                link.request("GET", path.format(time.time() - pause_s))
                (answer := link.getresponse()).read()
                answers["good" if answer.status == 200 else "failed"] += 1
            except (OSError, http.client.HTTPException):
                answers["failed"] += 1
                link.close()
            time.sleep(pause_s)

    began_s = time.monotonic()
    for arguments in [((path,), pause_s) for path, pause_s in PAGE] + [(BUSY, 0)] * busy:
        threading.Thread(target=fetch, args=arguments, daemon=True).start()
    print(flush=True)
    sys.stdin.readline()
    rate = answers["good"] / (time.monotonic() - began_s)
    print(json.dumps({"per_second": rate, "failed": answers["failed"]}))


if __name__ == "__main__":
    _be_clients(*map(int, sys.argv[1:]))
