"""Which feeders gridshed has put out of supply, since when, and whether a person knows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from controller.core import Confirmed, FoundOpen, Memory, Trip
from controller.core.shedding.feeders import FeederState
from controller.entries.records import Entry

MOST_NAMES = 5  # in the alarm


@dataclass(frozen=True)
class Shedding:
    mw: float
    utc_s: float | None  # of the trip; None if no record of it was kept
    off: bool = True  # False until the breaker is known to have opened


@dataclass(slots=True)
class LoadOff:
    """It goes by the breakers, not the latches, for a reset brings no load back. The fields are stored."""

    feeders: dict[str, Shedding] = field(default_factory=dict)
    unacknowledged: bool = False

    @classmethod
    def from_latches(cls, memory: Memory) -> LoadOff:
        """For a saved state that has only those."""
        off = {n: Shedding(mw, None) for n, mw in memory.latched_mw.items() if n not in memory.unconfirmed}
        return cls(off, unacknowledged=bool(off))

    @property
    def off(self) -> dict[str, Shedding]:
        return {name: shedding for name, shedding in self.feeders.items() if shedding.off}

    @property
    def mw(self) -> float:
        return sum(shedding.mw for shedding in self.off.values())

    def note(self, entry: Entry) -> None:
        match entry.record:
            case Trip(feeder=name, mw=mw):
                self.feeders[name] = Shedding(mw, entry.utc_s, off=False)
            case Confirmed(feeder=name, mw=mw):
                self._went_off(name, self.feeders.get(name, Shedding(mw, None)))
            case FoundOpen(feeder=name, mw=mw, latched=True):
                self._went_off(name, Shedding(mw, None))

    def review(self, feeders: Mapping[str, FeederState]) -> None:
        """Forget what is back in supply. A feeder without status is taken to be off while it is latched."""
        for name, shedding in list(self.feeders.items()):
            feeder = feeders.get(name)
            if not feeder or (feeder.closed if shedding.off and feeder.has_status else not feeder.latched):
                del self.feeders[name]
            elif not (shedding.off or feeder.has_status):
                self._went_off(name, shedding)

    def rename(self, new_names: Mapping[str, str]) -> None:
        self.feeders = {new_names.get(name, name): shedding for name, shedding in self.feeders.items()}

    def why(self) -> str | None:
        """The alarm's words, while it stands."""
        if not self.unacknowledged:
            return None
        if not (names := list(self.off)):
            return "load was shed, and none is known to be off now"
        more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
        return f"{self.mw:.1f} MW of load is off: {', '.join(names[:MOST_NAMES])}{more}"

    def _went_off(self, name: str, shedding: Shedding) -> None:
        self.feeders[name], self.unacknowledged = replace(shedding, off=True), True
