"""The demonstration: plant and daemon as two processes, a loss of generation, and what came of it."""

from __future__ import annotations

import math
import re
import secrets
import shutil
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from controller.demo import children
from controller.evaluation import closed_loop
from controller.settings import Scheme
from controller.testbed.plant_log import (
    Entry,
    Linked,
    Lost,
    Refused,
    Sample,
    Started,
    Stopped,
    Switched,
    from_json,
)
from controller.testbed.plot import Curve
from controller.testbed.ports import LOOPBACK, reserved_ports
from models.grid.case import Case

BEFORE_S = 2.0  # of steady data for the daemon
AFTER_S = 15.0
COMMANDS = "lose MW, trip BUS[:UNITS], again, quit"
_TO_OPEN_THE_PAGE_S = 8.0
_LINKS_WITHIN_S = 60.0
_ADDRESS = re.compile(re.escape(LOOPBACK) + r":[0-9]+")


class DemoFailed(RuntimeError):
    """The plant or the daemon did not do its part."""


@dataclass(frozen=True, slots=True)
class Stage:
    """Where a demo runs, and where its page is."""

    scheme: Path
    port: int
    token: str

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.port}/"

    @property
    def plant_log(self) -> Path:
        return self.scheme.with_name("plant.log")

    @property
    def daemon_log(self) -> Path:
        return self.scheme.with_name("daemon.log")

    def is_serving(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0


@dataclass(frozen=True, slots=True)
class LiveRun:
    """All from the plant's side: the daemon's own account is not consulted."""

    started: Started
    lost: Lost
    samples: tuple[Sample, ...]
    trips: tuple[Switched, ...]
    stopped: Stopped

    def curve(self) -> Curve:
        time_s = np.array([sample.time_s for sample in self.samples]) - self.lost.time_s
        frequency_hz = np.array([sample.frequency_hz for sample in self.samples])
        opened_s = tuple(trip.time_s - self.lost.time_s for trip in self.trips)
        return Curve(time_s, frequency_hz, opened_s, self.stopped.shed_mw)


@contextmanager
def on_own_ports(scheme: Path, folder: Path) -> Iterator[Path]:
    """Copy a scheme's folder, moving each loopback address to a port that is reserved for the block."""
    shutil.copytree(
        scheme.parent, folder, ignore=shutil.ignore_patterns("state"), copy_function=shutil.copyfile
    )
    texts = {path: path.read_text("utf-8") for path in folder.rglob("*.yaml")}
    addresses = {address for text in texts.values() for address in _ADDRESS.findall(text)}
    with reserved_ports(len(addresses)) as reserved:
        ports = dict(zip(addresses, reserved, strict=True))
        for path, text in texts.items():
            path.write_text(_ADDRESS.sub(lambda old: f"{LOOPBACK}:{ports[old[0]]}", text), "utf-8")
        yield folder / scheme.name


@contextmanager
def staged(scheme: Path) -> Iterator[Stage]:
    """A copy of a scheme that has no ``api``, on its own ports and with a page, for the block."""
    token = secrets.token_hex(16)
    with (
        tempfile.TemporaryDirectory(prefix="gridshed-demo-") as folder,  # closed to other users
        on_own_ports(scheme, Path(folder, "scheme")) as copy,
        reserved_ports(1) as (port,),
    ):
        (token_file := copy.with_name("token")).touch(0o600)
        token_file.write_text(f"demo {token}\n", "utf-8")
        with copy.open("a", encoding="utf-8") as file:
            file.write(f'\napi: {{listen: "{LOOPBACK}:{port}", token_file: token}}\n')
        yield Stage(copy, port, token)


def run_live(stage: Stage, loss_mw: float, show: Callable[[Entry], object]) -> LiveRun:
    """One loss in real time. ``show`` gets the plant's log as it is written."""
    script, log = _Script(loss_mw, BEFORE_S), []
    with _running(stage) as (entries, tell):
        for entry in entries:
            if isinstance(entry, Refused):
                raise DemoFailed(entry.why)
            if command := script.command_after(entry):
                tell(command)
            log.append(entry)
            show(entry)
            if isinstance(entry, Stopped) and script.lost and script.stop_asked:
                samples = tuple(each for each in log if isinstance(each, Sample))
                trips = tuple(each for each in log if isinstance(each, Switched))
                started = next(each for each in log if isinstance(each, Started))
                return LiveRun(started, script.lost, samples, trips, entry)
    raise _failure("the plant ended early", stage.plant_log)


def keep_running(
    stage: Stage, loss_mw: float, typed: SimpleQueue[str], show: Callable[[Entry], object]
) -> None:
    """The same loss, and then the user's `COMMANDS` until ``quit``."""
    script: _Script | None = _Script(loss_mw, _TO_OPEN_THE_PAGE_S)
    while _play(stage, script, typed, show) == "again":
        script = None
        # Its latches belong to the grid that has gone.
        shutil.rmtree(stage.scheme.with_name("state"), ignore_errors=True)


def _play(
    stage: Stage, script: _Script | None, typed: SimpleQueue[str], show: Callable[[Entry], object]
) -> str:
    """Run one grid, and return the word that ended it."""
    with _running(stage) as (entries, tell):
        for entry in entries:
            show(entry)
            if script and not script.loss_asked and (command := script.command_after(entry)):
                tell(command)
            while not typed.empty():
                match (line := typed.get()).lower().split():
                    case [("again" | "quit" | "exit" | "stop") as word]:
                        return word
                    case ["lose" | "trip", _, *_]:
                        tell(line.strip())
                    case [_, *_]:
                        why = f"{line.strip()[:40]!r} is not a command; they are: {COMMANDS}"
                        show(Refused(entry.time_s, why))
    raise _failure("the plant ended early", stage.plant_log)


@contextmanager
def _running(stage: Stage) -> Iterator[tuple[Iterator[Entry], Callable[[str], None]]]:
    """Plant and daemon. Yields the plant's log, and a way to type at the plant."""
    with ExitStack() as stack:
        scheme = str(stage.scheme)
        plant = stack.enter_context(
            children.gridshed(["testbed", scheme, "--json"], stage.plant_log, piped=True)
        )

        def entries() -> Iterator[Entry]:
            daemon, linked = None, False
            for entry in map(from_json, plant.stdout or ()):
                if daemon is None:  # the plant listens, so the daemon's first attempts will connect
                    daemon = stack.enter_context(children.gridshed(["run", scheme], stage.daemon_log))
                if daemon.poll() is not None:
                    raise _failure("the daemon ended early", stage.daemon_log)
                linked |= isinstance(entry, Linked)
                if entry.time_s > _LINKS_WITHIN_S and not linked:
                    raise _failure(f"the daemon had no links after {_LINKS_WITHIN_S:g} s", stage.daemon_log)
                yield entry

        def tell(command: str) -> None:
            if plant.stdin:
                with suppress(BrokenPipeError):  # the end of its log will say so
                    plant.stdin.write(f"{command}\n".encode())
                    plant.stdin.flush()

        yield entries(), tell


def simulate_others(scheme: Scheme, case: Case, lost: Lost) -> tuple[Curve, Curve]:
    """The same loss with no shedding, and with the scheme's stages alone; faster than real time."""
    stages = replace(scheme, model=None)
    nothing = replace(stages, settings=scheme.settings.model_copy(update={"stages": ()}))
    script = [(BEFORE_S, event) for event in lost.units]

    def curve(variant: Scheme) -> Curve:
        run = closed_loop.run(variant, case, script, BEFORE_S + AFTER_S, np.random.default_rng(0))
        opened_s = tuple(time_s - BEFORE_S for time_s, *_ in run.opened)
        return Curve(run.trace.time_s - BEFORE_S, run.trace.frequency_hz, opened_s, run.shed_mw)

    return curve(nothing), curve(stages)


class _Script:
    """What to type at the plant, and when."""

    def __init__(self, loss_mw: float, steady_s: float) -> None:
        self.lost: Lost | None = None
        self.loss_asked = self.stop_asked = False
        self._loss_mw, self._steady_s = loss_mw, steady_s
        self._due_s = math.inf

    def command_after(self, entry: Entry) -> str | None:
        if isinstance(entry, Linked):
            self._due_s = entry.time_s + self._steady_s if entry.complete else math.inf
        elif isinstance(entry, Lost):
            self.lost = entry
        elif not self.loss_asked and entry.time_s >= self._due_s:
            self.loss_asked = True
            return f"lose {self._loss_mw:f}"
        elif not self.stop_asked and self.lost and entry.time_s >= self.lost.time_s + AFTER_S:
            self.stop_asked = True
            return "stop"
        return None


def _failure(what: str, log: Path) -> DemoFailed:
    last_lines = log.read_text("utf-8", errors="replace").splitlines()[-20:]
    return DemoFailed("\n".join([f"{what}; it last wrote:" if last_lines else what, *last_lines]))
