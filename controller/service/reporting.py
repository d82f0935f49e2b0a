"""Where every record goes once it has been acted on, and the tallies that are kept on the way."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Self

from controller.core import Alarm, Confirmed, EventBegan, EventEnded, FoundOpen, Restored, Trip, TripFailed
from controller.entries.mailbox import Mailbox
from controller.entries.records import Action, Breaker, Entry, Link, Lost, Paused, Record, Reloaded
from controller.journal import Journal
from controller.service.load_off import LoadOff

Listener = Callable[[Entry], object]

_COUNTED = {
    EventBegan: "events",
    Trip: "trips",
    Confirmed: "confirmed_trips",
    TripFailed: "failed_trips",
    Restored: "restored_feeders",
    Action: "actions",
    Reloaded: "reloads",
    Paused: "pauses",
}
_CHANGING = {EventBegan, EventEnded, Trip, Confirmed, TripFailed, FoundOpen, Restored, Breaker, Reloaded}


class Reporter:
    """A context manager. No call waits for the disk or for a listener."""

    def __init__(self, journal: Journal, listeners: Iterable[Listener]) -> None:
        # Every alarm that stands, by kind and subject: why, and since when. A link that is down is one.
        self.alarms: dict[tuple[str, str], tuple[str, float]] = {}
        self.counters = dict.fromkeys(["frames", *_COUNTED.values()], 0)
        self.changes = 0  # rises whenever feeders or the event may have changed
        self.load_off = LoadOff()
        self._journal, self._listeners = journal, listeners

    def __enter__(self) -> Self:
        self._mailboxes = [Mailbox(each, lambda n: Entry(time.time(), Lost(n))) for each in self._listeners]
        return self

    def __exit__(self, *_: object) -> None:
        for mailbox in self._mailboxes:
            mailbox.close()

    def publish(self, records: Iterable[Record]) -> None:
        for record in records:
            entry = Entry(time.time(), record)
            self._journal.write(entry)
            for mailbox in self._mailboxes:
                mailbox.put(entry)
            self.load_off.note(entry)
            self.changes += type(record) in _CHANGING or (isinstance(record, Action) and not record.refused)
            if counter := _COUNTED.get(type(record)):
                self.counters[counter] += 1
            elif isinstance(record, Alarm):
                self._note((record.kind, record.subject), record.why if record.active else None, entry.utc_s)
            elif isinstance(record, Link):
                self._note((record.kind, record.name), None if record.up else record.why, entry.utc_s)

    def alarm(self, kind: str, subject: str, why: str | None) -> None:
        """Raise an alarm, or without ``why`` clear it. Only a change is recorded."""
        was, _ = self.alarms.get((kind, subject), (None, 0.0))
        if was != why:
            self.publish([Alarm(0.0, kind, subject, why or was or "", why is not None)])

    @property
    def weakened(self) -> bool:
        """Some alarm other than load off stands. SCADA cannot acknowledge that, so it would mask the rest."""
        return any(kind != "load_off" for kind, _ in self.alarms)

    def _note(self, key: tuple[str, str], why: str | None, utc_s: float) -> None:
        if why is None:
            self.alarms.pop(key, None)
        else:
            self.alarms[key] = why, self.alarms.get(key, (why, utc_s))[1]
