"""When an outstation's routine requests are due. Nothing that it says sets the pace."""

from __future__ import annotations

import math
from enum import Enum, auto

from controller.dnp3.records import Timing

# Polls after a command, timed from its reply: close together while a breaker usually travels.
STATUS_POLLS_S = (0.02, 0.04, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.4, 0.6)
PROMPTED_S = 1.0  # the least time between two requests of a kind that the outstation prompts
RETRY_S = 30.0  # for a start-up request that has had no effect


class Job(Enum):
    CONTROL = auto()
    POLL = auto()
    RESET_LINK = auto()  # ahead of a poll, after silence: some outstations wait for it
    CLEAR_RESTART = auto()
    ENABLE_EVENTS = auto()


START_UP = (Job.CLEAR_RESTART, Job.ENABLE_EVENTS)


class Agenda:
    """For one connection. A poll always stays on it, whatever becomes of the other jobs."""

    def __init__(self, timing: Timing, first_poll_s: float) -> None:
        self.status_polls_s: list[float] = []
        self._timing = timing
        self._due_s = {Job.POLL: first_poll_s}
        self._begun_s: dict[Job, float] = {}
        self._restarted = False

    @property
    def due_s(self) -> float:
        return min([*self._due_s.values(), *self.status_polls_s[:1]])

    def next_job(self, now_s: float) -> Job:
        """The one that has been due longest, except that a breaker's status comes first."""
        job = min(self._due_s, key=lambda each: (self._due_s[each], each.value))
        return Job.POLL if self.status_polls_s or self._due_s[job] > now_s else job

    def begin(self, job: Job, now_s: float) -> float:
        """Returns how long it has waited for the line."""
        waited_s, self._begun_s[job] = max(0.0, now_s - self._due_s.pop(job)), now_s
        if job is Job.POLL:
            self._due_s[job] = now_s + self._timing.poll_s
            self.status_polls_s = [at_s for at_s in self.status_polls_s if at_s > now_s]
        return waited_s

    def plan(self, job: Job, apart_s: float, now_s: float) -> None:
        """As soon as `apart_s` has passed since the last of its kind."""
        at_s = max(now_s, self._begun_s.get(job, -math.inf) + apart_s)
        self._due_s[job] = min(at_s, self._due_s.get(job, math.inf))

    def back_off(self, doublings: int, now_s: float) -> None:
        """After a poll that had no answer."""
        pause_s = min(self._timing.poll_s * 2 ** min(doublings, 20), self._timing.reconnect_max_s)
        self._due_s[Job.POLL] = max(now_s, self._begun_s[Job.POLL] + pause_s)

    def watch_breakers(self, now_s: float) -> None:
        self.status_polls_s = [now_s + after_s for after_s in STATUS_POLLS_S]

    def note_restart_bit(self, is_set: bool, unsolicited: bool, now_s: float) -> None:
        stuck, self._restarted = self._restarted, is_set
        if not is_set:
            self._due_s.pop(Job.CLEAR_RESTART, None)
            return
        for job in START_UP:
            self.plan(job, RETRY_S if stuck else PROMPTED_S, now_s)
        if unsolicited and not stuck:
            self.plan(Job.POLL, PROMPTED_S, now_s)

    def only_poll(self) -> None:
        """While the link is down."""
        self._due_s = {Job.POLL: self._due_s[Job.POLL]}
        self.status_polls_s, self._restarted = [], False
