"""All the runs of an evaluation, on every core. Each depends on the seed and its number alone."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial

from joblib import Parallel, delayed

from controller.evaluation import losses, non_events
from controller.evaluation.bench import Bench
from controller.evaluation.losses import Loss
from controller.evaluation.non_events import NonEvent

NON_EVENTS_PER_LOSS = 2


class Part(StrEnum):
    LOSSES = "losses"
    STRESS = "stress"
    NON_EVENTS = "non-events"


@dataclass(frozen=True, slots=True)
class Evaluation:
    bench: Bench
    losses: list[Loss] = field(default_factory=list)
    stressed: dict[str, list[Loss]] = field(default_factory=dict)
    non_events: list[NonEvent] = field(default_factory=list)


def evaluate(
    bench: Bench, count: int, parts: Collection[Part], workers: int | None, advance: Callable[[int], None]
) -> Evaluation:
    """``advance`` is told of each of the ``count`` rounds: a loss, its stresses and its non-events."""
    evaluation = Evaluation(bench)
    work = delayed(partial(_round, bench, frozenset(parts)))
    for played, quiet in Parallel(workers or -1, return_as="generator")(map(work, range(count))):
        for stress, loss in played.items():
            (evaluation.stressed.setdefault(stress, []) if stress else evaluation.losses).append(loss)
        evaluation.non_events.extend(quiet)
        advance(1)
    return evaluation


def _round(
    bench: Bench, parts: Collection[Part], number: int
) -> tuple[dict[str | None, Loss], list[NonEvent]]:
    plain, stressed = Part.LOSSES in parts, Part.STRESS in parts
    played = losses.play(bench, number, plain=plain, stressed=stressed)
    numbers = range(NON_EVENTS_PER_LOSS * number, NON_EVENTS_PER_LOSS * (number + 1))
    return played, [non_events.play(bench, each) for each in numbers if Part.NON_EVENTS in parts]
