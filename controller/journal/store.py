"""The SQLite file: where it is, its tables, its version, and what is let go to keep it small."""

from __future__ import annotations

import contextlib
import json
import re
import sqlite3
import time
from pathlib import Path
from typing import Any

from controller.settings.scheme import Scheme

FILE_NAME = "journal.sqlite3"
SET_ASIDE = "journal-*.aside"

# Step n takes a file from version n to n + 1. Add steps; never change one.
MIGRATIONS = (
    """
    CREATE TABLE entries (
        id INTEGER PRIMARY KEY AUTOINCREMENT, utc_s REAL NOT NULL, type TEXT NOT NULL, event INTEGER,
        digest TEXT NOT NULL, model_digest TEXT, fields TEXT NOT NULL);
    CREATE INDEX entries_by_event ON entries (event, type) WHERE event IS NOT NULL;
    CREATE TABLE events (id INTEGER PRIMARY KEY AUTOINCREMENT);
    CREATE TABLE parts (
        id INTEGER PRIMARY KEY, event INTEGER NOT NULL, nadir_hz REAL,
        about TEXT NOT NULL, data BLOB NOT NULL);
    CREATE INDEX parts_by_event ON parts (event, id, nadir_hz);
    CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), fields TEXT NOT NULL);
    """,
    "",  # records begun from now on hold angles, which an older gridshed would misread
)
VERSION = len(MIGRATIONS)

_TABLES_SHARE = 0.75  # of max_mb; the rest is for the write-ahead log and the batch in hand
_LOG_SHARE = 0.05
_AT_ONCE = 200


class NewerFile(sqlite3.DatabaseError):
    """A later gridshed wrote it."""


def state_folder(scheme: Scheme, substation: str | None = None) -> Path:
    """Where a daemon keeps its journal. Each name has its own folder, and none leads out of ``state_dir``."""
    folder = Path(scheme.folder, scheme.settings.state_dir, scheme.member or "")
    if substation is None:
        return folder
    return folder / re.sub(r"[^\w-]", lambda m: "".join(f"%{b:02X}" for b in m[0].encode()), substation)


def connect(folder: Path, first_id: int = 0) -> sqlite3.Connection:
    """Open the journal for writing, at today's version. In a new one, ids go on from ``first_id``."""
    db = sqlite3.connect(folder / FILE_NAME, timeout=1.0, isolation_level=None, check_same_thread=False)
    try:
        version = version_of(db)
        if not version:
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA secure_delete = OFF")  # or deleting a record writes its whole size to the log
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            if number == 1:
                script += (
                    f"INSERT INTO sqlite_sequence VALUES ('entries', {first_id}), ('events', {first_id});"
                )
            db.executescript(f"BEGIN IMMEDIATE; {script} PRAGMA user_version = {number}; COMMIT;")
    except sqlite3.Error:
        db.close()
        raise
    return db


def version_of(db: sqlite3.Connection) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise NewerFile(f"it is of version {version}, and this gridshed knows only {VERSION}")
    return version


def is_unusable(error: Exception) -> bool:
    """The file is at fault, not the disk, so waiting will not help. The last code is a missing table's."""
    codes = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR
    return isinstance(error, NewerFile) or getattr(error, "sqlite_errorcode", 0) & 0xFF in codes


def set_aside(folder: Path) -> None:
    name = SET_ASIDE.replace("*", str(time.time_ns() // 1_000_000))
    for ending in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            (folder / f"{FILE_NAME}{ending}").rename(folder / f"{name}{ending}")


def saved_state(folder: Path) -> dict[str, Any] | None:
    """None if nothing was ever saved, and an empty state if what was saved cannot be read.

    Exclusive locking needs no shared-memory file, so no room on the disk. A read-only folder allows neither.
    """
    try:
        (folder / FILE_NAME).stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError:
        return {}
    ways = [("mode=rw", "NORMAL"), ("mode=rw", "EXCLUSIVE")]
    if not (folder / f"{FILE_NAME}-wal").exists():  # which an immutable reading would miss
        ways.append(("immutable=1", "NORMAL"))
    for options, locking in ways:
        with (
            contextlib.suppress(sqlite3.Error, ValueError, TypeError),
            contextlib.closing(sqlite3.connect(uri(folder, options), timeout=1.0, uri=True)) as db,
        ):
            db.execute(f"PRAGMA locking_mode = {locking}")
            if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                return None
            row = db.execute("SELECT fields FROM state").fetchone()
            return dict(json.loads(row[0])) if row else None
    return {}


def uri(folder: Path, options: str) -> str:
    return f"{(folder / FILE_NAME).absolute().as_uri()}?{options}"


def prune(db: sqlite3.Connection, keep_days: float, max_mb: float, spared: int) -> bool:
    """Let one piece go, if need be, and say whether one went. Events from ``spared`` on are being written."""

    def value(query: str, *arguments: object) -> Any:
        return (db.execute(query, arguments).fetchone() or (None,))[0]

    page_bytes, room = value("PRAGMA page_size"), _TABLES_SHARE * max_mb * 1e6
    log_bytes = int(min(_LOG_SHARE * max_mb * 1e6, 4e6))
    db.execute(f"PRAGMA wal_autocheckpoint = {log_bytes // page_bytes}")
    db.execute(f"PRAGMA journal_size_limit = {log_bytes}")
    log = Path(db.execute("PRAGMA database_list").fetchone()[2] + "-wal")
    if log.exists() and log.stat().st_size > log_bytes:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # unlike the automatic one, this waits for readers
    pages, free = value("PRAGMA page_count"), value("PRAGMA freelist_count")
    if free and (pages * page_bytes > room or free > pages / 2):
        db.executescript(f"PRAGMA incremental_vacuum({log_bytes // page_bytes})")
        return True

    full = pages * page_bytes > room
    keep_from_s = time.time() - keep_days * 86400
    if not full and (value("SELECT utc_s FROM entries ORDER BY id LIMIT 1") or keep_from_s) >= keep_from_s:
        return False
    recorded = value("SELECT min(event) FROM parts WHERE event < ?", spared) if full else None
    # Measurements give way first, for they are large and the entries say what was done.
    if recorded is not None and value("SELECT sum(length(data)) FROM parts") > room / 2:
        db.execute("DELETE FROM parts WHERE event = ?", (recorded,))
        return True
    oldest = db.execute(
        "SELECT id, event, utc_s FROM entries WHERE event IS NULL OR event < ? OR ? AND type != 'event_began'"
        " ORDER BY id LIMIT ?",
        (spared, full, _AT_ONCE),
    ).fetchall()
    going = [row for row in oldest if full or row[2] < keep_from_s]
    if going:
        events = {(event,) for _, event, _ in going if event is not None and event < spared}
        db.execute("BEGIN IMMEDIATE")
        db.executemany("DELETE FROM entries WHERE id = ?", [row[:1] for row in going])
        for table, column in (("entries", "event"), ("parts", "event"), ("events", "id")):
            db.executemany(f"DELETE FROM {table} WHERE {column} = ?", events)
        db.execute("COMMIT")
    return bool(going)
