"""Losses of generation: plain for every method, and under each stress for the scheme's own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.evaluation import mismeasuring
from controller.evaluation.bench import ONSET_S, Bench, Result, Trial, at
from controller.evaluation.closed_loop import Conditions
from controller.testbed.losses import events_of
from models.grid.case import Case
from models.grid.dynamics.events import TripUnits
from models.grid.network import Generator
from models.learning.labels import Label, label, start
from models.learning.pmu_model import PmuSpec
from models.learning.problem import HORIZON_S
from models.learning.scenarios import Scenario, draw, draw_outage, losable_units


@dataclass(frozen=True, slots=True)
class Loss:
    """One scenario, the least that works for it, and what each method did."""

    number: int
    description: str
    lost_mw: float
    label: Label
    results: Mapping[str, Result]


# A stress turns a plain loss into the scenario to label and the trial to run.
Stressed = tuple[Scenario, Trial]


@dataclass(frozen=True, slots=True)
class Stress:
    title: str
    every: int  # it is put on one loss in so many
    apply: Callable[[Bench, Scenario, np.random.Generator], Stressed | None]


def play(bench: Bench, number: int, *, plain: bool, stressed: bool) -> dict[str | None, Loss]:
    """Loss ``number`` under each stress that is due, and under None, as it is."""
    drawn = draw(bench.problem.case, bench.mix, bench.generator(number, "loss"))
    drawn_label = _label(bench, drawn)

    def run(scenario: Scenario, trial: Trial, methods: Iterable[str]) -> Loss:
        least = drawn_label if scenario is drawn else _label(bench, scenario)
        until_s = max(time_s for time_s, _ in trial.script) + HORIZON_S
        results = {m: bench.play(m, trial, until_s, bench.generator(number, "noise")) for m in methods}
        return Loss(number, trial.description, scenario.lost_mw, least, results)

    losses: dict[str | None, Loss] = {None: run(*_plain(drawn), bench.schemes)} if plain else {}
    for key, stress in STRESSES.items():
        due = stressed and number % stress.every == 0
        if due and (changed := stress.apply(bench, drawn, bench.generator(number, key))):
            losses[key] = run(*changed, [bench.method])
    return losses


def units_within(case: Case, most_mw: float, rng: np.random.Generator) -> Scenario:
    """The loss of random units, for as long as another fits in ``most_mw``."""
    units, lost, left_mw = losable_units(case.network), Counter[Generator](), most_mw
    for plant in (units[position] for position in rng.permutation(len(units))):
        if plant.p_mw / plant.units <= left_mw:
            lost[plant] += 1
            left_mw -= plant.p_mw / plant.units
    return _losing(case, lost)


def _label(bench: Bench, scenario: Scenario) -> Label:
    return label(bench.problem, scenario, start(bench.problem, scenario))


def _losing(case: Case, lost: Counter[Generator]) -> Scenario:
    description = "units " + " + ".join(f"{units} at {plant.bus}" for plant, units in lost.items())
    lost_mw = sum(plant.p_mw * units / plant.units for plant, units in lost.items())
    return Scenario(case, events_of(lost), description, lost_mw)


def _plain(loss: Scenario, conditions: Conditions | None = None, remark: str = "") -> Stressed:
    script = at(ONSET_S, *loss.events)
    return loss, Trial(loss.description + remark, loss.case, script, conditions or Conditions())


def _pilot_lost(bench: Bench, loss: Scenario, rng: np.random.Generator) -> Stressed:
    pilot = int(rng.integers(len(bench.problem.pilots)))
    conditions = Conditions(distort=mismeasuring.silent(pilot))
    return _plain(loss, conditions, f", without pilot {bench.problem.pilots[pilot].name}")


def _breakers_failing(bench: Bench, loss: Scenario, rng: np.random.Generator) -> Stressed:
    feeders = bench.schemes[bench.method].feeders
    return _plain(loss, Conditions(stuck=frozenset(f.name for f in feeders if rng.random() < 0.1)))


def _m_class(_bench: Bench, loss: Scenario, _rng: np.random.Generator) -> Stressed:
    return _plain(loss, Conditions(pmu=PmuSpec(kind="M")))


def _with_inertia(loss: Scenario, factor: float) -> Stressed:
    return _plain(replace(loss, case=replace(loss.case, dynamics=loss.case.dynamics.with_inertia(factor))))


def _large_loss(_bench: Bench, loss: Scenario, rng: np.random.Generator) -> Stressed | None:
    large = units_within(loss.case, rng.uniform(0.10, 0.25) * loss.load_mw, rng)
    return _plain(large) if large.events else None


def _second_loss(bench: Bench, first: Scenario, rng: np.random.Generator) -> Stressed | None:
    """Its label is that of both losses at once."""
    running = Counter(losable_units(first.case.network))
    gone = {(event.bus, event.id): event.units or 0 for event in first.events if isinstance(event, TripUnits)}
    left = [
        plant for plant, units in running.items() for _ in range(units - gone.get((plant.bus, plant.id), 0))
    ]
    if not left:
        return None
    count = rng.integers(bench.mix.fewest_units, bench.mix.most_units + 1)
    second = _losing(first.case, Counter(left[position] for position in rng.permutation(len(left))[:count]))
    gap_s = rng.uniform(3, 12)
    description = f"{first.description}, then after {gap_s:.1f} s {second.description}"
    both = Scenario(first.case, first.events + second.events, description, first.lost_mw + second.lost_mw)
    script = at(ONSET_S, *first.events) + at(ONSET_S + gap_s, *second.events)
    return both, Trial(description, first.case, script)


def _line_outage(_bench: Bench, loss: Scenario, rng: np.random.Generator) -> Stressed | None:
    line = draw_outage(loss.case.network, rng)
    if line is None:
        return None
    return _plain(Scenario(loss.case, (line,), f"line {line.from_bus} to {line.to_bus}", 0.0))


STRESSES = {
    "pilot_lost": Stress("Any one pilot lost", 1, _pilot_lost),
    "breakers_failing": Stress("One breaker in ten failing", 1, _breakers_failing),
    "m_class": Stress("M-class PMUs", 4, _m_class),
    "inertia_low": Stress("Inertia 30% low", 4, lambda _, loss, _rng: _with_inertia(loss, 0.7)),
    "inertia_high": Stress("Inertia 30% high", 4, lambda _, loss, _rng: _with_inertia(loss, 1.3)),
    "large_losses": Stress("Losses of 10 to 25% of load", 4, _large_loss),
    "second_loss": Stress("Second loss after 3 to 12 s", 4, _second_loss),
    "line_outages": Stress("Line outages", 4, _line_outage),
}
