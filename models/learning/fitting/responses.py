"""A loss as a linear response to shedding, so that a set of stages can be tried in microseconds.

The frequency is a recorded run plus a step response for each MW shed. Governors saturate, so the run is
recorded again with the trips of the best stages so far, and the error stays small near them.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar, cast

import numpy as np
from numba import njit

from models.grid.dynamics.events import OpenLoad
from models.grid.dynamics.simulator import Outcome, Simulator, Trace
from models.learning.pmu_model import Floats, PmuModel
from models.learning.problem import FINAL_S, Ending, Problem
from models.learning.world.labels import Feeders, end_s, start
from models.learning.world.script import Scenario, joined, play

TICK_S = 0.1
_FIRST_S = 0.5  # after a loss, in the first recording
_PARTS = 4  # in which that recording follows a gradual loss
_RESET_HZ, _CALM_S = 0.1, 2.0  # stages reset when the frequency has been this far over them for this long

Trips = Sequence[tuple[float, float]]  # when feeders open, and their MW


_Function = TypeVar("_Function")


def _compiled(function: _Function) -> _Function:
    """Kept on disk, if there is anywhere to write."""
    try:
        return cast(_Function, njit(cache=True)(function))
    except RuntimeError:
        return cast(_Function, njit(function))


class Linear(NamedTuple):
    """Frequencies are deviations from nominal, one a tick, as they would be with nothing shed."""

    true_hz: Floats
    seen_hz: Floats  # the highest that two pilots agreed on in that tick, since any frame resets a delay
    hz_per_mw: Floats  # from the moment of shedding
    feeders_mw: Floats  # by priority, and the largest first
    priorities: Floats
    load_mw: float  # what a stage's share is a share of
    enough_mw: float  # the least that the voltage needs
    lowest_hz: float  # the criterion's limit, or where this grid was seen to fail
    onset: int


@dataclass(frozen=True, slots=True)
class Response:
    scenario: Scenario
    least_mw: float
    linear: Linear
    pu_per_mw: float
    seed: int  # of the PMUs' noise

    @classmethod
    def of(
        cls,
        problem: Problem,
        scenario: Scenario,
        least_mw: float,
        probe_mw: float,
        counted: Collection[str],
        seed: int,
    ) -> Response | None:
        """From a run that sheds the least, and one that sheds more. None if the grid stands neither."""
        times_s = np.unique(np.linspace(scenario.onset_s, scenario.last_s, _PARTS)) + _FIRST_S
        run = _Run(problem, scenario)
        mw = dict(zip((ld.name for ld in scenario.case.network.loads), run.simulator.load_mw(), strict=True))
        run.shed([(time_s, least_mw / len(times_s)) for time_s in times_s])
        probed = run.fork()
        probed.shed([(times_s[-1], probe_mw)])
        (trace, ending), (more, other) = run.finish(), probed.finish()
        more_mw = probed.shed_mw - run.shed_mw
        if not (more_mw > 0 and ending.outcome is other.outcome is Outcome.HEALTHY):
            return None
        rise = _ticks(more.time_s, more.frequency_hz - trace.frequency_hz) / more_mw
        wait = round(times_s[-1] / TICK_S)
        settled = np.full(wait, rise[-round(FINAL_S / TICK_S) :].mean())
        feeders = np.array(sorted((f.priority, -mw[f.load]) for f in problem.feeders if mw[f.load] > 0))
        linear = Linear(
            true_hz=np.empty(0),
            seen_hz=np.empty(0),
            hz_per_mw=np.concatenate([rise[wait:], settled]),
            feeders_mw=-feeders[:, 1],
            priorities=feeders[:, 0].copy(),
            load_mw=float(sum(mw[name] for name in counted)),
            enough_mw=0.0,
            lowest_hz=(problem.band.nadir_hz or 0.0) - scenario.case.network.nominal_hz,
            onset=round(scenario.onset_s / TICK_S),
        )
        pu_per_mw = (other.voltage_pu - ending.voltage_pu) / more_mw
        return cls(scenario, least_mw, linear, pu_per_mw, seed)._around(problem, run, trace, ending)

    def again(self, problem: Problem, trips: Trips, foretold_hz: float) -> Response:
        """Exact for these trips. If the grid does not stand them, it must not fall as low as they let it."""
        run = _Run(problem, self.scenario)
        run.shed(trips)
        trace, ending = run.finish()
        if ending.outcome is Outcome.HEALTHY:
            return self._around(problem, run, trace, ending)
        lowest_hz = max(self.linear.lowest_hz, 0.8 * foretold_hz)
        return replace(self, linear=self.linear._replace(lowest_hz=lowest_hz))

    def _around(self, problem: Problem, run: _Run, trace: Trace, ending: Ending) -> Response:
        nominal_hz, step = problem.case.network.nominal_hz, self.linear.hz_per_mw
        relief_hz = np.zeros(len(step))
        for opened_s, mw in run.trips:
            tick = round(opened_s / TICK_S)
            relief_hz[tick:] += mw * step[: len(step) - tick]
        time_s, pilots_hz = readings(problem, self.scenario, trace, np.random.default_rng(self.seed))
        firsts = np.searchsorted(time_s, TICK_S * (np.arange(len(step)) - 1)).clip(max=len(time_s) - 1)
        agreed_hz = pilots_hz[:, min(1, pilots_hz.shape[1] - 1)]
        short_pu = problem.band.floor_pu - ending.voltage_pu
        linear = self.linear._replace(
            true_hz=_ticks(trace.time_s, trace.frequency_hz) - nominal_hz - relief_hz,
            seen_hz=np.maximum.reduceat(agreed_hz, firsts) - nominal_hz - relief_hz,
            enough_mw=min(run.shed_mw + short_pu / max(self.pu_per_mw, 1e-9), self.least_mw),
        )
        return replace(self, linear=linear)


def readings(
    problem: Problem, scenario: Scenario, trace: Trace, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The frames' times, and in each the pilots' frequencies from the lowest up."""
    pmus = PmuModel(problem.case.network.nominal_hz, problem.pmu, rng, phase=rng.random())
    reports = pmus.measure(trace.voltage_pu * (scenario.modulate(trace.time_s) if scenario.modulate else 1))
    return reports.time_s, np.sort(reports.frequency_hz, axis=1)


