"""``gridshed simulate``."""

from __future__ import annotations

import io
import math
import re
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import CaseArgument, JsonFlag, err, print_json, print_table
from controller.cli.pilots import StrictFlag
from models.grid.dynamics import events
from models.grid.network import Kind, Network
from userfiles.errors import InputError
from userfiles.text import write_file

_STEP_S = 1 / 120
_MAX_VALUES = 20_000_000  # about 180 MB of CSV
_BUS, _POWER = r"(\d{1,9})", r"([-+]?\d{1,6}(?:\.\d*)?)"


class Loads(StrEnum):
    CASE = "case"
    IMPEDANCE = "impedance"


def simulate(
    case: CaseArgument,
    out: Annotated[Path, typer.Option(metavar="F.csv", help="The table to write.")],
    dyr: Annotated[Path | None, typer.Option(metavar="F", help="Dynamic data, as a PSS/E DYR file.")] = None,
    skip_unsupported: Annotated[
        bool, typer.Option("--skip-unsupported", help="Leave out network equipment that has no model.")
    ] = False,
    nominal_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="The network's frequency, if its file has none.")
    ] = None,
    trip_gen: Annotated[
        list[str] | None,
        typer.Option(metavar="BUS[:ID]", help="Lose a bus's generators, or one of them. May repeat."),
    ] = None,
    units: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Lose only this many units of each plant.")
    ] = None,
    trip_line: Annotated[
        list[str] | None,
        typer.Option(metavar="BUS-BUS[:CKT]", help="Open a line, tie or transformer. May repeat."),
    ] = None,
    step_load: Annotated[
        list[str] | None, typer.Option(metavar="BUS:MW[:MVAR]", help="Add load at a bus. May repeat.")
    ] = None,
    fault: Annotated[
        int | None, typer.Option(metavar="BUS", help="A three-phase fault. Other events come as it clears.")
    ] = None,
    clear_after: Annotated[float, typer.Option(metavar="S", help="How long the fault lasts.")] = 0.1,
    fault_x: Annotated[float, typer.Option(metavar="PU", help="The fault's reactance.")] = 1e-4,
    at: Annotated[float, typer.Option(metavar="S", help="When it happens, to the nearest 1/120 s.")] = 1.0,
    until: Annotated[float, typer.Option(metavar="S", help="When the run ends.")] = 20.0,
    loads: Annotated[Loads, typer.Option(help="The case's load model, or constant impedance.")] = Loads.CASE,
    json: JsonFlag = False,
    strict: StrictFlag = False,
) -> None:
    """Simulate a disturbance, with no scheme, and write the frequency and every bus's voltage."""
    import numpy as np

    from models.grid.case import load_case
    from models.grid.dynamics.data import LoadModel
    from models.grid.dynamics.relays import Relays
    from models.grid.dynamics.simulator import Simulator

    grid = load_case(case, dyr, skip_unsupported=skip_unsupported, nominal_hz=nominal_hz, strict=strict)
    for note in grid.notes:
        err.print(note)
    network = grid.network
    longest_s = int(_MAX_VALUES / (len(network.buses) + 2) * _STEP_S)
    if not _STEP_S <= until <= longest_s:
        raise InputError(f"--until must be from 1/120 s to {longest_s} s for this case, not {until:g}")
    if units and not trip_gen:
        raise InputError("--units needs --trip-gen")
    trips = list(dict.fromkeys(trip for text in trip_gen or () for trip in _trips(text, units, network)))
    switching: list[events.Event] = [*trips, *(_outage(text, network) for text in trip_line or ())]
    switching += map(_load_step, step_load or ())
    stages = _stages(switching, fault, fault_x, at, clear_after, until)
    if loads is Loads.IMPEDANCE:
        grid = replace(grid, dynamics=replace(grid.dynamics, loads=LoadModel()))

    simulator = Simulator(grid, step_s=_STEP_S)
    rows = [np.array([[0.0, network.nominal_hz, *np.abs(simulator.voltage_pu())]])]
    tripped = [unit for unit in network.generators if events.TripUnits(unit.bus, unit.id, units) in trips]
    links = {unit.id for unit in tripped if unit.kind is Kind.LINK}  # both ends go
    lost_mw = sum(
        float(mw) * (units or generator.units) / generator.units
        for generator, mw in zip(network.generators, simulator.generator_mw(), strict=True)
        if generator in tripped or generator.id in links
    )
    lost_mw -= sum(load.p_mw for load in network.loads if events.OpenLoad(load.name) in trips)
    relays = Relays(network, grid.dynamics.relays, simulator)
    for step, happening in stages:
        trace = relays.advance(step - round(simulator.time_s / _STEP_S))
        rows.append(np.column_stack([trace.time_s, trace.frequency_hz, np.abs(trace.voltage_pu)]))
        for event in happening:
            simulator.apply(event)

    table, text = np.vstack(rows), io.BytesIO()
    header = ",".join(["time_s", "frequency_hz", *(f"v_{bus}" for bus in simulator.watch)])
    np.savetxt(text, table, fmt="%.6f", delimiter=",", header=header, comments="")
    write_file(out, text.getvalue())

    outcome, nadir_hz, final_hz = simulator.outcome.value, table[:, 1].min(), table[-1, 1]
    if json:
        figures = {"lost_mw": lost_mw, "nadir_hz": nadir_hz, "final_hz": final_hz, "shed_mw": relays.shed_mw}
        print_json(
            {"case": network.name, "outcome": outcome, **figures, "out": str(out), "notes": grid.notes}
        )
        return
    print_table(
        f"Wrote {out}",
        ("Outcome", "Lost, MW", "Lowest, Hz", "Final, Hz"),
        [(outcome, f"{lost_mw:.0f}", f"{nadir_hz:.3f}", f"{final_hz:.3f}")],
    )
    if grid.dynamics.relays:
        err.print(f"The grid's own relays shed {relays.shed_mw:.1f} MW.")


