"""One scenario of a dataset: its row of the table, and its moments beside those of non-events."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from models.decision.disturbance import BEFORE_S
from models.grid.dynamics.simulator import Outcome
from models.learning import moments
from models.learning.moments import RUNS_A_SCENARIO, Moments
from models.learning.observing import FOLLOWED_S, feature_names, observe
from models.learning.problem import Problem
from models.learning.table import LABEL, LOWEST_HZ, UNSHED_HZ, Row
from models.learning.world import glimpses, losses, non_events
from models.learning.world.draws import Draw, Happening
from models.learning.world.labels import label, start
from models.learning.world.runs import Amounts, moments_of, pmus, reports
from models.learning.world.script import Scenario, play
from models.learning.world.world import Drawn, World

MOST_FOLLOWED = 2000  # scenarios whose moments are kept; more would fill memory, and teach nothing
NON_EVENTS = 3  # that are followed to their end, for each scenario
_INTERRUPTION_S = 0.3  # or the scheme's ride-through, if that is longer


class Sample(NamedTuple):
    row: Row
    moments: str  # as `moments.to_text` gives them


def sample(world: World, seed: int, number: int) -> Sample:
    problem, rng = world.problem, np.random.default_rng([seed, number])
    scenario, answer, _ = drawn = (
        _published(world, rng) if world.mix.as_published else world.loss(number, rng)
    )
    healthy = answer.unshed.outcome is Outcome.HEALTHY
    row: Row = {
        "scenario": number,
        "kind": scenario.kind,
        "event": scenario.description,
        "load_mw": scenario.load_mw,
        "lost_mw": scenario.lost_mw,
        "unshed_outcome": answer.unshed.outcome.value,
        UNSHED_HZ: answer.unshed.frequency_hz if healthy else math.nan,
        LOWEST_HZ: answer.unshed.nadir_hz if healthy else math.nan,
        "unshed_pu": answer.unshed.voltage_pu if healthy else math.nan,
        LABEL: answer.shed_mw,
        **_columns(problem, scenario, rng),
    }
    return Sample(row, moments.to_text(_runs(world, drawn, number, rng)) if number < MOST_FOLLOWED else "")


def _runs(world: World, drawn: Drawn, number: int, rng: np.random.Generator) -> Iterator[Moments]:
    lossy = list[Moments]()
    if not math.isnan(drawn.label.shed_mw):
        amounts = Amounts.of(world, drawn)
        lossy = [moments_of(world, drawn, amounts, rng), *glimpses.with_loss(world, drawn, amounts, rng)]
    calm = [moments_of(world, each, Amounts.of(world, each), rng) for each in _non_events(world, number, rng)]
    for at, run in enumerate([*lossy, *calm, *glimpses.without_loss(world, rng)]):
        run["run"], run["is_loss"] = RUNS_A_SCENARIO * number + at, at < len(lossy)
        yield run


def _non_events(world: World, number: int, rng: np.random.Generator) -> list[Drawn]:
    interruption = partial(
        non_events.interruption, longest_s=max(world.problem.ride_through_s, _INTERRUPTION_S)
    )
    kinds: list[tuple[str, Callable[[Draw], Happening | None]]] = [
        *non_events.ON_THE_GRID.items(),
        *non_events.IN_THE_PHASORS.items(),
        ("interruption", interruption),
        # Rare, but the likeliest to be taken for a loss:
        ("braking_fault", non_events.braking_fault),
        ("heavy_ring_down", non_events.heavy_ring_down),
        ("second_outage", non_events.second_outage),
    ]
    calm = [world.non_event(*kinds[(NON_EVENTS * number + at) % len(kinds)], rng) for at in range(NON_EVENTS)]
    return [each for each in calm if each]


def _published(world: World, rng: np.random.Generator) -> Drawn:
    draw = world.draw(rng)
    scenario = draw.scenario("units", losses.as_published(draw, world.mix))
    return Drawn(scenario, label(world.problem, scenario), ())


def _columns(problem: Problem, scenario: Scenario, rng: np.random.Generator) -> dict[str, float]:
    """What the pilots show with nothing shed. The snapshot method knows only losses at one instant."""
    names = feature_names([pilot.name for pilot in problem.pilots])
    if scenario.kind not in losses.AT_ONE_INSTANT:
        return dict.fromkeys(names, math.nan)
    trace = play(start(problem, scenario), scenario.script, scenario.onset_s + FOLLOWED_S + BEFORE_S)
    seen = reports(pmus(problem, rng), scenario, trace)
    values = observe(seen, scenario.case.network.nominal_hz, not_before_s=scenario.onset_s - 0.1)
    return dict(zip(names, values.tolist(), strict=True))
