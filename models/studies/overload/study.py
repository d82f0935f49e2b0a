"""Shedding that relieves overloaded branches, or the reason that none can. The slack absorbs the cut."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.grid.network import Load
from models.grid.powerflow import Positions, PowerFlow, Reals
from models.studies.check import Limits, power_flow, violations
from models.studies.outages import branch_names
from models.studies.overload.search import Search, Trial
from models.studies.result import Problem, Result, Status, Table
from models.studies.sensitivities import Sensitivities, bases_a, currents_pu, limits_pu

_MOST_NAMED = 3
_MOST_ROWS = 20
_BEST_BUSES = 5


def relieve_overloads(problem: Problem, *, q_limits: bool = False) -> Result:
    limits = Limits(voltages=False, branches="current", q_limits=q_limits)
    network = problem.network()
    if (before := power_flow(network, limits)) is None:
        reason = "the power flow has no solution to take sensitivities from; `study undervoltage` needs none"
        return Result(Status.NOT_CONVERGED, reason, limits)
    search = Search(before, problem.settings.terms(network), limits)
    end = search.run()
    if not end.within_limits:
        return _no_plan(search, end, limits)
    branches = _branches(search, search.overloaded, end)
    figures = {"cost_per_h": search.cost_per_h(end), "rounds": search.rounds, "overloads": branches}
    notes = _side_effects(before, end.flow)
    if not np.isfinite(limits_pu(network)).any():
        notes.append("no branch has a rating, so none can be overloaded; give `ratings` in a study file")
    linear = search.one_shot() if branches else None
    if linear:
        mw, percent = float(linear.shed_mw.sum()), 100 * float(linear.loading.max())
        notes.append(f"one linear programme alone would shed {mw:.3f} MW and leave {percent:.2f} % loading")
    return Result(
        Status.SOLVED,
        limits=limits,
        before=before,
        after=end.flow,
        shed=search.named(end.shed_mw),
        figures=figures | {"one_shot": linear and {"shed_mw": mw, "max_loading_percent": percent}},
        tables=(_table(branches),) if branches else (),
        notes=tuple(notes),
    )


def _no_plan(search: Search, end: Trial, limits: Limits) -> Result:
    before = search.start.flow
    ends, names = _worse_ends(end.loading, end.loading > 1), branch_names(before.network)
    stuck = [
        {"branch": names[at % len(names)], "least_percent": 100 * float(end.loading[at]), **cause}
        for at, cause in zip(ends.tolist(), _causes(search, end, ends), strict=True)
    ]
    sentences = [f"branch {b['branch']} stays at {b['least_percent']:.1f} %: {b['reason']}" for b in stuck]
    more = [f"and {len(stuck) - _MOST_NAMED} more"] * (len(stuck) > _MOST_NAMED)
    branches = _branches(search, search.start.loading > 1, None)
    return Result(
        Status.INFEASIBLE,
        "; ".join(sentences[:_MOST_NAMED] + more),
        limits,
        before,
        violations=violations(before, limits),
        figures={"rounds": search.rounds, "overloads": branches, "unrelieved": stuck},
        tables=(_table(branches),),
    )


def _causes(search: Search, end: Trial, ends: Positions) -> list[dict[str, Any]]:
    """Why each of these ends is still overloaded, judged by the sensitivities where the search ended."""
    network, current = end.flow.network, currents_pu(end.flow)[ends]
    excess = current - limits_pu(network)[ends]
    relief = Sensitivities(end.flow, search.loads).current_relief(ends)
    undone = (-relief).clip(min=0) @ end.shed_mw
    allowed = undone + relief.clip(min=0) @ (search.max_mw - end.shed_mw)
    with_protected = undone + relief.clip(min=0) @ ([load.p_mw for load in search.loads] - end.shed_mw)
    # A plant's MW are an injection, as shed MW are, so what they add to a current is negative relief.
    plants = [g for g in network.generators if g.in_service and g.p_mw > 0]
    added = -Sensitivities(end.flow, [Load("", g.bus, 1.0, 0.0) for g in plants]).current_relief(ends)
    carried = np.where(added * network.base_mva > 0.5, added * [g.p_mw for g in plants], 0.0)
    causes: list[dict[str, Any]] = []
    for row, by_plant in enumerate(carried):
        if allowed[row] >= excess[row]:
            causes.append({"cause": "conflict", "reason": "relieving it would overload another branch"})
        elif with_protected[row] >= excess[row]:
            causes.append({"cause": "protected", "reason": "the load that would relieve it may not be shed"})
        elif by_plant.sum() >= current[row] / 2:
            buses = list(dict.fromkeys(plants[k].bus for k in np.argsort(-by_plant) if by_plant[k]))
            reason = (
                f"it carries a plant's output (bus {', '.join(map(str, buses[:_MOST_NAMED]))}), "
                "which shedding cannot relieve"
            )
            causes.append({"cause": "plant_output", "reason": reason, "plant_buses": buses})
        else:
            causes.append({"cause": "too_little_load", "reason": "too little load is fed through it"})
    return causes


def _worse_ends(loading: Reals, chosen: NDArray[np.bool_]) -> Positions:
    """The more loaded end of each branch that has a chosen end, the worst first."""
    branches = np.flatnonzero(chosen.reshape(2, -1).any(axis=0))
    ends: Positions = branches + len(loading) // 2 * loading.reshape(2, -1)[:, branches].argmax(axis=0)
    return ends[np.argsort(-loading[ends], kind="stable")]


def _branches(search: Search, chosen: NDArray[np.bool_], end: Trial | None) -> list[dict[str, Any]]:
    """Each branch at the end that was worse before the plan. Amperes are None without a base voltage."""
    start, network = search.start, search.start.flow.network
    ends, names = _worse_ends(start.loading, chosen), branch_names(network)
    base_a, limit_pu = bases_a(network).tolist(), limits_pu(network).tolist()
    reliefs = Sensitivities(start.flow, search.loads).current_relief(ends)

    def amperes(pu: float, at: int) -> float | None:
        return None if math.isnan(base_a[at]) else float(pu * base_a[at])

    rows = []
    for at, relief in zip(ends.tolist(), reliefs, strict=True):
        best: dict[int, float] = {}
        for k in np.argsort(-relief):
            if len(best) == _BEST_BUSES or relief[k] * network.base_mva < 1e-3:
                break
            best.setdefault(search.loads[k].bus, relief[k])
        branch = network.branches[at % len(names)]
        rows.append(
            {
                "branch": names[at % len(names)],
                "at_bus": branch.from_bus if at < len(names) else branch.to_bus,
                "limit_a": amperes(limit_pu[at], at),
                "before_a": amperes(limit_pu[at] * start.loading[at], at),
                "after_a": end and amperes(limit_pu[at] * end.loading[at], at),
                "before_percent": 100 * float(start.loading[at]),
                "after_percent": end and 100 * float(end.loading[at]),
                "best_buses": [{"bus": bus, "a_per_mw": amperes(pu, at)} for bus, pu in best.items()],
            }
        )
    return rows


def _table(branches: list[dict[str, Any]]) -> Table:
    keys = "limit_a", "before_a", "after_a", "before_percent", "after_percent"
    rows = tuple(
        (
            branch["branch"],
            *("-" if branch[key] is None else f"{branch[key]:.1f}" for key in keys),
            ", ".join(str(best["bus"]) for best in branch["best_buses"][:_MOST_NAMED]) or "none",
        )
        for branch in branches[:_MOST_ROWS]
    )
    title = "Branches overloaded before the plan or on the way to it"
    title += f" (the worst {_MOST_ROWS} of {len(branches)})" * (len(branches) > _MOST_ROWS)
    return Table(
        title, ("Branch", "Limit, A", "Before, A", "After, A", "Before, %", "After, %", "Best buses"), rows
    )


def _side_effects(before: PowerFlow, after: PowerFlow) -> list[str]:
    """The limits that this study does not answer for, where the plan ends outside them."""
    others = Limits(branches=None, generator_mw=True, generator_mvar=True)
    broken = violations(after, others)
    if not broken:
        return []
    already = {(v.kind, v.element, v.limit) for v in violations(before, others)}
    notes = []
    for when, found in (
        (
            "the plan breaks limits outside this study",
            [v for v in broken if (v.kind, v.element, v.limit) not in already],
        ),
        (
            "limits outside this study are broken either way",
            [v for v in broken if (v.kind, v.element, v.limit) in already],
        ),
    ):
        if found:
            more = f"; and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
            notes.append(f"{when}: {'; '.join(map(str, found[:_MOST_NAMED]))}{more}")
    return notes
