"""A case: a network, its dynamic data and its voltage zones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from models.grid.dynamics.data import Dynamics
from models.grid.ieee39 import machines as ieee39_machines
from models.grid.ieee39 import network as ieee39
from models.grid.network import Network
from userfiles.errors import InputError


@dataclass(frozen=True, slots=True)
class Case:
    network: Network
    dynamics: Dynamics
    zones: Mapping[str, tuple[int, ...]]  # the bus numbers of each zone


def load_case(case: str, dyr: Path | None = None) -> Case:
    """The case that a command's CASE argument names."""
    if case != "ieee39":
        raise InputError.at(case, None, "is not a known case; the built-in case is ieee39")
    if dyr is not None:
        raise InputError.at(dyr, None, "DYR files cannot be read; ieee39 has its own dynamic data")
    return Case(ieee39.network(), ieee39_machines.dynamics(), dict(ieee39.ZONES))
