"""``gridshed tune``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonFlag, err, out, print_json, print_table, progress
from controller.cli.learn import Seed
from userfiles.errors import InputError
from userfiles.text import read_bytes, write_file

_CONFIRMED_ON = 50  # losses at most


def tune(
    scheme: Annotated[Path, typer.Argument(help="A scheme that names its `plant`, or `ieee39`.")],
    count: Annotated[
        int, typer.Option("-n", "--count", min=10, max=5000, help="Losses, and as many non-events.")
    ] = 300,
    seed: Seed = 1,
    stages: Annotated[int, typer.Option(min=2, max=40, help="Frequency stages.")] = 16,
    path: Annotated[Path, typer.Option("--out", help="The scheme to write.")] = Path("tuned.yaml"),
    workers: Annotated[int | None, typer.Option(min=1, max=256, help="Processes. [every core]")] = None,
    json: JsonFlag = False,
) -> None:
    """Fit fixed frequency stages to the scheme's criterion, and write a scheme that needs no model."""
    from controller.evaluation import rival, running, verdict
    from controller.evaluation.bench import Bench
    from controller.evaluation.summary import Summary
    from controller.settings import load_scheme, shipped
    from models.learning.fitting.stages import ROUNDS

    if str(scheme) == "ieee39" and not scheme.is_file():
        scheme = shipped("ieee39") / "scheme.yaml"
    if path.exists() and not read_bytes(path, 50).startswith(rival.HEADER.encode()):
        raise InputError.at(path, None, "was not written by `gridshed tune`; name another file with --out")
    bench = Bench.of(load_scheme(scheme), scheme, seed)
    for note in bench.problem.case.notes:
        err.print(note)
    with progress("Tuning", ROUNDS * count) as advance:
        tuned = rival.tuned(bench, count, seed, stages, workers, advance)
    write_file(path, rival.as_yaml(tuned, path.parent))

    bench, count = replace(bench, schemes={rival.NAME: tuned}, method=rival.NAME), min(count, _CONFIRMED_ON)
    with progress("Confirming in closed loop", count) as advance:
        parts = running.Part.LOSSES, running.Part.NON_EVENTS
        summary = Summary(running.evaluate(bench, count, parts, workers, advance))
    if json:
        print_json({"out": str(path), "stages": summary.tuned_stages, "confirmed": summary.as_json()})
        return
    rows = [list(stage.values()) for stage in summary.tuned_stages]
    print_table("Frequency stages", ["Below, Hz", "Delay, s", "Shed, %"], rows)
    out.print(f"\nOn scenarios that tuning never met: {' '.join(verdict.of(summary))}\nWrote {path}")
