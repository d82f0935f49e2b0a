"""Confirmed states as the studies' common result."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

import numpy as np

from models.grid.powerflow import Reals
from models.studies.check import TOLERANCE_PERCENT, Violation, loading_percent, power_flow
from models.studies.dispatch.confirm import Confirmed, limits_of
from models.studies.dispatch.record import LoadRecord, ShuntRecord, StateRecord, TapRecord, UnitRecord
from models.studies.dispatch.state import Controls
from models.studies.outages import generator_names
from models.studies.ranking import performance_index
from models.studies.result import Action, Problem, Result, Status, Table

_MVA_NOTE = (
    "A branch is within its rating in MW but not in MVA, and this study keeps the voltage setpoints. "
    "Add taps or shunts, or try `study undervoltage --redispatch`. If the ratings are MW, say so with "
    "`dispatch: {ratings_in: mw}` in the study file."
)


def report(problem: Problem, states: list[Confirmed], filed: Controls) -> Result:
    """Shedding, actions and flows are of one state: that which sheds most, or else is most loaded."""
    if broken := _worst_first(problem, ((v, s) for s in states for v in s.violations)):
        reason = "the search found no dispatch within every limit; the nearest breaks those listed"
        notes = [_MVA_NOTE] if any(_over_in_mva(each) for each in states) else []
        return Result(Status.INFEASIBLE, reason, violations=broken, notes=tuple(notes))
    shown = max(
        states,
        key=lambda s: (
            round(s.controls.shed_mw.sum(), 6),
            s.state.outage is not None,
            performance_index(s.flow),
        ),
    )
    intact = states[shown.state.parent or 0] if shown.state.outage else shown
    limits = limits_of(shown.state)
    records, cost = [_record(problem, each) for each in states], sum(each.cost for each in states)
    notes = []
    if len(states) > 1:
        notes.append(f"Outages are taken one at a time. The state shown in full is: {_name(problem, shown)}.")
    notes += _advice(problem, states)
    sheds = zip(problem.intact.loads, shown.controls.shed_mw.tolist(), strict=True)
    return Result(
        Status.SOLVED,
        limits=limits,
        before=power_flow(shown.state.network, limits),
        after=shown.flow,
        shed={load.name: mw for load, mw in sheds if mw},
        actions=(
            *_moves(problem, "dispatch", filed, intact.controls),
            *_moves(problem, "redispatch", intact.controls, shown.controls),
        ),
        figures={
            "cost": cost,
            "shown_state": states.index(shown),
            "states": [r.model_dump() for r in records],
        },
        tables=(_summary(problem, states, records, cost), _outputs(problem, states)),
        notes=tuple(notes),
        own_advisories=_worst_first(problem, ((v, s) for s in states for v in s.advisories)),
    )


def _worst_first(problem: Problem, found: Iterable[tuple[Violation, Confirmed]]) -> tuple[Violation, ...]:
    named = (replace(v, element=f"{v.element} ({_name(problem, where)})") for v, where in found)
    return tuple(sorted(named, key=lambda v: -v.excess))


def _over_in_mva(confirmed: Confirmed) -> bool:
    """Whether Mvar alone overload a branch."""
    kept, mw = (
        limits_of(confirmed.state).loading_percent(confirmed.flow),
        loading_percent(confirmed.flow, "mw"),
    )
    return bool(((kept > 100 + TOLERANCE_PERCENT) & (mw <= 100)).any())


def _advice(problem: Problem, states: list[Confirmed]) -> Iterator[str]:
    """A sentence on each kind of limit that is broken, but was not the study's to keep."""
    for kind, limits, flag in (
        ("loading", "Ratings given in MW were not kept in MVA", "mva"),
        ("voltage", "Voltage limits were not kept", "voltage"),
        ("generator_mvar", "Reactive limits were not kept", "reactive"),
    ):
        if found := [(v, s) for s in states for v in s.advisories if v.kind == kind]:
            worst, where = max(found, key=lambda pair: pair[0].excess)
            yield (
                f"{limits}: {len(found)} broken. At worst, {worst} ({_name(problem, where)}). "
                f"--enforce {flag} keeps them."
            )


