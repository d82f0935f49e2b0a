"""Losses of generation as a user asks for them, and the whole units that make them up."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass

from models.grid.dynamics.events import TripUnits
from models.grid.network import Generator, Network
from userfiles.errors import InputError


@dataclass(frozen=True, slots=True)
class AboutMw:
    mw: float


@dataclass(frozen=True, slots=True)
class AtBus:
    bus: int
    units: int | None = None  # all that still run

    @classmethod
    def parse(cls, text: str) -> AtBus:
        if not (match := re.fullmatch(r"([0-9]{1,9})(?::([1-9][0-9]{0,8}))?", text.strip())):
            raise InputError(f"{text!r} is not BUS or BUS:UNITS, such as 38:2")
        return cls(int(match[1]), int(match[2]) if match[2] else None)


Loss = AboutMw | AtBus


class Fleet:
    """The units that still run."""

    def __init__(self, network: Network) -> None:
        self._slack_bus = network.slack_bus
        self._running = Counter({plant: plant.units for plant in network.generators if plant.in_service})

    def running(self, plant: Generator) -> int:
        return self._running[plant]

    def take(self, loss: Loss) -> Counter[Generator]:
        """How many units each plant loses. A loss that cannot happen raises InputError, and takes none."""
        taken = self._about(loss.mw) if isinstance(loss, AboutMw) else self._at(loss)
        self._running -= taken
        return taken

    def _at(self, loss: AtBus) -> Counter[Generator]:
        units = [plant for plant in self._running.elements() if plant.bus == loss.bus]
        if len(units) < (loss.units or 1):
            raise InputError(
                f"cannot lose {loss.units or 'the'} units at bus {loss.bus}, where {len(units)} are running"
            )
        return Counter(units[: loss.units])

    def _about(self, mw: float) -> Counter[Generator]:
        """Each unit is the one that comes nearest to the rest, from the plants that have lost fewest."""
        pool = Counter({p: n for p, n in self._running.items() if p.bus != self._slack_bus and p.p_mw > 0})
        sizes = [_unit_mw(plant) for plant in pool.elements()]
        if not sizes:
            raise InputError("no unit is left to lose")
        if not min(sizes) / 2 < mw <= math.fsum(sizes):
            raise InputError(
                f"cannot lose about {mw:g} MW: "
                f"the smallest unit gives {min(sizes):.0f} MW, and all together {sum(sizes):.0f} MW"
            )
        taken: Counter[Generator] = Counter()
        while nearer := [plant for plant in pool - taken if _unit_mw(plant) < 2 * mw]:
            *_, position = min((taken[p], abs(mw - _unit_mw(p)), n) for n, p in enumerate(nearer))
            taken[nearer[position]] += 1
            mw -= _unit_mw(nearer[position])
        return taken


def events_of(taken: Counter[Generator]) -> tuple[TripUnits, ...]:
    return tuple(TripUnits(plant.bus, plant.id, units) for plant, units in taken.items())


def _unit_mw(plant: Generator) -> float:
    return plant.p_mw / plant.units