def _ticks(time_s: Floats, values: Floats) -> Floats:
    return np.asarray(np.interp(np.arange(0, time_s[-1], TICK_S), time_s, values))


class _Run:
    """A scenario in the simulator, with feeders opened at given times."""

    def __init__(self, problem: Problem, scenario: Scenario) -> None:
        self.simulator: Simulator = start(problem, scenario)
        self._script, self._end_s = scenario.script, end_s(problem, scenario)
        self._feeders = Feeders(problem, scenario, self.simulator)
        self._traces: tuple[Trace, ...] = ()
        self._off: tuple[str, ...] = ()
        self.trips: Trips = ()

    @property
    def shed_mw(self) -> float:
        return sum(mw for _, mw in self.trips)

    def shed(self, trips: Trips) -> None:
        total_mw = self.shed_mw
        for time_s, mw in trips:
            if time_s > self.simulator.time_s + self.simulator.step_s:
                self._traces += (play(self.simulator, self._script, time_s),)
            total_mw += mw
            picked = self._feeders.pick(
                total_mw - self.shed_mw, self._traces[-1].voltage_pu[-1], self._off, by_stage=True
            )
            for name in picked:
                self.simulator.apply(OpenLoad(name))
            self._off, self.trips = (*self._off, *picked), (*self.trips, (time_s, sum(picked.values())))

    def fork(self) -> _Run:
        other = copy.copy(self)
        other.simulator = self.simulator.copy()
        return other

    def finish(self) -> tuple[Trace, Ending]:
        trace = joined([*self._traces, play(self.simulator, self._script, self._end_s)])
        return trace, Ending.of(trace, self.simulator.outcome)


