"""A network file's loads as feeders that are fine enough to bring the frequency into a narrow band."""

from __future__ import annotations

import math
from dataclasses import replace

from models.grid.network import Kind, Load, Network

_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples never repeat, and spread evenly however few are taken
_SMALL_UNIT = 0.03  # of all generation: a part of such a unit would be no loss worth studying
_SMALLEST = 0.4  # of the largest feeder of the same load


def split_into_feeders(network: Network, parts: int, largest_share: float) -> Network:
    """Load ``L4`` becomes ``L4-1``, ``L4-2`` and so on.

    A load has ``parts`` equal feeders, unless each would exceed ``largest_share`` of all demand. Then it
    has more, and of unequal sizes, since sums of equal ones could only move in coarse steps.
    """
    largest_mw = largest_share * sum(load.p_mw for load in network.loads if load.in_service and load.p_mw > 0)
    feeders = tuple(
        replace(load, name=f"{load.name}-{part}", p_mw=load.p_mw * share, q_mvar=load.q_mvar * share)
        for load in network.loads
        for part, share in enumerate(_shares(load, parts, largest_mw), 1)
    )
    return replace(network, loads=feeders)


def lists_its_units(network: Network) -> bool:
    """Whether its generators are single machines already: some share a bus, or all are small."""
    machines = [unit for unit in network.generators if unit.kind is Kind.MACHINE]
    if len({unit.bus for unit in machines}) < sum(unit.units for unit in machines):
        return True
    running_mw = [unit.p_mw for unit in machines if unit.in_service]
    return max(running_mw, default=0.0) < _SMALL_UNIT * sum(running_mw)


def _shares(load: Load, parts: int, largest_mw: float) -> list[float]:
    if not load.in_service or load.p_mw <= 0:
        return [1.0]
    if load.p_mw <= parts * largest_mw:
        return [1 / parts] * parts
    sizes: list[float] = []
    while sum(sizes) * largest_mw < load.p_mw:
        sizes.append(_SMALLEST + (1 - _SMALLEST) * ((load.bus + len(sizes)) * _GOLDEN % 1))
    total = sum(sizes)
    return [size / total for size in sizes]