def _name(problem: Problem, confirmed: Confirmed) -> str:
    state = confirmed.state
    period = f"period {state.period + 1}, " if len(problem.settings.dispatch.periods) > 1 else ""
    return period + (f"without {state.outage}" if state.outage else "intact")


def _record(problem: Problem, confirmed: Confirmed) -> StateRecord:
    state, flow, controls = confirmed.state, confirmed.flow, confirmed.controls
    network = flow.network
    buses: defaultdict[int, Reals] = defaultdict(lambda: np.zeros(3))
    for load, shed_mw in zip(network.loads, controls.shed_mw, strict=True):
        if load.in_service:
            buses[load.bus] += load.p_mw, load.q_mvar, shed_mw
    units = zip(network.generators, confirmed.on.tolist(), flow.generator_mw, confirmed.tolls, strict=True)
    tapped = (network.branches[at] for at in state.market.tap_branches)
    shunts = zip(problem.settings.shunts, controls.shunt_mvar, strict=True)
    return StateRecord(
        period=state.period + 1,
        outage=state.outage,
        cost=confirmed.cost,
        costs=confirmed.costs,
        shed_mw=controls.shed_mw.sum(),
        loss_mw=float(np.sum(flow.branch_mva()).real),
        max_loading_percent=limits_of(state).loading_percent(flow).max(initial=0.0),
        rotor_spread_deg=confirmed.spreads_deg,
        generators=[
            UnitRecord(bus=unit.bus, id=unit.id, on=on, holds_voltage=unit.in_service, mw=mw, toll=toll)
            for unit, on, mw, toll in units
        ],
        taps=[
            TapRecord(from_bus=b.from_bus, to_bus=b.to_bus, circuit=b.circuit, ratio=b.tap) for b in tapped
        ],
        shunts=[ShuntRecord(name=shunt.name, bus=shunt.bus, mvar=mvar) for shunt, mvar in shunts],
        loads=[
            LoadRecord(bus=bus, mw=mw, mvar=mvar, shed_mw=shed) for bus, (mw, mvar, shed) in buses.items()
        ],
        advisories=[asdict(each) for each in confirmed.advisories],
    )


def _moves(problem: Problem, kind: str, before: Controls, after: Controls) -> Iterator[Action]:
    network, settings = problem.intact, problem.settings
    for what, elements, olds, news, unit in (
        (kind, [f"generator {n}" for n in generator_names(network)], before.output_mw, after.output_mw, "MW"),
        ("tap", [f"branch {tap.branch}" for tap in settings.taps], before.tap, after.tap, ""),
        ("shunt", [shunt.name for shunt in settings.shunts], before.shunt_mvar, after.shunt_mvar, "Mvar"),
    ):
        for element, old, new in zip(elements, olds.tolist(), news.tolist(), strict=True):
            if abs(new - old) > 5e-5:
                yield Action(what, element, old, new, unit)


def _summary(problem: Problem, states: list[Confirmed], records: list[StateRecord], cost: float) -> Table:
    rows = tuple(
        (
            _name(problem, state),
            *(
                f"{figure:z.2f}"
                for figure in (r.cost, r.costs["toll"], r.shed_mw, r.loss_mw, r.max_loading_percent)
            ),
            f"{max(r.rotor_spread_deg.values()):.1f}" if r.rotor_spread_deg else "",
        )
        for state, r in zip(states, records, strict=True)
    )
    columns = "State", "Cost", "Toll", "Shed, MW", "Loss, MW", "Loading, %", "Swing, °"
    return Table(f"Total cost {cost:.2f}", columns, rows)


def _outputs(problem: Problem, states: list[Confirmed]) -> Table:
    names = generator_names(problem.intact)
    rows = tuple(
        (
            _name(problem, each),
            "  ".join(
                f"{name}={mw:z.2f}" if on else f"{name}=off"
                for name, mw, on in zip(names, each.controls.output_mw, each.on, strict=True)
            ),
        )
        for each in states
    )
    return Table("Outputs", ("State", "Generator=MW"), rows)
