"""``gridshed study reserve``."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from controller.cli.study.common import Shared, load_problem, run_study, study_command
from userfiles.errors import InputError


@study_command
def reserve(
    shared: Shared,
    then_branch: Annotated[
        list[str] | None, typer.Option(metavar="A-B[:CKT]", help="A branch lost after the plan. May repeat.")
    ] = None,
    then_gen: Annotated[
        list[str] | None, typer.Option(metavar="BUS[:ID]", help="Generators lost after the plan. May repeat.")
    ] = None,
    then_load: Annotated[
        list[str] | None, typer.Option(metavar="BUS[:NAME]", help="Loads lost after the plan. May repeat.")
    ] = None,
    published: Annotated[
        bool, typer.Option("--published", help="Count reserve as published, with the tripped units.")
    ] = False,
) -> None:
    """Bring voltages into band by taps, then shunts, then shedding, and report the reactive reserve."""
    from models.studies.outages import parse_outages
    from models.studies.reserve.settings_check import check_reserve_section
    from models.studies.reserve.study import correct_voltages

    problem = load_problem(shared)
    second = parse_outages(problem.intact, then_branch or (), then_gen or (), then_load or ())
    lost = {(outage.kind, position) for outage in problem.outages for position in outage.positions}
    for outage in second:
        if all((outage.kind, position) in lost for position in outage.positions):
            raise InputError(f"{outage} is already out, so it cannot be the second outage")
    if shared.study:
        check_reserve_section(shared.study, problem.intact)
    if published:
        section = problem.settings.reserve.model_copy(update={"formula": "published"})
        problem = replace(problem, settings=problem.settings.model_copy(update={"reserve": section}))
    run_study("reserve", partial(correct_voltages, second=second), problem, shared)
