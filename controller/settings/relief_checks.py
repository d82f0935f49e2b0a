"""Mistakes in watched lines, and between a scheme and its sensitivities. They read data as `checks` does."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from controller.settings.entries import Entry, entries_of, unique
from controller.settings.schema import SchemeFile, Substation, Supervision
from userfiles.yaml_model import Document

if TYPE_CHECKING:
    from models.decision.sensitivity_table import SensitivityTable

_AGAIN = "run `gridshed study sensitivities` again"
_NEEDED = "is required, because the scheme names sensitivities"


def check_lines(scheme: Document[SchemeFile], lines: Sequence[Entry]) -> None:
    unique(lines, "branch", "branch", lambda e: ())
    stale_s = (scheme.value.supervision if scheme.value else Supervision()).stale_s
    for line in lines:
        if line["delay_s"] and float(line["delay_s"]) < 2 * stale_s:
            line.report("delay_s", f"must be twice stale_s ({stale_s:g}) or more, for a frozen PMU to show")
        if line["fault_a"] and line["limit_a"] and float(line["fault_a"]) <= float(line["limit_a"]):
            line.report("fault_a", "must be over limit_a")
    if lines and scheme.data is not None and not Entry(scheme, (), scheme.data).has("sensitivities"):
        lines[0].report("branch", "a watched line needs `sensitivities` in the scheme file")


def check_sensitivities(files: Sequence[Document[Substation]], table: SensitivityTable) -> None:
    for pilot in entries_of(files, "pilots"):
        if not pilot.has("bus"):
            pilot.report("bus", _NEEDED)
        elif isinstance(bus := pilot["bus"], int) and bus not in table.intact.pilots:
            pilot.report("bus", f"the sensitivities have no pilot at bus {bus}; {_AGAIN}")
    branches = {name for condition in table.conditions for name in condition.branches}
    for line in entries_of(files, "lines"):
        if (branch := line["branch"]) is not None and branch not in branches:
            line.report(
                "branch", f"the sensitivities have no branch {branch}; {_AGAIN} with --watch {branch}"
            )
    buses = set(table.buses)
    for file in files:
        for at, feeder in enumerate(file.value.feeders if file.value else ()):
            if feeder.protected or feeder.mw <= 0:
                continue
            keys, studied = ("feeders", at, "bus"), table.loads.get(feeder.name, feeder.bus)
            if feeder.bus is None:
                file.report(keys, _NEEDED)
            elif feeder.bus not in buses:
                file.report(keys, f"the sensitivities have no load at bus {feeder.bus}; {_AGAIN}")
            elif feeder.bus != studied:
                file.report(keys, f"the sensitivities have {feeder.name!r} at bus {studied}")
