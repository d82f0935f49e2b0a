"""Every alarm that stands, whoever raised it."""

from __future__ import annotations

from controller.core import Alarm
from controller.service.records import Entry, Link


class Alarms:
    """A link that is down is an alarm of the link's kind."""

    def __init__(self) -> None:
        self.standing: dict[tuple[str, str], tuple[str, float]] = {}  # kind, subject: why, and since when

    def note(self, entry: Entry) -> None:
        record = entry.record
        if isinstance(record, Alarm):
            key, why = (record.kind, record.subject), record.why if record.active else None
        elif isinstance(record, Link):
            key, why = (record.kind, record.name), None if record.up else record.why
        else:
            return
        if why is None:
            self.standing.pop(key, None)
        else:
            self.standing[key] = why, self.standing.get(key, (why, entry.utc_s))[1]

    def change(self, kind: str, subject: str, why: str | None) -> list[Alarm]:
        """The record that raises an alarm, or without ``why`` clears it, unless that would be no news."""
        was, _ = self.standing.get((kind, subject), (None, 0.0))
        return [] if was == why else [Alarm(0.0, kind, subject, why or was or "", why is not None)]
