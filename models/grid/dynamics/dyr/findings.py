"""What reading a DYR file has found, in few enough lines to be read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from models.grid.formats.draft import listed
from models.grid.network import Generator

_MOST_CAUSES = 40


class Findings:
    """``gaps`` and ``remarks`` hold the lines that each cause applies to. A strict reading refuses gaps."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.records = 0  # but for those of units out of service
        self.gaps: defaultdict[str, list[int]] = defaultdict(list)
        self.remarks: defaultdict[str, list[int]] = defaultdict(list)
        self.stood_in: defaultdict[str, set[Generator]] = defaultdict(set)  # by role
        self.without_machine: list[Generator] = []
        self.without_inverter: list[Generator] = []

    def gap_lines(self) -> list[str]:
        lines = self._grouped(self.gaps)
        if units := self.without_machine:
            lines.append(
                f"{self.path.name}: no machine record, so a typical machine stands in, for {_named(units)}"
            )
        return lines

    def notes(self, running: Iterable[Generator]) -> tuple[str, ...]:
        lines = [self._summary(running), *gaps] if (gaps := self.gap_lines()) else []
        if units := self.without_inverter:
            lines.append(
                f"{self.path.name}: no record, so no frequency response, for the inverter of {_named(units)}"
            )
        return (*lines, *self._grouped(self.remarks))

    def _summary(self, running: Iterable[Generator]) -> str:
        def mw(units: Iterable[Generator]) -> float:
            return sum(max(unit.p_mw, 0.0) for unit in units)

        total = mw(running) or 1.0
        roles = ", ".join(f"{role}s {mw(units) / total:.0%}" for role, units in sorted(self.stood_in.items()))
        share = mw(set().union(*self.stood_in.values())) / total
        modelled = self.records - sum(map(len, self.gaps.values()))
        return (
            f"{self.path.name}: {share:.0%} of the MW runs on stand-ins"
            + (f" ({roles})" if roles else "")
            + f"; {modelled} of {self.records} records have an exact or reduced model"
        )

    def _grouped(self, causes: dict[str, list[int]]) -> list[str]:
        """A line of text a cause, so that a thousand records of one model do not bury the rest."""
        told = [
            f"{self.path.name}:{first}: {cause}"
            + (f" (also line{'s' * (len(rest) > 1)} {listed(rest, 3)})" if rest else "")
            for cause, (first, *rest) in causes.items()
        ]
        hidden = len(told) - _MOST_CAUSES
        return [*told[:-hidden], f"{self.path.name}: and {hidden} more"] if hidden > 0 else told


def _named(units: list[Generator]) -> str:
    return listed([f"generator {unit.id} at bus {unit.bus}" for unit in units], 3)
