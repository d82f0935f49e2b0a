"""What every part of an evaluation shares: the schemes compared, a trial, and what came of it."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from controller.core import Trip
from controller.evaluation import closed_loop
from controller.evaluation.closed_loop import Conditions
from controller.settings.scheme import Scheme
from controller.testbed.problem import problem_of
from models.grid.case import Case
from models.grid.dynamics.events import Event
from models.learning.problem import Ending, Problem
from models.learning.sampling import units_to_lose
from models.learning.scenarios import Mix
from userfiles.errors import InputError

ONSET_S = 1.5  # of quiet measurements before anything happens
TRACE_S = 0.1  # between the points of a kept frequency trace
_DRIFT_HZ = 0.001  # the simulator may end this far over nominal by itself

Script = tuple[tuple[float, Event], ...]


@dataclass(frozen=True, slots=True)
class Trial:
    """Something to put a scheme through. Its times count from the start of the run."""

    description: str
    case: Case
    script: Script = ()
    conditions: Conditions = field(default_factory=Conditions)


@dataclass(frozen=True, slots=True, eq=False)
class Result:
    ending: Ending
    held: bool  # enough was shed
    in_band: bool  # and not too much
    shed_mw: float
    nadir_hz: float
    first_trip_ms: float | None  # from the onset to the command
    reason: str  # of the first trip
    frequency_hz: NDArray[np.float32]  # every TRACE_S

    @property
    def tripped(self) -> bool:
        return self.first_trip_ms is not None


@dataclass(frozen=True, slots=True)
class Bench:
    name: str
    schemes: Mapping[str, Scheme]  # by method
    method: str  # the one that the settings select
    problem: Problem
    mix: Mix
    seed: int

    @classmethod
    def of(cls, scheme: Scheme, path: Path, seed: int) -> Bench:
        """Compare every method that the scheme's model allows."""

        def using(**settings: object) -> Scheme:
            return replace(scheme, settings=scheme.settings.model_copy(update=settings))

        schemes = {}
        if scheme.model and scheme.model.adaptive:
            schemes["adaptive"] = using(method="adaptive")
        if scheme.model:
            schemes["snapshot"] = using(method="snapshot")
        schemes["stages"] = replace(using(undervoltage=None), model=None)
        if not scheme.model and scheme.settings.undervoltage:
            schemes = {"stages and undervoltage": scheme, **schemes}
        method = scheme.settings.method if scheme.settings.method in schemes else next(iter(schemes))
        problem = problem_of(scheme, path)
        return cls(scheme.settings.name, schemes, method, problem, _mix(scheme, problem, path), seed)

    @property
    def nominal_hz(self) -> float:
        return self.problem.case.network.nominal_hz

    def generator(self, number: int, purpose: str) -> np.random.Generator:
        """A stream of its own. The third word keeps it apart from a training table's of the same seed."""
        return np.random.default_rng([self.seed, number, zlib.crc32(purpose.encode()) | 1])

    def play(self, method: str, trial: Trial, until_s: float, noise: np.random.Generator) -> Result:
        scheme = self.schemes[method]
        run = closed_loop.run(scheme, trial.case, trial.script, until_s, noise, trial.conditions)
        ending, frequency_hz = Ending.of(run.trace, run.outcome), run.trace.frequency_hz
        held = ending.is_held(self.problem.band)
        return Result(
            ending,
            held,
            held and ending.frequency_hz <= self.nominal_hz + _DRIFT_HZ,
            run.shed_mw,
            float(frequency_hz.min()),
            None if run.first_trip_s is None else 1000 * (run.first_trip_s - ONSET_S),
            next((record.reason for record in run.records if isinstance(record, Trip)), ""),
            frequency_hz[:: round(TRACE_S / run.trace.time_s[0])].astype(np.float32),
        )


def at(time_s: float, *events: Event) -> Script:
    return tuple((time_s, event) for event in events)


def _mix(scheme: Scheme, problem: Problem, path: Path) -> Mix:
    """The losses that the model was trained for, with every unit equally likely and no line outages."""
    dataset = scheme.model.made.get("dataset") if scheme.model else None
    if not (isinstance(dataset, dict) and "mix" in dataset):
        return Mix(most_units=units_to_lose(problem))
    try:
        mix = TypeAdapter(Mix).validate_python(dataset["mix"])
    except ValidationError:
        mix = None
    if not (mix and 1 <= mix.fewest_units <= mix.most_units < 10**6 and 0 < mix.minimum_demand <= 1):
        raise InputError.at(path, None, "its model's made.dataset.mix is damaged; train the model again")
    return replace(mix, outage_share=0.0, plant_share=0.0)
