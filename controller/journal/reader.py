"""Reading the journal, from any process, while the daemon writes it."""

from __future__ import annotations

import json
import math
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from controller.journal import store
from controller.journal.export import FORMATS
from controller.journal.record import FREQUENCY, VOLTAGE, EventRecord, assemble
from userfiles.errors import InputError

Json = dict[str, Any]

MOST_POINTS = 200_000  # of each quantity, over all pilots, in `measurements`
_LAST_ID = 2**63 - 1
_ENTRIES = "SELECT id, event, digest, model_digest, fields FROM entries"
_TELLING = "('event_began', 'event_ended', 'decision', 'trip', 'confirmed', 'trip_failed', 'found_open')"


class Reader:
    """It holds nothing open. No journal reads as an empty one; an unreadable one raises `InputError`."""

    def __init__(self, state_dir: Path) -> None:
        self._folder = Path(state_dir)

    def events(self, limit: int = 50, before_id: int | None = None) -> list[Json]:
        """Summaries, newest first."""
        query = "SELECT id FROM events WHERE id < ? ORDER BY id DESC LIMIT ?"
        with self._open() as db:
            ids = db.execute(query, (_held(_LAST_ID if before_id is None else before_id), _held(limit)))
            return [summary for (event,) in ids.fetchall() if (summary := _summary(db, event))]

    def event(self, event: int) -> Json | None:
        """Its summary, ``entries`` and ``measurements``, or None if there is no such event."""
        with self._open() as db:
            if (summary := _summary(db, _held(event))) is None:
                return None
            entries = _entries(db, "event = ?", event)
            return summary | {"entries": entries, "measurements": _measurements(_record(db, event, entries))}

    def entries(self, after_id: int = 0, limit: int = 1000) -> list[Json]:
        """Oldest first. Each has its ``id``, ``event``, ``digest`` and ``model_digest``."""
        with self._open() as db:
            return _entries(db, "id > ?", _held(after_id), limit)

    def last_id(self) -> int:
        """Of the entries; 0 if there is none."""
        with self._open() as db:
            return int(db.execute("SELECT max(id) FROM entries").fetchone()[0] or 0)

    def export(self, event: int, kind: str) -> dict[str, bytes]:
        """Files by name, in ``csv`` or ``comtrade``. None at all if the event has no measurements."""
        with self._open() as db:
            record = _record(db, _held(event), _entries(db, "event = ?", _held(event)))
        return (
            {f"event-{event}{suffix}": data for suffix, data in FORMATS[kind](record).items()}
            if record
            else {}
        )

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        path = self._folder / store.FILE_NAME
        try:
            if path.exists():
                # With no daemon running there is no log, and one who may only read cannot make it.
                sealed = not (os.access(self._folder, os.W_OK) or Path(f"{path}-wal").exists())
                address = store.uri(self._folder, "immutable=1" if sealed else "mode=ro")
                with closing(sqlite3.connect(address, uri=True, isolation_level=None)) as db:
                    db.execute("BEGIN")
                    if store.version_of(db):
                        yield db
                        return
            with closing(sqlite3.connect(":memory:")) as db:
                db.executescript("".join(store.MIGRATIONS))
                yield db
        except (sqlite3.Error, OSError, ValueError) as error:
            raise InputError.at(path, None, f"cannot be read: {str(error)[:200]}") from None


def _held(number: int) -> int:
    return min(max(number, 0), _LAST_ID)


def _entries(db: sqlite3.Connection, where: str, value: int, limit: int = _LAST_ID) -> list[Json]:
    rows = db.execute(f"{_ENTRIES} WHERE {where} ORDER BY id LIMIT ?", (value, _held(limit)))
    return [
        {"id": number, "digest": digest, "model_digest": model_digest, **json.loads(fields), "event": event}
        for number, event, digest, model_digest, fields in rows
    ]


def _record(db: sqlite3.Connection, event: int, entries: Sequence[Json]) -> EventRecord | None:
    parts = db.execute("SELECT about, data FROM parts WHERE event = ? ORDER BY id", (event,))
    return assemble(event, ((json.loads(about), data) for about, data in parts), entries)


def _summary(db: sqlite3.Connection, event: int) -> Json | None:
    entries = _entries(db, f"event = ? AND type IN {_TELLING}", event)
    if not entries or entries[0]["type"] != "event_began":
        return None
    trips: list[Json] = []
    latest: dict[str, Json] = {}
    for entry in entries:
        # What a restart finds open, and latches, is a trip that the crash kept from the disk.
        if (found := entry["type"] == "found_open" and entry["latched"]) or entry["type"] == "trip":
            trip = {"time": entry["time"], "feeder": entry["feeder"], "mw": entry["mw"]}
            latest[entry["feeder"]] = trip = trip | {"confirmed": found, "failed": False}
            trips.append(trip)
        elif entry["type"] in ("confirmed", "trip_failed") and entry["feeder"] in latest:
            confirmed = entry["type"] == "confirmed"
            latest[entry["feeder"]].update(confirmed=confirmed, failed=not confirmed)
    decisions = [entry for entry in entries if entry["type"] == "decision"]
    end = next((entry for entry in entries if entry["type"] == "event_ended"), {})
    asked_mw: dict[str | None, float] = {}
    for decision in decisions:
        asked_mw[decision["zone"]] = max(asked_mw.get(decision["zone"], 0.0), decision["asked_mw"])
    would_shed = {name: mw for d in decisions if not d["armed"] for name, mw in d["chosen"].items()}
    armed = bool(trips) or any(decision["armed"] for decision in decisions)
    return {
        "id": event,
        "began": entries[0]["time"],
        "ended": end.get("time"),
        "interrupted": end.get("interrupted", False),
        "armed": armed,
        "reason": next((d["reason"] for d in [*(d for d in decisions if d["chosen"]), *decisions]), ""),
        "asked_mw": max(asked_mw.pop(None, 0.0), math.fsum(asked_mw.values())),
        "shed_mw": math.fsum([t["mw"] for t in trips if not t["failed"]] if armed else would_shed.values()),
        "nadir_hz": db.execute("SELECT min(nadir_hz) FROM parts WHERE event = ?", (event,)).fetchone()[0],
        "trips": trips,
        "digest": entries[0]["digest"],
        "model_digest": entries[0]["model_digest"],
    }


def _measurements(record: EventRecord | None) -> Json:
    if record is None:
        return {"time_s": [], "pilots": []}
    names = record.context.pilots
    every = math.ceil(len(record.rows) * len(names) / MOST_POINTS) or 1

    def listed(values: Any) -> list[float | None]:
        return [value if math.isfinite(value) else None for value in np.round(values[::every], 5).tolist()]

    values = record.rows["values"]
    return {
        "time_s": listed(record.steady_time_s()),
        "pilots": [
            {
                "name": name,
                "frequency_hz": listed(values[:, at, FREQUENCY]),
                "voltage_pu": listed(values[:, at, VOLTAGE]),
            }
            for at, name in enumerate(names)
        ],
    }
