"""First settings for a network: a scheme file and one substation file a zone, wired to the testbed."""

from __future__ import annotations

import os
import re
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import ValidationError

from controller.settings.regions import ECUADOR, Region
from controller.settings.schema import Feeder, Outstation, Pilot, Plant, SchemeFile, Section, Source, Stage
from models.grid.network import Bus, Load, Network
from models.grid.zones import Zones, zone_of_bus
from userfiles.errors import InputError
from userfiles.text import write_file

_Ranks = Mapping[str, dict[str, int]]  # each feeder's `priority` or `protected`

PLACEHOLDER_KV = 100.0  # for a pilot in a file that is all per unit
_FIRST_PMU_PORT = 4712
_FIRST_OUTSTATION_PORT = 20000
_FIRST_LINK_ADDRESS = 10
_RANKS = 5  # four priorities, and protected
_MOST_FEEDERS = 3000  # of a zone: one C37.118 configuration frame can name no more analogs

# Slow enough for a fault to clear and motors to recover. The second catches a sag that lingers.
_VOLTAGE_STAGES = (
    Stage(below_pu=0.90, delay_s=3, shed_percent=5),
    Stage(below_pu=0.92, delay_s=8, shed_percent=5),
)

_SCHEME = """\
# A load-shedding scheme wired to `gridshed testbed`. Paths are relative to this file.
version: 1
name: {name}
nominal_hz: {nominal_hz}

# Armed, because these breakers are the testbed's. On a real grid start with `monitor`,
# which decides and records but sends nothing.
mode: armed

substations: [substations/*.yaml]
state_dir: state

# The network that the testbed simulates. The daemon never reads it.
plant:
{plant}
{rules}
stages:
  # Under-frequency: percent of all feeders' load before the event.
{frequency_stages}
  # Under-voltage: percent of the load of the zone whose pilot is low.
{voltage_stages}

# Without a model the stages alone answer a low frequency.
# Once `gridshed train` has made one, name it: `model: model.json`
{model}"""

_RULES = """
{source}
ordinary_range_hz: {ordinary_range_hz:g}  # either way from nominal
# Never under nadir_hz, and from floor_hz to ceiling_hz at settle_s after a loss.
criterion:
{criterion}
"""

_SUBSTATION = """\
# One voltage zone: the PMU at its pilot bus, and the breakers of its feeders.
version: 1
name: {name}

sources:
{source}

# nominal_kv is line to line. `bus` tells the testbed where to measure.
pilots:
{pilot}

# control: select is select-before-operate; direct is direct operate.
outstations:
{outstation}

# Priority 1 goes first; a protected feeder never goes. Each is named after its load in the network.
# Its MW comes live from an analog of the PMU; `mw` is the fallback.
feeders:
{feeders}
"""


def write_scheme(
    folder: Path,
    network: Network,
    zones: Zones,
    pilots: Mapping[str, int],
    *,
    plant: Plant,
    model: str | None = None,
    region: Region | None = None,
    floor_pu: float | None = None,
    lower_hz: float = 0.0,
) -> Path:
    """Write the settings into ``folder`` and return the scheme file. Nothing is overwritten.

    Without a region, the stages are the usual ones, set ``lower_hz`` lower.
    """
    try:
        ranks = _ranks(network.loads) if plant.feeders_per_load > 1 else {}
        files = _substations(network, zones, pilots, ranks)
        files["scheme.yaml"] = _scheme(network, plant, model, region, floor_pu, lower_hz)
    except ValidationError as error:
        first = error.errors()[0]
        what = f"{error.title} {first['loc'][0]} {first['input']!r}"
        raise InputError(f"{network.name}: {what} cannot be a setting: {first['msg']}") from None
    # The new scheme would take in any substation file that is already there.
    for path in (folder / "scheme.yaml", *sorted(folder.glob("substations/*.yaml"))):
        if os.path.lexists(path):
            raise InputError.at(path, None, "already exists; choose another folder")
    for name, text in files.items():
        write_file(folder / name, text)
    return folder / "scheme.yaml"


def _scheme(
    network: Network,
    plant: Plant,
    model: str | None,
    region: Region | None,
    floor_pu: float | None,
    lower_hz: float,
) -> str:
    header = SchemeFile.model_validate(
        {"name": network.name, "nominal_hz": network.nominal_hz, "substations": ()}
    )
    frequency_stages = region.stages if region else usual_stages(header.nominal_hz, lower_hz)
    return _SCHEME.format(
        name=_scalar(header.name),
        nominal_hz=header.nominal_hz,
        plant="\n".join(f"  {pair}" for pair in _pairs(plant)),
        rules=_rules(region, floor_pu)
        if region
        else f"\ncriterion: {{floor_pu: {floor_pu:g}}}\n"
        if floor_pu
        else "",
        model=f"model: {_scalar(model)}\n" if model else "",
        frequency_stages=_items(*frequency_stages),
        voltage_stages=_items(*_VOLTAGE_STAGES),
    )


def usual_stages(nominal_hz: float, lower_hz: float = 0.0) -> list[Stage]:
    """The conventional scheme that the published method is compared with."""
    scale = nominal_hz / ECUADOR.nominal_hz
    return [
        Stage(below_hz=round(hz * scale - lower_hz, 2), delay_s=ECUADOR.delay_s, shed_percent=percent)
        for hz, percent in ECUADOR.steps
    ]


