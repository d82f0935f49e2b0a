"""From a network, its study file and its outages to the model that the swarm searches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyval

from models.grid.admittance import bus_index, bus_positions
from models.grid.case import Case
from models.grid.dynamics.data import Dynamics
from models.grid.dynamics.events import OpenBranch
from models.grid.network import Branch, Cost, Network
from models.grid.powerflow import Reals
from models.studies.dispatch.flows import Flags
from models.studies.dispatch.model import Model
from models.studies.dispatch.state import Market, State
from models.studies.dispatch.swing import Disturbance
from models.studies.dispatch.units import History, Units
from models.studies.dispatch_settings import BranchRule, DispatchSettings, FaultRule, UnitRule
from models.studies.outages import Outage, apply_outages, find_branch, find_generators, generator_names
from models.studies.result import Problem
from userfiles.errors import InputError

MOST_BUSES = 300  # the polish solves a power flow for every control, so its time grows faster than the grid
MOST_STATES = 500
MOST_BUS_FLOWS = 500_000  # buses, times states, times particles
_PLAIN_UNIT, _PLAIN_BRANCH = UnitRule(generator="any"), BranchRule(branch="any")


def build(problem: Problem, dynamics: Dynamics | None = None) -> Model:
    """Each outage is a state of its own in every period. Raises Islanded."""
    network, settings = problem.intact, problem.settings.dispatch
    if len(network.buses) > MOST_BUSES:
        cause = (
            f"has {len(network.buses):,} buses, and the dispatch study takes at most {MOST_BUSES}; "
            "`study undervoltage --redispatch` handles large grids"
        )
        raise InputError.at(network.name, None, cause)
    count = len(settings.periods) * (1 + len(problem.outages))
    if count > MOST_STATES or count * len(network.buses) * settings.particles > MOST_BUS_FLOWS:
        raise InputError(
            f"{count} states of {len(network.buses)} buses for {settings.particles} particles are too many: "
            f"the limits are {MOST_STATES} states, and {MOST_BUS_FLOWS:,} for the product of the three"
        )
    if settings.faults and dynamics is None:
        raise ValueError("faults need dynamic data")
    market = _market(problem)
    states: list[State] = []
    intact = None
    for period in range(len(settings.periods)):
        states.append(_state(problem, market, period, None, intact))
        intact = len(states) - 1
        states += [_state(problem, market, period, outage, intact) for outage in problem.outages]
    units = market.units
    filed_mw = np.array([unit.p_mw for unit in network.generators]).clip(units.min_mw, units.max_mw)
    taps = [network.branches[at].tap for at in market.tap_branches]
    filed = np.concatenate([filed_mw, np.zeros(len(network.loads)), taps, np.zeros(len(market.shunt_buses))])
    marginal = abs(units.smooth_cost(units.max_mw) - units.smooth_cost(units.max_mw - 1))
    return Model(
        Case(network, dynamics, {}) if dynamics else None,
        tuple(states),
        np.tile(filed, (count, 1)),
        tuple(_disturbance(network, fault) for fault in settings.faults),
        settings.max_angle_deg,
        float(max(1.0, *marginal, *market.shed_price)),
    )


def unpriced(problem: Problem) -> list[str]:
    """The generators in service that neither file gives a cost."""
    network = problem.intact
    each = zip(generator_names(network), network.generators, _unit_rules(problem), strict=True)
    return [name for name, unit, rule in each if unit.in_service and not (rule.cost or unit.cost)]


def rated(network: Network, settings: DispatchSettings, *, emergency: bool) -> Network:
    """The network with the ratings that hold in an intact state, or after an outage."""
    branches = []
    for branch, rule in zip(network.branches, _branch_rules(network, settings), strict=True):
        rating = rule.normal_mw or branch.rating_mva
        if emergency:
            rating = rule.emergency_mw or max(rating, branch.emergency_mva or 0)
        branches.append(replace(branch, rating_mva=rating))
    return replace(network, branches=tuple(branches))


def _in_mw(network: Network, settings: DispatchSettings, *, emergency: bool) -> Flags:
    """A rating is MVA, as network files mean it, unless the study file gave it in MW or says so."""

    def given(branch: Branch, rule: BranchRule) -> bool:
        if emergency and rule.emergency_mw:
            return True
        file_mva = (branch.emergency_mva or 0) if emergency else 0
        return rule.normal_mw is not None and rule.normal_mw >= file_mva

    found: Flags = np.array(list(map(given, network.branches, _branch_rules(network, settings))), bool)
    found |= settings.ratings_in == "mw"
    found &= "mva" not in settings.enforce
    return found


def _unit_rules(problem: Problem) -> list[UnitRule]:
    network, rules = problem.intact, problem.settings.dispatch.units
    found = {at: rule for rule in rules for at in find_generators(network, rule.generator)}
    return [found.get(at, _PLAIN_UNIT) for at in range(len(network.generators))]


def _branch_rules(network: Network, settings: DispatchSettings) -> list[BranchRule]:
    found = {find_branch(network, rule.branch): rule for rule in settings.branches}
    return [found.get(at, _PLAIN_BRANCH) for at in range(len(network.branches))]


def _market(problem: Problem) -> Market:
    network, study, settings = problem.intact, problem.settings, problem.settings.dispatch
    benefit, index = np.zeros((3, len(network.buses))), bus_index(network)
    for worth in settings.benefits:
        benefit[:, index[worth.bus]] = worth.a, worth.b, worth.c
    rules, branches = _unit_rules(problem), _branch_rules(network, settings)
    return Market(
        units=_units(network, rules, max(settings.periods)),
        condenser=np.array([rule.condenser for rule in rules]),
        benefit=benefit,
        shed_price=np.array([terms.cost_per_mwh for terms in study.terms(network)]),
        toll_per_mw=np.array([rule.toll_per_mw for rule in branches]),
        toll_cost_share=np.array([rule.toll_cost_share for rule in branches]),
        tap_branches=np.array([find_branch(network, tap.branch) for tap in study.taps], np.intp),
        shunt_buses=bus_positions(network, (shunt.bus for shunt in study.shunts)),
        voltage_term=settings.voltage_term,
        enforced=("rating", *sorted(set(settings.enforce) - {"mva"})),
    )


def _units(network: Network, rules: list[UnitRule], peak: float) -> Units:
    def column(key: str, otherwise: float | Iterable[float]) -> Reals:
        given = np.array([getattr(rule, key) for rule in rules], float)  # None becomes NaN
        return np.where(np.isnan(given), np.array(otherwise, float), given)

    generators = network.generators
    # A search needs a range. No unit could use this much, so it binds only where the file has no limit.
    ample_mw = 2 * peak * sum(abs(load.p_mw) for load in network.loads) + sum(abs(g.p_mw) for g in generators)
    min_mw = column("min_mw", [max(unit.min_mw, -ample_mw) for unit in generators])
    max_mw = np.maximum(min_mw, column("max_mw", [min(unit.max_mw, ample_mw) for unit in generators]))
    costs = [
        Cost((rule.cost.c, rule.cost.b, rule.cost.a)) if rule.cost else unit.cost
        for unit, rule in zip(generators, rules, strict=True)
    ]
    averages = (
        _curve(cost)(np.array(mw)) / mw for cost, mw in zip(costs, max_mw, strict=True) if cost and mw > 0
    )
    stand_in = Cost((0.0, float(max(averages, default=1.0))))
    initial_mw = column("initial_mw", math.nan)
    return Units(
        curves=tuple(_curve(cost or stand_in) for cost in costs),
        valve_cost=np.array([rule.valve_points.d if rule.valve_points else 0.0 for rule in rules]),
        valve_rad_per_mw=np.array([rule.valve_points.e if rule.valve_points else 0.0 for rule in rules]),
        min_mw=min_mw,
        max_mw=max_mw,
        up_mw=column("ramp_up_mw", math.inf),
        down_mw=column("ramp_down_mw", math.inf),
        start_mw=column("ramp_start_mw", math.inf),
        stop_mw=column("ramp_stop_mw", math.inf),
        start_cost=column("start_cost", [unit.cost.start if unit.cost else 0.0 for unit in generators]),
        min_on=column("min_on_periods", 1),
        min_off=column("min_off_periods", 1),
        initial=History(initial_mw, initial_mw != 0, column("initial_periods", math.inf)),
    )


def _curve(cost: Cost) -> Callable[[Reals], Reals]:
    if len(cost.points) < 2:
        terms = cost.polynomial or [money for _, money in cost.points] or [0.0]
        return lambda output_mw: np.asarray(polyval(output_mw, terms))
    mw, money = np.array(cost.points).T
    slopes = np.diff(money) / np.diff(mw)

    def lines(output_mw: Reals) -> Reals:
        """The first and the last go on beyond their points."""
        at = np.searchsorted(mw[1:-1], output_mw)
        return np.asarray(money[at] + slopes[at] * (output_mw - mw[at]))

    return lines


def _state(problem: Problem, market: Market, period: int, outage: Outage | None, parent: int | None) -> State:
    study, units = problem.settings, market.units
    factor = study.dispatch.periods[period]
    network = rated(problem.intact, study.dispatch, emergency=outage is not None)
    loads = tuple(replace(x, p_mw=x.p_mw * factor, q_mvar=x.q_mvar * factor) for x in network.loads)
    network = apply_outages(replace(network, loads=loads), [outage] if outage else [])
    available = np.array([unit.in_service for unit in network.generators])
    at_slack = available & [unit.bus == network.slack_bus for unit in network.generators]
    slack = int(np.where(at_slack, units.max_mw, -np.inf).argmax())
    must_run = np.array([rule.must_run for rule in _unit_rules(problem)]) | (units.min_mw <= 0)
    must_run[slack] = True
    ranges = [
        *zip(units.min_mw.clip(None, 0) * available, units.max_mw * available, 0 * units.max_mw, strict=True),
        *((0, terms.max_mw if outage else 0, 0) for terms in study.terms(network)),
        *(
            (t.min_ratio, t.min_ratio + t.step * int((t.max_ratio - t.min_ratio) / t.step + 1e-9), t.step)
            for t in study.taps
        ),
        *((min(s.mvar, 0), max(s.mvar, 0), abs(s.mvar) / s.steps) for s in study.shunts),
    ]
    low, high, step = np.array(ranges, float).T
    name = str(outage) if outage else None
    in_mw = _in_mw(problem.intact, study.dispatch, emergency=outage is not None)
    return State(period, name, parent, network, market, must_run, slack, low, high, step, in_mw)


def _disturbance(network: Network, fault: FaultRule) -> Disturbance:
    opened = (network.branches[find_branch(network, name)] for name in fault.open)
    clearing = tuple(OpenBranch(branch.from_bus, branch.to_bus, branch.circuit) for branch in opened)
    return Disturbance(f"fault at bus {fault.bus}", fault.bus, fault.clear_s, clearing)
