"""One study for the loss of each branch and each generator, in parallel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from joblib import Parallel, cpu_count, delayed

from models.studies.check import violations
from models.studies.outages import Outage, single_outages
from models.studies.result import Problem, Status, Study, attempt, extremes, shed_by_bus

_WORST_FIRST = (Status.INFEASIBLE, Status.NOT_CONVERGED, Status.ISLANDED, Status.SOLVED)
_BATCH = 4  # outages that share one copy of the network on its way to a worker


@dataclass(frozen=True, slots=True)
class Row:
    """An outage's result in brief. The last three are before any plan, and None if that has no solution."""

    outage: str
    status: Status
    reason: str | None
    shed_mw: float | None
    loads: list[dict[str, object]]
    actions: int
    advisories: int  # limits that the study does not keep, and that its plan leaves broken
    violations: int | None = None
    min_voltage_pu: float | None = None
    max_loading_percent: float | None = None


def further_outages(problem: Problem) -> list[Outage]:
    """The single outages that the problem's own outages leave possible."""
    lost = {(outage.kind, position) for outage in problem.outages for position in outage.positions}
    return [o for o in single_outages(problem.intact) if (o.kind, o.positions[0]) not in lost]


def screen(
    study: Study,
    problem: Problem,
    outages: Sequence[Outage],
    workers: int | None = None,
    advance: Callable[[int], None] = lambda count: None,
) -> list[Row]:
    """A row for each of these outages on top of the problem's own, the worst first."""
    batches = [outages[start : start + _BATCH] for start in range(0, len(outages), _BATCH)]
    pool = Parallel(n_jobs=max(1, min(workers or cpu_count(), len(batches))), return_as="generator")
    rows: list[Row] = []
    for done in pool(delayed(_rows)(study, problem, batch) for batch in batches):
        rows += done
        advance(len(done))
    return sorted(rows, key=_severity)


def _rows(study: Study, problem: Problem, outages: Sequence[Outage]) -> list[Row]:
    rows = []
    for outage in outages:
        result = attempt(study, replace(problem, outages=(*problem.outages, outage)))
        shed_mw = result.shed_mw if result.status is Status.SOLVED else None
        loads = shed_by_bus(problem, result)
        counts = len(result.actions), len(result.advisories)
        row = Row(str(outage), result.status, result.reason or None, shed_mw, loads, *counts)
        if result.before:
            state = extremes(result.before, result.limits)
            row = replace(
                row,
                violations=len(violations(result.before, result.limits)),
                min_voltage_pu=state["min_voltage_pu"],
                max_loading_percent=state["max_loading_percent"],
            )
        rows.append(row)
    return rows


def _severity(row: Row) -> tuple[float, ...]:
    loading = row.max_loading_percent or 0.0
    return _WORST_FIRST.index(row.status), -round(row.shed_mw or 0.0, 3), -(row.violations or 0), -loading
