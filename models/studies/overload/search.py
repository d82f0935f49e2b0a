"""The cheapest shedding that brings every branch current within its limit, by repeated linear programmes.

One linear programme sheds too little, because relief falls off as load goes. So each round moves a
limited number of MW, solves the AC power flow, and takes new sensitivities there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from models.grid.network import Load
from models.grid.powerflow import NotConverged, Positions, PowerFlow, Reals
from models.studies.check import Limits, power_flow
from models.studies.result import with_shedding
from models.studies.sensitivities import Sensitivities, currents_pu, limits_pu
from models.studies.settings import Terms

MAX_ROUNDS = 100
STEP_SHARE = 0.05  # of all load: the most that one round moves
_AIM = 0.9999  # of a limit, so that the rounds end inside it and do not only approach it
_NEAR = 0.98  # an end that has once been loaded this far stays in the programme
_WORTH_MW = 1000.0  # of the dearest load, for one MVA of overload: feebler relief than this is none
_SETTLED = 1e-4  # a round that promises less than this share of improvement is the last
_LEAST_MW = 1e-6


@dataclass(frozen=True, slots=True, eq=False)
class Trial:
    """Shedding, in the order of the search's loads, and its AC power flow."""

    shed_mw: Reals
    flow: PowerFlow
    loading: Reals  # of each branch end, as a share of its limit

    @property
    def within_limits(self) -> bool:
        return bool(self.loading.max(initial=0.0) <= 1)


class Search:
    def __init__(self, before: PowerFlow, terms: Sequence[Terms], limits: Limits) -> None:
        self._network, self._limits, self._limit_pu = before.network, limits, limits_pu(before.network)
        pairs = zip(self._network.loads, terms, strict=True)
        drawing = [(load, term) for load, term in pairs if load.in_service and load.p_mw > 0]
        self.loads: list[Load] = [load for load, _ in drawing]
        self.max_mw = np.array([term.max_mw for _, term in drawing])
        self._price = np.array([term.cost_per_mwh for _, term in drawing])
        self.start = Trial(np.zeros(len(drawing)), before, currents_pu(before) / self._limit_pu)
        self.rounds = 0
        self.overloaded = self.start.loading > 1  # the ends that have been, in any round

    def named(self, shed_mw: Reals) -> dict[str, float]:
        return {load.name: mw for load, mw in zip(self.loads, shed_mw.tolist(), strict=True) if mw}

    def cost_per_h(self, trial: Trial) -> float:
        return float(self._price @ trial.shed_mw)

    def one_shot(self) -> Trial | None:
        """The answer of one programme over the branches overloaded at the start, if it has a power flow."""
        ends = np.flatnonzero(self.start.loading > 1)
        return self._tried(self._step(self.start, ends, float(self.max_mw.sum()))[0])

    def run(self) -> Trial:
        """The cheapest trial within all limits, or else the one at which overloads stop falling."""
        now, best = self.start, None
        if now.within_limits or not self.max_mw.any():
            return now
        step_mw = longest_mw = STEP_SHARE * sum(load.p_mw for load in self.loads)
        watched, last_move = now.loading > _NEAR, np.zeros(len(self.loads))
        while self.rounds < MAX_ROUNDS:
            self.rounds += 1
            shed_mw, left_mva = self._step(now, np.flatnonzero(watched), step_mw)
            move = shed_mw - now.shed_mw
            moved_mw = float(np.abs(move).sum())
            if now.within_limits and self._price @ -move <= _SETTLED * self.cost_per_h(now):
                return best or now
            over_mva = float(self._excess_mva(now, np.flatnonzero(watched)).clip(min=0).sum())
            if not now.within_limits and left_mva >= (1 - _SETTLED) * over_mva:
                return best or now
            if (trial := self._tried(shed_mw)) is None:
                step_mw = moved_mw / 4
                continue
            if move @ last_move < 0 and moved_mw > np.abs(last_move).sum() / 2:
                step_mw = moved_mw / 2  # it swings about an optimum that lies between two corners
            elif left_mva > 0 and move @ last_move > 0:
                step_mw = min(1.5 * step_mw, longest_mw)
            now, last_move = trial, move
            watched |= now.loading > _NEAR
            self.overloaded |= now.loading > 1
            if now.within_limits and (best is None or self.cost_per_h(now) < self.cost_per_h(best)):
                best = now
        if best is None:
            raise NotConverged(f"overloads were still falling after {MAX_ROUNDS} rounds of shedding")
        return best

    def _excess_mva(self, trial: Trial, ends: Positions) -> Reals:
        return (trial.loading[ends] - _AIM) * self._limit_pu[ends] * self._network.base_mva

    def _step(self, now: Trial, ends: Positions, step_mw: float) -> tuple[Reals, float]:
        """The linear programme's shedding, and the MVA of overload that it expects to leave.

        Its unknowns are the MW to shed from each load, the MW to give back, and each end's overload.
        """
        count, price = len(self.loads), self._price / self._price.max()
        relief = Sensitivities(now.flow, self.loads).current_relief(ends) * self._network.base_mva
        relief = sparse.csr_array(np.where(np.abs(relief) > 1e-7, relief, 0.0))
        ones = np.ones((1, count))
        room = np.concatenate([self.max_mw - now.shed_mw, now.shed_mw, np.full(len(ends), np.inf)])
        answer = linprog(
            np.concatenate([price, -price, np.full(len(ends), _WORTH_MW)]),
            sparse.bmat([[-relief, relief, -sparse.identity(len(ends))], [ones, ones, None]]),
            np.append(-self._excess_mva(now, ends), step_mw),
            bounds=np.column_stack([np.zeros(len(room)), room]),
            method="highs-ds",
            options={"presolve": False},  # it finds nothing in dense rows, slowly
        )
        if not answer.success:
            raise NotConverged(f"the linear programme failed: {answer.message}")
        more, back, left = np.split(answer.x, [count, 2 * count])
        shed_mw = np.minimum(now.shed_mw + more - back, self.max_mw)
        return np.where(shed_mw > _LEAST_MW, shed_mw, 0.0), float(left.sum())

    def _tried(self, shed_mw: Reals) -> Trial | None:
        flow = power_flow(with_shedding(self._network, self.named(shed_mw)), self._limits)
        return Trial(shed_mw, flow, currents_pu(flow) / self._limit_pu) if flow else None
