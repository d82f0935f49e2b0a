"""``gridshed dataset`` and ``gridshed train``."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonFlag, out, print_json, print_table, progress
from userfiles.errors import InputError

Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same result.")]


def dataset(
    scheme: Annotated[Path, typer.Argument(help="A scheme that names its `plant`, or `ieee39`.")],
    count: Annotated[int, typer.Option("-n", "--count", min=1, max=200_000, help="Scenarios.")] = 1000,
    seed: Seed = 1,
    path: Annotated[Path, typer.Option("--out", help="The table to write.")] = Path("dataset.csv"),
    most_units: Annotated[int, typer.Option(min=1, help="The most units lost at once.")] = 5,
    minimum_demand: Annotated[float, typer.Option(min=0.1, max=1, help="As a share of the peak.")] = 0.7,
    floor_hz: Annotated[float | None, typer.Option(help="End at or above this. [nominal - 0.2]")] = None,
    floor_pu: Annotated[float, typer.Option(min=0.5, max=1.05, help="And every pilot at this.")] = 0.95,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes. [every core]")] = None,
    json: JsonFlag = False,
) -> None:
    """Simulate random losses, and label each with the least load that must be shed."""
    from controller.settings import load_scheme, shipped
    from controller.testbed.problem import problem_of
    from models.learning.dataset import build
    from models.learning.model import Band
    from models.learning.scenarios import Mix

    if str(scheme) == "ieee39" and not scheme.is_file():
        scheme = shipped("ieee39") / "scheme.yaml"
    problem = problem_of(load_scheme(scheme, with_model=False), scheme)
    nominal_hz = problem.case.network.nominal_hz
    if floor_hz is not None and not 0.9 * nominal_hz < floor_hz < nominal_hz:
        raise InputError(f"--floor-hz must lie a little under {nominal_hz:g}, not at {floor_hz:g}")
    problem = replace(problem, band=Band(floor_hz=floor_hz or problem.band.floor_hz, floor_pu=floor_pu))
    with progress("Scenarios", count) as advance:
        mix = Mix(minimum_demand, most_units=most_units)
        rows = build(problem, mix, seed, count, path, workers or -1, advance)
    labels = [float(row["shed_mw"]) for row in rows]
    shedding, hopeless = sum(mw > 0 for mw in labels), sum(map(math.isnan, labels))
    if json:
        print_json({"table": str(path), "scenarios": count, "need_shedding": shedding, "not_held": hopeless})
    else:
        out.print(f"{path}: {count} scenarios; {shedding} need shedding, and no amount holds {hopeless}.")


def train(
    table: Annotated[Path, typer.Argument(help="A table from `gridshed dataset`.")],
    path: Annotated[Path, typer.Option("--out", help="The model to write.")] = Path("model.json"),
    seed: Seed = 1,
    json: JsonFlag = False,
) -> None:
    """Fit each zone's hyperplane and regressor, and score them on held-out rows."""
    from models.learning import training
    from models.learning.model_file import write_model
    from models.learning.table import read_table

    result = training.train(read_table(table), seed)
    write_model(path, result.model)
    zones = [
        {
            "zone": pilot.zone,
            "pilot": pilot.name,
            **asdict(result.scores[pilot.name][training.OURS]),
            "learners": {name: asdict(score) for name, score in result.scores[pilot.name].items()},
        }
        for pilot in result.model.pilots
    ]
    held_out = int(result.held_out.sum())
    if json:
        print_json({"model": str(path), "held_out_rows": held_out, "zones": zones})
        return
    print_table(
        f"Scores on {held_out} held-out scenarios",
        ("Learner", "Zone", "Pilot", "Accuracy %", "RMSE MW", "R² %"),
        (
            (name, pilot.zone, pilot.name, *(f"{value:.1f}" for value in asdict(score).values()))
            for pilot in result.model.pilots
            for name, score in result.scores[pilot.name].items()
        ),
    )
    out.print(f"Wrote {path}")
