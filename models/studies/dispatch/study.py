"""Security-constrained dispatch: rank, search, polish, confirm."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from models.decision.feeders import choose
from models.grid.dynamics.data import Dynamics
from models.grid.powerflow import Islanded, NotConverged, Reals
from models.studies.dispatch.build import build, rated, unpriced
from models.studies.dispatch.confirm import confirm
from models.studies.dispatch.model import Model
from models.studies.dispatch.polish import polish
from models.studies.dispatch.report import report
from models.studies.dispatch.state import State
from models.studies.dispatch.swarm import fly, settle
from models.studies.outages import apply_outages
from models.studies.ranking import Ranking, rank
from models.studies.result import Problem, Result, Status, Table
from userfiles.errors import InputError

_COMMITMENTS = 3  # of the swarm's best, each polished

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]


def _silently(_task: str, _total: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda _: None)


def secure_dispatch(
    problem: Problem,
    *,
    seed: int = 1,
    worst: int = 0,
    dynamics: Dynamics | None = None,
    whole_feeders: bool = False,
    progress: Progress = _silently,
) -> Result:
    """The cheapest dispatch found that can be corrected after any one outage.

    ``worst`` adds that many branch outages, by their performance index at the plain dispatch.
    Each search enters ``progress(task, total)``, and calls what that gives with its steps.
    """
    for outage in problem.outages:
        try:
            apply_outages(problem.intact, [outage])
        except Islanded as error:
            figures = {"island_buses": list(error.buses)}
            return Result(Status.ISLANDED, f"without {outage}, {error}", figures=figures)
    ranking = _rank(problem, seed, progress) if worst else None
    if ranking:
        problem = replace(
            problem, outages=tuple(dict.fromkeys([*problem.outages, *list(ranking.indices)[:worst]]))
        )
    model = build(problem, dynamics)
    filed = (
        model.states[0]
        .split(model.start[0])
        ._replace(output_mw=np.array([unit.p_mw * unit.in_service for unit in problem.intact.generators]))
    )
    plan = _search(problem, model, seed, progress)
    result = report(problem, confirm(model, plan), filed)
    notes = []
    if whole_feeders and result.shed:
        notes.append(f"Rounded to whole feeders from {result.shed_mw:.3f} MW, and dispatched again.")
        model = replace(model, states=tuple(map(_in_whole_feeders, model.states, plan)))
        result = report(problem, confirm(model, _search(problem, model, seed, progress)), filed)
    if names := unpriced(problem):
        notes.append(
            f"Generators with no cost ({len(names)}, the first {names[0]}) are priced like the dearest other "
            "at full output. If none has one, each MWh costs 1 and the dispatch only lessens losses."
        )
    result = replace(result, figures={"seed": seed, **result.figures}, notes=(*result.notes, *notes))
    return _with_ranking(result, ranking, worst) if ranking else result


def _search(problem: Problem, model: Model, seed: int, progress: Progress) -> Reals:
    settings, rng = problem.settings.dispatch, np.random.default_rng(seed)
    with progress("Swarm", settings.iterations) as advance:
        plans = fly(model, settings.particles, settings.iterations, rng, advance)
    if not len(plans):
        raise NotConverged("no dispatch that was tried has a power flow in every state")
    best: Reals = plans[0]
    if settings.polish:
        commitments: dict[bytes, Reals] = {}
        for plan in plans:
            commitments.setdefault(model.commitment(plan).tobytes(), plan)
        # The file's own commitment gets its chance too, as a swarm may settle before it has tried it well.
        filed = model.start[None].copy()
        settle(model, filed, np.zeros(filed.shape[:2]), rng)
        starts = dict(list(commitments.items())[:_COMMITMENTS])
        starts.setdefault(model.commitment(filed[0]).tobytes(), filed[0])
        polished = []
        with progress("Polishing", len(starts)) as advance:
            for start in starts.values():
                polished.append(polish(model, start))
                advance(1)
        _, best = min(polished, key=lambda pair: pair[0])
    for state, block in zip(model.states, best, strict=True):
        shed_mw = state.split(block).shed_mw
        shed_mw[shed_mw < 1e-6] = 0
    return best


def _in_whole_feeders(state: State, block: Reals) -> State:
    """The state with its shedding fixed: at each bus, the cheapest feeders that cover the block's."""
    low, high = state.low.copy(), state.high.copy()
    buses, size_mw = np.array([load.bus for load in state.network.loads]), state.demand_mva.real
    needed_mw, whole_mw = state.split(block).shed_mw, np.zeros(len(buses))
    switchable = (size_mw > 0) & (state.split(high).shed_mw >= size_mw)
    _, price_rank = np.unique(state.market.shed_price, return_inverse=True)
    for bus in set(buses[needed_mw > 0]):
        here = np.flatnonzero(switchable & (buses == bus))
        here = here[price_rank[here].argsort(kind="stable")]
        chosen = here[
            list(choose(size_mw[here].tolist(), price_rank[here].tolist(), needed_mw[buses == bus].sum()))
        ]
        whole_mw[chosen] = size_mw[chosen]
    state.split(low).shed_mw[:] = state.split(high).shed_mw[:] = whole_mw
    return replace(state, low=low, high=high)


def _rank(problem: Problem, seed: int, progress: Progress) -> Ranking:
    """At the cheapest intact dispatch of the peak period, which is what security would have to change."""
    settings = problem.settings.dispatch
    plain = settings.model_copy(update={"faults": ()})
    problem = Problem(problem.intact, (), problem.settings.model_copy(update={"dispatch": plain}))
    model = build(problem)
    states = confirm(model, _search(problem, model, seed, progress))
    peak = states[int(np.argmax(settings.periods))].flow.network
    ratings = rated(problem.intact, settings, emergency=True).branches
    if not any(branch.in_service and branch.rating_mva < math.inf for branch in ratings):
        raise InputError.at(peak.name, None, "has no branch ratings to rank outages by; name the outages")
    branches = (replace(b, rating_mva=r.rating_mva) for b, r in zip(peak.branches, ratings, strict=True))
    return rank(replace(peak, branches=tuple(branches)))


def _with_ranking(result: Result, ranking: Ranking, worst: int) -> Result:
    indices = {str(outage): index if index < math.inf else None for outage, index in ranking.indices.items()}
    rows = [(name, "no power flow" if index is None else f"{index:.3f}") for name, index in indices.items()]
    figures = {
        "ranking": [{"outage": name, "index": index} for name, index in indices.items()],
        "islanding_outages": [str(outage) for outage in ranking.islanding],
    }
    left_out = f"Outages that make an island are not ranked or secured: {len(ranking.islanding)} in all."
    return replace(
        result,
        figures={**result.figures, **figures},
        tables=(Table("Worst outages", ("Outage", "Index"), tuple(rows[:worst])), *result.tables),
        notes=(*result.notes, left_out) if ranking.islanding else result.notes,
    )
