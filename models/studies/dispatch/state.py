"""One operating state, intact or after an outage, in one period: its power flow, cost and limits.

A state's controls are one block of numbers: each unit's MW, each load's shed MW, the taps, and the shunts'
Mvar. Every method takes many blocks at once, a row each.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.grid.admittance import bus_positions
from models.grid.network import Network
from models.grid.powerflow import Phasors, Positions, Reals
from models.studies.dispatch.flows import BatchSolver, Flags, Flows, Schedule, gather
from models.studies.dispatch.tolls import trace
from models.studies.dispatch.units import History, Units, Window

_MW_PER_PU = 1000.0  # 0.001 pu outside a band weighs as much as 1 MW over a rating
_FAR = 1e6  # stands for the margin to a limit that does not exist


class Controls(NamedTuple):
    output_mw: Reals
    shed_mw: Reals
    tap: Reals
    shunt_mvar: Reals


class Reading(NamedTuple):
    """Figures of one kind, a column an element, and their limits."""

    value: Reals
    low: Reals
    high: Reals
    weight: float = 1.0

    def excess(self) -> Reals:
        """How far each is over its upper limit, then under its lower one; negative inside."""
        both = np.hstack([self.value - self.high, self.low - self.value])
        return np.maximum(self.weight * both, -_FAR)


class Costs(NamedTuple):
    generation: Reals
    toll: Reals
    benefit: Reals  # negative
    shedding: Reals
    voltage: Reals


@dataclass(frozen=True, slots=True, eq=False)
class Market:
    """What all states share."""

    units: Units
    condenser: Flags  # a unit that holds its voltage even when it gives no MW
    benefit: Reals  # the coefficients of MW², MW and 1, a column a bus
    shed_price: Reals  # a load
    toll_per_mw: Reals  # a branch
    toll_cost_share: Reals
    tap_branches: Positions
    shunt_buses: Positions
    voltage_term: bool
    enforced: tuple[str, ...]  # the kinds of reading that an answer must keep


@dataclass(frozen=True, eq=False)
class State:
    period: int
    outage: str | None
    parent: int | None  # the state that its units ramp from
    network: Network  # with this state's demand and ratings; every state has the records in one order
    market: Market
    must_run: Flags
    slack: int  # the unit that takes the losses
    low: Reals  # of each control
    high: Reals
    step: Reals  # 0 for a continuous control
    in_mw: Flags  # the branches whose rating limits MW, and not MVA

    @cached_property
    def available(self) -> Flags:
        return np.array([unit.in_service for unit in self.network.generators])

    @cached_property
    def demand_mva(self) -> Phasors:
        return np.array([complex(x.p_mw, x.q_mvar) * x.in_service for x in self.network.loads], complex)

    @cached_property
    def _grid(self) -> _Grid:
        return _Grid(self.network)

    def split(self, block: Reals) -> Controls:
        """Views, not copies."""
        sizes = len(self.available), len(self.demand_mva), len(self.market.tap_branches)
        return Controls(*np.split(block, np.cumsum(sizes), axis=-1))

    def on_grid(self, block: Reals) -> Reals:
        """Within range, and with taps and shunts on their steps."""
        steps = np.round((block.clip(self.low, self.high) - self.low) / np.where(self.step, self.step, 1))
        return np.where(self.step, self.low + steps * self.step, block).clip(self.low, self.high)

    def window(self, before: History) -> Window:
        return self.market.units.window(before, self.available, self.must_run)

    def running(self, block: Reals) -> Flags:
        return self.available & (self.must_run | (self.split(block).output_mw > 0))

    def served_mva(self, block: Reals) -> Phasors:
        """Each load is shed at its own power factor."""
        demand_mw = np.where(self.demand_mva.real > 0, self.demand_mva.real, 1.0)
        return self.demand_mva * (1 - self.split(block).shed_mw / demand_mw)

    def solve(self, block: Reals, on: Flags, near: Phasors | None = None) -> Flows:
        """The flows. The slack's output in ``block`` becomes what they need."""
        grid, market, controls = self._grid, self.market, self.split(block)
        injection = controls.output_mw @ grid.units - self.served_mva(block) @ grid.loads
        tap, shunt_mvar = np.tile(grid.tap, (len(block), 1)), np.tile(grid.shunt_mvar, (len(block), 1))
        tap[:, market.tap_branches] = controls.tap
        shunt_mvar += controls.shunt_mvar @ gather(market.shunt_buses, len(grid.shunt_mvar))
        setpoint_pu = grid.setpoint_pu * (self._holding(on) @ grid.units > 0)
        flows = grid.solver.solve(Schedule(injection, setpoint_pu, tap, shunt_mvar), near)
        missing_mw = (flows.injection_mva - injection).real[:, grid.unit_bus[self.slack]]
        controls.output_mw[:, self.slack] += missing_mw * flows.converged
        return flows

    def operated(self, block: Reals, on: Flags) -> Network:
        """The network under one block of controls."""
        network, controls, grid = self.network, self.split(block), self._grid
        buses, branches = list(network.buses), list(network.branches)
        for at, tap in zip(self.market.tap_branches, controls.tap.tolist(), strict=True):
            branches[at] = replace(branches[at], tap=tap)
        for at, mvar in zip(self.market.shunt_buses, controls.shunt_mvar.tolist(), strict=True):
            buses[at] = replace(buses[at], shunt_mvar=buses[at].shunt_mvar + mvar)
        columns = controls.output_mw, grid.setpoint_pu[grid.unit_bus], self._holding(on)
        generators = tuple(
            replace(unit, p_mw=float(mw), voltage_pu=float(pu or unit.voltage_pu), in_service=bool(holds))
            for unit, mw, pu, holds in zip(network.generators, *columns, strict=True)
        )
        loads = tuple(
            replace(load, p_mw=mva.real, q_mvar=mva.imag) if load.in_service else load
            for load, mva in zip(network.loads, self.served_mva(block).tolist(), strict=True)
        )
        return replace(
            network, buses=tuple(buses), branches=tuple(branches), generators=generators, loads=loads
        )

    def costs(self, block: Reals, on: Flags, before: History, flows: Flows) -> Costs:
        market, controls = self.market, self.split(block)
        generation = market.units.cost(controls.output_mw, on, before)
        toll = abs(_mid_line_mw(flows)) @ market.toll_per_mw
        if market.toll_cost_share.any():
            # The rate is linear, so only this part depends on whose power it is.
            toll += self.tolls(block, flows, linear=False).sum(axis=1)
        served_mw = self.served_mva(block).real @ self._grid.loads
        square, linear, constant = market.benefit
        benefit = -((square * served_mw + linear) * served_mw + constant).sum(axis=1)
        shedding = controls.shed_mw @ market.shed_price
        deviation_pu = abs(1 - abs(flows.voltage_pu[:, self._grid.load_buses])).sum(axis=1)
        voltage = abs(generation + toll + benefit + shedding) * deviation_pu * market.voltage_term
        return Costs(generation, toll, benefit, shedding, voltage)

    def tolls(self, block: Reals, flows: Flows, *, linear: bool = True) -> Reals:
        """What each unit pays for the branches that its power is traced to."""
        grid, market = self._grid, self.market
        tolled = np.flatnonzero(market.toll_cost_share + market.toll_per_mw * linear)
        output_mw = self.split(block).output_mw
        # The last source is the negative loads, which pay nothing.
        supply_mw = np.zeros((len(block), len(grid.setpoint_pu), output_mw.shape[1] + 1))
        supply_mw[:, grid.unit_bus, np.arange(output_mw.shape[1])] = output_mw.clip(0)
        supply_mw[:, :, -1] = (-self.demand_mva.real).clip(0) @ grid.loads
        parts_mw = trace(_mid_line_mw(flows), grid.start, grid.end, supply_mw, tolled)[:, :, :-1]
        paid = market.toll_cost_share[tolled] @ (market.units.smooth_cost(parts_mw) * (parts_mw > 1e-6))
        total: Reals = paid + linear * market.toll_per_mw[tolled] @ parts_mw
        return total

    def excess(self, block: Reals, on: Flags, flows: Flows) -> Reals:
        """Over every enforced limit of the network."""
        return np.hstack([self._reading(kind, block, on, flows).excess() for kind in self.market.enforced])

    def outputs(self, block: Reals, on: Flags, before: History) -> Reading:
        """The units against their limits and ramps."""
        window = self.window(before)
        owed = on | ~window.may_stop
        return Reading(self.split(block).output_mw, window.low_mw * owed, window.high_mw * owed)

    def _reading(self, kind: str, block: Reals, on: Flags, flows: Flows) -> Reading:
        grid = self._grid
        if kind == "voltage":
            return Reading(np.abs(flows.voltage_pu), grid.min_pu, grid.max_pu, _MW_PER_PU)
        if kind == "reactive":
            holding = self._holding(on)
            low, high = (np.where(holding, mvar, 0.0) @ grid.units for mvar in grid.unit_mvar)
            given = (flows.injection_mva + self.served_mva(block) @ grid.loads).imag
            return Reading(given * (holding @ grid.units > 0), low, high)
        ends = np.array([flows.from_mva, flows.to_mva])
        return Reading(abs(np.where(self.in_mw, ends.real, ends)).max(axis=0), grid.no_floor, grid.rating)

    def _holding(self, on: Flags) -> Flags:
        return on | (self.market.condenser & self.available)


