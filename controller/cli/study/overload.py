"""``gridshed study overload``."""

from __future__ import annotations

from functools import partial
from typing import Annotated

import typer

from controller.cli.study.common import Shared, load_problem, run_study, study_command


@study_command
def overload(
    shared: Shared,
    q_limits: Annotated[
        bool, typer.Option("--q-limits", help="A generator at its Mvar limit gives up its voltage.")
    ] = False,
) -> None:
    """Find the cheapest shedding that brings every branch's current within its limit."""
    from models.studies.overload.study import relieve_overloads

    run_study("overload", partial(relieve_overloads, q_limits=q_limits), load_problem(shared), shared)
