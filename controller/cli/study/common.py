"""What the studies' commands share: their options, and how a study is run and reported."""

from __future__ import annotations

import functools
import inspect
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.common import CaseArgument, JsonFlag, err, print_json, progress
from userfiles.errors import InputError
from userfiles.text import write_file

if TYPE_CHECKING:
    from models.studies.result import Problem, Study


@dataclass(frozen=True)
class Shared:
    """The arguments that every study takes."""

    case: CaseArgument
    out_branch: Annotated[
        list[str] | None, typer.Option(metavar="A-B[:CKT]", help="A branch that is lost. May repeat.")
    ] = None
    out_gen: Annotated[
        list[str] | None, typer.Option(metavar="BUS[:ID]", help="Generators that are lost. May repeat.")
    ] = None
    out_load: Annotated[
        list[str] | None, typer.Option(metavar="BUS[:NAME]", help="Loads that are lost. May repeat.")
    ] = None
    study: Annotated[
        Path | None, typer.Option(metavar="F.yaml", help="Costs, protected loads, limits and controls.")
    ] = None
    whole_feeders: Annotated[
        bool, typer.Option("--round", help="Shed whole feeders only, and check the plan again.")
    ] = False
    screen: Annotated[
        bool, typer.Option("--screen", help="Study the further loss of each branch and generator in turn.")
    ] = False
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, metavar="N", help="Processes to use; one a core by default.")
    ] = None
    out: Annotated[Path | None, typer.Option(metavar="F.json", help="Write the result here.")] = None
    plot: Annotated[Path | None, typer.Option(metavar="F.png", help="Draw the result here.")] = None
    nominal_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="The network's frequency, if its file has none.")
    ] = None
    skip_unsupported: Annotated[
        bool, typer.Option("--skip-unsupported", help="Leave out what cannot be modelled, and list it.")
    ] = False
    json: JsonFlag = False


def study_command(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command of ``command(shared, ...)``: the fields of Shared join its own options."""
    case, *common = inspect.signature(Shared, eval_str=True).parameters.values()
    _, *own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in (case, *own, *common)]

    @functools.wraps(command)
    def joined(**given: Any) -> None:
        command(Shared(**{p.name: given.pop(p.name) for p in (case, *common)}), **given)

    vars(joined)["__signature__"] = inspect.Signature(parameters)
    joined.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return joined


def load_problem(shared: Shared) -> Problem:
    """The network, study file and outages that the arguments name."""
    from models.grid.case import load_network
    from models.studies.outages import parse_outages
    from models.studies.result import Problem
    from models.studies.settings import StudySettings
    from models.studies.settings_file import read_study

    _check_outputs(shared)
    network, notes = load_network(shared.case, shared.nominal_hz, skip_unsupported=shared.skip_unsupported)
    for note in notes:
        err.print(note)
    settings = StudySettings()
    if shared.study:
        network, settings = read_study(shared.study, network)
    outages = parse_outages(network, shared.out_branch or (), shared.out_gen or (), shared.out_load or ())
    return Problem(network, outages, settings)


def run_study(name: str, study: Study, problem: Problem, shared: Shared) -> None:
    """Run a study and report it. Exits 1 if it gives no plan; a screening is a survey, and never does."""
    from controller.cli.study.tables import print_result
    from models.studies.result import Status, as_json, attempt
    from models.studies.rounding import rounded

    if shared.whole_feeders:
        study = functools.partial(rounded, study)
    if shared.screen:
        _screen(name, study, problem, shared)
        return
    result = attempt(study, problem)
    if not shared.json:
        print_result(problem, result)
    _deliver(as_json(name, problem, result), shared)
    if shared.plot:
        from models.studies.plot import draw_result

        write_file(shared.plot, draw_result(problem, result, _plot_format(shared.plot)))
    if result.status is not Status.SOLVED:
        raise typer.Exit(1)


def _screen(name: str, study: Study, problem: Problem, shared: Shared) -> None:
    from controller.cli.study.tables import print_screening
    from models.studies.result import heading
    from models.studies.screening import further_outages, screen

    outages = further_outages(problem)
    with progress("Outages", len(outages)) as advance:
        rows = screen(study, problem, outages, shared.workers, advance)
    if not shared.json:
        print_screening(problem, rows)
    _deliver(heading(name, problem) | {"screened": [asdict(row) for row in rows]}, shared)
    if shared.plot:
        from models.studies.plot import draw_screening

        write_file(shared.plot, draw_screening(problem, rows, _plot_format(shared.plot)))


def _deliver(document: dict[str, Any], shared: Shared) -> None:
    if shared.json:
        print_json(document)
    if shared.out:
        write_file(shared.out, json.dumps(document, indent=1, allow_nan=False) + "\n")


def _check_outputs(shared: Shared) -> None:
    """Before the work, not after it. A pandapower case is JSON too, and a slip must not replace it."""
    if shared.plot:
        _plot_format(shared.plot)
    inputs = {Path(path).resolve() for path in (shared.case, shared.study) if path}
    for path in filter(None, (shared.out, shared.plot)):
        if path.resolve() in inputs:
            raise InputError.at(path, None, "is an input of this study; write the result to another file")
        if path.is_dir():
            raise InputError.at(path, None, "is a folder; name a file in it")


def _plot_format(path: Path) -> str:
    from controller.testbed.plot import plot_format

    return plot_format(path)
