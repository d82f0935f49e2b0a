"""The real core against the simulator, through the PMU model, links and breakers, faster than real time."""

from __future__ import annotations

import gc
import heapq
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count, repeat
from typing import Literal

import numpy as np

from controller.core import Core, Current, Frame, Reading, Record, Reply, Trip
from controller.settings.scheme import Scheme
from controller.testbed.currents import Taps, columns_of
from models.grid.case import Case
from models.grid.dynamics.events import Event, OpenLoad
from models.grid.dynamics.simulator import Island, Outcome, Simulate, Simulator, Trace
from models.learning.pmu_model import Floats, Phasors, PmuModel, PmuSpec, Reports, step_for

_AHEAD_S = 1.0  # the simulator runs this far ahead of the core, and goes back if a breaker opens meanwhile
_RELAY_BLOCK_PU = 0.6  # an independent relay's under-voltage block


@dataclass(frozen=True, slots=True)
class Relay:
    """An under-frequency relay that opens one feeder by itself, on the true reports of its zone's pilot."""

    feeder: str
    below_hz: float
    delay_s: float


@dataclass(frozen=True, slots=True)
class Member:
    """One daemon. It has PMUs of its own, and shares nothing with another but the breakers."""

    late_s: float = 0.0  # of its frames. The delay is steady, so nothing tells it
    killed_s: float = math.inf


@dataclass(frozen=True, slots=True)
class Conditions:
    pmu: PmuSpec = field(default_factory=PmuSpec)
    link_s: float = 0.02  # one way, for frames, commands and status alike
    breaker_s: float = 0.06
    stuck: frozenset[str] = frozenset()  # feeders that accept a trip and stay closed
    # What multiplies the pilots' phasors on their way to the PMUs: a row for each of the given times.
    modulate: Callable[[Floats], Phasors] | None = None
    distort: Callable[[Frame], Frame] | None = None  # what goes wrong with the pilots' reports
    relays: Sequence[Relay] = ()  # the core hears only of the breakers that they open
    stuck_status: frozenset[str] = frozenset()  # feeders that open and still report closed
    # A feeder's live MW stays at its starting value, drops to zero when the breaker opens, or never comes.
    live_mw: Literal["steady", "follows", "absent"] = "steady"
    members: Sequence[Member] = (Member(),)


@dataclass(frozen=True, slots=True)
class Run:
    trace: Trace  # its voltages are the pilots'
    outcome: Outcome
    records: Sequence[Record]
    opened: Sequence[tuple[float, str, float]]  # time, feeder, and the MW it carried at the start
    first_trip_s: float | None  # when the core commanded it
    opened_by_relays: Sequence[tuple[float, str, float]] = ()  # not in ``opened`` or ``shed_mw``
    islands: Sequence[Island] = ()  # at the end

    @property
    def shed_mw(self) -> float:
        return sum(mw for _, _, mw in self.opened)


def run(
    scheme: Scheme,
    case: Case,
    script: Sequence[tuple[float, Event]],
    until_s: float,
    rng: np.random.Generator,
    conditions: Conditions | None = None,
    *,
    by_substation: bool = False,
    simulate: Simulate = Simulator,
) -> Run:
    """Play timed events on the case. The scheme runs armed, whatever its mode.

    With ``by_substation``, each substation has a core of its own, and they share nothing but the frames.
    """
    parts = (
        [scheme.only(each.name) for each in scheme.substations if each.feeders] if by_substation else [scheme]
    )
    with _no_collecting():
        return _Loop(scheme, parts, case, rng, conditions or Conditions(), simulate).run(script, until_s)


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Frames hold no cycles, but each second's batch of them would set the garbage collector off."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _frames(reports: Reports, pilots: int, period_s: float) -> list[Frame]:
    """Whole columns convert faster than rows, and ``tuple`` makes a `Reading` faster than its own class."""
    columns = (
        each[:, :pilots].ravel().tolist()
        for each in (reports.voltage_pu, reports.frequency_hz, reports.rocof_hz_s)
    )
    flat: list[Reading | str] = list(map(tuple.__new__, repeat(Reading), zip(*columns, strict=True)))
    angles_rad = reports.angle_rad[:, :pilots].tolist()
    for row, pilot in np.argwhere(reports.lost[:, :pilots]).tolist():
        flat[row * pilots + pilot], angles_rad[row][pilot] = "frame lost", math.nan
    rows = zip(*[iter(flat)] * pilots, strict=True)
    return list(map(Frame, reports.time_s.tolist(), rows, *map(repeat, (period_s, 0.0, ())), angles_rad))


