"""The parts of a grid that run apart: the frequency of each, and whether it still stands."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from models.grid.dynamics.compiler import Table, helper, record

_COLLAPSE_SLIP = 0.1
_COLLAPSE_PU, _COLLAPSE_S = 0.6, 2.0

ISLAND = record(
    turn=complex,  # of its centre of inertia, in one substep
    slip=float,  # of its centre of inertia; zero without a machine
    p_scale=float,  # what that slip does to its ZIP loads
    q_scale=float,
    weight=float,  # share of all the inertia in service
    ahead=float,  # the most and the least that one of its rotors has turned since the start
    behind=float,
    sagging_s=float,
    is_live=bool,  # machines feed it, or motors hold it up
    sagging=bool,
    out_of_step=bool,
    collapsed=bool,  # until the simulator has blacked it out
)


def weigh_inertia(plants: Table, islands: Table) -> None:
    inertia = plants["size"] / plants["acceleration"]
    totals = np.bincount(plants["island"], inertia, len(islands))
    plants["weight"] = inertia / np.where(totals > 0, totals, 1.0)[plants["island"]]
    islands["weight"] = totals / (totals.sum() or 1.0)


def regroup(labels: Table, buses: Table, plants: Table, signals: Table, before: Table) -> Table:
    """The islands after a switching that gives the buses these labels."""
    islands = np.zeros(labels.max() + 1, ISLAND)
    np.maximum.at(islands["sagging_s"], labels, before["sagging_s"][buses["island"]])
    buses["island"], plants["island"] = labels, labels[plants["bus"]]
    weigh_inertia(plants, islands)
    if len(islands) < len(before):
        # Whole turns that islands gained on each other while apart are no slipped poles.
        moved = signals["angle"] - plants["start_angle"]
        for label in range(len(islands)):
            if len(own := np.flatnonzero((plants["island"] == label) & (plants["weight"] > 0))):
                plants["start_angle"][own] += math.tau * np.round((moved[own] - moved[own[0]]) / math.tau)
    return islands


@helper
def judge(run: Any, islands: Table, buses: Table, plants: Table, signals: Table) -> bool:
    """Whether an island has just collapsed. The run has when the last with a machine does."""
    for n in range(len(islands)):
        islands[n].ahead, islands[n].behind, islands[n].sagging = -math.inf, math.inf, False
    for k in range(len(plants)):
        if plants[k].weight > 0.0:
            island, moved = islands[plants[k].island], signals[k].angle - plants[k].start_angle
            island.ahead, island.behind = max(island.ahead, moved), min(island.behind, moved)
    for i in range(len(buses)):
        v = buses[i].voltage
        if buses[i].served and v.real * v.real + v.imag * v.imag < _COLLAPSE_PU * _COLLAPSE_PU:
            islands[buses[i].island].sagging = True
    for n in range(len(islands)):
        island = islands[n]
        # Angles add up along a long grid, whose ends may swing half a turn apart and stay in step.
        if island.ahead - island.behind > (math.pi if island.sagging else math.tau):
            island.out_of_step = run.out_of_step = True
        island.sagging_s = island.sagging_s + run.step_s if island.sagging else 0.0
        if island.sagging_s > _COLLAPSE_S or not abs(island.slip) < _COLLAPSE_SLIP:  # NaN too
            island.collapsed = True
    fallen: bool = take_stock(run, islands)
    return fallen


@helper
def take_stock(run: Any, islands: Table) -> bool:
    """Find the centre of inertia of the islands that stand. Returns whether any does not."""
    fallen, slip, weight = False, 0.0, 0.0
    for n in range(len(islands)):
        if islands[n].collapsed:
            fallen = True
        else:
            slip += islands[n].weight * islands[n].slip
            weight += islands[n].weight
    if weight > 0.0:
        run.slip = slip / weight
    elif fallen:
        run.collapsed = True
    return fallen
