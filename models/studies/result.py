"""What every study is given, and what it answers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from models.grid.network import Network
from models.grid.powerflow import Islanded, NotConverged, PowerFlow
from models.studies.check import Limits, Violation, violations
from models.studies.outages import Outage, apply_outages, branch_names, generator_names
from models.studies.settings import StudySettings

VERSION = 1


class Status(StrEnum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    ISLANDED = "islanded"
    NOT_CONVERGED = "not_converged"


@dataclass(frozen=True, slots=True)
class Problem:
    intact: Network  # with the study file's voltage bands and feeders
    outages: tuple[Outage, ...] = ()
    settings: StudySettings = field(default_factory=StudySettings)

    @property
    def title(self) -> str:
        lost = ", ".join(map(str, self.outages))
        return f"{self.intact.name}, " + (f"without {lost}" if lost else "intact")

    def network(self) -> Network:
        """The network after the outages, or Islanded."""
        return apply_outages(self.intact, self.outages)


@dataclass(frozen=True, slots=True)
class Action:
    """A step of a plan other than shedding."""

    kind: str  # such as tap, shunt, redispatch or setpoint
    element: str  # such as "branch 4-9" or "generator 2"
    before: float
    after: float
    unit: str = ""


@dataclass(frozen=True, slots=True)
class Table:
    """Something of a study's own to print. Its figures belong in ``Result.figures`` too."""

    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[object, ...], ...]


@dataclass(frozen=True, slots=True)
class Result:
    """A plan, or the reason that there is none. Only a solved result may carry a plan."""

    status: Status
    reason: str = ""
    limits: Limits = field(default_factory=Limits)
    before: PowerFlow | None = None  # after the outages and before the plan, if that has a solution
    after: PowerFlow | None = None  # its network has the whole plan applied
    shed: Mapping[str, float] = field(default_factory=dict)  # MW by the load's name
    actions: tuple[Action, ...] = ()  # in order, and all before the shedding
    violations: tuple[Violation, ...] = ()  # those that remain
    figures: Mapping[str, Any] = field(default_factory=dict)  # the study's own keys of the JSON
    tables: tuple[Table, ...] = ()
    notes: tuple[str, ...] = ()
    own_advisories: tuple[Violation, ...] | None = None  # of a plan with more states than ``after``

    def __post_init__(self) -> None:
        if self.status is not Status.SOLVED and (self.shed or self.actions or self.after):
            raise ValueError(f"a result that is {self.status} cannot carry a plan")
        if self.status is Status.SOLVED and self.after is None:
            raise ValueError("a plan needs the power flow that confirms it")

    @property
    def shed_mw(self) -> float:
        return float(sum(self.shed.values()))

    @property
    def advisories(self) -> tuple[Violation, ...]:
        """What a plan leaves broken, of the limits that its study does not keep. The worst comes first."""
        if self.own_advisories is not None:
            return self.own_advisories
        return violations(self.after, self.limits.others()) if self.after else ()

    @property
    def warning(self) -> str:
        """A sentence to stand beside "solved", so that it is not read as "secure". Empty if it may be."""
        if not (found := self.advisories):
            return ""
        more = f", and {len(found) - 1} more" * (len(found) > 1)
        return f"NOT SECURE on limits that this study does not keep: {found[0]}{more}"


Study = Callable[[Problem], Result]  # screening pickles it: a module's function, or a partial of one


def attempt(study: Study, problem: Problem) -> Result:
    """Run a study. An island or a power flow with no solution, if it lets one escape, becomes a status."""
    try:
        return study(problem)
    except Islanded as error:
        return Result(Status.ISLANDED, str(error), figures={"island_buses": list(error.buses)})
    except NotConverged as error:
        return Result(Status.NOT_CONVERGED, str(error))


