"""``gridshed study dispatch``."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import err, progress
from controller.cli.study.common import Shared, load_problem, run_study, study_command
from userfiles.errors import InputError


class Limit(StrEnum):
    MVA = "mva"
    VOLTAGE = "voltage"
    REACTIVE = "reactive"


@study_command
def dispatch(
    shared: Shared,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same result.")] = 1,
    worst: Annotated[
        int,
        typer.Option(min=0, metavar="N", help="Also secure the N branch outages that load the grid most."),
    ] = 0,
    enforce: Annotated[
        list[Limit] | None,
        typer.Option(help="Keep these limits too, which are otherwise reported. May repeat."),
    ] = None,
    dyr: Annotated[
        Path | None, typer.Option(metavar="F.dyr", help="Dynamic data for the study file's faults.")
    ] = None,
) -> None:
    """Find the cheapest dispatch that can be corrected after each outage, taken one at a time."""
    from models.grid.case import load_case
    from models.studies.dispatch.settings_check import check_dispatch
    from models.studies.dispatch.study import secure_dispatch

    problem = load_problem(shared)
    if shared.study:
        check_dispatch(shared.study, problem.intact)
    settings = problem.settings.dispatch
    if enforce:
        settings = settings.model_copy(update={"enforce": (*settings.enforce, *map(str, enforce))})
        problem = replace(problem, settings=problem.settings.model_copy(update={"dispatch": settings}))
    dynamics = None
    if settings.faults:
        case = load_case(
            shared.case, dyr, nominal_hz=shared.nominal_hz, skip_unsupported=shared.skip_unsupported
        )
        for note in case.notes:
            err.print(note)
        # Dynamic data are per unit of the ratings that were read with them.
        problem = replace(problem, intact=replace(problem.intact, generators=case.network.generators))
        dynamics = case.dynamics
    elif dyr:
        raise InputError("--dyr is for rotor angles, and needs dispatch.faults in the study file")
    # Every state sheds differently and ramps tie them, so this study rounds for itself.
    study = partial(
        secure_dispatch, seed=seed, worst=worst, dynamics=dynamics, whole_feeders=shared.whole_feeders
    )
    if not shared.screen:  # which counts outages instead
        study = partial(study, progress=progress)
    run_study("dispatch", study, problem, replace(shared, whole_feeders=False))
