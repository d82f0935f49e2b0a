"""What every part of an evaluation shares: the world, the schemes compared, and what came of a run."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from controller.core import Trip
from controller.evaluation import closed_loop
from controller.evaluation.closed_loop import Conditions
from controller.settings.scheme import Scheme
from controller.testbed.problem import problem_of
from models.learning.problem import Ending, Problem
from models.learning.scenarios import Mix
from models.learning.world.labels import end_s
from models.learning.world.script import Scenario
from models.learning.world.world import World
from userfiles.errors import InputError

TRACE_S = 0.1  # between the points of a kept frequency trace


@dataclass(frozen=True, slots=True, eq=False)
class Result:
    ending: Ending
    held: bool  # enough was shed
    in_band: bool  # and not too much
    shed_mw: float
    first_trip_ms: float | None  # from the onset to the command
    reason: str  # of the first trip
    frequency_hz: NDArray[np.float32]  # every TRACE_S from the start of the run

    @property
    def tripped(self) -> bool:
        return self.first_trip_ms is not None


@dataclass(frozen=True, slots=True)
class Bench:
    name: str
    schemes: Mapping[str, Scheme]  # by method
    method: str  # the one that the settings select
    world: World
    seed: int

    @classmethod
    def of(cls, scheme: Scheme, path: Path, seed: int) -> Bench:
        """Compare every method that the scheme's model allows."""

        def using(**settings: object) -> Scheme:
            return replace(scheme, settings=scheme.settings.model_copy(update=settings))

        schemes = {}
        if scheme.model and scheme.model.is_adaptive:
            schemes["adaptive"] = using(method="adaptive")
        if scheme.model and scheme.model.has_snapshot:
            schemes["snapshot"] = using(method="snapshot")
        schemes["stages"] = replace(using(undervoltage=None), model=None)
        if not scheme.model and scheme.settings.undervoltage:
            schemes = {"stages and undervoltage": scheme, **schemes}
        method = scheme.settings.method if scheme.settings.method in schemes else next(iter(schemes))
        world = World.of(problem_of(scheme, path), _mix(scheme, path))
        return cls(scheme.settings.name, schemes, method, world, seed)

    def only(self, methods: Collection[str]) -> Bench:
        """The first stands in for the scheme's own, if that is left out."""
        schemes = {method: scheme for method, scheme in self.schemes.items() if method in methods}
        return replace(
            self, schemes=schemes, method=self.method if self.method in schemes else next(iter(schemes))
        )

    @property
    def problem(self) -> Problem:
        return self.world.problem

    @property
    def nominal_hz(self) -> float:
        return self.problem.case.network.nominal_hz

    def generator(self, number: int, purpose: str) -> np.random.Generator:
        """A stream of its own. No seed of training has a spawn key, so none gives the same."""
        key = zlib.crc32(purpose.encode()), number
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def play(
        self,
        method: str,
        scenario: Scenario,
        noise: np.random.Generator,
        conditions: Conditions | None = None,
        until_s: float | None = None,
    ) -> Result:
        """By default up to the criterion's deadline."""
        conditions = replace(conditions or Conditions(), modulate=scenario.modulate)
        until_s = until_s or end_s(self.problem, scenario)
        run = closed_loop.run(
            self.schemes[method], scenario.case, scenario.script, until_s, noise, conditions
        )
        ending = Ending.of(run.trace, run.outcome)
        held = ending.is_held(self.problem.band)
        return Result(
            ending,
            held,
            held and (ending.frequency_hz <= self.problem.ceiling_hz or not run.shed_mw),
            run.shed_mw,
            None if run.first_trip_s is None else 1000 * (run.first_trip_s - scenario.onset_s),
            next((record.reason for record in run.records if isinstance(record, Trip)), ""),
            run.trace.frequency_hz[:: round(TRACE_S / run.trace.time_s[0])].astype(np.float32),
        )


def _mix(scheme: Scheme, path: Path) -> Mix | None:
    """The demands and the numbers of units that the model was trained for."""
    dataset = scheme.model.made.get("dataset") if scheme.model else None
    if not (isinstance(dataset, dict) and "mix" in dataset):
        return None
    try:
        mix = TypeAdapter(Mix).validate_python(dataset["mix"])
    except ValidationError:
        mix = None
    if not (mix and 1 <= mix.fewest_units <= mix.most_units < 10**6 and 0 < mix.minimum_demand <= 1):
        raise InputError.at(path, None, "its model's made.dataset.mix is damaged; train the model again")
    return replace(mix, outage_share=0.0, plant_share=0.0)
