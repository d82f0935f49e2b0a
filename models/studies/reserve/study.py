"""Voltage correction by taps, then shunts, then shedding, and the reactive reserve that is left."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from models.grid.network import Network
from models.grid.powerflow import Islanded, PowerFlow
from models.studies.check import Limits, power_flow, violations
from models.studies.outages import Outage, apply_outages, generator_names
from models.studies.reserve.controls import Correction
from models.studies.reserve_settings import ReserveSettings
from models.studies.result import Problem, Result, Status, Table
from models.studies.settings_file import with_setpoints_allowed

_MOST_NAMED = 8
_COLUMNS = "MW", "Mvar", "Up, Mvar", "Down, Mvar", "Reserve, %", "Buses out of band"


@dataclass(frozen=True, slots=True)
class Reserve:
    """Of all generators together, slack and SVCs included. None where a unit has no limit."""

    mvar: float
    up_mvar: float | None
    down_mvar: float | None  # negative while they can absorb more
    percent: float | None  # of the limit on the side that they work on
    low: bool


def reactive_reserve(flow: PowerFlow, intact: Network, settings: ReserveSettings) -> Reserve:
    """The published formula counts tripped units, and caps the upward reserve at the sum of the limits."""
    published = settings.formula == "published"
    units = [unit for unit in (intact if published else flow.network).generators if unit.in_service]
    mvar = float(flow.generator_mvar.sum())
    high, low = sum(unit.max_mvar for unit in units), sum(unit.min_mvar for unit in units)
    limit = high if mvar > 0 else low
    percent = 100 * (limit - mvar) / limit if limit and math.isfinite(limit) else None
    up_mvar = high - (max(mvar, 0.0) if published else mvar)
    alarm = not low <= mvar <= high or (percent is not None and percent < settings.floor_percent)
    return Reserve(mvar, _finite(up_mvar), _finite(low - mvar), percent, alarm)


def correct_voltages(problem: Problem, *, second: Sequence[Outage] = ()) -> Result:
    """``second`` is a further outage, met with the plan frozen and, for comparison, with no plan."""
    settings = problem.settings.reserve
    limits = Limits(branches=None, q_limits=settings.q_limits)
    intact, notes = with_setpoints_allowed(problem.intact), []  # no control here can move them
    if held := [
        new.number for new, old in zip(intact.buses, problem.intact.buses, strict=True) if new != old
    ]:
        notes.append(f"the generator's setpoint is outside the band, and is accepted, at bus {_some(held)}")
    problem = replace(problem, intact=intact)
    if (before := power_flow(problem.network(), limits)) is None:
        reason = "the power flow has no solution to correct; `study undervoltage` needs none"
        return Result(Status.NOT_CONVERGED, reason, limits)

    correction = Correction(problem, before, limits)
    flows = {"intact": power_flow(intact, limits), "outage": before}
    for name, stage in (
        ("taps", correction.move_taps),
        ("shunts", correction.switch_shunts),
        ("shedding", correction.shed_loads),
    ):
        earlier = correction.state
        stage()
        if correction.state is not earlier:
            flows[name] = correction.state.flow
    after = _with_tolerance(correction.state.flow, settings.tolerance_pu)
    if grazing := {v.element: v for v in violations(correction.state.flow, limits)}:
        for violation in violations(after, limits):
            del grazing[violation.element]
        notes += [f"within the tolerance of {settings.tolerance_pu:g} pu, {v}" for v in grazing.values()][:3]
    flows[next(reversed(flows))] = after
    stages = [{"stage": name, **_summary(flow, problem, limits)} for name, flow in flows.items() if flow]
    table = Table(
        "Generation after each stage", ("Stage", *_COLUMNS), tuple(_row(s["stage"], s) for s in stages)
    )

    if broken := violations(after, limits):
        reason = f"after taps, shunts and shedding at the low buses, {broken[0]}"
        reason += f", and {len(broken) - 1} more are out of band" * (len(broken) > 1)
        if any(violation.value < violation.limit for violation in broken):
            reason += "; voltage may collapse, and `study undervoltage` can shed at other buses too"
        return Result(
            Status.INFEASIBLE,
            reason,
            limits,
            before,
            violations=broken,
            figures={"stages": stages},
            tables=(table,),
            notes=tuple(notes),
        )

    reserve = reactive_reserve(after, intact, settings)
    if reserve.low:
        left = "used up" if reserve.percent is None else f"{reserve.percent:.1f} %"
        notes.append(f"reactive reserve is {left}, under the floor of {settings.floor_percent:g} %")
    figures: dict[str, Any] = {
        "reserve": {"formula": settings.formula, **asdict(reserve), "units": _headroom(after)},
        "stages": stages,
    }
    tables = [table]
    if second:
        both = {"uncorrected": before, "corrected": correction.state.flow}
        met = {name: _meet(flow.network, second, problem, limits) for name, flow in both.items()}
        figures["second_outage"] = {"outages": list(map(str, second)), **met}
        title = f"After also losing {', '.join(map(str, second))}"
        tables.append(Table(title, ("Network", *_COLUMNS), tuple(_row(*pair) for pair in met.items())))
    return Result(
        Status.SOLVED,
        limits=limits,
        before=before,
        after=after,
        shed=correction.shed,
        actions=tuple(correction.actions),
        figures=figures,
        tables=tuple(tables),
        notes=tuple(notes),
    )


def _with_tolerance(flow: PowerFlow, pu: float) -> PowerFlow:
    buses = tuple(
        replace(bus, min_pu=round(bus.min_pu - pu, 9), max_pu=round(bus.max_pu + pu, 9))
        for bus in flow.network.buses
    )
    return replace(flow, network=replace(flow.network, buses=buses))


def _meet(network: Network, second: Sequence[Outage], problem: Problem, limits: Limits) -> dict[str, Any]:
    try:
        flow = power_flow(apply_outages(network, second), limits)
    except Islanded:
        return {"status": Status.ISLANDED.value}
    if flow is None:
        return {"status": Status.NOT_CONVERGED.value}
    summary = _summary(_with_tolerance(flow, problem.settings.reserve.tolerance_pu), problem, limits)
    return {"status": "out_of_band" if summary["out_of_band"] else "in_band", **summary}


def _summary(flow: PowerFlow, problem: Problem, limits: Limits) -> dict[str, Any]:
    numbers = [bus.number for bus in flow.network.buses]
    outside = {violation.element for violation in violations(flow, limits)}
    return {
        "mw": float(flow.generator_mw.sum()),
        **asdict(reactive_reserve(flow, problem.intact, problem.settings.reserve)),
        "out_of_band": [number for number in numbers if f"bus {number}" in outside],
        "voltages_pu": {
            str(n): pu for n, pu in zip(numbers, np.abs(flow.voltage_pu).tolist(), strict=True) if pu
        },
        "generators_mvar": dict(
            zip(generator_names(flow.network), flow.generator_mvar.tolist(), strict=True)
        ),
    }


def _headroom(flow: PowerFlow) -> list[dict[str, Any]]:
    units = zip(
        generator_names(flow.network), flow.network.generators, flow.generator_mvar.tolist(), strict=True
    )
    return [
        {
            "generator": name,
            "mvar": mvar,
            "up_mvar": _finite(unit.max_mvar - mvar),
            "down_mvar": _finite(unit.min_mvar - mvar),
        }
        for name, unit, mvar in units
        if unit.in_service
    ]


def _row(name: str, summary: dict[str, Any]) -> tuple[str, ...]:
    if "mw" not in summary:
        return name, *["-"] * 5, summary["status"].replace("_", " ")
    figures = (summary[key] for key in ("mw", "mvar", "up_mvar", "down_mvar", "percent"))
    return name, *("-" if x is None else f"{x:.2f}" for x in figures), _some(summary["out_of_band"]) or "none"


def _some(buses: Sequence[int]) -> str:
    more = f" and {len(buses) - _MOST_NAMED} more" * (len(buses) > _MOST_NAMED)
    return ", ".join(map(str, buses[:_MOST_NAMED])) + more


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
