"""Drawing scenarios. Each depends on its generator alone, so any worker can draw any of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from models.decision.estimator import Grid
from models.learning.problem import Ending, Problem
from models.learning.scenarios import Mix, OperatingPoint, is_equivalent, losable_units
from models.learning.world import losses
from models.learning.world.day import draw_day
from models.learning.world.draws import Draw, Happening, Sizes
from models.learning.world.labels import Label, label, unshed
from models.learning.world.probe import Probe
from models.learning.world.script import Scenario

USUAL_UNITS = 5
LARGEST_SHARE = 0.25  # of load, or less where three of the largest plant and four reserves are both less
CLEAR = 0.25  # of the band: a non-event ends at least this far inside it
_ATTEMPTS = 20
# Losses come in this order, again and again. Units are the commonest.
_ROTA = ("units", "plant", "fault", "infeed", "units", "swing", "cascade", "slack", "run_back", "large")


class Drawn(NamedTuple):
    scenario: Scenario
    label: Label
    rejected: tuple[
        Ending, ...
    ]  # how the draws before this one ended unshed; they were not what was asked for


@dataclass(frozen=True, slots=True)
class World:
    problem: Problem
    mix: Mix
    sizes: Sizes
    points: Sequence[OperatingPoint] = ()

    @classmethod
    def of(cls, problem: Problem, mix: Mix | None = None, points: Sequence[OperatingPoint] = ()) -> World:
        """Without a mix, or with no `most_units`, it loses up to five units, or three reserves' worth."""
        network, mix = problem.case.network, mix or Mix(most_units=0)
        probe = Probe(problem.case, problem.band)
        reserve_mw, units = probe.reserve_mw, losable_units(network)
        if not mix.most_units:
            enough = math.ceil(3 * reserve_mw / np.mean([plant.p_mw / plant.units for plant in units]))
            mix = replace(mix, most_units=max(USUAL_UNITS, min(enough, 2 * len(units) // 3)))
        plant_mw = max((plant.p_mw for plant in units if not is_equivalent(plant, network)), default=math.inf)
        share = min(LARGEST_SHARE, max(3 * plant_mw, 4 * reserve_mw) / probe.load_mw)
        share = (problem.spreads.largest_percent or 100 * share) / 100
        return cls(problem, mix, Sizes(reserve_mw, share, mix.fewest_units, mix.most_units), points)

    @property
    def band_hz(self) -> float:
        return self.problem.case.network.nominal_hz - self.problem.band.floor_hz

    def grid(self) -> Grid:
        probe = Probe(self.problem.case, self.problem.band)
        return Grid(
            band_hz=round(self.band_hz, 6),
            reserve_mw=round(self.sizes.reserve_mw, 3),
            inertia_mw_s_per_hz=round(probe.inertia_mw_s_per_hz * self.problem.spreads.inertia[1], 3),
            load_mw=round(probe.load_mw, 3),
        )

    def loss(self, number: int, rng: np.random.Generator, kind: str | None = None) -> Drawn:
        """One that some amount of shedding can hold, if any of 20 draws is. The kinds take turns."""
        kind, drawn = kind or _ROTA[number % len(_ROTA)], None
        for redrawn in range(_ATTEMPTS):
            draw = self.draw(rng)
            if not (
                (happening := losses.kinds(self.problem.spreads.swing_hz)[kind](draw)) and happening.lost_mw
            ):
                kind = (
                    kind if redrawn < 3 else "units" if redrawn < 6 else "infeed"
                )  # it has none of that kind
                continue
            scenario = draw.scenario(kind, happening)
            rejected = (*drawn.rejected, drawn.label.unshed) if drawn else ()
            drawn = Drawn(scenario, label(self.problem, scenario), rejected)
            if not math.isnan(drawn.label.shed_mw):
                break
        assert drawn, "every grid can lose an infeed"
        return drawn

    def non_event(
        self, kind: str, make: Callable[[Draw], Happening | None], rng: np.random.Generator
    ) -> Drawn | None:
        """One that the grid rides through unaided, and clearly. None if it has no such."""
        band, rejected = self.problem.band, list[Ending]()
        for _ in range(_ATTEMPTS):
            draw = self.draw(rng)
            if (happening := make(draw)) is None:
                return None
            ending = unshed(self.problem, scenario := draw.scenario(kind, happening))
            if ending.is_held(band) and ending.spare_hz(band) >= CLEAR * self.band_hz:
                return Drawn(scenario, Label(ending, 0.0), tuple(rejected))
            rejected.append(ending)
        return None

    def draw(self, rng: np.random.Generator) -> Draw:
        day = draw_day(self.problem, self.mix, self.points, self.sizes.reserve_mw / self.band_hz, rng)
        return Draw(day, self.sizes, len(self.problem.pilots), rng)
