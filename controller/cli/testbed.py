"""``gridshed testbed``."""

from __future__ import annotations

import math
from typing import Annotated

import typer

from controller.cli.common import JsonFlag, SchemeArgument, err
from userfiles.errors import InputError


def testbed(
    scheme: SchemeArgument,
    loss_mw: Annotated[float | None, typer.Option(help="Lose whole units that give about this much.")] = None,
    trip_gen: Annotated[
        list[str] | None, typer.Option(metavar="BUS[:UNITS]", help="Lose units at a bus. May be repeated.")
    ] = None,
    at: Annotated[float, typer.Option(min=0, help="When to lose them, in seconds from the start.")] = 5.0,
    duration: Annotated[float | None, typer.Option(min=0, help="Stop after this many seconds.")] = None,
    breaker_ms: Annotated[float, typer.Option(min=0, help="From a command to open contacts.")] = 60.0,
    seed: Annotated[int, typer.Option(min=0, help="Of the PMUs' noise.")] = 0,
    allow_remote: Annotated[
        bool, typer.Option("--allow-remote", help="Use addresses and interfaces other than loopback.")
    ] = False,
    goose_interface: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Put the GOOSE relays here, not on the scheme's interface."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the scheme's plant in real time, behind virtual PMUs, DNP3 outstations and GOOSE relays.

    While it runs you can type: lose MW, trip BUS or trip BUS:UNITS, open BUS-BUS, and stop.
    """
    import asyncio

    from controller.settings import load_scheme
    from controller.testbed.console import run_on_console
    from controller.testbed.losses import AboutMw, AtBus, Loss
    from controller.testbed.problem import problem_of
    from controller.testbed.realtime import Plan

    for flag, value in (("--at", at), ("--duration", duration), ("--breaker-ms", breaker_ms)):
        if value is not None and math.isnan(value):
            raise InputError(f"{flag} must be a number")
    losses: list[Loss] = [AtBus.parse(text) for text in trip_gen or ()]
    losses += [] if loss_mw is None else [AboutMw(loss_mw)]
    duration_s = math.inf if duration is None else duration
    if losses and at >= duration_s:
        raise InputError(f"the loss at {at:g} s would come after the end; set an earlier --at")
    plan = Plan(
        tuple(losses),
        at,
        duration_s,
        breaker_ms / 1000,
        0.05 if as_json else 1.0,
        seed,
        allow_remote,
        goose_interface,
    )
    loaded = load_scheme(scheme, with_model=False)
    case = problem_of(loaded, scheme).case
    err.print("Starting the plant. The first time, compiling the simulator takes some seconds.")
    asyncio.run(run_on_console(loaded, case, plan, as_json))
