"""A pair beside one daemon on the world's losses, with one of its members in trouble."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.evaluation.bench import Bench, Result
from controller.evaluation.closed_loop import Conditions, Member
from controller.settings.schema import Pair
from controller.settings.scheme import Scheme

LATE_S = 0.5
KILLED_S = 0.05, 20.0  # after the onset; evenly in the logarithm, since most is decided in the first seconds
_UNREACHED = Pair.model_validate({"a": {"api": {}}, "b": {"api": {}}})

Trouble = Callable[[float, np.random.Generator], Member]  # from the onset


def _killed(onset_s: float, rng: np.random.Generator) -> Member:
    return Member(killed_s=onset_s + math.exp(rng.uniform(*np.log(KILLED_S))))


# Three, which is no factor of the ten turns that the kinds of loss take.
TROUBLES: dict[str, Trouble] = {
    "killed": _killed,
    "cut off": lambda *_: Member(),  # no core hears from its partner, so this is also a pair that is well
    "late": lambda *_: Member(late_s=LATE_S),
}


@dataclass(frozen=True, slots=True)
class Trial:
    number: int
    description: str
    method: str
    trouble: str
    alone: Result
    paired: Result


def as_pair(scheme: Scheme) -> Scheme:
    return _with_pair(scheme, scheme.settings.pair or _UNREACHED)


def play(bench: Bench, number: int, methods: Sequence[str], trouble: str | None = None) -> list[Trial]:
    """Loss ``number`` by each method. The troubles take turns, unless one is named."""
    trouble = trouble or list(TROUBLES)[number % len(TROUBLES)]
    scenario = bench.world.loss(number, bench.generator(number, "loss")).scenario
    members = Member(), TROUBLES[trouble](scenario.onset_s, bench.generator(number, "trouble"))

    def run(scheme: Scheme, conditions: Conditions) -> Result:
        return replace(bench, schemes={"": scheme}).play(
            "", scenario, bench.generator(number, "noise"), conditions
        )

    return [
        Trial(
            number,
            scenario.description,
            method,
            trouble,
            run(_with_pair(bench.schemes[method], None), Conditions()),
            run(as_pair(bench.schemes[method]), Conditions(members=members)),
        )
        for method in methods
    ]


def _with_pair(scheme: Scheme, pair: Pair | None) -> Scheme:
    return replace(scheme, settings=scheme.settings.model_copy(update={"pair": pair}))
