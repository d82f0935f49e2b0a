"""What scenarios start from: a demand or an operating point, and the units and lines that may be lost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from models.grid.case import Case
from models.grid.dynamics.events import OpenBranch
from models.grid.network import Generator, Kind, Network
from models.grid.powerflow import NotConverged, solve
from models.grid.topology import islands
from userfiles.errors import InputError

FEEDER_SPREAD = 0.05  # standard deviation of each feeder's own factor
_ATTEMPTS = 20
_SPARE_MVAR = 0.25  # of its rating: how far past a Mvar limit a unit may be on a drawn day
_EQUIVALENT_SHARE = 0.4  # a plant with this much of all rating stands for a whole neighbouring system


@dataclass(frozen=True, slots=True)
class Mix:
    """What scenarios are drawn from. The network's own load is its peak."""

    minimum_demand: float = 0.7
    fewest_units: int = 1
    most_units: int = 5
    as_published: bool = False  # losses at one instant only, in these shares, in place of every kind
    outage_share: float = 0.0  # of scenarios that lose a line, such as a tie, instead of units
    plant_share: float = 0.0  # of unit losses that strike one plant, as real ones often do


@dataclass(frozen=True, slots=True)
class OperatingPoint:
    """The case's network as a dispatch left it."""

    name: str
    network: Network


def losable_units(network: Network) -> list[Generator]:
    """Each plant and infeed but the slack, once for each of its units."""
    # A link with both ends in the grid feeds nothing in.
    within = {unit.id for unit in network.generators if unit.kind is Kind.LINK and unit.p_mw < 0}
    units = [
        generator
        for generator in network.generators
        if generator.in_service and generator.bus != network.slack_bus and generator.p_mw > 0
        if not (generator.kind is Kind.LINK and generator.id in within)
        for _ in range(generator.units)
    ]
    if not units:
        raise InputError.at(network.name, None, "has no generator to lose besides the slack")
    return units


def draw_outage(
    network: Network, rng: np.random.Generator, *, heavy: bool = False, bus: int | None = None
) -> OpenBranch | None:
    """A line whose loss leaves the network in one piece, if it has one. ``heavy`` favours large flows."""
    lines = [at for at, branch in enumerate(network.branches) if branch.in_service and not branch.transformer]
    if bus is not None:
        lines = [at for at in lines if bus in (network.branches[at].from_bus, network.branches[at].to_bus)]
    pieces, order = len(islands(network)), rng.permutation(lines).tolist()
    if heavy:
        odds = np.abs(solve(network).branch_mva()[0].real) ** 2 / rng.exponential(size=len(network.branches))
        order.sort(key=lambda at: -odds[at])
    for at in order:
        line = network.branches[at]
        if (
            len(islands(replace(network, branches=network.branches[:at] + network.branches[at + 1 :])))
            == pieces
        ):
            return OpenBranch(line.from_bus, line.to_bus, line.circuit)
    return None


def without(network: Network, line: OpenBranch) -> Network:
    key = line.from_bus, line.to_bus, line.circuit
    branches = (
        replace(b, in_service=False) if (b.from_bus, b.to_bus, b.circuit) == key else b
        for b in network.branches
    )
    return replace(network, branches=tuple(branches))


def draw_demand(case: Case, mix: Mix, rng: np.random.Generator) -> Case:
    """Peak demand, minimum demand or a level between, equally often. Every plant follows the total."""
    network = case.network
    for _ in range(_ATTEMPTS):
        level = rng.choice([1.0, mix.minimum_demand, rng.uniform(mix.minimum_demand, 1.0)])
        factors = (level * rng.normal(1, FEEDER_SPREAD, len(network.loads))).tolist()
        loads = tuple(
            replace(load, p_mw=load.p_mw * factor, q_mvar=load.q_mvar * factor)
            for load, factor in zip(network.loads, factors, strict=True)
        )
        drawn = replace(network, loads=loads)
        share = _load_mw(drawn) / _load_mw(network)
        drawn = replace(drawn, generators=tuple(replace(g, p_mw=g.p_mw * share) for g in network.generators))
        try:
            return replace(case, network=within_mvar_limits(drawn))
        except NotConverged:
            continue
    raise InputError.at(network.name, None, f"has no power flow at {_ATTEMPTS} drawn demands in a row")


def within_mvar_limits(network: Network) -> Network:
    """With the set points that its units can hold, or NotConverged if it has no power flow at all.

    At light load, a small unit that held its voltage against the lines' charging would fall out of step.
    """
    flow = solve(network)
    outputs = zip(network.generators, flow.generator_mvar.tolist(), strict=True)
    if all(
        unit.min_mvar - _SPARE_MVAR * unit.rating_mva <= mvar <= unit.max_mvar + _SPARE_MVAR * unit.rating_mva
        for unit, mvar in outputs
        if unit.in_service and unit.bus != network.slack_bus
    ):
        return network
    try:
        flow = solve(network, q_limits=True)
    except NotConverged:
        return network
    held_pu = dict(zip((bus.number for bus in network.buses), np.abs(flow.voltage_pu).tolist(), strict=True))
    return replace(
        network, generators=tuple(replace(u, voltage_pu=held_pu[u.bus]) for u in network.generators)
    )


def _load_mw(network: Network) -> float:
    return sum(load.p_mw for load in network.loads if load.in_service)


def is_equivalent(plant: Generator, network: Network) -> bool:
    """It stands for a whole neighbouring system, which is never lost at once."""
    return plant.rating_mva >= _EQUIVALENT_SHARE * sum(each.rating_mva for each in network.generators)
