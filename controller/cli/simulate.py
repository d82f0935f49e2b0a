"""``gridshed simulate``."""

from __future__ import annotations

import io
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import CaseArgument, JsonFlag, print_json, print_table
from userfiles.errors import InputError
from userfiles.text import write_file

_STEP_S = 1 / 120
_MAX_VALUES = 20_000_000  # about 180 MB of CSV


class Loads(StrEnum):
    CASE = "case"
    IMPEDANCE = "impedance"


def simulate(
    case: CaseArgument,
    out: Annotated[Path, typer.Option(metavar="F.csv", help="The table to write.")],
    dyr: Annotated[Path | None, typer.Option(metavar="F", help="Dynamic data, as a PSS/E DYR file.")] = None,
    trip_gen: Annotated[
        list[int] | None, typer.Option(metavar="BUS", help="Lose the generation at this bus. May repeat.")
    ] = None,
    units: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Lose only this many units of each plant.")
    ] = None,
    at: Annotated[float, typer.Option(metavar="S", help="When it is lost, to the nearest 1/120 s.")] = 1.0,
    until: Annotated[float, typer.Option(metavar="S", help="When the run ends.")] = 20.0,
    loads: Annotated[Loads, typer.Option(help="The case's load model, or constant impedance.")] = Loads.CASE,
    json: JsonFlag = False,
) -> None:
    """Simulate a loss of generation, with no shedding, and write the frequency and every bus's voltage."""
    import numpy as np

    from models.grid.case import load_case
    from models.grid.dynamics.data import LoadModel
    from models.grid.dynamics.events import TripUnits
    from models.grid.dynamics.simulator import Simulator

    grid = load_case(case, dyr)
    network = grid.network
    longest_s = int(_MAX_VALUES / (len(network.buses) + 2) * _STEP_S)
    if not _STEP_S <= until <= longest_s:
        raise InputError(f"--until must be from 1/120 s to {longest_s} s for this case, not {until:g}")
    if trip_gen and not 0 <= at <= until - _STEP_S:
        raise InputError(f"--at must be 0 or more and before --until ({until:g} s), not {at:g}")
    if units and not trip_gen:
        raise InputError("--units needs --trip-gen")
    running = [generator for generator in network.generators if generator.in_service]
    buses = sorted({generator.bus for generator in running})
    if unknown := [bus for bus in trip_gen or () if bus not in buses]:
        known = ", ".join(map(str, buses[:20])) + (", ..." if len(buses) > 20 else "")
        raise InputError(f"--trip-gen: {case} has no generator in service at bus {unknown[0]}; try {known}")
    if loads is Loads.IMPEDANCE:
        grid = replace(grid, dynamics=replace(grid.dynamics, loads=LoadModel()))

    simulator = Simulator(grid, step_s=_STEP_S)
    start = np.array([0.0, network.nominal_hz, *np.abs(simulator.voltage_pu())])
    before = simulator.advance(round(at / _STEP_S) if trip_gen else 0)
    lost_mw = 0.0
    for generator, mw in zip(network.generators, simulator.generator_mw(), strict=True):
        if generator.in_service and generator.bus in (trip_gen or ()):
            simulator.apply(TripUnits(generator.bus, generator.id, units))
            lost_mw += mw * (units or generator.units) / generator.units
    after = simulator.advance(round(until / _STEP_S) - len(before.time_s))

    parts = (np.column_stack([t.time_s, t.frequency_hz, np.abs(t.voltage_pu)]) for t in (before, after))
    table, text = np.vstack([start, *parts]), io.BytesIO()
    header = ",".join(["time_s", "frequency_hz", *(f"v_{bus}" for bus in simulator.watch)])
    np.savetxt(text, table, fmt="%.6f", delimiter=",", header=header, comments="")
    write_file(out, text.getvalue())

    outcome, nadir_hz, final_hz = simulator.outcome.value, table[:, 1].min(), table[-1, 1]
    if json:
        figures = {"lost_mw": lost_mw, "nadir_hz": nadir_hz, "final_hz": final_hz}
        print_json({"case": network.name, "outcome": outcome, **figures, "out": str(out)})
        return
    print_table(
        f"Wrote {out}",
        ("Outcome", "Lost, MW", "Lowest, Hz", "Final, Hz"),
        [(outcome, f"{lost_mw:.0f}", f"{nadir_hz:.3f}", f"{final_hz:.3f}")],
    )
