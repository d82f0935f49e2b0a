"""A user's own zones: a YAML file that lists each zone's buses."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

from models.grid.network import Network
from userfiles.yaml_model import read_yaml


class _ZonesFile(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    version: Literal[1] = 1
    zones: dict[str, tuple[str, ...]]


def read_zones(path: Path, network: Network) -> dict[str, tuple[int, ...]]:
    """Each zone's buses, or every mistake at once. A range such as ``4-14`` takes the buses that exist."""
    document = read_yaml(path, _ZonesFile)
    listed = document.require().zones
    numbers = sorted(bus.number for bus in network.buses)
    loaded = {load.bus for load in network.loads if load.in_service}
    owners: dict[int, str] = {}
    for zone, items in listed.items():
        for position, item in enumerate(items):
            keys = ("zones", zone, position)
            if not (match := re.fullmatch(r"([0-9]{1,9})(?: *[-\u2013] *([0-9]{1,9}))?", item.strip())):
                document.report(keys, f"{item[:40]!r} is not a bus number or a range such as 4-14")
                continue
            first, last = int(match[1]), int(match[2] or match[1])
            if not (buses := numbers[bisect_left(numbers, first) : bisect_right(numbers, last)]):
                document.report(keys, f"{network.name} has no bus {item}")
            if taken := [bus for bus in buses if owners.setdefault(bus, zone) != zone]:
                document.report(keys, f"bus {taken[0]} is also in zone {owners[taken[0]]}")
    with_load = {owners[bus] for bus in loaded & owners.keys()}
    for zone in listed:
        if zone not in with_load:
            document.report(("zones", zone), "has no load, so no pilot; join it to a neighbour")
    if outside := sorted(loaded - owners.keys()):
        named = ", ".join(map(str, outside[:10])) + ", ..." * (len(outside) > 10)
        document.report(("zones",), f"every bus with load needs a zone; none has bus {named}")
    document.require()
    return {zone: tuple(sorted(bus for bus, owner in owners.items() if owner == zone)) for zone in listed}
