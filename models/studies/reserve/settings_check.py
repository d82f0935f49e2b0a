"""Checks what the ``reserve`` section of a study file names against the rest of it and the network."""

from __future__ import annotations

from pathlib import Path

from models.grid.network import Network
from models.studies.settings import StudySettings
from userfiles.yaml_model import read_yaml, suggestion


def check_reserve_section(path: Path, network: Network) -> None:
    """Raises one error with every wrong reference and its line."""
    file = read_yaml(path, StudySettings)
    settings = file.require()
    banks = {shunt.name: shunt for shunt in settings.shunts if shunt.mvar > 0}
    for place, combination in enumerate(settings.reserve.capacitor_order):
        for name, steps in combination.items():
            keys = ("reserve", "capacitor_order", place, name)
            if name not in banks:
                file.report(keys, f"is not a capacitor under `shunts`{suggestion(name, banks)}")
            elif steps > banks[name].steps:
                file.report(keys, f"asks for {steps} steps, but the bank has {banks[name].steps}")
    plants = {unit.bus for unit in network.generators}
    for place, svc in enumerate(settings.reserve.svcs):
        if svc.bus not in plants:
            file.report(
                ("reserve", "svcs", place, "bus"), f"{network.name} has no generator there to be the SVC"
            )
    file.require()
