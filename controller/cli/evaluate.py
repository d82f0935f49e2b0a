"""``gridshed evaluate``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.cli.common import JsonFlag, err, out, print_json, print_table, progress
from controller.cli.learn import Seed
from userfiles.errors import InputError


def evaluate(
    scheme: Annotated[Path, typer.Argument(help="A scheme that names its `plant`, or `ieee39`.")],
    count: Annotated[
        int, typer.Option("-n", "--count", min=1, max=20_000, help="Losses; twice as many non-events.")
    ] = 100,
    seed: Seed = 1,
    only: Annotated[Literal["losses", "stress", "non-events"] | None, typer.Option(help="One part.")] = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run this method, not all. May repeat.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="The HTML report. [evaluation.html; none with --json]")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, max=256, help="Processes. [every core]")] = None,
    json: JsonFlag = False,
) -> None:
    """Run the core in closed loop with the simulator: on losses, under stress and on non-events."""
    from controller.evaluation import running
    from controller.evaluation.bench import Bench
    from controller.evaluation.summary import Summary
    from controller.settings import load_scheme, shipped
    from controller.settings.criterion import other_than_trained

    if str(scheme) == "ieee39" and not scheme.is_file():
        scheme = shipped("ieee39") / "scheme.yaml"
    report = report or (None if json else Path("evaluation.html"))
    if report and (report.suffix.lower() not in (".html", ".htm") or report.is_dir()):
        raise InputError.at(report, None, "--report must name an .html file")
    loaded = load_scheme(scheme)
    if doubt := other_than_trained(loaded):
        err.print(f"warning: {doubt}")
    bench = Bench.of(loaded, scheme, seed)
    bench = bench.only(method) if method else bench
    for note in bench.problem.case.notes:
        err.print(note)
    parts = [running.Part(only)] if only else list(running.Part)
    with progress("Evaluating", count) as advance:
        summary = Summary(running.evaluate(bench, count, parts, workers, advance))

    # The figures come first, so that a report that cannot be written does not lose them.
    if json:
        print_json(summary.as_json())
    else:
        for table in summary.tables():
            print_table(*table)
            out.print()
    if report:
        from controller.evaluation.report import write_report

        write_report(report, summary)
        (err if json else out).print(f"Wrote {report}")