def _stages(
    switching: list[events.Event], fault: int | None, x_pu: float, at: float, lasts: float, until: float
) -> list[tuple[int, list[events.Event]]]:
    """The steps at which the run pauses, and what happens at each. The last is its end."""
    end = round(until / _STEP_S)
    if fault is None and not switching:
        return [(end, [])]
    if not 0 <= at <= until - _STEP_S:
        raise InputError(f"--at must be 0 or more and before --until ({until:g} s), not {at:g}")
    start = round(at / _STEP_S)
    if fault is None:
        return [(start, switching), (end, [])]
    if not _STEP_S <= lasts <= until - at - _STEP_S:
        raise InputError(f"--clear-after must be at least 1/120 s and end before --until, not {lasts:g}")
    if not 0 <= x_pu < math.inf:
        raise InputError(f"--fault-x must be 0 or more, not {x_pu:g}")
    cleared = start + round(lasts / _STEP_S)
    return [
        (start, [events.Fault(fault, x_pu=x_pu)]),
        (cleared, [events.ClearFault(fault), *switching]),
        (end, []),
    ]


def _parts(text: str, pattern: str, usage: str) -> tuple[str, ...]:
    match = re.fullmatch(pattern, text.replace(" ", ""))
    if not match:
        raise InputError(f"{usage}, not {text!r}")
    return match.groups("")


def _trips(text: str, units: int | None, network: Network) -> list[events.Event]:
    bus, name = _parts(text, rf"{_BUS}(?::(.+))?", "--trip-gen takes BUS or BUS:ID, such as 32 or 32:1")
    running = [generator for generator in network.generators if generator.in_service]
    here = [generator.id for generator in running if generator.bus == int(bus)]
    if not (here or name or units):  # an infeed, or a static generator, may be a load that exports
        infeeds = [x.name for x in network.loads if x.bus == int(bus) and x.in_service and x.p_mw < 0]
        if infeeds:
            return [events.OpenLoad(infeed) for infeed in infeeds]
    if not here:
        buses = sorted({generator.bus for generator in running})
        known = ", ".join(map(str, buses[:20])) + (", ..." if len(buses) > 20 else "")
        raise InputError(f"--trip-gen: {network.name} has no generator in service at bus {bus}; try {known}")
    if name and name not in here:
        raise InputError(f"--trip-gen: bus {bus} has no generator {name} in service; try {', '.join(here)}")
    return [events.TripUnits(int(bus), chosen, units) for chosen in ([name] if name else here)]


def _outage(text: str, network: Network) -> events.OpenBranch:
    usage = "--trip-line takes BUS-BUS or BUS-BUS:CKT, such as 16-17 or 16-17:1"
    one, other, circuit = _parts(text, rf"{_BUS}-{_BUS}(?::(.+))?", usage)
    ends = {int(one), int(other)}
    circuits = [b.circuit for b in network.branches if b.in_service and {b.from_bus, b.to_bus} == ends]
    if not circuits:
        raise InputError(f"--trip-line: {network.name} has no branch in service from bus {one} to {other}")
    if not circuit and len(circuits) == 1:
        circuit = circuits[0]
    if circuit not in circuits:
        choices = ", ".join(f"{one}-{other}:{name}" for name in circuits)
        raise InputError(f"--trip-line: name one of the circuits in service: {choices}")
    return events.OpenBranch(int(one), int(other), circuit)


def _load_step(text: str) -> events.StepLoad:
    usage = "--step-load takes BUS:MW or BUS:MW:MVAR, such as 4:100 or 4:-50:-10"
    bus, mw, mvar = _parts(text, rf"{_BUS}:{_POWER}(?::{_POWER})?", usage)
    return events.StepLoad(int(bus), float(mw), float(mvar or 0))
