"""The trip path: frames to the core, and its commands to the breakers.

From the read that brings a frame to the call that sends its trips, nothing is awaited, queued or
logged. The journal and the listeners hear of it afterwards, each on its own thread.
"""

from __future__ import annotations

import time
from collections.abc import Sequence

from controller.breakers import AllBreakers
from controller.core import Core, Frame, Restoration
from controller.entries.records import Record
from controller.intake.sources import Intake
from controller.journal import Journal
from controller.service.reporting import Reporter
from controller.settings.scheme import Scheme


class Protection:
    """A reload replaces ``scheme``, ``core`` and ``intake``, so read them from here each time."""

    def __init__(self, scheme: Scheme, journal: Journal, reporter: Reporter) -> None:
        self.scheme, self.core, self.restoration = scheme, Core(scheme), Restoration()
        self.intake = Intake(scheme, self.measure)
        self.breakers = AllBreakers()
        self.frame: Frame | None = None  # the latest
        self._journal, self._reporter = journal, reporter

    def measure(self, frame: Frame) -> None:
        now_s, self.frame = time.monotonic(), frame
        if records := self.core.measure(frame, now_s):
            self.act(records)
        self._journal.frame(frame, self.core, now_s)
        self._reporter.counters["frames"] += 1

    def tick(self, now_s: float) -> None:
        self.act(self.core.tick(now_s) + self.restoration.tick(self.core, now_s))

    def act(self, records: Sequence[Record]) -> None:
        self.breakers.act(self.core, records)
        self._reporter.publish(records)

    @property
    def commanding(self) -> bool:
        return bool(self.breakers.unanswered or self.restoration.closing or self.core.awaiting)

    def change_over(self, scheme: Scheme, core: Core, intake: Intake) -> None:
        old_intake = self.intake
        self.scheme, self.core, self.intake, self.frame = scheme, core, intake, None
        intake.on_frame = self.measure
        old_intake.close()
