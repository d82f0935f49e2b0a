"""Many labelled scenarios, on every core, as a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from joblib import Parallel, delayed

from models.learning.problem import HORIZON_S, Problem
from models.learning.sampling import Row, sample
from models.learning.scenarios import Mix
from models.learning.table import About, write_table

_BATCH = 10


def build(
    problem: Problem,
    mix: Mix,
    seed: int,
    count: int,
    path: Path,
    workers: int,
    advance: Callable[[int], None],
) -> list[Row]:
    """Write the table and return its rows. ``workers`` of -1 means every core."""
    # The first row is made here, so that the simulator is compiled once and a bad case fails plainly.
    rows = [sample(problem, mix, seed, 0)]
    advance(1)
    batches = (range(start, min(start + _BATCH, count)) for start in range(1, count, _BATCH))
    for batch in Parallel(workers, return_as="generator")(
        delayed(_rows)(problem, mix, seed, b) for b in batches
    ):
        rows += batch
        advance(len(batch))
    write_table(path, describe(problem, mix, seed), rows)
    return rows


def describe(problem: Problem, mix: Mix, seed: int) -> About:
    network = problem.case.network
    return About(
        nominal_hz=network.nominal_hz,
        band=problem.band,
        zones={pilot.name: pilot.zone for pilot in problem.pilots},
        made={
            "network": network.name,
            "labels": "by simulation",
            "seed": seed,
            "horizon_s": HORIZON_S,
            "mix": asdict(mix),
            "pmu": asdict(problem.pmu),
        },
    )


def _rows(problem: Problem, mix: Mix, seed: int, numbers: range) -> list[Row]:
    return [sample(problem, mix, seed, number) for number in numbers]
