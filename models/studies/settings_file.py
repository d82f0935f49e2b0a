"""Reads a study file, checks it against its network, and puts its bands, ratings and feeders there."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from models.grid.network import Bus, Load, Network
from models.studies.outages import find_branch
from models.studies.settings import Band, StudySettings
from userfiles.errors import InputError
from userfiles.yaml_model import Document, read_yaml, suggestion

_STAR_POINT = 1.0, 0.0, 2.0  # the base kV and band that the readers give one
_ROUNDING = 1e-3  # feeders typed to three digits may add up to this share more than their bus has


def read_study(path: Path, network: Network) -> tuple[Network, StudySettings]:
    """The network as the file changes it, and the file's settings. InputError lists every problem."""
    file = read_yaml(path, StudySettings)
    settings = file.require()
    network = _with_feeders(file, settings, network)
    _check_loads(file, settings, network)
    numbers = {bus.number for bus in network.buses}
    for place, band in enumerate(settings.voltages):
        for number in set(band.buses) - numbers:
            file.report(("voltages", place, "buses"), f"{network.name} has no bus {number}")
        if band.kv is not None and not any(_covers(band, bus) for bus in network.buses):
            file.report(("voltages", place, "kv"), f"matches no bus of {network.name}")
        network = with_band(network, band)
    if cause := empty_band(network):
        file.report(("voltages",), cause)
    for place, shunt in enumerate(settings.shunts):
        if shunt.bus not in numbers:
            file.report(("shunts", place, "bus"), f"{network.name} has no bus {shunt.bus}")
    _once(file, "shunts", (shunt.name for shunt in settings.shunts))
    _branches(file, "taps", network, (tap.branch for tap in settings.taps))
    rated = _branches(file, "ratings", network, (rating.branch for rating in settings.ratings))
    file.require()
    branches = list(network.branches)
    for position, rating in zip(rated, settings.ratings, strict=True):
        branches[position] = replace(branches[position], rating_mva=rating.mva)
    return replace(network, branches=tuple(branches)), settings


def with_band(network: Network, band: Band) -> Network:
    buses = tuple(
        replace(bus, min_pu=band.min_pu or bus.min_pu, max_pu=band.max_pu or bus.max_pu)
        if _covers(band, bus)
        else bus
        for bus in network.buses
    )
    return replace(network, buses=buses)


def with_setpoints_allowed(network: Network) -> Network:
    """Each band stretched, where needed, to the voltage that a generator holds there."""
    held = {unit.bus: unit.voltage_pu for unit in reversed(network.generators) if unit.in_service}
    buses = tuple(
        replace(bus, min_pu=min(bus.min_pu, pu), max_pu=max(bus.max_pu, pu))
        if (pu := held.get(bus.number))
        else bus
        for bus in network.buses
    )
    return replace(network, buses=buses)


def empty_band(network: Network) -> str | None:
    """A sentence on the first bus whose lower voltage limit is above its upper."""
    for bus in network.buses:
        if bus.min_pu > bus.max_pu:
            return f"bus {bus.number} would have to stay above {bus.min_pu:g} pu and below {bus.max_pu:g} pu"
    return None


def _covers(band: Band, bus: Bus) -> bool:
    if band.kv is not None and not math.isclose(band.kv, bus.base_kv, rel_tol=1e-3):
        return False
    # A transformer's star point has no real voltage, so it is bounded only if it is listed.
    return bus.number in band.buses if band.buses else (bus.base_kv, bus.min_pu, bus.max_pu) != _STAR_POINT


def _with_feeders(file: Document[StudySettings], settings: StudySettings, network: Network) -> Network:
    """A bus's feeders replace its loads, and what they leave over stays as one load. Totals do not change."""
    loads = list(network.loads)
    for bus in dict.fromkeys(feeder.bus for feeder in settings.feeders):
        here = {place: feeder for place, feeder in enumerate(settings.feeders) if feeder.bus == bus}
        whole = [load for load in loads if load.bus == bus and load.in_service and load.p_mw > 0]
        total = sum(complex(load.p_mw, load.q_mvar) for load in whole)
        listed_mw = sum(feeder.mw for feeder in here.values())
        if listed_mw > total.real * (1 + _ROUNDING):
            cause = f"the feeders of bus {bus} add up to {listed_mw:g} MW, but its load is {total.real:g} MW"
            file.report(("feeders", max(here)), cause)
            continue
        scale, tangent = min(1.0, total.real / listed_mw), total.imag / total.real
        parts = [
            Load(f.name, bus, f.mw * scale, f.mw * scale * tangent if f.mvar is None else f.mvar)
            for f in here.values()
        ]
        rest = total - sum(complex(part.p_mw, part.q_mvar) for part in parts)
        if abs(rest) > 1e-9:
            parts.append(Load(f"rest of bus {bus}", bus, rest.real, rest.imag))
        loads = [load for load in loads if load not in whole] + parts
    names = [load.name for load in loads]
    for place, feeder in enumerate(settings.feeders):
        if names.count(feeder.name) > 1:
            file.report(("feeders", place, "name"), f"{feeder.name!r} also names another feeder or load")
    return replace(network, loads=tuple(loads))


def _check_loads(file: Document[StudySettings], settings: StudySettings, network: Network) -> None:
    buses = {load.bus for load in network.loads}
    names = {load.name for load in network.loads} | {feeder.name for feeder in settings.feeders}
    for place, rule in enumerate(settings.loads):
        if rule.name is not None and rule.name not in names:
            hint = suggestion(rule.name, names)
            file.report(("loads", place, "name"), f"no load or feeder is named {rule.name!r}{hint}")
        if rule.bus is not None and rule.bus not in buses:
            file.report(("loads", place, "bus"), f"{network.name} has no load at bus {rule.bus}")
    _once(file, "loads", (rule.name or rule.bus for rule in settings.loads))


def _branches(file: Document[StudySettings], key: str, network: Network, names: Iterable[str]) -> list[int]:
    positions = []
    for place, name in enumerate(names):
        try:
            positions.append(find_branch(network, name))
        except InputError as error:
            file.report((key, place, "branch"), str(error))
            positions.append(-1 - place)
    _once(file, key, positions)
    return positions


def _once(file: Document[StudySettings], key: str, subjects: Iterable[object]) -> None:
    first: dict[object, int] = {}
    for place, subject in enumerate(subjects):
        if first.setdefault(subject, place) != place:
            file.report((key, place), f"repeats the entry on line {file.line((key, first[subject]))}")
