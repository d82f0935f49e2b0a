"""The account of one event: the load before it, and what has been shed since."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(slots=True)
class Event:
    """While all is well, this is the event to come, and its loads are kept up to date."""

    zone_load_mw: dict[str, float] = field(default_factory=dict)
    begun: bool = False
    shed: dict[str, tuple[str, float]] = field(default_factory=dict)  # feeder: zone, MW; off or on its way
    recorded: dict[tuple[str, str | None], float] = field(default_factory=dict)  # each demand's last total

    def load_mw(self, zone: str | None = None) -> float:
        return sum(self.zone_load_mw.values()) if zone is None else self.zone_load_mw.get(zone, 0.0)

    def shed_mw(self, zone: str | None = None) -> float:
        return sum(mw for where, mw in self.shed.values() if zone is None or zone == where)
