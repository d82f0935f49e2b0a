"""The whole problem: states tied by ramps, and the faults that the intact ones must ride through.

A plan is an array [state, control]; a swarm is [particle, state, control].
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from models.grid.case import Case
from models.grid.powerflow import Reals
from models.studies.dispatch.flows import Flags, Flows
from models.studies.dispatch.state import State
from models.studies.dispatch.swing import Disturbance, peak_spread_deg
from models.studies.dispatch.units import History

TOLERANCE = 1e-3  # MW, Mvar or degrees: less than this over a limit is rounding


class Solved(NamedTuple):
    state: State
    block: Reals
    on: Flags
    before: History
    flows: Flows

    def cost(self) -> Reals:
        total: Reals = np.sum(self.state.costs(self.block, self.on, self.before, self.flows), axis=0)
        return np.where(self.flows.converged, total, np.inf)

    def excess(self) -> Reals:
        return self.state.excess(self.block, self.on, self.flows)

    def violation(self) -> Reals:
        """The sum of what lies outside the limits of the network and the units."""
        units = self.state.outputs(self.block, self.on, self.before).excess()
        total: Reals = np.hstack([self.excess(), units]).clip(0).sum(axis=1)
        return total


@dataclass(frozen=True, slots=True, eq=False)
class Model:
    case: Case | None  # for its dynamics, which only faults need
    states: tuple[State, ...]  # a parent comes before its children
    start: Reals  # the network file's own controls, as a plan
    disturbances: tuple[Disturbance, ...]
    max_angle_deg: float
    dearest: float  # the highest price of a MW, shed or generated: the scale of every penalty

    def walk(self, plans: Reals) -> Iterator[tuple[State, Reals, History]]:
        """Each state with its blocks and its units' past. What the caller does to a block is passed on."""
        after: list[History] = []
        for at, state in enumerate(self.states):
            before = state.market.units.initial if state.parent is None else after[state.parent]
            block = plans[:, at]
            yield state, block, before
            after.append(before.then(state.split(block).output_mw, state.running(block)))

    def commitment(self, plan: Reals) -> Flags:
        return np.array([state.running(block) for state, block in zip(self.states, plan, strict=True)])

    def spreads_deg(self, state: State, block: Reals, on: Flags) -> Reals:
        """The peak rotor-angle spread in each fault. Faults strike intact states only."""
        if state.outage is not None or self.case is None or not self.disturbances:
            return np.zeros(0)
        case = replace(self.case, network=state.operated(block, on))
        return np.array([peak_spread_deg(case, disturbance) for disturbance in self.disturbances])

    def angle_violation(self, plan: Reals) -> float:
        spreads = [self.spreads_deg(s, b, s.running(b)) for s, b in zip(self.states, plan, strict=True)]
        return float((np.concatenate(spreads) - self.max_angle_deg).clip(0).sum())