def _mid_line_mw(flows: Flows) -> Reals:
    """Half of each branch's loss is moved to each end."""
    return (flows.from_mva - flows.to_mva).real / 2


class _Grid:
    """A network's records as arrays."""

    def __init__(self, network: Network) -> None:
        size = len(network.buses)
        self.solver = BatchSolver(network)
        self.start = bus_positions(network, (branch.from_bus for branch in network.branches))
        self.end = bus_positions(network, (branch.to_bus for branch in network.branches))
        self.unit_bus = bus_positions(network, (unit.bus for unit in network.generators))
        self.units = gather(self.unit_bus, size)
        self.loads = gather(bus_positions(network, (load.bus for load in network.loads)), size)
        self.unit_mvar = np.array([(unit.min_mvar, unit.max_mvar) for unit in network.generators]).T
        self.tap = np.array([branch.tap for branch in network.branches])
        self.rating = np.array([branch.rating_mva for branch in network.branches])
        self.no_floor = np.full(len(self.tap), -np.inf)
        self.shunt_mvar = np.array([bus.shunt_mvar for bus in network.buses], float)
        self.min_pu = np.where(self.solver.live, [bus.min_pu for bus in network.buses], -np.inf)
        self.max_pu = np.where(self.solver.live, [bus.max_pu for bus in network.buses], np.inf)
        self.setpoint_pu = np.zeros(size)
        for unit, at in zip(network.generators, self.unit_bus, strict=True):
            if unit.in_service and not self.setpoint_pu[at]:
                self.setpoint_pu[at] = unit.voltage_pu
        self.load_buses = self.solver.live & (self.setpoint_pu == 0)
