"""The thread that writes. It shares the GIL with the trip path, so all its Python work comes in crumbs."""

from __future__ import annotations

import json
import math
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from controller.core import Decision
from controller.entries.console import to_json
from controller.entries.records import Entry
from controller.journal import holds, store
from controller.journal.recorder import Part
from controller.settings.scheme import Scheme

RETRY_S = 0.5
TIDY_S = 10.0
_BATCH_ENTRIES = 100
_BATCH_BYTES = 50_000
_RECENT_EVENTS = 10  # each restart in an event begins another
_BREATH_S = 50e-6
_CRUMB = 32  # values between offers of the GIL
_FOLLOW_A_TRIP = ("replied", "confirmed", "trip_failed")
_INSERT = "INSERT INTO entries (utc_s, type, event, digest, model_digest, fields) VALUES (?, ?, ?, ?, ?, ?)"


class Line(NamedTuple):
    entry: Entry | Mapping[str, Any]
    utc_s: float
    event: int | None  # counted from 1 in this run
    scheme: Scheme
    size: int  # a guess at the memory it holds


class Writer:
    """The loop appends and the thread removes, once a commit is done, so neither needs a lock."""

    def __init__(self, folder: Path, scheme: Scheme) -> None:
        self.limits = scheme.settings.journal
        self.lines: deque[Line] = deque()
        self.parts: deque[Part] = deque()
        self.written_line_bytes = self.written_part_bytes = 0
        self.state = self._written_state = store.saved_state(folder)
        self._orders: Sequence[str] | None = None  # that came with the state, in this run
        self.spared = 1  # the first event of this run that may still grow
        self.quiet_until_s = 0.0
        self.busy_since_s = math.inf
        self.failure: str | None = None
        self.set_aside: str | None = None
        self._wake, self._new_orders = threading.Event(), threading.Event()
        self._folder = folder
        self._db: sqlite3.Connection | None = None
        self._earlier_events: int | None = None
        self._tripped_in: dict[str, int | None] = {}  # feeder: event
        self._closing = False
        self._holding = True  # there may be holds in the folder
        self._thread = threading.Thread(target=self._run, name="journal", daemon=True)
        self._step()  # so that readers find the file, and the first `check` its trouble
        self._thread.start()

    def save(self, state: dict[str, Any], orders: Sequence[str]) -> None:
        changed, self._orders, self.state = orders != self._orders, orders, state
        if changed:
            self._new_orders.set()
        self.nudge()

    def nudge(self) -> None:
        if not self._wake.is_set():  # which costs far less than setting it again
            self._wake.set()

    def close(self, wait_s: float) -> None:
        """Write what waits, but give up on a disk that hangs."""
        self._closing = True
        self._wake.set()
        self._thread.join(wait_s)

    def _run(self) -> None:
        while True:
            self._wake.clear()
            self._new_orders.clear()
            closing = self._closing
            self._give_way()
            if self._step():
                continue
            if closing:
                return self._disconnect()
            if self.failure:
                self._new_orders.wait(RETRY_S)
            else:
                self._wake.wait(TIDY_S)

    def _give_way(self) -> None:
        """SQLite lets go of the GIL too briefly for a waiting thread to wake and take it."""
        time.sleep(max(_BREATH_S, self.quiet_until_s - time.monotonic()))

    def _step(self) -> bool:
        """One transaction. True if there is more to do at once."""
        self.busy_since_s = time.monotonic()
        try:
            db = self._db or self._connect()
            # Entries go first. Measurements wait for room, too.
            wrote = self._write_lines(db)
            more = self._prune(db) or wrote or self._write_parts(db)
            if not more:
                self.failure = None  # not sooner: a full disk may take a small write and refuse the next
                self.set_aside = next((path.name for path in self._folder.glob(store.SET_ASIDE)), None)
        except Exception as error:  # whatever it is, it must become an alarm, not a dead thread
            self.failure = str(error)
            self._disconnect()
            if store.is_unusable(error):
                self._replace_file()
            if self._orders is not None:
                holds.keep_only(self._folder, self._orders)
                self._holding = True
            return False
        finally:
            self.busy_since_s = math.inf
        return more

    def _connect(self) -> sqlite3.Connection:
        # Whoever remembers an id of a file that was set aside must not meet it again.
        first_id = time.time_ns() // 1_000_000 if any(self._folder.glob(store.SET_ASIDE)) else 0
        self._db = db = store.connect(self._folder, first_id)
        if self._earlier_events is None:
            last = db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'events'").fetchone()[0]
            self._take_over(db, last)
            self._earlier_events = last
        return db

    def _take_over(self, db: sqlite3.Connection, event: int) -> None:
        """Close the event that the last run left open. Recent trips may yet be confirmed."""
        query = "SELECT type, utc_s, digest, model_digest, fields FROM entries WHERE event = ? ORDER BY id"
        rows = db.execute(query, (event,)).fetchall()
        query = "SELECT fields, event FROM entries WHERE event > ? AND type = 'trip' ORDER BY event"
        trips = db.execute(query, (event - _RECENT_EVENTS,))
        self._tripped_in = {json.loads(fields)["feeder"]: number for fields, number in trips}
        if rows and all(row[0] != "event_ended" for row in rows):
            _, utc_s, digest, model_digest, last = rows[-1]
            fields = {"type": "event_ended", "time": json.loads(last).get("time"), "interrupted": True}
            fields |= {"frame_time": None, "shed_mw": None}
            db.execute(_INSERT, (utc_s, "event_ended", event, digest, model_digest, json.dumps(fields)))

    def _disconnect(self) -> None:
        db, self._db = self._db, None
        if db:
            db.close()  # which rolls back

    def _replace_file(self) -> None:
        try:
            store.set_aside(self._folder)
            self._written_state = None
        except OSError as error:
            self.failure = f"{self.failure}, and it cannot be set aside: {error.strerror}"

    def _prune(self, db: sqlite3.Connection) -> bool:
        spared = min(self.spared, self.parts[0].event) if self.parts else self.spared
        return store.prune(db, self.limits.keep_days, self.limits.max_mb, self._id(spared))

    def _write_lines(self, db: sqlite3.Connection) -> bool:
        # Read first, and written with the last of the entries before it, so that it is never ahead of them.
        state, waiting = self.state, len(self.lines)
        if not waiting and state is self._written_state:
            return False
        db.execute("BEGIN IMMEDIATE")
        count = size = 0
        while count < min(waiting, _BATCH_ENTRIES) and size < 2 * _BATCH_BYTES:
            self._insert(db, line := self.lines[count])
            count, size = count + 1, size + line.size
            self._give_way()
        if count < waiting:
            state = self._written_state
        if state is not self._written_state:
            db.execute("REPLACE INTO state VALUES (1, ?)", (dumps(state),))
        db.execute("COMMIT")
        self._written_state = state
        if self._holding and self._orders is not None and state is self.state:
            holds.keep_only(self._folder, ())
            self._holding = False
        self.written_line_bytes += size
        for _ in range(count):
            self.lines.popleft()
        return True

    def _insert(self, db: sqlite3.Connection, line: Line) -> None:
        fields, event = _fields(line.entry), None if line.event is None else self._id(line.event)
        kind, scheme = str(fields.get("type")), line.scheme
        if kind == "event_began":
            db.execute("REPLACE INTO events VALUES (?)", (event,))
        elif kind == "trip":
            self._tripped_in[fields["feeder"]] = event
        elif kind in _FOLLOW_A_TRIP:
            event = self._tripped_in.get(fields["feeder"], event)
        db.execute(_INSERT, (line.utc_s, kind, event, scheme.digest, scheme.model_digest, dumps(fields)))

    def _write_parts(self, db: sqlite3.Connection) -> bool:
        if not self.parts:
            return False
        db.execute("BEGIN IMMEDIATE")
        count = size = 0
        while count < len(self.parts) and size < _BATCH_BYTES:
            part = self.parts[count]
            row = self._id(part.event), part.nadir_hz, dumps(part.about), part.data
            db.execute("INSERT INTO parts (event, nadir_hz, about, data) VALUES (?, ?, ?, ?)", row)
            count, size = count + 1, size + part.size
            self._give_way()
        db.execute("COMMIT")
        self.written_part_bytes += size
        for _ in range(count):
            self.parts.popleft()
        return True

    def _id(self, event: int) -> int:
        return (self._earlier_events or 0) + event


def _fields(entry: Entry | Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(entry, Entry):
        return entry
    if not isinstance(record := entry.record, Decision):
        return to_json(entry)
    # These grow with the scheme, and `to_json` would walk them without a break.
    large = {"chosen": record.chosen, "passed_over": record.passed_over, "inputs": record.inputs}
    return to_json(Entry(entry.utc_s, replace(record, chosen={}, passed_over={}, inputs={}))) | large


def dumps(value: object) -> str:
    """Strict JSON, with the GIL offered every few values. One `json.dumps` would hold it throughout."""
    if isinstance(value, float) and not math.isfinite(value):
        return "null"
    if isinstance(value, dict):
        texts, marks = (f"{_plain(str(key))}:{dumps(item)}" for key, item in value.items()), "{}"
    elif isinstance(value, list | tuple):
        texts, marks = (dumps(item) for item in value), "[]"
    else:
        return _plain(value)
    crumbs = []
    while crumb := ",".join(islice(texts, _CRUMB)):
        crumbs.append(crumb)
        if len(value) > _CRUMB:
            time.sleep(_BREATH_S)
    return marks[0] + ",".join(crumbs) + marks[1]


_plain = json.JSONEncoder(default=str).encode
