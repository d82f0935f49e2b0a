"""The account of one event: the load before it, and what has been shed since."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from operator import itemgetter

CALM_S = 2.0  # a trouble is over when nothing has been timed or watched for this long
LAG_S = 0.75  # how far the frames of a pair's member may be behind its breakers' status, unknown to it
_MW: Callable[[tuple[str, float]], float] = itemgetter(1)

Area = str | frozenset[str] | None  # a zone, an island's zones, or the whole system


def is_in(zone: str, area: Area) -> bool:
    return area is None or (zone == area if isinstance(area, str) else zone in area)


@dataclass(slots=True)
class Event:
    """While all is well, this is the event to come, and its loads are kept up to date."""

    zone_load_mw: dict[str, float] = field(default_factory=dict)
    begun: bool = False
    watched: bool = False  # a disturbance is being followed, though no stage need have picked up
    switched_s: float = -math.inf  # when load last went or came back, on the evidence's clock
    faulted_s: float = -math.inf  # when the last fault that the model saw began, on the same clock
    doubts_pu: dict[str, float] = field(default_factory=dict)  # the unwitnessed fall of each zone that is low
    shed: dict[str, tuple[str, float]] = field(default_factory=dict)  # feeder: zone, MW; off or on its way
    recorded: dict[tuple[str, Area], float] = field(default_factory=dict)  # each demand's last total
    # Shed for a trouble that is over, so the stages take no credit for it.
    earlier_mw: dict[Area, float] = field(default_factory=dict)
    foreign: set[str] = field(default_factory=set)  # those of `shed` that someone else opened
    # Like `shed`: tripped, unconfirmed, and giving no relief that can be seen. They may be off all the same.
    doubted: dict[str, tuple[str, float]] = field(default_factory=dict)
    unsent: set[str] = field(default_factory=set)  # those of `shed` that monitor mode only chose
    opening: bool = False  # breakers that we or a partner have tripped may not have opened yet
    stand_ins: set[str] = field(default_factory=set)  # tripped in the place of doubted ones
    # In a pair alone: each feeder's zone, and when it was first heard to be open.
    heard: dict[str, tuple[str, float]] = field(default_factory=dict)
    lagging: bool = False  # the frames may not show the latest openings yet

    def credit(self, off: Mapping[str, tuple[str, float]]) -> None:
        """Count these feeders as off by our own trips, whatever they counted as before."""
        self.shed.update(off)
        for name in self.doubted.keys() & off.keys():
            del self.doubted[name]
        self.foreign.difference_update(off)
        self.unsent.difference_update(off)

    def asked_mw(self) -> float:
        """Demands take credit for each other's feeders, so only those of separate areas add up."""
        by_area: dict[Area, float] = {}
        for (_, area), total_mw in self.recorded.items():
            by_area[area] = max(total_mw, by_area.get(area, 0.0))
        by_kind = (sum(mw for area, mw in by_area.items() if isinstance(area, k)) for k in (str, frozenset))
        return max(by_area.get(None, 0.0), *by_kind)

    def load_mw(self, zone: Area = None) -> float:
        return _total_mw(self.zone_load_mw.items(), zone)

    def shed_mw(self, zone: Area = None) -> float:
        return _total_mw(self.shed.values(), zone)

    def relieved_mw(self) -> float:
        """What is off as the grid feels it."""
        if not self.unsent:
            return self.shed_mw()
        return sum(mw for name, (_, mw) in self.shed.items() if name not in self.unsent)

    def unseen_mw(self, clock_s: float) -> float:
        """What is off, though a late member's frames may not show it yet."""
        recent = (name for name, (_, heard_s) in self.heard.items() if clock_s - heard_s < LAG_S)
        return sum(self.shed[name][1] for name in recent if name in self.shed)

    def partner_s(self, area: Area = None) -> float:
        """When a partner last shed there. A wait between steps starts again then, as after our own."""
        theirs = (heard for name, heard in self.heard.items() if name in self.foreign)
        return max((heard_s for zone, heard_s in theirs if is_in(zone, area)), default=-math.inf)

    def doubted_mw(self, area: Area = None) -> float:
        return _total_mw(self.doubted.values(), area)

    def is_covered_in_doubt(self, total_mw: float, area: Area) -> bool:
        """Enough was tripped for that total, so whatever goes for it now stands in for a doubted trip."""
        return bool(self.doubted) and total_mw <= self.shed_mw(area) + self.doubted_mw(area) + 1e-6

    def earlier_in(self, area: Area, zones: frozenset[str]) -> float:
        """How much of an area's `earlier_mw` lies in these zones. It is what went there first."""
        left_mw, total_mw = self.earlier_mw.get(area, 0.0), 0.0
        for zone, mw in self.shed.values():
            if is_in(zone, area) and left_mw > 0:
                total_mw += min(mw, left_mw) * (zone in zones)
                left_mw -= mw
        return total_mw


def _total_mw(parts: Iterable[tuple[str, float]], area: Area) -> float:
    if area is None:
        return sum(map(_MW, parts))
    zones = (area,) if isinstance(area, str) else area
    return sum([mw for zone, mw in parts if zone in zones])
