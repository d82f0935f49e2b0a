"""Collects what the parts of the core have to say during one call, and remembers the standing alarms."""

from __future__ import annotations

from dataclasses import replace

from controller.core.messages.records import Alarm, Record


class Outbox:
    def __init__(self) -> None:
        self.time_s = 0.0
        self.alarms: dict[tuple[str, str], Alarm] = {}
        self._records: list[Record] = []

    def add(self, record: Record) -> None:
        self._records.append(record)

    def alarm(self, kind: str, subject: str, why: str | None) -> None:
        """Raise an alarm, or clear it if there is no ``why``. Only a change is recorded."""
        if why is None:
            if self.alarms and (standing := self.alarms.pop((kind, subject), None)):
                self.add(replace(standing, time_s=self.time_s, active=False))
        elif (standing := self.alarms.get((kind, subject))) is None or standing.why != why:
            self.alarms[kind, subject] = alarm = Alarm(self.time_s, kind, subject, why)
            self.add(alarm)

    def take(self) -> list[Record]:
        records, self._records = self._records, []
        return records
