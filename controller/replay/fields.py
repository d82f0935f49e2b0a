"""What stands in for the breakers, and for the daemon's clock, while frames are replayed."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from controller.core import Core, Frame, Record, Refused, Reply, Trip
from controller.core.shedding.life import recalled
from controller.journal.record import EventRecord, Loads, Report, Restart
from controller.settings.scheme import Scheme

_SAME_FRAME_S = 0.001


class IdealField:
    """Every breaker is closed, and opens as soon as it is told."""

    def __init__(self, core: Core) -> None:
        self._core, self._now_s = core, 0.0
        self._stamp_s: float | None = None
        self.records = core.arm(True)
        for name in core.feeders:
            self.records += core.breaker(name, True, 0.0)

    def play(self, frame: Frame) -> None:
        if self._stamp_s is not None:
            # The monotonic clock follows the timestamps, except backwards.
            step_s = frame.time_s - self._stamp_s
            self._now_s += step_s if step_s >= 0 else frame.period_s
            self._act(self._core.tick(self._now_s))
        self._stamp_s = frame.time_s
        self._act(self._core.measure(frame, self._now_s))

    def _act(self, records: list[Record]) -> None:
        self.records += records
        for record in records:
            if isinstance(record, Trip):
                self._answer(record)

    def _answer(self, trip: Trip) -> None:
        self.records += self._core.reply(trip.feeder, Reply.ACCEPTED, self._now_s)
        self.records += self._core.breaker(trip.feeder, False, self._now_s)


class RecordedField(IdealField):
    """Feeders stand and answer as recorded. A trip that was not made then meets an ideal one.

    Frames before an earlier event's end, and after this one's, only inform the core.
    """

    def __init__(self, core: Core, scheme: Scheme, record: EventRecord) -> None:
        super().__init__(core)
        self._context = context = record.context
        self._confirm_s = scheme.settings.supervision.confirm_s
        self._clock_s = enumerate(record.rows["now_s"].tolist())
        self._reports = deque(report for report in context.reports if report.feeder in core.feeders)
        self._loads = deque(context.loads)
        self._answered = {
            report.feeder for report in self._reports if report.type in ("replied", "tripfailed")
        }
        self._due_s: dict[str, float] = {}
        self._deciding = False
        core.arm(False)

    def play(self, frame: Frame) -> None:
        core, context, (number, now_s) = self._core, self._context, next(self._clock_s)
        if number == context.first:
            self._start()
        # A replacement is chosen between frames, and bears the earlier one's time.
        while self._take_loads(self._stamp_s):
            pass
        while self._reports and self._reports[0].before <= number:
            self._hear(self._reports.popleft())
        if number == context.end:
            self._deciding = False
            core.arm(False)
        self._now_s = now_s
        if not self._due_s:  # otherwise the record says when the daemon gave up waiting
            self._act(core.tick(now_s))
        if self._deciding:
            beginning = abs(frame.time_s - context.began_s) < _SAME_FRAME_S and not core.event.begun
            if beginning and self._fits(context.zone_load_mw):
                core.event.zone_load_mw = dict(context.zone_load_mw)
            self._take_loads(frame.time_s)
        self._act(core.measure(frame, now_s))
        if core.evidence:
            self._stamp_s = frame.time_s

    def _start(self) -> None:
        core = self._core
        core.reset()
        core.arm(True)
        self._deciding = True
        self.records = list(core.alarms)
        if restart := self._context.restart:
            self._resume(restart)
        else:
            for name, start in self._context.feeders.items():
                if feeder := core.feeders.get(name):
                    self.records += core.breaker(name, start.closed, self._now_s)
                    feeder.life, feeder.turn = (
                        recalled(latched=start.latched, failed=start.failed),
                        start.turn,
                    )
        if self._loads:
            self._set_loads(self._loads[0])

    def _resume(self, restart: Restart) -> None:
        """As the daemon did: no recorded breaker is known until its report comes."""
        core, memory, self._now_s = self._core, restart.memory, restart.now_s
        if not self._fits(memory.zone_load_mw):
            memory = replace(memory, zone_load_mw={})
        self.records += core.resume(memory, restart.age_s, self._now_s)
        for name, feeder in core.feeders.items():
            if name in self._context.feeders:
                feeder.closed = None
            else:
                self.records += core.breaker(name, True, self._now_s)

    def _fits(self, zone_load_mw: Mapping[str, float]) -> bool:
        """Whether recorded loads hold for the scheme that is replayed."""
        feeders = self._core.feeders
        zones = {feeder.settings.zone for feeder in feeders.values()}
        return self._context.feeders.keys() == feeders.keys() and zone_load_mw.keys() <= zones

    def _hear(self, report: Report) -> None:
        core, name = self._core, report.feeder
        if report.type == "breaker":
            if report.value is False and name in self._answered and not core.feeders[name].latched:
                return  # the work of a trip that this replay has not made
            self._act(core.breaker(name, None if report.value is None else bool(report.value), self._now_s))
            if report.value is False:
                self._due_s.pop(name, None)
        elif report.type == "replied" and report.value in tuple(Reply):
            if report.value in (Reply.REFUSED, Reply.NOT_SENT):
                self._due_s.pop(name, None)
            self._act(core.reply(name, Reply(str(report.value)), self._now_s))
        elif report.type == "by_hand":
            with suppress(Refused):  # under other settings it may be off already
                self._act(core.shed_by_hand([name], self._now_s))
        elif report.type == "tripfailed" and name in self._due_s:
            self._now_s = max(self._now_s, self._due_s.pop(name))
            self._act(core.tick(self._now_s))

    def _answer(self, trip: Trip) -> None:
        if trip.feeder in self._answered and any(shed.matches(trip) for shed in self._context.shed):
            self._due_s[trip.feeder] = self._now_s + self._confirm_s
        else:
            super()._answer(trip)

    def _take_loads(self, time_s: float | None) -> bool:
        if time_s is None or not self._loads or abs(self._loads[0].time_s - time_s) >= _SAME_FRAME_S:
            return False
        self._set_loads(self._loads.popleft())
        return True

    def _set_loads(self, loads: Loads) -> None:
        blocked = set(loads.blocked)
        for name, feeder in self._core.feeders.items():
            feeder.live_mw, feeder.blocked = loads.live_mw.get(name), name in blocked
