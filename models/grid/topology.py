"""Which buses are joined to which."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from models.grid.network import Network


def islands(network: Network) -> tuple[frozenset[int], ...]:
    """The bus numbers of each part that in-service branches hold together. The slack's part is first."""
    neighbours: defaultdict[int, list[int]] = defaultdict(list)
    for branch in network.branches:
        if branch.in_service:
            neighbours[branch.from_bus].append(branch.to_bus)
            neighbours[branch.to_bus].append(branch.from_bus)
    found: list[frozenset[int]] = []
    seen: set[int] = set()
    for root in (network.slack_bus, *(bus.number for bus in network.buses)):
        if root in seen:
            continue
        seen.add(root)
        members = [root]
        for member in members:  # grows as it is walked
            for bus in neighbours[member]:
                if bus not in seen:
                    seen.add(bus)
                    members.append(bus)
        found.append(frozenset(members))
    return tuple(found)


def energised(network: Network) -> Network:
    """The slack's part alone, without the other buses and what touches them."""
    live = islands(network)[0]
    return replace(
        network,
        buses=tuple(bus for bus in network.buses if bus.number in live),
        branches=tuple(b for b in network.branches if b.from_bus in live and b.to_bus in live),
        generators=tuple(generator for generator in network.generators if generator.bus in live),
        loads=tuple(load for load in network.loads if load.bus in live),
    )
