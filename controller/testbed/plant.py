"""A scheme's grid, a step at a time: units that can be lost, breakers that take time, and PMU reports."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.settings import Scheme
from controller.settings.schema import Feeder
from controller.testbed.currents import Taps
from controller.testbed.devices import load_of
from controller.testbed.losses import Fleet, Loss, events_of
from controller.testbed.plant_log import Lost, Switched
from models.grid.case import Case
from models.grid.dynamics.events import CloseLoad, OpenBranch, OpenLoad
from models.grid.dynamics.simulator import Simulator
from models.learning.pmu_model import PmuModel, PmuSpec, Reports, step_for
from models.studies.outages import find_branch


class _Move(NamedTuple):
    commanded_s: float
    feeder: Feeder
    close: bool


class Plant:
    """It has no clock and no socket."""

    def __init__(self, scheme: Scheme, case: Case, breaker_s: float, seed: int) -> None:
        self._network = network = case.network
        self._taps = Taps(scheme, network)
        self.simulator = Simulator(case, self._taps.buses, step_for(network.nominal_hz))
        self.simulator.advance(0)  # compiles, which must not happen once the clock runs
        self._pmus = PmuModel(network.nominal_hz, PmuSpec(lost_share=0), np.random.default_rng(seed))
        self._fleet = Fleet(network)
        self._breaker_s = breaker_s
        self._moves: deque[_Move] = deque()
        self._closed = {load.name: load.in_service for load in network.loads}
        self._start_mw = self.drawn_mw()
        self.frequency_hz = self.nadir_hz = network.nominal_hz
        self.lost_mw = 0.0

    @property
    def time_s(self) -> float:
        return self.simulator.time_s

    @property
    def load_mw(self) -> float:
        return sum(self._start_mw.values())

    @property
    def shed_mw(self) -> float:
        """What the open feeders drew at the start."""
        return sum(mw for name, mw in self._start_mw.items() if not self._closed[name])

    def drawn_mw(self) -> dict[str, float]:
        """What each load draws now."""
        return dict(zip(self._closed, self.simulator.load_mw().tolist(), strict=True))

    def lose(self, loss: Loss) -> Lost:
        taken = self._fleet.take(loss)
        given_mw = dict(zip(self._network.generators, self.simulator.generator_mw().tolist(), strict=True))
        mw = sum(given_mw[plant] * n / (n + self._fleet.running(plant)) for plant, n in taken.items())
        units = events_of(taken)
        for event in units:
            self.simulator.apply(event)
        self.lost_mw += mw
        return Lost(self.time_s, mw, units)

    def open_branch(self, name: str) -> None:
        branch = self._network.branches[find_branch(self._network, name)]
        self.simulator.apply(event := OpenBranch(branch.from_bus, branch.to_bus, branch.circuit))
        self._taps.note(event)

    def command(self, feeder: Feeder, close: bool, time_s: float) -> None:
        self._moves.append(_Move(time_s, feeder, close))

    def move_breakers(self) -> Iterator[tuple[Feeder, Switched]]:
        """Switch the feeders whose breakers have had their time."""
        while self._moves and self._moves[0].commanded_s + self._breaker_s <= self.time_s:
            commanded_s, feeder, close = self._moves.popleft()
            load = load_of(feeder)
            if self._closed[load] != close:
                self._closed[load] = close
                self.simulator.apply(CloseLoad(load) if close else OpenLoad(load))
                mw = self._start_mw[load]
                yield (
                    feeder,
                    Switched(self.time_s, feeder.name, mw, commanded_s, "closed" if close else "opened"),
                )

    def step(self) -> Reports:
        trace = self.simulator.advance(1)
        self.frequency_hz = float(trace.frequency_hz[0])
        self.nadir_hz = min(self.nadir_hz, self.frequency_hz)
        return self._pmus.measure(self._taps.signals(trace.voltage_pu))
