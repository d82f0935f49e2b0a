"""Turns a plan's continuous shedding into whole feeders, judging each choice by a power flow.

Rounding up is not always safe: less load can raise a voltage or a flow past its limit. So the rounded
plan is repaired, and then trimmed, one feeder or one swap at a time. The search is local, not exhaustive.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, product

from models.decision.feeders import choose
from models.grid.network import Load
from models.grid.powerflow import PowerFlow
from models.studies.check import Violation, power_flow, violations
from models.studies.result import Problem, Result, Status, Study, with_shedding

_NEIGHBOURS = 30  # feeders outside the plan that are tried, the nearest first
_EFFORT = 300_000  # power flows times buses: a few seconds at any size
_MOST_FLOWS = 2000

Choice = frozenset[str]


@dataclass(frozen=True, slots=True)
class _Trial:
    flow: PowerFlow | None
    broken: tuple[Violation, ...]  # beyond what the continuous plan leaves broken

    @property
    def excess(self) -> float:
        return sum(violation.excess for violation in self.broken) if self.flow else math.inf


def rounded(study: Study, problem: Problem) -> Result:
    """The study's plan in whole feeders. Its other actions stay as they are."""
    plan = study(problem)
    if plan.after is None or not plan.shed:
        return plan
    search = _Search(problem, plan, plan.after)
    first = search.rounded_up()
    choice = search.repaired(first)
    trial = search.trial(choice)
    # A study's own figures describe the continuous plan, so they must not pass for the rounded one's.
    continuous = {"continuous": {"shed_mw": plan.shed_mw, **plan.figures}}
    if trial.excess:
        cause = trial.broken[0] if trial.broken else "the power flow has no solution"
        reason = (
            f"{plan.shed_mw:.3f} MW would do, but no choice of whole feeders was found that keeps the "
            f"limits; at best, {cause}. Smaller feeders in the study file may help"
        )
        return Result(
            Status.INFEASIBLE, reason, plan.limits, plan.before, violations=trial.broken, figures=continuous
        )
    choice = search.trimmed(choice)
    after = search.trial(choice).flow
    note = f"rounded to whole feeders from {plan.shed_mw:.3f} MW"
    if search.trial(first).excess:
        note += "; rounding up alone broke a limit, so the feeders were chosen again"
    return replace(
        plan,
        after=after,
        shed=search.shed(choice),
        violations=search.broken(after) if after else (),
        figures={"cost_per_h": search.cost(choice), **continuous},
        tables=tuple(replace(table, title=f"{table.title} (before rounding)") for table in plan.tables),
        notes=(*plan.notes, note),
    )


class _Search:
    def __init__(self, problem: Problem, plan: Result, after: PowerFlow) -> None:
        self._plan = plan
        whole = {load.name: load for load in problem.intact.loads}
        loads = tuple(whole[x.name] if x.name in plan.shed else x for x in after.network.loads)
        self._network = replace(after.network, loads=loads)
        terms = list(zip(loads, problem.settings.terms(self._network), strict=True))
        self._feeders = {load.name: load for load, t in terms if 0 < load.p_mw <= t.max_mw}
        self._price = {load.name: t.cost_per_mwh for load, t in terms}
        self._tolerated = {(v.kind, v.element): v.excess for v in self.broken(after)}
        self._trials: dict[Choice, _Trial] = {}
        self._budget = min(_MOST_FLOWS, max(50, _EFFORT // len(self._network.buses)))
        self._nearby = list(self._by_distance({whole[name].bus for name in plan.shed}))

    def shed(self, choice: Choice) -> dict[str, float]:
        return {name: load.p_mw for name, load in self._feeders.items() if name in choice}

    def cost(self, choice: Choice) -> float:
        return math.fsum(self._feeders[name].p_mw * self._price[name] for name in choice)

    def broken(self, flow: PowerFlow) -> tuple[Violation, ...]:
        return violations(flow, self._plan.limits)

    def trial(self, choice: Choice) -> _Trial:
        if choice not in self._trials:
            flow = power_flow(with_shedding(self._network, self.shed(choice)), self._plan.limits)
            found = self.broken(flow) if flow else ()
            worse = tuple(v for v in found if v.excess > self._tolerated.get((v.kind, v.element), 0.0))
            self._trials[choice] = _Trial(flow, worse)
        return self._trials[choice]

    def rounded_up(self) -> Choice:
        """At each bus, the cheapest feeders that cover its part of the plan."""
        need_mw: defaultdict[int, float] = defaultdict(float)
        for load in self._network.loads:
            need_mw[load.bus] += self._plan.shed.get(load.name, 0.0)
        here: defaultdict[int, list[Load]] = defaultdict(list)
        for feeder in sorted(self._feeders.values(), key=lambda load: self._price[load.name]):
            here[feeder.bus].append(feeder)
        rank = {price: place for place, price in enumerate(sorted(set(self._price.values())))}
        return frozenset(
            group[place].name
            for bus, group in here.items()
            for place in choose(
                [f.p_mw for f in group], [rank[self._price[f.name]] for f in group], need_mw[bus]
            )
        )

    def repaired(self, choice: Choice) -> Choice:
        """Take the step that leaves the least excess, until none is left or no step helps."""
        while excess := self.trial(choice).excess:
            for steps in (self._single_steps(choice), self._swaps(choice)):
                tried = self._affordable(steps)
                best = min(tried, key=lambda c: (self.trial(c).excess, self.cost(c)), default=choice)
                if self.trial(best).excess < excess:
                    choice = best
                    break
            else:
                break
        return choice

    def trimmed(self, choice: Choice) -> Choice:
        """Take the cheapest step that keeps the limits. Nothing cheaper than the plan itself is tried."""
        floor = sum(mw * self._price[name] for name, mw in self._plan.shed.items()) * (1 - 1e-6)
        while True:
            steps, now = chain(self._single_steps(choice), self._swaps(choice)), self.cost(choice)
            cheaper = sorted((step for step in steps if floor <= self.cost(step) < now), key=self.cost)
            better = next(
                (step for step in self._affordable(iter(cheaper)) if not self.trial(step).excess), None
            )
            if better is None:
                return choice
            choice = better

    def _outside(self, choice: Choice) -> list[str]:
        return [name for name in self._nearby if name not in choice][:_NEIGHBOURS]

    def _single_steps(self, choice: Choice) -> Iterator[Choice]:
        return (choice ^ {name} for name in (*self._outside(choice), *sorted(choice)))

    def _swaps(self, choice: Choice) -> Iterator[Choice]:
        return (choice ^ set(pair) for pair in product(self._outside(choice), sorted(choice)))

    def _affordable(self, steps: Iterator[Choice]) -> Iterator[Choice]:
        return (step for step in steps if step in self._trials or len(self._trials) < self._budget)

    def _by_distance(self, start: set[int]) -> Iterator[str]:
        """The feeders, by the number of branches between them and the buses that the plan sheds at."""
        ends = [(b.from_bus, b.to_bus) for b in self._network.branches if b.in_service]
        reached, ring = set(start), start
        while ring:
            yield from (name for name, feeder in self._feeders.items() if feeder.bus in ring)
            ring = {bus for pair in ends if not ring.isdisjoint(pair) for bus in pair} - reached
            reached |= ring
