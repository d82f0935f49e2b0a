"""``gridshed evaluate``."""

from __future__ import annotations

from dataclasses import replace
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
    plot: Annotated[Path | None, typer.Option(help="The report's first plot, as .png or .svg.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, max=256, help="Processes. [every core]")] = None,
    json: JsonFlag = False,
) -> None:
    """Run the core in closed loop with the simulator: on losses, under stress and on non-events."""
    from controller.evaluation import rival, running, verdict
    from controller.evaluation.bench import Bench
    from controller.evaluation.summary import Summary
    from controller.settings import load_scheme, shipped
    from controller.settings.criterion import other_than_trained
    from models.learning.fitting.stages import ROUNDS

    if str(scheme) == "ieee39" and not scheme.is_file():
        scheme = shipped("ieee39") / "scheme.yaml"
    report = report or (None if json else Path("evaluation.html"))
    if report and (report.suffix.lower() not in (".html", ".htm") or report.is_dir()):
        raise InputError.at(report, None, "--report must name an .html file")
    loaded = load_scheme(scheme)
    if doubt := other_than_trained(loaded):
        err.print(f"warning: {doubt}")
    if plot and (plot.suffix.lower() not in (".png", ".svg") or plot.is_dir()):
        raise InputError.at(plot, None, "--plot must name a .png or .svg file")
    if plot and only not in (None, "losses"):
        raise InputError(f"--plot shows the losses, which --only {only} leaves out")
    bench = Bench.of(loaded, scheme, seed)
    for note in bench.problem.case.notes:
        err.print(note)
    known = [*bench.schemes, rival.NAME]
    if unknown := [name for name in method or () if name not in known]:
        raise InputError(f"--method must be one of {', '.join(known)}, not {unknown[0]}")
    methods = method or ([bench.method] if only == "stress" else known)
    if rival.NAME in methods:
        tuned_on = rival.training_count(count)
        with progress("Tuning stages to compare with", ROUNDS * tuned_on) as advance:
            tuned = rival.tuned(bench, tuned_on, workers=workers, advance=advance)
        bench = replace(bench, schemes={**bench.schemes, rival.NAME: tuned})
    bench = bench.only(methods)
    parts = [running.Part(only)] if only else list(running.Part)
    with progress("Evaluating", count) as advance:
        summary = Summary(running.evaluate(bench, count, parts, workers, advance))

    # The figures come first, so that a report that cannot be written does not lose them.
    if json:
        print_json({**summary.as_json(), "verdict": verdict.of(summary)})
    else:
        for table in summary.tables():
            print_table(*table)
            out.print()
        for sentence in verdict.of(summary):
            out.print(sentence)
    if report:
        from controller.evaluation.report import write_report

        write_report(report, summary)
        (err if json else out).print(f"Wrote {report}")
    if plot:
        from controller.evaluation.plots import write_overview

        write_overview(plot, summary)
        (err if json else out).print(f"Wrote {plot}")