def _currents(reports: Reports, row: int, scheme: Scheme) -> dict[str, Current | str]:
    currents: dict[str, Current | str] = {}
    for at, line in enumerate(scheme.lines):
        voltage, current = columns_of(scheme, at)
        angle_rad = reports.angle_rad[row, voltage] - reports.angle_rad[row, current]
        amperes = float(reports.voltage_pu[row, current]) * line.limit_a
        reading = Current(amperes, math.cos(angle_rad) if line.voltage else math.nan)
        currents[line.name] = "frame lost" if reports.lost[row, current] else reading
    return currents


class _Daemon:
    """A member's cores, and what is on its way to them."""

    def __init__(self, member: Member, parts: Sequence[Scheme], pmus: PmuModel) -> None:
        self.member, self.pmus = member, pmus
        self.cores = [Core(part) for part in parts]
        self.core_of = {name: core for core in self.cores for name in core.feeders}
        self.held = deque[tuple[Reports, int, Frame]]()
        self.late_frames = round(member.late_s / pmus.period_s)


class _Loop:
    def __init__(
        self,
        scheme: Scheme,
        parts: Sequence[Scheme],
        case: Case,
        rng: np.random.Generator,
        conditions: Conditions,
        simulate: Simulate,
    ) -> None:
        nominal_hz = case.network.nominal_hz
        self._scheme, self._taps = scheme, Taps(scheme, case.network)
        self._simulator = simulate(case, self._taps.buses, step_for(nominal_hz))
        phase, noises = rng.random(), [rng, *rng.spawn(len(conditions.members) - 1)]
        self._daemons = [
            _Daemon(member, parts, PmuModel(nominal_hz, conditions.pmu, noise, phase=phase))
            for member, noise in zip(conditions.members, noises, strict=True)
        ]
        self._conditions = conditions
        self._loads = {feeder.name: feeder.load or feeder.name for feeder in scheme.feeders}
        drawn = dict(
            zip((ld.name for ld in case.network.loads), self._simulator.load_mw().tolist(), strict=True)
        )
        self._start_mw = {name: drawn[load] for name, load in self._loads.items()}
        self._records: list[Record] = []
        for daemon in self._daemons:
            self._records += [record for core in daemon.cores for record in core.arm(True)]
            for name, mw in self._start_mw.items():
                core = daemon.core_of[name]
                self._records += core.breaker(name, True, 0.0)
                self._records += core.feeder_load(name, None if conditions.live_mw == "absent" else mw)
        pilot_of = {pilot.zone: at for at, pilot in enumerate(scheme.pilots)}
        zone_of = {feeder.name: feeder.zone for feeder in scheme.feeders}
        self._relays = {relay: pilot_of[zone_of[relay.feeder]] for relay in conditions.relays}
        self._low_since_s: dict[Relay, float] = {}
        self._order = count()
        self._due: list[tuple[int, int, Event]] = []  # a heap, by simulator step
        self._statuses: list[tuple[float, str]] = []  # a heap of openings on their way to the core
        self._opened: list[tuple[float, str, float]] = []
        self._opened_by_relays: list[tuple[float, str, float]] = []
        self._open: set[str] = set()
        self._first_trip_s: float | None = None
        self._next_frame = 0

    def run(self, script: Sequence[tuple[float, Event]], until_s: float) -> Run:
        step_s = self._simulator.step_s
        for time_s, event in script:
            self._schedule(round(time_s / step_s), event)
        step, last = 0, round(until_s / step_s)
        traces = []
        while step < last:
            while self._due and self._due[0][0] <= step:
                self._simulator.apply(event := heapq.heappop(self._due)[2])
                self._taps.note(event)
            end = self._before_next_event(min(step + round(_AHEAD_S / step_s), last))
            simulator, pmus = self._simulator.copy(), [daemon.pmus.copy() for daemon in self._daemons]
            trace = self._advance(end - step)
            if (sooner := self._before_next_event(end)) < end:
                self._simulator, end = simulator, sooner
                for daemon, saved in zip(self._daemons, pmus, strict=True):
                    daemon.pmus = saved
                trace = self._advance(end - step)
            traces.append(trace)
            step = end
        whole = Trace(
            np.concatenate([trace.time_s for trace in traces]),
            np.concatenate([trace.frequency_hz for trace in traces]),
            np.concatenate([trace.voltage_pu[:, : len(self._scheme.pilots)] for trace in traces]),
        )
        return Run(
            whole,
            self._simulator.outcome,
            self._records,
            self._opened,
            self._first_trip_s,
            self._opened_by_relays,
            self._simulator.islands(),
        )

    def _advance(self, steps: int) -> Trace:
        trace, modulate = self._simulator.advance(steps), self._conditions.modulate
        seen_pu = self._taps.signals(trace.voltage_pu)
        if modulate:
            seen_pu = seen_pu.copy()
            seen_pu[:, : len(self._scheme.pilots)] *= modulate(trace.time_s)
        self._deliver([daemon.pmus.measure(seen_pu) for daemon in self._daemons])
        return trace

    def _schedule(self, step: int, event: Event) -> None:
        heapq.heappush(self._due, (step, next(self._order), event))

    def _before_next_event(self, step: int) -> int:
        return min(step, self._due[0][0]) if self._due else step

    def _deliver(self, reports: Sequence[Reports]) -> None:
        """Give the cores each new frame, up to the first that a breaker's opening would have changed."""
        pmus, pilots, link_s = self._daemons[0].pmus, len(self._scheme.pilots), self._conditions.link_s
        frames = [_frames(each, pilots, pmus.period_s) for each in reports]
        streams = list(zip(self._daemons, reports, frames, strict=True))
        due, statuses, step_s = self._due, self._statuses, self._simulator.step_s
        for row, number in enumerate(reports[0].number.tolist()):
            if number < self._next_frame:
                continue
            reported_s = frames[0][row].time_s + pmus.latency_s
            if due and reported_s / step_s > due[0][0] + 0.5:
                return
            self._next_frame = number + 1
            now_s = reported_s + link_s
            while statuses and statuses[0][0] <= now_s:
                self._report_open(heapq.heappop(statuses)[1], now_s)
            if self._relays:
                self._run_relays(frames[0][row].pilots, reported_s)
            for daemon, own_reports, own_frames in streams:
                if now_s < daemon.member.killed_s:
                    daemon.held.append((own_reports, row, own_frames[row]))
                    if len(daemon.held) > daemon.late_frames:
                        self._measure(daemon, now_s)

    def _measure(self, daemon: _Daemon, now_s: float) -> None:
        """The frame that has been held for longest arrives."""
        reports, row, frame = daemon.held.popleft()
        if self._conditions.distort:
            frame = self._conditions.distort(frame)
        for core in daemon.cores:
            if core.lines:
                currents = _currents(reports, row, self._scheme)
                frame = replace(frame, lines=[currents[line.name] for line in core.lines])
            if records := core.measure(frame, now_s):
                self._act(core, records, now_s)
            if records := core.tick(now_s):
                self._act(core, records, now_s)

    def _act(self, core: Core, records: list[Record], now_s: float) -> None:
        self._records += records
        for record in records:
            if not isinstance(record, Trip):
                continue
            if self._first_trip_s is None:
                self._first_trip_s = now_s
            self._records += core.reply(record.feeder, Reply.ACCEPTED, now_s)
            self._open_breaker(record.feeder, now_s + self._conditions.link_s, self._opened)

    def _run_relays(self, readings: Sequence[Reading | str], now_s: float) -> None:
        for relay, pilot in self._relays.items():
            if isinstance(reading := readings[pilot], str):
                continue
            if reading.frequency_hz >= relay.below_hz or reading.voltage_pu < _RELAY_BLOCK_PU:
                self._low_since_s.pop(relay, None)
            elif now_s - self._low_since_s.setdefault(relay, now_s) >= relay.delay_s:
                self._open_breaker(relay.feeder, now_s, self._opened_by_relays)

    def _open_breaker(self, feeder: str, tripped_s: float, log: list[tuple[float, str, float]]) -> None:
        if feeder in self._conditions.stuck or feeder in self._open:
            return
        self._open.add(feeder)
        open_s = tripped_s + self._conditions.breaker_s
        self._schedule(math.ceil(open_s / self._simulator.step_s), OpenLoad(self._loads[feeder]))
        heapq.heappush(self._statuses, (open_s + self._conditions.link_s, feeder))
        log.append((open_s, feeder, self._start_mw[feeder]))

    def _report_open(self, feeder: str, now_s: float) -> None:
        for core in (daemon.core_of[feeder] for daemon in self._daemons if now_s < daemon.member.killed_s):
            if feeder not in self._conditions.stuck_status:
                self._act(core, core.breaker(feeder, False, now_s), now_s)
            if self._conditions.live_mw == "follows":
                self._act(core, core.feeder_load(feeder, 0.0), now_s)