def with_shedding(network: Network, shed: Mapping[str, float]) -> Network:
    """The network with these MW taken from the loads of these names, each at its own power factor."""
    loads = tuple(
        replace(load, p_mw=load.p_mw - mw, q_mvar=load.q_mvar * (1 - mw / load.p_mw))
        if (mw := shed.get(load.name))
        else load
        for load in network.loads
    )
    return replace(network, loads=loads)


def shed_by_bus(problem: Problem, result: Result) -> list[dict[str, Any]]:
    """One entry for each bus that sheds: its MW and Mvar, the MW that it had, and each load's part."""
    had_mw: defaultdict[int, float] = defaultdict(float)
    buses: dict[int, dict[str, Any]] = {}
    for load in problem.intact.loads:
        had_mw[load.bus] += load.p_mw * load.in_service
        if mw := float(result.shed.get(load.name, 0.0)):
            empty = {"bus": load.bus, "shed_mw": 0.0, "shed_mvar": 0.0, "feeders": []}
            entry = buses.setdefault(load.bus, empty)
            entry["shed_mw"] += mw
            entry["shed_mvar"] += mw * load.q_mvar / load.p_mw
            entry["feeders"].append({"name": load.name, "shed_mw": mw})
    return [buses[bus] | {"load_mw": had_mw[bus]} for bus in sorted(buses)]


def heading(name: str, problem: Problem) -> dict[str, Any]:
    """The first keys of a stored result or screening."""
    outages = [str(outage) for outage in problem.outages]
    return {"version": VERSION, "study": name, "case": problem.intact.name, "outages": outages}


def as_json(name: str, problem: Problem, result: Result) -> dict[str, Any]:
    """The stored form. With no plan, ``shed_mw`` is null, so that nobody reads it as "shed nothing"."""
    return {
        **heading(name, problem),
        "status": result.status.value,
        "reason": result.reason or None,
        "shed_mw": result.shed_mw if result.status is Status.SOLVED else None,
        "loads": shed_by_bus(problem, result),
        "actions": [asdict(action) for action in result.actions],
        "violations": [asdict(violation) for violation in result.violations],
        "advisories": [asdict(violation) for violation in result.advisories],
        **result.figures,
        "before": _state(result.before, result.limits),
        "after": _state(result.after, result.limits),
        "notes": list(result.notes),
    }


def extremes(flow: PowerFlow, limits: Limits) -> dict[str, float]:
    """The few figures that sum up a power flow."""
    magnitude = np.abs(flow.voltage_pu[flow.voltage_pu != 0])
    return {
        "load_mw": sum(load.p_mw for load in flow.network.loads if load.in_service),
        "generation_mw": float(flow.generator_mw.sum()),
        "min_voltage_pu": float(magnitude.min()),
        "max_voltage_pu": float(magnitude.max()),
        "max_loading_percent": float(limits.loading_percent(flow).max(initial=0.0)),
    }


def _state(flow: PowerFlow | None, limits: Limits) -> dict[str, Any] | None:
    if flow is None:
        return None
    network, mva = flow.network, np.abs(flow.branch_mva()).max(axis=0).tolist()
    percent = limits.loading_percent(flow).tolist()
    outputs = flow.generator_mw.tolist(), flow.generator_mvar.tolist()
    return {
        **extremes(flow, limits),
        "violations": [asdict(violation) for violation in violations(flow, limits)],
        "buses": [
            {"bus": bus.number, "voltage_pu": abs(voltage), "angle_deg": float(np.angle(voltage, deg=True))}
            for bus, voltage in zip(network.buses, flow.voltage_pu.tolist(), strict=True)
            if voltage
        ],
        "branches": [
            {"branch": name, "mva": mva[k], "loading_percent": percent[k] if b.rating_mva < np.inf else None}
            for k, (name, b) in enumerate(zip(branch_names(network), network.branches, strict=True))
            if b.in_service
        ],
        "generators": [
            {"generator": name, "bus": g.bus, "mw": mw, "mvar": mvar}
            for name, g, mw, mvar in zip(generator_names(network), network.generators, *outputs, strict=True)
            if g.in_service
        ],
    }
