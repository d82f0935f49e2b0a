"""The one way to name outages: branch ``A-B[:CKT]``, generator ``BUS[:ID]`` and load ``BUS[:NAME]``."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from models.grid.network import Network
from models.grid.powerflow import Islanded
from models.grid.topology import islands
from userfiles.errors import InputError

Kind = Literal["branch", "generator", "load"]

_BUS = r"\s*([0-9]{1,10})\s*"
_DASH = "[-\u2010-\u2015\u2212]"  # names are often pasted from a report


@dataclass(frozen=True, slots=True)
class Outage:
    kind: Kind
    name: str
    positions: tuple[int, ...]  # among the intact network's branches, generators or loads

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


def branch_names(network: Network) -> list[str]:
    """Each branch's name, with its circuit only where it has a parallel one."""
    count = Counter(frozenset((b.from_bus, b.to_bus)) for b in network.branches)
    return [
        f"{b.from_bus}-{b.to_bus}" + (f":{b.circuit}" if count[frozenset((b.from_bus, b.to_bus))] > 1 else "")
        for b in network.branches
    ]


def generator_names(network: Network) -> list[str]:
    """Each generator's name, with its id only where its bus has several."""
    count = Counter(unit.bus for unit in network.generators)
    return [f"{g.bus}:{g.id}" if count[g.bus] > 1 else str(g.bus) for g in network.generators]


def find_branch(network: Network, text: str) -> int:
    """The position of the in-service branch of that name, whichever end comes first."""
    match = re.fullmatch(rf"{_BUS}{_DASH}{_BUS}(?::\s*(\S.*?)\s*)?", text)
    if not match:
        raise InputError(f"a branch is named BUS-BUS or BUS-BUS:CKT, such as 16-17 or 16-17:1, not {text!r}")
    one, other, circuit = int(match[1]), int(match[2]), match[3]
    circuits = {
        branch.circuit: position
        for position, branch in enumerate(network.branches)
        if branch.in_service and {branch.from_bus, branch.to_bus} == {one, other}
    }
    if not circuits:
        ends = [{b.from_bus, b.to_bus} for b in network.branches if b.in_service]
        near = sorted({bus for pair in ends if one in pair for bus in pair - {one}})
        hint = f"; bus {one} is joined to {_some(near)}" if near else ""
        raise InputError(f"{network.name} has no branch in service from bus {one} to {other}{hint}")
    if circuit is None and len(circuits) == 1:
        return next(iter(circuits.values()))
    if circuit not in circuits:
        cause = f"has no circuit {circuit} in service" if circuit else "has parallel circuits"
        choices = _some([f"{one}-{other}:{name}" for name in circuits])
        raise InputError(f"{one}-{other} {cause}; name one of {choices}")
    return circuits[circuit]


def find_generators(network: Network, text: str) -> tuple[int, ...]:
    """The positions of a bus's generators in service, or of the one with that id."""
    return _at_bus(network, "generator", text, [(g.bus, g.id, g.in_service) for g in network.generators])


def find_loads(network: Network, text: str) -> tuple[int, ...]:
    """The positions of a bus's loads in service, or of the one with that name."""
    return _at_bus(network, "load", text, [(x.bus, x.name, x.in_service) for x in network.loads])


def parse_outages(
    network: Network, branches: Iterable[str] = (), generators: Iterable[str] = (), loads: Iterable[str] = ()
) -> tuple[Outage, ...]:
    """The outages of these names, each once, or InputError."""
    names = branch_names(network)
    found = [Outage("branch", names[k], (k,)) for k in (find_branch(network, text) for text in branches)]
    found += [Outage("generator", text.strip(), find_generators(network, text)) for text in generators]
    found += [Outage("load", text.strip(), find_loads(network, text)) for text in loads]
    return tuple({(outage.kind, outage.positions): outage for outage in found}.values())


def single_outages(network: Network) -> tuple[Outage, ...]:
    """Each branch and each generator in service."""
    branches = enumerate(zip(branch_names(network), network.branches, strict=True))
    units = enumerate(zip(generator_names(network), network.generators, strict=True))
    return (
        *(Outage("branch", name, (k,)) for k, (name, branch) in branches if branch.in_service),
        *(Outage("generator", name, (k,)) for k, (name, unit) in units if unit.in_service),
    )


def apply_outages(network: Network, outages: Iterable[Outage]) -> Network:
    """The network with these out of service, or Islanded. Every record keeps its position.

    A bus that is cut off with nothing on it is dead: it has 0 pu in a power flow, and no limits.
    If the slack bus loses its last unit, the bus with the most MW to spare takes over.
    """
    lost = {(outage.kind, position) for outage in outages for position in outage.positions}
    network = replace(
        network,
        branches=tuple(
            replace(b, in_service=False) if ("branch", k) in lost else b
            for k, b in enumerate(network.branches)
        ),
        generators=tuple(
            replace(g, in_service=False) if ("generator", k) in lost else g
            for k, g in enumerate(network.generators)
        ),
        loads=tuple(
            replace(x, in_service=False) if ("load", k) in lost else x for k, x in enumerate(network.loads)
        ),
    )
    running = [unit for unit in network.generators if unit.in_service]
    used = {x.bus for x in network.loads if x.in_service and (x.p_mw or x.q_mvar)} | {g.bus for g in running}
    if not running:
        raise Islanded(tuple(sorted(used)))
    if all(unit.bus != network.slack_bus for unit in running):
        spare = max(running, key=lambda unit: (unit.max_mw - unit.p_mw, unit.rating_mva))
        network = replace(network, slack_bus=spare.bus)
    live = islands(network)[0]
    if stranded := used - live:
        raise Islanded(tuple(sorted(stranded)))
    branches = tuple(b if b.from_bus in live else replace(b, in_service=False) for b in network.branches)
    return replace(network, branches=branches)


def _at_bus(network: Network, kind: Kind, text: str, records: list[tuple[int, str, bool]]) -> tuple[int, ...]:
    match = re.fullmatch(rf"{_BUS}(?::\s*(\S.*?)\s*)?", text)
    if not match:
        raise InputError(f"a {kind} is named BUS or BUS:{'NAME' if kind == 'load' else 'ID'}, not {text!r}")
    number, wanted = int(match[1]), match[2]
    here = {name: k for k, (bus, name, on) in enumerate(records) if on and bus == number}
    if not here:
        buses = _some(sorted({bus for bus, _, on in records if on}))
        raise InputError(f"{network.name} has no {kind} in service at bus {number}; try {buses}")
    if wanted is not None and wanted not in here:
        raise InputError(f"bus {number} has no {kind} {wanted} in service; try {_some(list(here))}")
    return tuple(here.values()) if wanted is None else (here[wanted],)


def _some(names: Sequence[object], most: int = 20) -> str:
    return ", ".join(map(str, names[:most])) + (", ..." if len(names) > most else "")
