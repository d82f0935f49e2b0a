"""What the core knows of each feeder."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from controller.core.shedding.life import TRANSITIONS, Cause, Life
from controller.settings.schema import Feeder

LIVE_MW_LIMIT = 10  # times the configured MW; a live value past this is a scaling error
RISEN_HZ = 0.02
BLOCKED = "it is blocked, so it cannot be shed"

# Looking up an enum's member is slow, and every feeder is asked these several times a second.
_IN_SERVICE = Life.IN_SERVICE
_UNLATCHED = Life.IN_SERVICE, Life.REFUSED
_HELD_OPEN = Life.SHED, Life.CLOSING


@dataclass(slots=True)
class FeederState:
    settings: Feeder
    closed: bool | None = None  # None while its status is unknown
    live_mw: float | None = None
    blocked: bool = False
    inoperable: str | None = None  # why its breaker would not obey, though its status is known
    life: Life = Life.IN_SERVICE
    tripped_mw: float = 0.0
    tripped_hz: float = math.nan  # its island's frequency at the trip
    carried_mw: float = 0.0  # when the loads were last counted; its live MW may fall before its status comes
    vanished: bool = False  # its live MW has done so, and a partner's trip may be why
    turn: int = 0  # the number of the last event that shed it

    @property
    def mw(self) -> float:
        if self.vanished:
            return self.carried_mw
        return self.settings.mw if self.live_mw is None else self.live_mw

    @property
    def latched(self) -> bool:
        return self.life not in _UNLATCHED

    @property
    def failed(self) -> bool:
        return self.life in (Life.REFUSED, Life.UNCONFIRMED)

    @property
    def held_open(self) -> bool:
        return self.life in _HELD_OPEN

    @property
    def restoring(self) -> bool:
        return self.life in (Life.CLOSING, Life.RECLOSED)

    @property
    def is_latched_in_vain(self) -> bool:
        """Someone else closed it."""
        return self.life is Life.LATCHED and self.closed is True and self.has_status

    @property
    def has_status(self) -> bool:
        """Without one, ``closed`` says only that a trip would reach it."""
        return self.settings.has_status

    def move(self, cause: Cause) -> bool:
        """True if that changed its state."""
        was, self.life = self.life, TRANSITIONS[cause].get(self.life, self.life)
        return self.life is not was

    def set_live_mw(self, mw: float | None) -> bool:
        """Take a measured value if it is plausible. Otherwise the configured one stands in."""
        limit_mw = LIVE_MW_LIMIT * abs(self.settings.mw) or math.inf
        self.live_mw = mw if mw is not None and abs(mw) < limit_mw else None
        return self.live_mw is not None

    def gives_relief(self, island_hz: float) -> bool | None:
        """Whether a trip has worked, by anything but the breaker's status. None if nothing shows it."""
        if self.live_mw is not None:
            return self.live_mw < self.tripped_mw / 2
        return None if math.isnan(island_hz) or island_hz > self.tripped_hz + RISEN_HZ else False

    def unavailable(self) -> str | None:
        """Why it may not be chosen."""
        if self.settings.protected:
            return "protected"
        if self.blocked:
            return "blocked"
        if self.life is not _IN_SERVICE:
            return "already shed" if self.latched else "failed to trip"
        if not self.closed:
            return "status unknown" if self.closed is None else "open"
        if self.inoperable:
            return self.inoperable
        if self.mw <= 0:
            return "exporting" if self.mw < 0 else "carries no load"
        return None


def zone_loads(feeders: Iterable[FeederState]) -> dict[str, float]:
    """The MW that is on in each zone, as far as is known."""
    loads: dict[str, float] = {}
    for feeder in feeders:
        off = feeder.life is not _IN_SERVICE and (feeder.held_open if feeder.has_status else feeder.latched)
        if feeder.closed is not False and not off:
            zone, mw = feeder.settings.zone, feeder.mw
            loads[zone] = loads.get(zone, 0.0) + (0.0 if mw < 0.0 else mw)
    return loads
