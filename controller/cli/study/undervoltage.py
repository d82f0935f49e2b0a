"""``gridshed study undervoltage``."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from controller.cli.study.common import Shared, load_problem, run_study, study_command
from userfiles.errors import InputError


@study_command
def undervoltage(
    shared: Shared,
    vmin: Annotated[float | None, typer.Option(metavar="PU", help="Every bus's lowest voltage.")] = None,
    vmax: Annotated[float | None, typer.Option(metavar="PU", help="Every bus's highest voltage.")] = None,
    redispatch: Annotated[
        bool, typer.Option("--redispatch", help="Let generators change their MW and voltage, at no cost.")
    ] = False,
    free_voltages: Annotated[
        bool, typer.Option("--free-voltages", help="Let generators change their voltage but not their MW.")
    ] = False,
) -> None:
    """Find the cheapest shedding that keeps voltages, branches and generators within their limits."""
    from models.studies.settings import Band
    from models.studies.settings_file import empty_band, with_band
    from models.studies.undervoltage import least_cost_shedding

    for flag, value in (("--vmin", vmin), ("--vmax", vmax)):
        if value is not None and not 0.5 <= value <= 1.5:
            raise InputError(f"{flag} must be from 0.5 to 1.5 pu, not {value:g}")
    problem = load_problem(shared)
    if vmin or vmax:
        problem = replace(problem, intact=with_band(problem.intact, Band(min_pu=vmin, max_pu=vmax)))
    if cause := empty_band(problem.intact):
        raise InputError(f"{cause}; check --vmin and --vmax")
    study = partial(least_cost_shedding, redispatch=redispatch, free_voltages=free_voltages)
    run_study("undervoltage", study, problem, shared)
