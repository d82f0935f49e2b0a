"""Entries as log lines and as JSON."""

from __future__ import annotations

import logging
import math
import os
import re
import select
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from datetime import UTC, datetime
from functools import partial
from typing import assert_never

from controller.core import (
    Alarm,
    Close,
    Confirmed,
    Decision,
    EventBegan,
    EventEnded,
    FoundOpen,
    Restored,
    Trip,
    TripFailed,
)
from controller.entries.mailbox import Mailbox
from controller.entries.records import (
    Action,
    Breaker,
    Entry,
    Link,
    Lost,
    Paused,
    Ready,
    Record,
    Reloaded,
    Replied,
    Serving,
    SourceStatistics,
    Started,
    Stopped,
)

STDOUT, STDERR = 1, 2


def to_json(entry: Entry) -> dict[str, object]:
    """The record's fields, its ``type`` in snake case, our ``time`` and, from the core, ``frame_time``."""
    record = entry.record
    values = {field.name: _plain(getattr(record, field.name)) for field in fields(record)}
    if isinstance(record, SourceStatistics):
        values["statistics"] = _plain(asdict(record.statistics))
    if "time_s" in values:
        frame_s = values.pop("time_s")
        values["frame_time"] = _iso(frame_s) if isinstance(frame_s, float) and frame_s else None
    kind = re.sub(r"(?<=.)(?=[A-Z])", "_", type(record).__name__).lower()
    return {"type": kind, "time": _iso(entry.utc_s), **values}


def to_text(entry: Entry) -> str:
    """One line, whatever a name in it holds."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in _describe(entry.record))
    return f"{_iso(entry.utc_s)} {text}"


def write_line(descriptor: int, line: str) -> None:
    """Not through ``sys.stderr``: a thread stuck there holds a lock that the exit needs."""
    data = f"{line}\n".encode(errors="backslashreplace")
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:
            select.select([], [descriptor], [])
        except OSError:
            return  # a closed pipe or a full disk must not end protection


@contextmanager
def queued_logging() -> Iterator[None]:
    """Keep the ``logging`` calls of asyncio and other libraries from blocking, too."""
    mailbox = Mailbox[str](partial(write_line, STDERR), lambda count: f"{count} log lines lost", 1000)

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            mailbox.put(self.format(record))

    logging.root.addHandler(handler := Handler())
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.root.removeHandler(handler)
        mailbox.close()


def _describe(record: Record) -> str:
    match record:
        case Started():
            effect = "it will trip" if record.mode == "armed" else "it sends no control"
            return f"{record.scheme} started in {record.mode} mode: {effect} (settings {record.digest[:12]})"
        case Link(up=True):
            return f"{record.kind} {record.name} is up"
        case Link():
            return f"ALARM {record.kind} {record.name} is down: {record.why}"
        case Ready():
            return "ready: every link is up"
        case Breaker():
            state = {True: "closed", False: "open", None: "unknown"}[record.closed]
            return f"breaker {record.feeder} is {state}"
        case EventBegan():
            return f"event {'resumed' if record.resumed else 'began'}, with {record.load_mw:.1f} MW of load"
        case Trip():
            return f"TRIP {record.feeder}, {record.mw:.1f} MW: {record.reason}"
        case Decision():
            where = f" in {record.zone}" if record.zone else ""
            verb = "chose" if record.armed else "would trip"
            return (
                f"{record.reason}: needs {record.asked_mw:.1f} MW{where}, has {record.credit_mw:.1f} MW, "
                f"{verb} {', '.join(record.chosen) or 'nothing'}"
            ) + (f", by {record.sensitivities}" if record.sensitivities else "")
        case Replied():
            return f"{record.command} of {record.feeder} {record.outcome}" + f": {record.detail}" * bool(
                record.detail
            )
        case Confirmed():
            return f"{record.feeder} confirmed open, {record.mw:.1f} MW"
        case TripFailed():
            return f"{record.feeder} failed to trip: {record.why}"
        case FoundOpen():
            return f"{record.feeder} found open, {record.mw:.1f} MW" + ", and latched" * record.latched
        case Close():
            return f"CLOSE {record.feeder}, {record.mw:.1f} MW"
        case Restored():
            return f"{record.feeder} confirmed closed, {record.mw:.1f} MW"
        case Action():
            words = [record.action, *(f"{key}={value}" for key, value in record.arguments.items())]
            outcome = f"refused: {record.refused}" if record.refused else "done"
            return f"{record.actor} asked for {' '.join(words)}: {outcome}"
        case Reloaded():
            return f"reloaded, in {record.mode} mode (settings {record.digest[:12]})"
        case Serving():
            return f"the operator page is at {record.url}"
        case EventEnded():
            return f"event ended, with {record.shed_mw:.1f} MW chosen"
        case Alarm():
            subject = f"{record.kind} {record.subject}".rstrip()
            return f"{'ALARM' if record.active else 'cleared'} {subject}: {record.why}"
        case SourceStatistics(source, counts):
            return (
                f"source {source}: {counts.frames} frames, {counts.rate_hz:.1f} a second, "
                f"{counts.gaps} gaps, {counts.bad_crcs} bad CRCs, delay {1000 * counts.delay_s:.0f} ms, "
                f"clock offset {counts.clock_offset_s:+.3f} s"
            )
        case Paused():
            return f"ALARM the daemon did not run for {record.duration_s:.2f} s"
        case Lost():
            return f"{record.count} lines lost, because this output was not read"
        case Stopped():
            return "stopped"
        case _:
            assert_never(record)


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _iso(utc_s: float) -> str:
    return datetime.fromtimestamp(round(utc_s, 3), UTC).isoformat(timespec="milliseconds")