@_compiled
def endings(loss: Linear, more_mw: float, sets: Floats, lag_s: float, cap: float) -> Floats:
    """For each set of stages, a column of the final frequency, the lowest, and the MW shed."""
    ends, final = np.empty((3, len(sets))), len(loss.true_hz) - round(FINAL_S / TICK_S)
    for at in range(len(sets)):
        hz, trips_mw = operate(loss, more_mw, sets[at], lag_s, cap)
        lowest_hz = 0.0
        for each in hz:
            lowest_hz = min(lowest_hz, each)
        ends[0, at], ends[1, at], ends[2, at] = hz[final:].mean(), lowest_hz, trips_mw.sum()
    return ends


@_compiled
def operate(loss: Linear, more_mw: float, stages: Floats, lag_s: float, cap: float) -> tuple[Floats, Floats]:
    """The frequency and the MW that open in each tick, as the core would act on a loss so much larger.

    A stage is a row of pickup, delay and share, from the highest down.
    """
    ticks, lag = len(loss.true_hz), round(lag_s / TICK_S)
    change_hz, trips = np.zeros(ticks), np.zeros(ticks)
    _add(change_hz[loss.onset :], -more_mw, loss.hz_per_mw)
    left_mw = loss.feeders_mw.copy()
    due, operated = np.zeros(len(stages), np.int64), np.zeros(len(stages), np.bool_)
    recovered_hz = min(stages[0, 0] + _RESET_HZ, stages[0, 0] / 2)
    shed_mw, earlier_mw, share = 0.0, 0.0, 0.0
    picked_up, next_due, low_tick = 0, ticks, 0
    for tick in range(ticks - lag - 1):
        hz = loss.seen_hz[tick] + change_hz[tick]
        if hz < recovered_hz:
            low_tick = tick
        elif share and (tick - low_tick) * TICK_S >= _CALM_S:
            earlier_mw, share = shed_mw, 0.0
            operated.fill(False)
        while picked_up and hz >= stages[picked_up - 1, 0]:
            picked_up -= 1
        while picked_up < len(stages) and hz < stages[picked_up, 0]:
            due[picked_up] = tick + round(stages[picked_up, 1] / TICK_S) - 1
            next_due = min(next_due, due[picked_up])
            picked_up += 1
        if tick < next_due:
            continue
        next_due = ticks
        for stage in range(picked_up):
            if due[stage] > tick:
                next_due = min(next_due, due[stage])
            elif not operated[stage]:
                operated[stage] = True
                share += stages[stage, 2]
        total_mw = min(earlier_mw + share * (loss.load_mw - earlier_mw), cap * loss.load_mw)
        mw = trips[tick + lag] = _take(left_mw, loss.priorities, total_mw - shed_mw)
        shed_mw += mw
        if mw:
            _add(change_hz[tick + lag :], mw, loss.hz_per_mw)
    _add(change_hz, 1.0, loss.true_hz)
    return change_hz, trips


@_compiled
def _add(total: Floats, factor: float, values: Floats) -> None:
    for at in range(len(total)):
        total[at] += factor * values[at]


@_compiled
def _take(left_mw: Floats, priorities: Floats, need_mw: float) -> float:
    """Feeders that cover the need, nearly as the core's search would find them. Those taken become 0."""
    taken_mw, first = 0.0, 0
    while first < len(left_mw) and need_mw - taken_mw > 1e-6:
        end = first + np.searchsorted(priorities[first:], priorities[first], "right")
        # Take the large ones that fit, up to the one that completes the sum with the least to spare.
        short_mw, spare_mw, last = need_mw - taken_mw, math.inf, end
        for at in range(first, end):
            if left_mw[at] < short_mw:
                short_mw -= left_mw[at]
            elif left_mw[at] - short_mw < spare_mw:
                spare_mw, last = left_mw[at] - short_mw, at
        for at in range(first, min(last + 1, end)):
            if at == last or left_mw[at] < need_mw - taken_mw:
                taken_mw, left_mw[at] = taken_mw + left_mw[at], 0.0
        first = end
    return taken_mw
