"""The world's losses: plain for every method, and under each stress for the scheme's own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.evaluation import mismeasuring
from controller.evaluation.bench import Bench, Result
from controller.evaluation.closed_loop import Conditions
from models.learning.pmu_model import PmuSpec
from models.learning.problem import Ending
from models.learning.scenarios import draw_outage
from models.learning.world import losses
from models.learning.world.draws import Draw, Happening
from models.learning.world.labels import Label, label
from models.learning.world.script import Scenario, at


@dataclass(frozen=True, slots=True)
class Loss:
    """One scenario, the least that works for it, and what each method did."""

    number: int
    kind: str
    description: str
    onset_s: float
    lost_mw: float
    load_mw: float
    label: Label
    results: Mapping[str, Result]
    rejected: tuple[Ending, ...] = ()  # earlier draws, which no amount held


Stressed = tuple[Scenario, Conditions]


@dataclass(frozen=True, slots=True)
class Stress:
    title: str
    every: int  # it is put on one loss in so many; no factor of the ten turns that the kinds take
    apply: Callable[[Bench, Scenario, np.random.Generator], Stressed | None]


def play(bench: Bench, number: int, *, plain: bool, stressed: bool) -> dict[str | None, Loss]:
    """Loss ``number`` under each stress that is due, and under None, as it is."""
    due = {key: stress for key, stress in STRESSES.items() if stressed and number % stress.every == 0}
    if not (plain or due):
        return {}
    drawn = bench.world.loss(number, bench.generator(number, "loss"))

    def run(scenario: Scenario, conditions: Conditions, methods: Iterable[str]) -> Loss:
        return Loss(
            number,
            scenario.kind,
            scenario.description,
            scenario.onset_s,
            scenario.lost_mw,
            scenario.load_mw,
            drawn.label if scenario.case is drawn.scenario.case else label(bench.problem, scenario),
            {m: bench.play(m, scenario, bench.generator(number, "noise"), conditions) for m in methods},
        )

    played: dict[str | None, Loss] = {}
    if plain:
        played[None] = replace(run(drawn.scenario, Conditions(), bench.schemes), rejected=drawn.rejected)
    for key, stress in due.items():
        if changed := stress.apply(bench, drawn.scenario, bench.generator(number, key)):
            played[key] = run(*changed, [bench.method])
    return played


def _pilot_lost(bench: Bench, loss: Scenario, rng: np.random.Generator) -> Stressed:
    pilot = int(rng.integers(len(bench.problem.pilots)))
    description = f"{loss.description}, without pilot {bench.problem.pilots[pilot].name}"
    return replace(loss, description=description), Conditions(distort=mismeasuring.silent(pilot))


def _breakers_failing(bench: Bench, loss: Scenario, rng: np.random.Generator) -> Stressed:
    feeders = bench.schemes[bench.method].feeders
    return loss, Conditions(stuck=frozenset(f.name for f in feeders if rng.random() < 0.1))


def _m_class(_bench: Bench, loss: Scenario, _rng: np.random.Generator) -> Stressed:
    return loss, Conditions(pmu=PmuSpec(kind="M"))


def _with_inertia(loss: Scenario, factor: float) -> Stressed:
    case = replace(loss.case, dynamics=loss.case.dynamics.with_inertia(factor))
    return replace(loss, case=case), Conditions()


def _instead(
    make: Callable[[Draw], Happening | None],
) -> Callable[[Bench, Scenario, np.random.Generator], Stressed | None]:
    """Something else happens, on another day."""

    def apply(bench: Bench, _loss: Scenario, rng: np.random.Generator) -> Stressed | None:
        happening = make(draw := bench.world.draw(rng))
        return (draw.scenario("", happening), Conditions()) if happening and happening.script else None

    return apply


def _two_losses(draw: Draw) -> Happening | None:
    count = int(draw.rng.integers(draw.sizes.fewest_units, draw.sizes.most_units + 1, 2).sum())
    if len(lost := draw.units_within(draw.largest_mw, count)) < 2:
        return None
    gap_s = draw.rng.uniform(3, 12)
    first, second = draw.lose(lost[::2]), draw.lose(lost[1::2], draw.onset_s + gap_s)
    description = f"{first.description}, then after {gap_s:.1f} s {second.description}"
    return Happening(description, first.script + second.script, first.lost_mw + second.lost_mw)


def _line_outage(draw: Draw) -> Happening | None:
    if (line := draw_outage(draw.network, draw.rng)) is None:
        return None
    return Happening(f"line {line.from_bus} to {line.to_bus}", at(draw.onset_s, line))


STRESSES = {
    "pilot_lost": Stress("Any one pilot lost", 7, _pilot_lost),
    "breakers_failing": Stress("One breaker in ten failing", 7, _breakers_failing),
    "m_class": Stress("M-class PMUs", 13, _m_class),
    "inertia_low": Stress("Inertia 30% lower still", 13, lambda _, loss, _rng: _with_inertia(loss, 0.7)),
    "inertia_high": Stress("Inertia 30% higher still", 13, lambda _, loss, _rng: _with_inertia(loss, 1.3)),
    "large_losses": Stress("The largest losses", 13, _instead(losses.large)),
    "second_loss": Stress("Second loss after 3 to 12 s", 13, _instead(_two_losses)),
    "line_outages": Stress("Line outages", 13, _instead(_line_outage)),
}
