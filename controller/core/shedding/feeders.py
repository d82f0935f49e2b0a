"""What the core knows of each feeder."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from controller.settings.schema import Feeder

LIVE_MW_LIMIT = 10  # times the configured MW; a live value past this is a scaling error
BLOCKED = "it is blocked, so it cannot be shed"


@dataclass(slots=True)
class FeederState:
    settings: Feeder
    closed: bool | None = None  # None while its status is unknown
    live_mw: float | None = None
    blocked: bool = False
    latched: bool = False
    failed: bool = False  # to trip, in this event
    held_open: bool = False  # by our trip: it has not been seen closed since
    restoring: bool = False  # we have told it to close
    tripped_mw: float = 0.0
    turn: int = 0  # the number of the last event that shed it

    @property
    def mw(self) -> float:
        return self.settings.mw if self.live_mw is None else self.live_mw

    @property
    def is_latched_in_vain(self) -> bool:
        """Someone else closed it."""
        supervised = self.settings.outstation is not None
        return self.latched and supervised and self.closed is True and not (self.failed or self.restoring)

    def set_live_mw(self, mw: float | None) -> bool:
        """Take a measured value if it is plausible. Otherwise the configured one stands in."""
        limit_mw = LIVE_MW_LIMIT * abs(self.settings.mw) or math.inf
        self.live_mw = mw if mw is not None and abs(mw) < limit_mw else None
        return self.live_mw is not None

    def unavailable(self) -> str | None:
        """Why it may not be chosen."""
        if self.settings.protected:
            return "protected"
        if self.blocked:
            return "blocked"
        if self.latched:
            return "already shed"
        if self.failed:
            return "failed to trip"
        if not self.closed:
            return "status unknown" if self.closed is None else "open"
        if self.mw <= 0:
            return "exporting" if self.mw < 0 else "carries no load"
        return None


def zone_loads(feeders: Iterable[FeederState]) -> dict[str, float]:
    """The MW that is on in each zone, as far as is known."""
    loads: dict[str, float] = {}
    for feeder in feeders:
        if feeder.closed is not False and not (
            feeder.latched and (feeder.held_open or not feeder.settings.outstation)
        ):
            loads[feeder.settings.zone] = loads.get(feeder.settings.zone, 0.0) + max(feeder.mw, 0.0)
    return loads
