"""What the kinds of loss and of non-event draw alike."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.grid.dynamics.events import ClearFault, Fault, StepLoad, TripUnits
from models.grid.network import Generator
from models.learning.scenarios import losable_units
from models.learning.world.modulations import both
from models.learning.world.script import Modulation, Scenario, Script, at


class Sizes(NamedTuple):
    """What is credible on this grid."""

    reserve_mw: float  # the loss that it just rides through, as its file describes it
    largest_share: float  # of its load
    fewest_units: int
    most_units: int


class Happening(NamedTuple):
    description: str
    script: Script = ()
    lost_mw: float = 0.0
    modulate: Modulation | None = None


class Draw:
    """Happenings on one day."""

    def __init__(self, day: Scenario, sizes: Sizes, pilots: int, rng: np.random.Generator) -> None:
        self.day, self.sizes, self.pilots, self.rng = day, sizes, pilots, rng
        self.network, self.onset_s, self.load_mw = day.case.network, day.onset_s, day.load_mw
        self.largest_mw = sizes.largest_share * self.load_mw

    def scenario(self, kind: str, happening: Happening) -> Scenario:
        day, (description, script, lost_mw, modulate) = self.day, happening
        return replace(
            day,
            kind=kind,
            description=description + day.description,
            script=day.script + script,
            last_s=max([day.onset_s, *(time_s for time_s, _ in script)]),
            lost_mw=lost_mw,
            modulate=both(day.modulate, modulate) if modulate else day.modulate,
        )

    def units_within(self, most_mw: float, most_units: float = math.inf) -> list[Generator]:
        """Random units, for as long as another fits."""
        units, lost = losable_units(self.network), list[Generator]()
        for plant in (units[position] for position in self.rng.permutation(len(units))):
            if len(lost) < most_units and plant.p_mw / plant.units <= most_mw:
                lost.append(plant)
                most_mw -= plant.p_mw / plant.units
        return lost

    def lose(self, units: Iterable[Generator], time_s: float | None = None) -> Happening:
        lost = Counter(sorted(units, key=lambda plant: plant.bus))
        return Happening(
            "units " + " + ".join(f"{count} at {plant.bus}" for plant, count in lost.items()),
            at(time_s or self.onset_s, *(TripUnits(plant.bus, plant.id, n) for plant, n in lost.items())),
            sum(plant.p_mw * count / plant.units for plant, count in lost.items()),
        )

    def fault_at(self, bus: int, longest_s: float = 0.12, r_pu: float | None = None) -> Happening:
        if r_pu is None:
            r_pu = 0.0 if self.either() else self.spread(0.005, 0.2)
        lasts_s = self.rng.uniform(0.05, longest_s)
        how = f"through {r_pu:.3f} pu" if r_pu else "bolted"
        script = at(self.onset_s, Fault(bus, r_pu)) + at(self.onset_s + lasts_s, ClearFault(bus))
        return Happening(f"a fault at bus {bus}, {how}, for {1000 * lasts_s:.0f} ms", script)

    def pulse(self, mw: float, time_s: float, source: int | None = None) -> Happening:
        """Power from one plant's bus to another's, for a moment, sets them swinging against each other."""
        buses = sorted({plant.bus for plant in self.network.generators if plant.in_service})
        one, other = self.rng.choice(buses, 2, replace=len(buses) < 2).tolist()
        if source is not None:
            one, other = other if one == source else one, source
        pulse_s = self.rng.uniform(0.1, 0.6)
        script = at(time_s, StepLoad(one, mw), StepLoad(other, -mw))
        script += at(time_s + pulse_s, StepLoad(one, -mw), StepLoad(other, mw))
        return Happening(f"{mw:.0f} MW from bus {other} to {one} for {pulse_s:.2f} s", script)

    def heavy_bus(self) -> int:
        """A plant's. The larger the likelier."""
        plants = [plant for plant in self.network.generators if plant.in_service]
        ratings = np.array([plant.rating_mva for plant in plants])
        return plants[self.rng.choice(len(plants), p=ratings / ratings.sum())].bus

    def any_bus(self) -> int:
        return self.network.buses[self.rng.integers(len(self.network.buses))].number

    def load_bus(self) -> int:
        """A large load's is the likelier, since infeeds land where the grid is strong."""
        weights = np.array([max(load.p_mw, 0) * load.in_service for load in self.network.loads])
        return self.network.loads[self.rng.choice(len(weights), p=weights / weights.sum())].bus

    def either(self) -> bool:
        return self.rng.random() < 0.5

    def sign(self) -> int:
        return 1 if self.either() else -1

    def spread(self, least: float, most: float) -> float:
        """Evenly on a logarithmic scale."""
        return math.exp(self.rng.uniform(math.log(min(least, most)), math.log(most)))
