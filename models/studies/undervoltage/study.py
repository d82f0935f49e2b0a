"""Least-cost shedding after an outage: IPOPT proposes a plan, and our own power flow must confirm it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from models.grid.network import Network
from models.grid.powerflow import PowerFlow
from models.grid.topology import energised
from models.studies.check import TOLERANCE_MW, TOLERANCE_PU, Limits, power_flow, violations
from models.studies.outages import generator_names
from models.studies.result import Action, Problem, Result, Status, with_shedding
from models.studies.undervoltage.opf import Freedom, Point, cheapest, least_violation

EVERY_LIMIT = Limits(generator_mw=True, generator_mvar=True)
_CLEAR_EXCESS = 0.01  # per cent or MW; less may be the solver's error, and proves nothing
_DUST_MW = 1e-5  # an interior point is never exactly on a bound


def least_cost_shedding(
    problem: Problem, *, redispatch: bool = False, free_voltages: bool = False, limits: Limits = EVERY_LIMIT
) -> Result:
    """The cheapest shedding within the limits of voltages, branches and generators.

    Generators keep their MW and their voltage. ``free_voltages`` frees the voltage, ``redispatch`` both.
    """
    freedom = Freedom(mw=redispatch, voltages=redispatch or free_voltages)
    network = energised(problem.network())
    before = power_flow(network, limits)
    notes = () if before else ("without a plan, the power flow has no solution",)
    failed = Result(Status.INFEASIBLE, limits=limits, before=before, notes=notes)
    if cause := next(_hopeless(network, freedom, limits), None):
        return replace(failed, reason=cause)
    secure = before is not None and not violations(before, limits)
    if before and secure and (freedom.voltages or _holds_setpoints(before)):
        figures = {"cost_per_h": 0.0, "iterations": 0}
        return Result(Status.SOLVED, limits=limits, before=before, after=before, figures=figures)
    if secure:
        notes = (
            "no limit is broken if units at their Mvar limits give up their voltage; see --free-voltages",
        )
        failed = replace(failed, notes=notes)

    running, terms = _for_the_solver(network, limits), problem.settings.terms(network)
    point = cheapest(running, terms, freedom)
    if not point.converged:
        return _explained(failed, network, point, least_violation(running, terms, freedom))

    shed = _shed(network, point)
    after = power_flow(_planned(network, point), limits)
    if after is None or (broken := violations(after, limits)):
        cause = f"{broken[0]}" if after else "it has no solution"
        reason = f"the power flow does not confirm IPOPT's plan: {cause}"
        return replace(failed, status=Status.NOT_CONVERGED, reason=reason)
    cost = sum(
        shed.get(load.name, 0.0) * t.cost_per_mwh for load, t in zip(network.loads, terms, strict=True)
    )
    return Result(
        Status.SOLVED,
        limits=limits,
        before=before,
        after=after,
        shed=shed,
        actions=tuple(_moves(network, after.network)),
        figures={"cost_per_h": cost, "iterations": point.iterations},
        notes=notes,
    )


def _for_the_solver(network: Network, limits: Limits) -> Network:
    """Without what is out of service, and without the limits that do not count."""
    branches = [branch for branch in network.branches if branch.in_service]
    units = [unit for unit in network.generators if unit.in_service]
    if not limits.branches:
        branches = [replace(branch, rating_mva=inf) for branch in branches]
    if not limits.generator_mw:
        units = [replace(unit, min_mw=-inf, max_mw=inf) for unit in units]
    if not limits.generator_mvar:
        units = [replace(unit, min_mvar=-inf, max_mvar=inf) for unit in units]
    return replace(network, branches=tuple(branches), generators=tuple(units))


def _hopeless(network: Network, freedom: Freedom, limits: Limits) -> Iterator[str]:
    """Limits that contradict each other or what is held fixed, whatever is shed."""
    buses = {bus.number: bus for bus in network.buses}
    for name, unit in zip(generator_names(network), network.generators, strict=True):
        if not unit.in_service:
            continue
        if (limits.generator_mw and unit.min_mw > unit.max_mw) or (
            limits.generator_mvar and unit.min_mvar > unit.max_mvar
        ):
            yield f"generator {name} has a lower limit above its upper"
        bus = buses[unit.bus]
        if (
            not freedom.voltages
            and not bus.min_pu - TOLERANCE_PU <= unit.voltage_pu <= bus.max_pu + TOLERANCE_PU
        ):
            yield (
                f"generator {name} holds {unit.voltage_pu:g} pu, outside its bus's {bus.min_pu:g} to "
                f"{bus.max_pu:g} pu; widen the band, or use --free-voltages"
            )
        fixed = limits.generator_mw and not freedom.mw and unit.bus != network.slack_bus
        if fixed and not unit.min_mw - TOLERANCE_MW <= unit.p_mw <= unit.max_mw + TOLERANCE_MW:
            yield (
                f"generator {name} is scheduled at {unit.p_mw:g} MW, outside its {unit.min_mw:g} to "
                f"{unit.max_mw:g} MW; correct the case, or use --redispatch"
            )


def _holds_setpoints(flow: PowerFlow) -> bool:
    holding = {unit.bus for unit in flow.network.generators if unit.in_service}
    return len(flow.free_magnitudes) + len(holding) == len(flow.network.buses)


def _explained(failed: Result, network: Network, stopped: Point, nearest: Point) -> Result:
    """Infeasible, with the limits that stand in the way, or else a plain failure of the solver."""
    at_setpoints = replace(failed.limits, q_limits=False)
    flow = power_flow(_planned(network, nearest), at_setpoints) if nearest.converged else None
    broken = violations(flow, at_setpoints) if flow else ()
    if broken and broken[0].excess > _CLEAR_EXCESS:
        reason = f"no shedding meets every limit; at best, {broken[0]}"
        reason += f", with {len(broken) - 1} more broken" * (len(broken) > 1)
        return replace(failed, reason=reason, violations=broken)
    if stopped.message == "Infeasible_Problem_Detected":
        return replace(failed, reason="IPOPT finds no shedding that meets every limit")
    reason = (
        f"IPOPT stopped after {stopped.iterations} iterations: {stopped.message.replace('_', ' ').lower()}"
    )
    return replace(failed, status=Status.NOT_CONVERGED, reason=reason)


def _shed(network: Network, point: Point) -> dict[str, float]:
    return {
        load.name: load.p_mw if load.p_mw - mw < _DUST_MW else mw
        for load, mw in zip(network.loads, point.shed_mw.tolist(), strict=True)
        if mw > _DUST_MW
    }


def _planned(network: Network, point: Point) -> Network:
    """The network with the point's loads and dispatch. Its power flow starts from the point's voltages."""
    state = zip(network.buses, point.voltage_pu.tolist(), point.angle_deg.tolist(), strict=True)
    buses = {bus.number: replace(bus, guess_pu=pu, guess_deg=deg) for bus, pu, deg in state}
    mw = iter(point.generator_mw.tolist())
    units = tuple(
        replace(unit, p_mw=next(mw), voltage_pu=buses[unit.bus].guess_pu) if unit.in_service else unit
        for unit in network.generators
    )
    return with_shedding(
        replace(network, buses=tuple(buses.values()), generators=units), _shed(network, point)
    )


def _moves(network: Network, planned: Network) -> Iterator[Action]:
    """What generators must be told. The slack's MW follows by itself."""
    for name, old, new in zip(generator_names(network), network.generators, planned.generators, strict=True):
        if old.bus != network.slack_bus and abs(new.p_mw - old.p_mw) > TOLERANCE_MW:
            yield Action("redispatch", f"generator {name}", old.p_mw, new.p_mw, "MW")
        if abs(new.voltage_pu - old.voltage_pu) > TOLERANCE_PU:
            yield Action("setpoint", f"generator {name}", old.voltage_pu, new.voltage_pu, "pu")
