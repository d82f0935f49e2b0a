"""The last word on a plan: the ordinary AC power flow of each state, and every limit checked on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from models.grid.powerflow import PowerFlow, Reals, solve
from models.studies.check import TOLERANCE_MW, Limits, Violation, violations
from models.studies.dispatch.flows import Flags, Flows
from models.studies.dispatch.model import TOLERANCE, Model
from models.studies.dispatch.state import Controls, State
from models.studies.dispatch.units import History
from models.studies.outages import generator_names

_EVERYTHING = Limits(generator_mvar=True)


@dataclass(frozen=True, slots=True, eq=False)
class Confirmed:
    state: State
    flow: PowerFlow
    controls: Controls  # with the outputs that the power flow found
    on: Flags
    costs: dict[str, float]
    tolls: Reals  # a unit
    spreads_deg: dict[str, float]
    violations: tuple[Violation, ...]
    advisories: tuple[Violation, ...]  # of limits that the study does not enforce

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


def limits_of(state: State) -> Limits:
    enforced = state.market.enforced
    return Limits(
        voltages="voltage" in enforced,
        generator_mvar="reactive" in enforced,
        q_limits=False,
        in_mw=tuple(np.flatnonzero(state.in_mw).tolist()),
    )


def confirm(model: Model, plan: Reals) -> list[Confirmed]:
    """The slack's output in ``plan`` is only a guess. Raises NotConverged."""
    confirmed = []
    for state, block, before in model.walk(plan[None].copy()):
        on, controls = state.running(block), state.split(block[0])
        flow = solve(state.operated(block[0], on[0]))
        controls.output_mw[state.slack] += flow.generator_mw.sum() - controls.output_mw.sum()
        flow = solve(state.operated(block[0], on[0]))  # so that units beside the slack keep their schedule
        voltage, (from_mva, to_mva) = flow.voltage_pu, flow.branch_mva()
        injection = voltage * np.conj(flow.admittance @ voltage) * flow.network.base_mva
        flows = Flows(np.ones(1, bool), voltage[None], injection[None], from_mva[None], to_mva[None])
        peaks = model.spreads_deg(state, block[0], on[0]).tolist()
        spreads = {fault.name: peak for fault, peak in zip(model.disturbances, peaks, strict=False)}
        broken = (
            *violations(flow, limits_of(state)),
            *_unit_violations(state, flow.generator_mw, on[0], before),
            *(
                Violation("rotor_angle", f"the swing after the {name}", peak, model.max_angle_deg, "degrees")
                for name, peak in spreads.items()
                if peak > model.max_angle_deg + TOLERANCE
            ),
        )
        costs = {
            name: float(cost[0]) + 0.0
            for name, cost in state.costs(block, on, before, flows)._asdict().items()
        }
        advisories = tuple(each for each in violations(flow, _EVERYTHING) if each not in broken)
        tolls = state.tolls(block, flows)[0]
        confirmed.append(Confirmed(state, flow, controls, on[0], costs, tolls, spreads, broken, advisories))
    return confirmed


def _unit_violations(state: State, output_mw: Reals, on: Flags, before: History) -> Iterator[Violation]:
    units = state.market.units
    low, high, may_run, may_stop = (np.ravel(column).tolist() for column in state.window(before))
    for at, (name, mw) in enumerate(zip(generator_names(state.network), output_mw.tolist(), strict=True)):
        element = f"generator {name}"
        if not (may_run[at] if on[at] else may_stop[at]):
            yield Violation("commitment", element, mw, 0.0 if on[at] else low[at], "MW")
        elif on[at] and not low[at] - TOLERANCE_MW <= mw <= high[at] + TOLERANCE_MW:
            limit = low[at] if mw < low[at] else high[at]
            kind = "generator_mw" if limit in (units.min_mw[at], units.max_mw[at]) else "ramp"
            yield Violation(kind, element, mw, limit, "MW")
