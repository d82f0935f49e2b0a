"""Would the same pilots be chosen on another day? A Monte Carlo run over demand and generators in service."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from models.grid.network import Network
from models.grid.powerflow import NotConverged, solve
from models.grid.zones import Zones, rank_at
from userfiles.errors import InputError

LEAST_DEMAND = 0.7  # of the case's own
LOAD_SPREAD = 0.05  # standard deviation of each load's own factor
OUTAGE_CHANCE = 0.1  # of each generator that is not at the slack bus


@dataclass(frozen=True, slots=True)
class Stability:
    trials: int
    solved: int  # the others had no power flow, and count for no bus
    wins: Mapping[str, Counter[int]]  # in each zone, how many trials each bus won

    def share(self, zone: str, bus: int) -> float:
        return self.wins[zone][bus] / self.solved


def pilot_stability(
    network: Network, zones: Zones, trials: int, seed: int, advance: Callable[[int], None] = lambda _: None
) -> Stability:
    """Choose the pilots anew at each of ``trials`` drawn operating points."""
    wins: dict[str, Counter[int]] = {zone: Counter() for zone in zones}
    solved = 0
    for trial in range(trials):
        try:
            flow = solve(_draw(network, np.random.default_rng([seed, trial])))
        except NotConverged:
            continue
        finally:
            advance(1)
        solved += 1
        for zone, candidates in rank_at(flow, zones).items():
            wins[zone][candidates[0].bus] += 1
    if not solved:
        raise InputError.at(network.name, None, f"has no power flow in any of {trials} trials")
    return Stability(trials, solved, wins)


def _draw(network: Network, rng: np.random.Generator) -> Network:
    """Other demand and outages. The generators that are left share the demand as they did before."""
    factors = rng.uniform(LEAST_DEMAND, 1) * rng.normal(1, LOAD_SPREAD, len(network.loads))
    loads = tuple(
        replace(load, p_mw=load.p_mw * factor, q_mvar=load.q_mvar * factor)
        for load, factor in zip(network.loads, factors.tolist(), strict=True)
    )
    generators = [
        replace(g, in_service=False) if rng.random() < OUTAGE_CHANCE and g.bus != network.slack_bus else g
        for g in network.generators
    ]
    demand_mw, drawn_mw = (sum(x.p_mw for x in group if x.in_service) for group in (network.loads, loads))
    # A file may leave the slack's output at zero, so the total is taken from the demand.
    stopped_mw = sum(a.p_mw for a, b in zip(network.generators, generators, strict=True) if a != b)
    share = drawn_mw / (demand_mw - stopped_mw) if stopped_mw < demand_mw else 1.0
    return replace(
        network, loads=loads, generators=tuple(replace(g, p_mw=g.p_mw * share) for g in generators)
    )
