"""The limits that a plan must keep, and which of them a power flow breaks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.grid.admittance import bus_positions
from models.grid.network import Network
from models.grid.powerflow import NotConverged, PowerFlow, Reals, solve
from models.studies.outages import branch_names, generator_names

# An optimum sits on its limits, so these allow for the solvers' own error and no more.
TOLERANCE_PU = 1e-5
TOLERANCE_MW = 1e-3  # and Mvar
TOLERANCE_PERCENT = 1e-3

Measure = Literal["mva", "current", "mw"]


@dataclass(frozen=True, slots=True)
class Limits:
    """Which of a network's limits a study answers for. The figures themselves are in the network."""

    voltages: bool = True
    branches: Measure | None = "mva"  # what a rating limits; as a current it holds at nominal voltage
    generator_mw: bool = False
    generator_mvar: bool = False
    q_limits: bool = True  # in the power flow, a unit at its Mvar limit gives up its voltage
    in_mw: tuple[int, ...] = ()  # the branches whose rating limits MW, whatever the others' does

    def loading_percent(self, flow: PowerFlow) -> Reals:
        """Each branch in the measure of its own rating; in MVA if ratings are not kept."""
        percent = loading_percent(flow, self.branches or "mva")
        if in_mw := list(self.in_mw):
            percent[in_mw] = loading_percent(flow, "mw")[in_mw]
        return percent

    def others(self) -> Limits:
        """The families of limits that these leave out."""
        branches: Measure | None = None if self.branches else "mva"
        return Limits(not self.voltages, branches, not self.generator_mw, not self.generator_mvar)


@dataclass(frozen=True, slots=True)
class Violation:
    kind: str  # voltage, loading, generator_mw, generator_mvar, or a study's own
    element: str  # such as "bus 8" or "branch 6-8"
    value: float
    limit: float
    unit: str

    @property
    def excess(self) -> float:
        """How far past the limit, in per cent, or in MW or Mvar: a rough common scale for sorting."""
        return abs(self.value - self.limit) * (100 if self.unit == "pu" else 1)

    def __str__(self) -> str:
        digits, side = 4 if self.unit == "pu" else 2, "above" if self.value > self.limit else "below"
        digits += 2 * (abs(self.value - self.limit) < 10**-digits)  # or it would seem to be on its limit
        return f"{self.element} is at {self.value:.{digits}f} {self.unit}, {side} {round(self.limit, 6):zg}"


def power_flow(network: Network, limits: Limits) -> PowerFlow | None:
    """The power flow by which a plan is judged, or None where it has no solution."""
    try:
        with np.errstate(all="ignore"):
            return solve(network, q_limits=limits.q_limits)
    except NotConverged:
        return None


def loading_percent(flow: PowerFlow, measure: Measure = "mva") -> Reals:
    """Each branch's loading at its worse end. One with no rating has 0."""
    branches, power = flow.network.branches, np.array(flow.branch_mva())
    carried = np.abs(power.real if measure == "mw" else power)
    if measure == "current":
        ends = bus_positions(flow.network, [*(b.from_bus for b in branches), *(b.to_bus for b in branches)])
        magnitude = np.abs(flow.voltage_pu[ends]).reshape(2, -1)
        carried /= np.where(magnitude > 0, magnitude, 1.0)
    loading: Reals = 100 * carried.max(axis=0) / np.array([branch.rating_mva for branch in branches])
    return loading


def violations(flow: PowerFlow, limits: Limits) -> tuple[Violation, ...]:
    """Every limit that the flow breaks, the worst first."""
    network = flow.network
    found: list[Violation] = []

    def judge(kind: str, element: str, value: float, low: float, high: float, unit: str) -> None:
        tolerance = {"pu": TOLERANCE_PU, "%": TOLERANCE_PERCENT}.get(unit, TOLERANCE_MW)
        if not low - tolerance <= value <= high + tolerance:
            found.append(Violation(kind, element, value, low if value < low else high, unit))

    if limits.voltages:
        for bus, pu in zip(network.buses, np.abs(flow.voltage_pu).tolist(), strict=True):
            if pu:
                judge("voltage", f"bus {bus.number}", pu, bus.min_pu, bus.max_pu, "pu")
    if limits.branches:
        loadings = limits.loading_percent(flow).tolist()
        for name, percent in zip(branch_names(network), loadings, strict=True):
            judge("loading", f"branch {name}", percent, 0.0, 100.0, "%")
    outputs = flow.generator_mw.tolist(), flow.generator_mvar.tolist()
    for name, unit, mw, mvar in zip(generator_names(network), network.generators, *outputs, strict=True):
        if unit.in_service and limits.generator_mw:
            judge("generator_mw", f"generator {name}", mw, unit.min_mw, unit.max_mw, "MW")
        if unit.in_service and limits.generator_mvar:
            judge("generator_mvar", f"generator {name}", mvar, unit.min_mvar, unit.max_mvar, "Mvar")
    return tuple(sorted(found, key=lambda violation: -violation.excess))