def _rules(region: Region, floor_pu: float | None) -> str:
    caution = f"A starting point for {region.title}, not proof of compliance: check the rules in force."
    criterion = region.criterion.model_copy(update={"floor_pu": floor_pu})
    return _RULES.format(
        source=textwrap.fill(f"{caution} {region.source}", 100, initial_indent="# ", subsequent_indent="# "),
        ordinary_range_hz=region.ordinary_range_hz,
        criterion="\n".join(f"  {pair}" for pair in _pairs(criterion)),
    )


def _substations(network: Network, zones: Zones, pilots: Mapping[str, int], ranks: _Ranks) -> dict[str, str]:
    owners = zone_of_bus(network, zones)
    buses = {bus.number: bus for bus in network.buses}
    loads: dict[str, list[Load]] = {zone: [] for zone in zones}
    names: set[str] = set()
    for load in network.loads:
        if not load.in_service:
            continue
        if load.bus not in owners:
            raise InputError(f"{network.name}: load {load.name} is at bus {load.bus}, which is in no zone")
        if load.name in names:
            raise InputError(f"{network.name}: two loads are named {load.name}")
        names.add(load.name)
        loads[owners[load.bus]].append(load)
    files = {}
    for position, zone in enumerate(zones):
        if zone not in pilots or owners.get(pilots[zone]) != zone:
            raise InputError(f"{network.name}: zone {zone} needs one of its own buses as a pilot")
        if len(loads[zone]) > _MOST_FEEDERS:
            cause = f"has {len(loads[zone])} feeders, over the limit of {_MOST_FEEDERS}; ask for more zones"
            raise InputError(f"{network.name}: zone {zone} {cause}")
        # A zone's name must not steer the path, nor clash where file names ignore case.
        stem = re.sub(r"[^a-z0-9]+", "-", zone.lower()).strip("-") or "zone"
        while (name := f"substations/{stem}.yaml") in files:
            stem += f"-{position + 1}"
        files[name] = _substation(zone, position, buses[pilots[zone]], loads[zone], ranks)
    return files


def _substation(zone: str, position: int, bus: Bus, loads: Sequence[Load], ranks: _Ranks) -> str:
    source = Source(
        name=f"pmu-{zone}",
        url=f"tcp://127.0.0.1:{_FIRST_PMU_PORT + position}",
        idcode=bus.number if 0 < bus.number < 65535 else position + 1,
    )
    pilot = Pilot(
        name=f"b{bus.number}",
        zone=zone,
        source=source.name,
        station=f"BUS {bus.number}",
        phasor="V1",
        nominal_kv=bus.base_kv or PLACEHOLDER_KV,
        bus=bus.number,
    )
    outstation = Outstation(
        name=f"rtu-{zone}",
        url=f"tcp://127.0.0.1:{_FIRST_OUTSTATION_PORT + position}",
        address=_FIRST_LINK_ADDRESS + position,
        master_address=1,
        control="select",
    )
    feeders = [
        Feeder.model_validate(
            {"name": load.name, "zone": zone, "outstation": outstation.name}
            | {"trip_index": point, "status_index": point, "mw": round(load.p_mw, 3)}
            | ranks.get(load.name, {"priority": 1})
            | {"live_mw": {"source": source.name, "analog": f"P{point}"}, "bus": load.bus}
        )
        for point, load in enumerate(loads)
    ]
    return _SUBSTATION.format(
        name=_scalar(zone),
        source=_items(source),
        pilot=_items(pilot),
        outstation=_items(outstation),
        feeders=_items(*feeders),
    )


def _ranks(loads: Sequence[Load]) -> _Ranks:
    """The parts of a split load go in their order. The last fifth is protected, so no bus is left dark."""
    wholes: defaultdict[tuple[str, int], dict[int, str]] = defaultdict(dict)
    for load in loads:
        if match := re.fullmatch(r"(.+)-([1-9][0-9]*)", load.name):
            wholes[match[1], load.bus][int(match[2])] = load.name
    ranks: dict[str, dict[str, int]] = {}
    for parts in wholes.values():
        if 1 < len(parts) == max(parts):
            last = min(len(parts), _RANKS)
            for part, name in parts.items():
                rank = 1 + (part - 1) * last // len(parts)
                ranks[name] = {"protected": True} if rank == last else {"priority": rank}
    return ranks


def _items(*sections: Section) -> str:
    return "\n".join(f"  - {_mapping(section)}" for section in sections) or "  []"


def _mapping(section: Section) -> str:
    return "{" + ", ".join(_pairs(section)) + "}"


def _pairs(section: Section) -> list[str]:
    return [
        f"{key}: {_mapping(getattr(section, key)) if isinstance(value, dict) else _scalar(value)}"
        for key, value in section.model_dump(exclude_unset=True, exclude_none=True).items()
    ]


def _scalar(value: str | float) -> str:
    """A YAML scalar. Text goes bare only where neither YAML 1.1 nor 1.2 reads it as anything else."""
    if not isinstance(value, str):
        return str(value).lower().removesuffix(".0")
    reserved = re.fullmatch(r"(?i)y|n|yes|no|on|off|true|false|null|e-?[0-9]+", value)
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]*", value) and not reserved:
        return value
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
