"""``gridshed study undervoltage``."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum
from functools import partial
from typing import Annotated

import typer

from controller.cli.common import err
from controller.cli.study.common import Shared, load_problem, run_study, study_command
from userfiles.errors import InputError


class Ignored(StrEnum):
    RATINGS = "ratings"
    MW = "generator-mw"
    MVAR = "generator-mvar"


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
    ignore: Annotated[
        list[Ignored] | None, typer.Option(help="Limits that the plan need not keep. May repeat.")
    ] = None,
) -> None:
    """Find the cheapest shedding that keeps voltages, branches and generators within their limits."""
    from models.studies.check import Limits
    from models.studies.settings import Band
    from models.studies.settings_file import empty_band, with_band, with_setpoints_allowed
    from models.studies.undervoltage.study import least_cost_shedding

    for flag, value in (("--vmin", vmin), ("--vmax", vmax)):
        if value is not None and not 0.5 <= value <= 1.5:
            raise InputError(f"{flag} must be from 0.5 to 1.5 pu, not {value:g}")
    problem = load_problem(shared)
    network = problem.intact
    # Published cases often hold a voltage outside their own band. A band that the user gives is meant.
    if not (redispatch or free_voltages or problem.settings.voltages or (vmin and vmax)):
        network = with_setpoints_allowed(network)
        if network.buses != problem.intact.buses:
            err.print("where a generator holds a voltage outside the case's own band, the band is widened")
    if vmin or vmax:
        network = with_band(network, Band(min_pu=vmin, max_pu=vmax))
    if cause := empty_band(network):
        raise InputError(f"{cause}; check --vmin and --vmax")
    ignored = ignore or []
    limits = Limits(
        branches=None if Ignored.RATINGS in ignored else "mva",
        generator_mw=Ignored.MW not in ignored,
        generator_mvar=Ignored.MVAR not in ignored,
        q_limits=Ignored.MVAR not in ignored,
    )
    study = partial(least_cost_shedding, redispatch=redispatch, free_voltages=free_voltages, limits=limits)
    run_study("undervoltage", study, replace(problem, intact=network), shared)
