"""``gridshed dataset`` and ``gridshed train``."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonFlag, err, out, print_json, print_table, progress
from controller.cli.common.recording_options import DecimalOption, choices
from userfiles.errors import InputError

USUAL_SHARE = 0.15
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same result.")]


def dataset(
    scheme: Annotated[Path, typer.Argument(help="A scheme that names its `plant`, or `ieee39`.")],
    count: Annotated[int, typer.Option("-n", "--count", min=1, max=200_000, help="Scenarios.")] = 1000,
    seed: Seed = 1,
    path: Annotated[Path, typer.Option("--out", help="The table to write.")] = Path("dataset.csv"),
    most_units: Annotated[
        int | None, typer.Option(min=1, help="The most units lost at once. [5, or more on a stiff grid]")
    ] = None,
    outage_share: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="Only losses at one instant, this share of them a line."),
    ] = None,
    plant_share: Annotated[
        float | None, typer.Option(min=0, max=1, help="Only losses at one instant, this share at one plant.")
    ] = None,
    minimum_demand: Annotated[float, typer.Option(min=0.1, max=1, help="As a share of the peak.")] = 0.7,
    dispatch: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Start from this `study dispatch` result, not a drawn demand. May repeat."
        ),
    ] = None,
    floor_hz: Annotated[float | None, typer.Option(help="End at or above this. [the criterion's]")] = None,
    floor_pu: Annotated[
        float | None, typer.Option(min=0.5, max=1.05, help="And every pilot at this. [the criterion's]")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes. [every core]")] = None,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    json: JsonFlag = False,
) -> None:
    """Simulate random losses, and label each with the least load that must be shed.

    After an interruption, the same command goes on where it stopped.
    """
    from controller.settings import load_scheme, shipped
    from controller.testbed.problem import problem_of
    from models.learning.dataset import build, on_cores, on_dask, require_a_need
    from models.learning.fitting.training import FEWEST_OF_A_KIND
    from models.learning.scenarios import Mix, OperatingPoint
    from models.learning.world.world import World
    from models.studies.dispatch.record import read_operating_points

    if str(scheme) == "ieee39" and not scheme.is_file():
        scheme = shipped("ieee39") / "scheme.yaml"
    problem = problem_of(load_scheme(scheme, with_model=False), scheme)
    nominal_hz = problem.case.network.nominal_hz
    if floor_hz is not None and not 0.9 * nominal_hz < floor_hz < nominal_hz:
        raise InputError(f"--floor-hz must lie a little under {nominal_hz:g}, not at {floor_hz:g}")
    floors = {"floor_hz": floor_hz or problem.band.floor_hz, "floor_pu": floor_pu or problem.band.floor_pu}
    problem = replace(problem, band=problem.band.model_copy(update=floors))
    runner = on_dask(dask) if dask else on_cores(workers)
    for note in problem.case.notes:
        err.print(note)
    mix = Mix(minimum_demand, most_units=most_units or 0)
    if outage_share is not None or plant_share is not None:
        lines, plants = (USUAL_SHARE if share is None else share for share in (outage_share, plant_share))
        mix = replace(mix, as_published=True, outage_share=lines, plant_share=plants)
    points = [
        OperatingPoint(name, network)
        for file in dispatch or ()
        for name, network in read_operating_points(file, problem.case.network).items()
    ]
    require_a_need(world := World.of(problem, mix, points))
    try:
        with progress("Losses and non-events", count) as advance:
            rows = build(world, seed, count, path, runner, advance)
    except KeyboardInterrupt:
        err.print("Stopped. The same command goes on from here.")
        raise
    labels = [float(row["shed_mw"]) for row in rows]
    shedding, hopeless = sum(mw > 0 for mw in labels), sum(map(math.isnan, labels))
    sags = sum(
        float(row["shed_mw"]) > 0
        and float(row["unshed_hz"]) >= problem.band.floor_hz
        and float(row["unshed_lowest_hz"]) >= (problem.band.nadir_hz or 0)
        for row in rows
    )
    for found, kind, remedy in (
        (shedding - sags, "need shedding for frequency", "raise -n, --most-units or --floor-hz"),
        (
            count - shedding - hopeless,
            "need none",
            "raise -n, or lower --most-units, --floor-hz or --floor-pu",
        ),
    ):
        if found < FEWEST_OF_A_KIND:
            err.print(f"note: {found} scenarios {kind}, and `train` takes {FEWEST_OF_A_KIND}; {remedy}")
    if json:
        print_json({"table": str(path), "scenarios": count, "need_shedding": shedding, "not_held": hopeless})
    else:
        out.print(f"{path}: {count} scenarios; {shedding} need shedding, and no amount holds {hopeless}.")


def train(
    table: Annotated[Path, typer.Argument(help="A table from `gridshed dataset` or another simulator.")],
    path: Annotated[Path, typer.Option("--out", help="The model to write.")] = Path("model.json"),
    report: Annotated[Path | None, typer.Option(help="The HTML report. [beside the model]")] = None,
    seed: Seed = 1,
    floor_hz: Annotated[float | None, typer.Option(help="What an outside table was labelled for.")] = None,
    decimal: DecimalOption = None,
    json: JsonFlag = False,
) -> None:
    """Fit the adaptive and snapshot models, score them on held-out rows, and write a report."""
    from models.decision.model_file import write_model
    from models.learning.fitting import training
    from models.learning.fitting.report import write_report
    from models.learning.table import about_path
    from models.learning.table_reader import read_table

    report = report or path.with_suffix(".html")
    if len({table.resolve(), path.resolve(), report.resolve(), about_path(table).resolve()}) < 4:
        raise InputError("the table, its description, --out and --report must be different files")
    data = read_table(table, floor_hz=floor_hz, decimal=choices(decimal=decimal).decimal)
    result = training.train(data, seed)
    write_report(report, data, result)
    write_model(path, result.model)
    zones = [
        {
            "zone": pilot.zone,
            "pilot": pilot.name,
            **asdict(result.scores[pilot.name][training.OURS]),
            "learners": {name: asdict(score) for name, score in result.scores[pilot.name].items()},
        }
        for pilot in result.model.pilots
        if pilot.name in result.scores
    ]
    held_out = int(result.held_out.sum())
    if json:
        files = {"model": str(path), "report": str(report)}
        looks = {name: asdict(score) for name, score in result.looks.items()}
        verdict = {"verdict": result.verdict(), "left_out": result.left_out}
        print_json(files | {"held_out_rows": held_out, "zones": zones, "adaptive": looks} | verdict)
        return
    if result.scores:
        print_table(f"The snapshot method, on {held_out} held-out scenarios", *result.score_table())
    if result.model.is_adaptive:
        print_table("The adaptive method, on held-out runs", *result.look_table())
    for line in (f"Wrote {path} and {report}", *result.verdict()):
        out.print(line)
