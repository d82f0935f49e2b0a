"""Where shedding helps a pilot or a line, by the studied conditions that the grid now resembles."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from controller.core.measurement.evidence import Evidence, pilots_by_zone
from controller.core.shedding.demand import Guide
from controller.settings.scheme import Scheme
from models.decision.sensitivity_table import Condition, SensitivityTable

ALIKE_PU = 0.01  # conditions that fit this nearly as well as the best one cannot be told from it
ALIKE_SHARE = 0.15  # the same for currents, as a share of each line's limit
LEAST_SHARE = 0.2  # of the best bus's relief; a feeder that gives less is not worth its customers
CLEAR_POWER_FACTOR = 0.3  # under this the flow is mostly reactive, and has no direction to speak of
_NAMED = 3


class Siting:
    """No breaker of the network is watched, so the outage is inferred, and a feeder gets its worst figure."""

    def __init__(self, scheme: Scheme, table: SensitivityTable) -> None:
        self._pilots, self._lines, self._zones = scheme.pilots, scheme.lines, pilots_by_zone(scheme)
        self._conditions = table.conditions
        column = {bus: at for at, bus in enumerate(table.buses)}
        self._columns = {f.name: column[f.bus] for f in scheme.feeders if f.bus in column}
        self._zone_of = {feeder.name: feeder.zone for feeder in scheme.feeders}
        self._usual = self._usual_gains() if scheme.settings.pair else {}

    def for_zone(self, zone: str, evidence: Evidence) -> Guide | None:
        """For its lowest pilot. None if no feeder there lifts that, as where a generator holds it."""
        seen = [(pu, at) for at in self._zones[zone] if not math.isnan(pu := evidence.voltage_pu[at])]
        if not seen:
            return None
        voltage_pu, at = min(seen)
        pilot = self._pilots[at]
        effects = [(c, c.pilots[pilot.bus]) for c in self._conditions if pilot.bus in c.pilots]
        fits = [(abs(effect.voltage_pu - voltage_pu), c, effect.pu_per_mw) for c, effect in effects]
        rows = _alike(fits, ALIKE_PU)
        gains = {name: gain for name, gain in self._worst(rows).items() if self._zone_of[name] == zone}
        if not any(gain > 0 for gain in gains.values()):
            return None
        return Guide(f"pu/MW at pilot {pilot.name}, {_named(rows)}", gains, self._usual.get(zone, {}))

    def for_line(self, at: int, evidence: Evidence) -> Guide | None:
        """Only feeders that are worth shedding. None if no studied condition has the line flow this way."""
        if not (rows := self._line_rows(at, evidence)):
            return None
        least = LEAST_SHARE * max(map(min, zip(*rows.values(), strict=True)), default=0.0)
        gains = {name: gain for name, gain in self._worst(rows).items() if gain > max(least, 0.0)}
        for other, (line, current) in enumerate(zip(self._lines, evidence.lines, strict=True)):
            if other != at and current.amperes > line.limit_a:
                theirs = self._worst(self._line_rows(other, evidence))
                gains = {n: gain for n, gain in gains.items() if theirs.get(n, 0.0) > -LEAST_SHARE * gain}
        return Guide(f"A/MW on line {self._lines[at].name}, {_named(rows)}", gains, self._usual.get(at, {}))

    def _usual_gains(self) -> dict[str | int, dict[str, float]]:
        """For each zone and line, the mean of what its own feeders do for it where they help."""
        usual: dict[str | int, dict[str, float]] = {}
        for zone, pilots in self._zones.items():
            buses = [self._pilots[at].bus for at in pilots]
            rows = [
                each.pu_per_mw for c in self._conditions for bus, each in c.pilots.items() if bus in buses
            ]
            usual[zone] = {
                name: gain for name, gain in self._mean(rows).items() if self._zone_of[name] == zone
            }
        for at, line in enumerate(self._lines):
            effects = (condition.branches.get(line.branch) for condition in self._conditions)
            usual[at] = self._mean([effect.a_per_mw for effect in effects if effect])
        return usual

    def _mean(self, rows: Sequence[Sequence[float]]) -> dict[str, float]:
        columns = self._columns.items() if rows else ()
        return {name: sum(max(row[at], 0.0) for row in rows) / len(rows) for name, at in columns}

    def _line_rows(self, at: int, evidence: Evidence) -> dict[str, Sequence[float]]:
        branch, power_factor = self._lines[at].branch, evidence.lines[at].power_factor
        direction = power_factor if abs(power_factor) >= CLEAR_POWER_FACTOR else 0.0
        fits = [
            (self._misfit(condition, evidence), condition, effect.a_per_mw)
            for condition in self._conditions
            if (effect := condition.branches.get(branch)) and effect.flow_mw * direction >= 0
        ]
        return _alike(fits, ALIKE_SHARE)

    def _misfit(self, condition: Condition, evidence: Evidence) -> float:
        """Every line that is seen has a say. One that reads nothing points to its own outage."""
        misfit = 0.0
        for line, current in zip(self._lines, evidence.lines, strict=True):
            if not math.isnan(current.amperes):
                studied_a = effect.current_a if (effect := condition.branches.get(line.branch)) else 0.0
                misfit = max(misfit, abs(studied_a - current.amperes) / line.limit_a)
        return misfit

    def _worst(self, rows: Mapping[str, Sequence[float]]) -> dict[str, float]:
        if not rows:
            return {}
        least = list(map(min, zip(*rows.values(), strict=True)))
        return {name: least[column] for name, column in self._columns.items()}


def _alike(
    fits: Sequence[tuple[float, Condition, Sequence[float]]], margin: float
) -> dict[str, Sequence[float]]:
    """The rows of the conditions whose misfit is within the margin of the least, by name, the best first."""
    ranked = sorted(fits, key=lambda fit: fit[0])
    return {
        f"without {condition.outage}" if condition.outage else "intact": row
        for misfit, condition, row in ranked
        if misfit <= ranked[0][0] + margin
    }


def _named(rows: Mapping[str, object]) -> str:
    more = len(rows) - _NAMED
    return " or ".join(list(rows)[:_NAMED]) + (f" or {more} more" if more > 0 else "")
