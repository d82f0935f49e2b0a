"""What the policies are given: one frame's values that may be believed, and the islands that they show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.core.messages.inputs import Current
from controller.settings.scheme import Scheme


class Island(NamedTuple):
    """Pilots that are in step with each other. A whole grid is one island."""

    pilots: tuple[int, ...]  # positions in the scheme
    zones: frozenset[str]  # each zone is in exactly one island
    frequency_hz: float  # the lowest that a quorum of its pilots is at or under; NaN without a quorum
    doubtful: frozenset[str] = frozenset()  # zones that may lie elsewhere, and so are shed last
    parting: frozenset[str] = frozenset()  # zones that seem to be leaving with a surplus, and so must wait


class Evidence(NamedTuple):
    """One frame's believable values, in pilot order, with NaN for the rest."""

    clock_s: float  # runs with the timestamps, but never jumps
    period_s: float
    unbroken: bool  # follows on from the evidence before; if not, whatever was being timed starts again
    voltage_pu: Sequence[float]
    frequency_hz: Sequence[float]
    zone_pu: Mapping[str, float]  # what most of each zone's working pilots are at or under
    agreed_hz: float  # the lowest of the islands' frequencies; NaN if none has a quorum
    lines: Sequence[Current] = ()  # in the scheme's order
    islands: Sequence[Island] = ()  # at least one, with the largest first
    synchronous: bool = True  # the readings are of one instant: no clock is in doubt, and none is held over
    ages_s: Sequence[float] = ()  # as in the frame
    angles_rad: Sequence[float] = ()  # likewise

    @property
    def is_split(self) -> bool:
        return len(self.islands) > 1

    def island_of(self, zone: str) -> Island:
        for island in self.islands:
            if zone in island.zones:
                return island
        return self.islands[0]


def pilots_by_zone(scheme: Scheme) -> dict[str, list[int]]:
    zones: dict[str, list[int]] = {}
    for position, pilot in enumerate(scheme.pilots):
        zones.setdefault(pilot.zone, []).append(position)
    return zones
