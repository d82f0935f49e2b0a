"""The daemon's side of the journal. Once it is open, no call waits for the disk."""

from __future__ import annotations

import fcntl
import os
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from controller.core import Core, Frame, Memory
from controller.core.core import BY_HAND
from controller.entries.records import Entry, Lost
from controller.journal import holds
from controller.journal.recorder import MOST_BYTES, Part, Recorder
from controller.journal.writer import Line, Writer
from controller.settings.scheme import Scheme
from userfiles.errors import InputError

SLOW_S = 2.0  # for one commit
AFTER_TRIP_S = 0.005  # the writer leaves the GIL to the commands for this long
CLOSE_S = 3.0
WAITING_BYTES = 16_000_000  # of entries; the second half is kept for the vital ones

_CHATTER = ("alarm", "link", "breaker", "ready", "paused", "sourcestatistics")


class Journal:
    """A context manager, for one thread. ``on_trouble`` hears each change, from within `check`."""

    def __init__(self, state_dir: Path, scheme: Scheme, on_trouble: Callable[[str | None], object]) -> None:
        self._folder, self._on_trouble = Path(state_dir), on_trouble
        self._recorder = Recorder(scheme, 0, self._keep)
        self._core: Core | None = None
        self._events = 0
        self._event: int | None = None
        self._line_bytes = self._part_bytes = self._lost = 0
        self._trouble: str | None = None

    def __enter__(self) -> Self:
        self._lock = _lock(self._folder)
        self._writer = Writer(self._folder, self._recorder.scheme)
        return self

    def __exit__(self, *_: object) -> None:
        self._recorder.close()
        self._mark_gap()
        self._writer.close(CLOSE_S)
        os.close(self._lock)

    @property
    def state(self) -> dict[str, Any] | None:
        """As last saved, in this run or an earlier one."""
        return self._writer.state

    def save_state(self, state: dict[str, Any], orders: Sequence[str] = ()) -> None:
        """The latest wins. It is read later, on another thread, so give a new dict each time.

        Until it is on the disk, each of ``orders`` stands as a hold.
        """
        self._writer.save(state, orders)

    def is_held(self, order: str) -> bool:
        """Whether it came with a state that could not be saved. Ask before the first `save_state`."""
        return holds.is_held(self._folder, order)

    def use(self, scheme: Scheme) -> None:
        """After a reload. Other settings cannot be replayed as one with these, so a record in hand stops."""
        self._recorder.close()
        self._recorder = Recorder(scheme, self._recorder.count, self._keep)
        self._writer.limits, self._core = scheme.settings.journal, None

    def resumed(self, core: Core, memory: Memory, age_s: float, now_s: float) -> None:
        """Call it with what ``core.resume`` was given, before its records are written."""
        self._core = core
        self._recorder.resumed(core, memory, age_s, now_s)

    def reachable(self, feeder: str, connected: bool) -> None:
        """A feeder that only its latch point trips has no status to report, but replay must know this."""
        self._recorder.report("breaker", feeder, connected or None)

    def frame(self, frame: Frame, core: Core, now_s: float) -> None:
        """Call it after ``core.measure(frame, now_s)``, once the trips have been sent."""
        self._core = core
        self._recorder.frame(frame, core, now_s)

    def write(self, entry: Entry | Mapping[str, Any]) -> None:
        """Call it before the core hears anything more, for an event's record looks at the feeders."""
        if isinstance(entry, Entry):
            kind, utc_s = type(entry.record).__name__.lower(), entry.utc_s
        else:
            kind, utc_s = str(entry.get("type")).replace("_", ""), time.time()
        if kind in ("eventbegan", "trip"):
            self._writer.quiet_until_s = time.monotonic() + AFTER_TRIP_S
        if kind == "eventbegan":
            self._event = self._events = self._events + 1
        size = 500
        if kind == "decision":
            size += 100 * sum(len(_field(entry, name) or ()) for name in ("chosen", "passed_over", "inputs"))
        if self._has_room(size, WAITING_BYTES // 2 if kind in _CHATTER else WAITING_BYTES):
            self._mark_gap()
            self._put(entry, utc_s, size)
        else:
            self._lost += 1
        self._record(kind, entry)

    def check(self, now_s: float) -> None:
        """Call it every tick, with `time.monotonic`."""
        writer, takes = self._writer, self._recorder.takes
        writer.spared = takes[0].event if takes else self._event or self._events + 1
        if self._has_room(0, WAITING_BYTES // 4):
            self._mark_gap()
        trouble = None
        if writer.failure:
            trouble = f"it cannot be written: {writer.failure}"
        elif now_s - writer.busy_since_s > SLOW_S:
            trouble = f"the disk has not answered for over {SLOW_S:g} s"
        if trouble:
            trouble += "; entries are being lost" if self._lost else "; entries wait in memory"
        elif writer.set_aside:
            trouble = f"a damaged or newer journal was kept as {writer.set_aside}; move it out of the folder"
        if trouble != self._trouble:
            self._trouble = trouble
            self._on_trouble(trouble)

    def _record(self, kind: str, entry: Entry | Mapping[str, Any]) -> None:
        recorder = self._recorder
        if kind == "eventbegan":
            recorder.begin(self._events, _frame_time_s(entry), self._core)
        elif kind == "decision" and self._core:
            recorder.loads(_frame_time_s(entry), self._core)
        elif kind == "trip" and _field(entry, "reason") == BY_HAND:
            recorder.report("by_hand", _field(entry, "feeder"), None)
        elif name := {"breaker": "closed", "replied": "outcome", "tripfailed": "why"}.get(kind):
            recorder.report(kind, _field(entry, "feeder"), _field(entry, name))
        elif kind == "eventended":
            recorder.end(self._core)
            self._event = None

    def _has_room(self, size: int, limit: int) -> bool:
        return self._line_bytes - self._writer.written_line_bytes + size <= limit

    def _mark_gap(self) -> None:
        if self._lost:
            self._put(Entry(utc_s := time.time(), Lost(self._lost)), utc_s, 500)
            self._lost = 0

    def _put(self, entry: Entry | Mapping[str, Any], utc_s: float, size: int) -> None:
        self._line_bytes += size
        self._writer.lines.append(Line(entry, utc_s, self._event, self._recorder.scheme, size))
        self._writer.nudge()

    def _keep(self, part: Part) -> bool:
        if self._part_bytes - self._writer.written_part_bytes + part.size > MOST_BYTES:
            return False
        self._part_bytes += part.size
        self._writer.parts.append(part)
        self._writer.nudge()
        return True


def _field(entry: Entry | Mapping[str, Any], name: str) -> Any:
    return getattr(entry.record, name, None) if isinstance(entry, Entry) else entry.get(name)


def _frame_time_s(entry: Entry | Mapping[str, Any]) -> Any:
    stamp = _field(entry, "frame_time")
    return datetime.fromisoformat(stamp).timestamp() if stamp else _field(entry, "time_s")


def _lock(folder: Path) -> int:
    """On the folder itself: that takes no room on a full disk, and ends with the process, however it ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError.at(folder, None, f"cannot be the state folder: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        cause = f"cannot be locked: {error.strerror}"
        if isinstance(error, BlockingIOError):
            cause = "another daemon is already using this state folder; stop it, or set another state_dir"
        raise InputError.at(folder, None, cause) from None
    return descriptor
