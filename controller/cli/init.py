"""``gridshed init``."""

from __future__ import annotations

import contextlib
import math
import os
import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import CaseArgument, JsonFlag, err, out, print_json
from controller.cli.pilots import (
    DyrOption,
    NominalHzOption,
    SkipUnsupportedFlag,
    StrictFlag,
    ZonesOption,
    zones_of,
)
from userfiles.errors import InputError

if TYPE_CHECKING:
    from controller.settings.regions import Region
    from models.grid.case import Case

_USUAL_FLOOR_PU = 0.95
_DIPS, _DEEPEST = 1.5, 0.04  # the first stage lies so many dips down, but within this share of nominal
_ROOM_PU = 0.02  # between a pilot's voltage and a limit, for the sag that follows any loss


def init(
    case: CaseArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write. Nothing is overwritten.")],
    dyr: DyrOption = None,
    nominal_hz: NominalHzOption = None,
    skip_unsupported: SkipUnsupportedFlag = False,
    zones: ZonesOption = None,
    json: JsonFlag = False,
    rules: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Start from a region's criterion and stages: "
            "ecuador, ercot, continental-europe, nordic, britain or ireland.",
        ),
    ] = None,
    strict: StrictFlag = False,
) -> None:
    """Write a scheme and substation files for a network, wired to the testbed."""
    from controller.settings.regions import region_named
    from controller.settings.scaffold import PLACEHOLDER_KV, write_scheme
    from controller.settings.schema import Plant
    from controller.testbed.problem import BUILT_IN, prepared
    from models.grid.case import load_case
    from models.grid.feeder_split import lists_its_units
    from models.grid.zones import rank_candidates

    region = None if rules is None else region_named(rules)
    load = partial(load_case, case, dyr, skip_unsupported=skip_unsupported, strict=strict)
    grid = _load_for(region, load, case, nominal_hz) if region else load(nominal_hz=nominal_hz)
    given: dict[str, object] = {"case": case}
    if case != BUILT_IN:
        # Defaults are written out, so that the user sees them and a later release cannot move them.
        given = Plant(case=_seen_from(folder, Path(case))).model_dump(
            exclude={"skip_unsupported", "strict", "spreads"}
        )
        if lists_its_units(grid.network):
            given["units_per_plant"] = 1
    if dyr:
        given["dyr"] = _seen_from(folder, dyr)
    if skip_unsupported:
        given["skip_unsupported"] = True
    if strict:
        given["strict"] = True
    plant = Plant.model_validate(given)
    grid = prepared(grid, plant)
    network, zoned = grid.network, zones_of(grid, zones)
    best = {zone: candidates[0] for zone, candidates in rank_candidates(network, zoned).items()}
    pilots = {zone: candidate.bus for zone, candidate in best.items()}
    lowest, floor_pu = min(best.values(), key=lambda candidate: candidate.voltage_pu), None
    if lowest.voltage_pu < _USUAL_FLOOR_PU + _ROOM_PU:
        floor_pu = math.floor(100 * (lowest.voltage_pu - _ROOM_PU)) / 100
    lower_hz = 0.0 if region else _room_under_the_stages(grid, plant.spreads.inertia[0])
    scheme = write_scheme(
        folder, network, zoned, pilots, plant=plant, region=region, floor_pu=floor_pu, lower_hz=lower_hz
    )

    notes = list(grid.notes)
    if lower_hz:
        notes.append(
            f"the stages are {lower_hz:g} Hz lower than usual, under the dip of a loss that needs none"
        )
    if len(pilots) < 3:
        notes.append("with fewer than three pilots, the scheme cannot spare one; add more by hand")
    if any(not bus.base_kv for bus in network.buses if bus.number in pilots.values()):
        notes.append(f"a pilot whose bus has no kV in the file got {PLACEHOLDER_KV:g}; set its nominal_kv")
    if region:
        notes.append(
            f"the criterion and stages are a starting point for {region.title}, not proof of compliance"
        )
    if floor_pu:
        notes.append(
            f"pilot bus {lowest.bus} is at {lowest.voltage_pu:.3f} pu before any loss, so criterion.floor_pu "
            f"is {floor_pu:g}; review it, and the voltage stages"
        )
    steps = _next_steps(scheme, sum(load.p_mw for load in network.loads if load.in_service))
    feeders = sum(load.in_service for load in network.loads)
    if json:
        print_json(
            {"scheme": str(scheme), "nominal_hz": network.nominal_hz, "zones": zoned, "pilots": pilots}
            | {"feeders": feeders, "notes": notes, "next": steps}
        )
        return
    for note in notes:
        err.print(f"note: {note}")
    buses = ", ".join(map(str, pilots.values()))
    out.print(f"Wrote {scheme}: {network.nominal_hz:g} Hz, {feeders} feeders, pilots at bus {buses}. Next:")
    for step in steps:
        out.print(f"  {step}")


def _load_for(region: Region, load: Callable[..., Case], case: str, nominal_hz: float | None) -> Case:
    """A file that names no frequency takes the region's."""
    from controller.settings.regions import REGIONS

    if nominal_hz is None:
        with contextlib.suppress(InputError):  # any fault but the frequency is raised again below
            return load(nominal_hz=region.nominal_hz)
    grid = load(nominal_hz=nominal_hz)
    if (hz := grid.network.nominal_hz) != region.nominal_hz:
        fitting = ", ".join(each.names[0] for each in REGIONS if each.nominal_hz == hz)
        raise InputError(
            f"--rules: {region.title} runs at {region.nominal_hz} Hz, but {case} is a {hz:g} Hz system. "
            f"The rules for {hz:g} Hz are {fitting}"
        )
    return grid


def _seen_from(folder: Path, file: Path) -> str:
    """Relative, so that the two can move together, unless they share no folder at all."""
    folder, file = folder.resolve(), file.parent.resolve() / file.name
    if folder.parts[:2] != file.parts[:2]:
        return file.as_posix()
    relative = Path(os.path.relpath(file, folder)).as_posix()
    return relative if "/" in relative else f"./{relative}"  # a bare name could be a built-in case's


def _room_under_the_stages(grid: Case, inertia: float) -> float:
    """How much lower they must be, so that they leave alone what slow governors recover by themselves."""
    from controller.settings.scaffold import usual_stages
    from models.decision.model import Band
    from models.learning.world.probe import Probe

    nominal_hz = grid.network.nominal_hz
    try:
        dip_hz = Probe(grid, Band.usual(nominal_hz)).dip_hz(inertia) or 0.0
    except InputError:  # stages need no simulation, and `dataset` will say what is wrong
        return 0.0
    usual_hz = nominal_hz - (usual_stages(nominal_hz)[0].below_hz or nominal_hz)
    return max(round(min(_DIPS * dip_hz, _DEEPEST * nominal_hz) - usual_hz, 1), 0.0)


def _next_steps(path: Path, load_mw: float) -> list[str]:
    scheme, table, model = (
        shlex.quote(str(path.with_name(name))) for name in (path.name, "dataset.csv", "model.json")
    )
    return [
        f"gridshed dataset {scheme} --out {table}",
        f"gridshed train {table} --out {model}",
        f'echo "model: model.json" >> {scheme}',
        f"gridshed check {scheme}",
        f"gridshed testbed {scheme} --loss-mw {float(f'{load_mw / 10:.2g}'):g} --at 15 --duration 35",
        f"gridshed run {scheme}  # in a second terminal",
    ]
