"""Takes up the saved state at the start, and saves it whenever it changes."""

from __future__ import annotations

import math
import time

from controller.entries.records import Started
from controller.journal import Journal
from controller.service import state
from controller.service.load_off import LoadOff
from controller.service.protection import Protection
from controller.service.reporting import Reporter
from controller.settings.scheme import Scheme

SAVE_S = 10.0  # the state is saved this often at least, so that a restart can tell how long it was away


class Keeper:
    def __init__(self, protection: Protection, journal: Journal, reporter: Reporter) -> None:
        self.points = state.points_of(protection.scheme)
        self._protection, self._journal, self._reporter = protection, journal, reporter
        self._saved_s, self._saved_changes, self._saved_picked_up = -math.inf, 0, False

    def resume(self) -> None:
        scheme, core, now_s = self._protection.scheme, self._protection.core, time.monotonic()
        journal, reporter = self._journal, self._reporter
        recalled = state.recall(journal.state, journal.is_held, scheme, time.time())
        memory, age_s, armed, readable, load_off = recalled
        reporter.load_off = load_off or LoadOff.from_latches(memory)
        core.arm(armed)
        mode = "armed" if armed else "monitor"
        reporter.publish([Started(scheme.settings.name, mode, scheme.digest, scheme.model_digest)])
        records = core.resume(memory, age_s, now_s)
        journal.resumed(core, memory, age_s, now_s)
        reporter.publish(records)
        reporter.alarm("state", "", None if readable else state.UNREADABLE)
        self._review_load_off()

    def use(self, scheme: Scheme) -> None:
        """After a reload."""
        old, self.points = self.points, state.points_of(scheme)
        moved = state.new_names(old, self.points)
        self._reporter.load_off.rename({was: now for was, now in moved.items() if was not in self.points})
        self._journal.use(scheme)

    def tick(self, now_s: float) -> None:
        newly_picked_up = self._protection.core.picked_up and not self._saved_picked_up
        changed = self._reporter.changes != self._saved_changes
        if changed or newly_picked_up or now_s - self._saved_s >= SAVE_S:
            self.save(now_s)
        self._journal.check(now_s)

    def save(self, now_s: float) -> None:
        self._review_load_off()
        memory, mode = self._protection.core.memory(), self._protection.scheme.settings.mode
        saved = state.to_state(memory, mode, time.time(), self.points, self._reporter.load_off)
        self._journal.save_state(saved, state.to_holds(memory, mode, self.points))
        self._saved_s, self._saved_picked_up = now_s, memory.stirring
        self._saved_changes = self._reporter.changes

    def _review_load_off(self) -> None:
        load_off = self._reporter.load_off
        load_off.review(self._protection.core.feeders)
        self._reporter.alarm("load_off", "", load_off.why())
