"""Which links are up, who has yet to be heard, and so whether the daemon is ready."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from controller.breakers import LinkId, Wiring
from controller.entries.records import Link, LinkKind, Ready
from controller.service.reporting import Reporter

STARTUP_S = 3.0  # a link or a breaker not heard from by then is an alarm


class Links:
    """A start-up follows the start and each reload. Until it is over, silence raises no alarm."""

    def __init__(self, reporter: Reporter) -> None:
        self.ready = False
        self.unheard: set[str] = set()  # feeders
        self.startup_ends_s: float | None = None
        self._reporter = reporter
        self._latest: dict[LinkId, Link] = {}
        self._needed = 0
        self._if_silent: Mapping[LinkId, str] = {}

    def latest(self, kind: LinkKind, name: str) -> Link | None:
        return self._latest.get((kind, name))

    def named(self, kind: LinkKind) -> list[str]:
        """The breakers' links of that kind, heard or not."""
        return [name for its_kind, name in self._if_silent if its_kind == kind]

    def begin_startup(
        self,
        sources: Mapping[str, tuple[bool, str] | None],
        wiring: Wiring,
        feeders: Iterable[str],
        now_s: float,
    ) -> None:
        """Only what this scheme's links have said stays known. ``sources`` has each one's state, if any."""
        self.unheard, self.startup_ends_s = set(feeders), now_s + STARTUP_S
        self._needed, self._if_silent = len(sources) + len(wiring.links), wiring.links
        known = {name: state for name, state in sources.items() if state}
        for link in self._latest.keys() - {("source", name) for name in known} - wiring.kept:
            del self._latest[link]
            self._reporter.alarm(*link, None)
        for name, (up, why) in known.items():
            self.report("source", name, up, why)

    def report_silent(self) -> None:
        """A link reports changes only, so one that has never answered would raise no alarm."""
        for link, why in self._if_silent.items():
            if link not in self._latest:
                self.report(*link, False, why)

    def end_startup(self) -> None:
        self.startup_ends_s = None
        self.unheard.clear()
        self.check_ready()

    def report(self, kind: LinkKind, name: str, up: bool, why: str) -> None:
        if (link := Link(kind, name, up, "" if up else why)) != self.latest(kind, name):
            self._latest[kind, name] = link
            self._reporter.publish([link])
        self.check_ready()

    def heard(self, feeder: str) -> None:
        if feeder in self.unheard:
            self.unheard.remove(feeder)
            if not self.unheard:
                self.check_ready()

    def check_ready(self) -> None:
        all_up = sum(link.up for link in self._latest.values()) == self._needed
        was, self.ready = self.ready, all_up and (self.ready or not self.unheard)
        if self.ready and not was:
            self._reporter.publish([Ready()])
