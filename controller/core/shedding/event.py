"""The account of one event: the load before it, and what has been shed since."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

CALM_S = 2.0  # a trouble is over when nothing has been timed or watched for this long


@dataclass(slots=True)
class Event:
    """While all is well, this is the event to come, and its loads are kept up to date."""

    zone_load_mw: dict[str, float] = field(default_factory=dict)
    begun: bool = False
    watched: bool = False  # a model is following a disturbance
    switched_s: float = -math.inf  # when load last went or came back, on the evidence's clock
    shed: dict[str, tuple[str, float]] = field(default_factory=dict)  # feeder: zone, MW; off or on its way
    recorded: dict[tuple[str, str | None], float] = field(default_factory=dict)  # each demand's last total
    # By zone, and None for the system: shed for a trouble that is over, so the stages take no credit for it.
    earlier_mw: dict[str | None, float] = field(default_factory=dict)

    def asked_mw(self) -> float:
        """Demands take credit for each other's feeders, so only those of different zones add up."""
        by_zone: dict[str | None, float] = {}
        for (_, zone), total_mw in self.recorded.items():
            by_zone[zone] = max(total_mw, by_zone.get(zone, 0.0))
        return max(by_zone.pop(None, 0.0), sum(by_zone.values()))

    def load_mw(self, zone: str | None = None) -> float:
        return sum(self.zone_load_mw.values()) if zone is None else self.zone_load_mw.get(zone, 0.0)

    def shed_mw(self, zone: str | None = None) -> float:
        return sum(mw for where, mw in self.shed.values() if zone is None or zone == where)
