"""The grid's own under-frequency relays, run beside a simulation."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from models.grid.dynamics.data import RelayStage
from models.grid.dynamics.events import StepLoad
from models.grid.dynamics.simulator import Simulator, Trace
from models.grid.network import Network


class Relays:
    """Each stage measures its island's frequency, and sheds its share of the starting load once."""

    def __init__(self, network: Network, relays: Iterable[RelayStage], simulator: Simulator) -> None:
        loads, self._simulator = {load.name: load for load in network.loads}, simulator
        self._stages = stages = [stage for stage in relays if stage.load in loads]
        self._loads = [loads[stage.load] for stage in stages]
        self._pickup_hz = np.array([stage.pickup_hz for stage in stages])
        self._delay_s = np.array([stage.delay_s for stage in stages])
        self._breaker_s = np.array([stage.breaker_s for stage in stages])
        self._below_s = np.zeros(len(stages))
        self._opens_at_s = np.full(len(stages), np.inf)
        self._open = np.zeros(len(stages), bool)
        self.shed_mw = 0.0

    def advance(self, steps: int) -> Trace:
        """As the simulator's own."""
        if not (self._stages and steps):
            return self._simulator.advance(steps)
        traces = [self._step() for _ in range(steps)]
        return Trace(
            np.concatenate([trace.time_s for trace in traces]),
            np.concatenate([trace.frequency_hz for trace in traces]),
            np.concatenate([trace.voltage_pu for trace in traces]),
        )

    def _step(self) -> Trace:
        simulator = self._simulator
        trace, islands = simulator.advance(1), simulator.islands()
        hz = np.full(len(self._loads), islands[0].frequency_hz)
        for island in islands[1:]:
            hz[[load.bus in island.buses for load in self._loads]] = island.frequency_hz
        below = hz < self._pickup_hz
        self._below_s = below * (self._below_s + simulator.step_s)
        trips = below & (self._below_s >= self._delay_s) & np.isinf(self._opens_at_s)
        self._opens_at_s[trips] = simulator.time_s + self._breaker_s[trips]
        for at in np.flatnonzero((self._opens_at_s <= simulator.time_s) & ~self._open):
            load, share = self._loads[at], self._stages[at].share
            simulator.apply(StepLoad(load.bus, -share * load.p_mw, -share * load.q_mvar))
            self._open[at] = True
            self.shed_mw += share * load.p_mw
        return trace
