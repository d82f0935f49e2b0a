"""Checks a study file's ``dispatch`` section against its network."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

from models.grid.network import Network
from models.studies.outages import find_branch, find_generators, find_loads
from models.studies.settings import StudySettings
from userfiles.errors import InputError
from userfiles.yaml_model import read_yaml
from userfiles.yaml_tree import Keys


def check_dispatch(path: Path, network: Network) -> None:
    """Raises one InputError with every problem, each with its line."""
    file = read_yaml(path, StudySettings)
    settings = file.require().dispatch

    def resolve(keys: Keys, names: Iterable[str], find: Callable[[str], Iterable[int]]) -> dict[int, int]:
        """The place in the list of the entry that names each record."""
        places: dict[int, int] = {}
        for place, name in enumerate(names):
            try:
                if earlier := {places.setdefault(record, place) for record in find(name)} - {place}:
                    raise InputError(
                        f"repeats the entry on line {file.line(('dispatch', *keys, min(earlier)))}"
                    )
            except InputError as error:
                file.report(("dispatch", *keys, place), str(error))
        return places

    def branch(name: str) -> list[int]:
        return [find_branch(network, name)]

    resolve(("branches",), (rule.branch for rule in settings.branches), branch)
    resolve(("benefits",), (str(rule.bus) for rule in settings.benefits), lambda n: find_loads(network, n))
    units = resolve(("units",), (r.generator for r in settings.units), lambda n: find_generators(network, n))
    for position, place in units.items():
        unit, rule = network.generators[position], settings.units[place]
        low_mw = unit.min_mw if rule.min_mw is None else rule.min_mw
        high_mw = unit.max_mw if rule.max_mw is None else rule.max_mw
        if low_mw > high_mw:
            file.report(
                ("dispatch", "units", place), f"its minimum, {low_mw:g} MW, is over its maximum, {high_mw:g}"
            )
        elif rule.initial_mw and not low_mw <= rule.initial_mw <= high_mw:
            file.report(
                ("dispatch", "units", place, "initial_mw"), f"must be 0, or {low_mw:g} to {high_mw:g}"
            )
    for place, fault in enumerate(settings.faults):
        resolve(("faults", place, "open"), fault.open, branch)
        if all(bus.number != fault.bus for bus in network.buses):
            file.report(("dispatch", "faults", place, "bus"), f"{network.name} has no bus {fault.bus}")
    file.require()
