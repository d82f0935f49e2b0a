"""The last value of each point, and its age."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping

from controller.dnp3.master.events import Event, PointChanged, Unread, Value
from controller.dnp3.records import Point, PointKind, Remote

STALE_POLLS = 3

_log = logging.getLogger(__name__)
_NAMES = {PointKind.BINARY: "binary", PointKind.DOUBLE_BIT: "double-bit", PointKind.ANALOG: "analog"}
_NAMED = 4  # points in an alarm


class Status:
    """A point that no answer has carried for `STALE_POLLS` polls is unknown."""

    def __init__(self, remote: Remote, tell: Callable[[Event], object]) -> None:
        self.line_wait_s = 0.0  # how long the last poll waited for its turn: a busy line polls less often
        self._remote, self._tell = remote, tell
        self._values: dict[Point, Value] = dict.fromkeys(sorted(remote.points))
        self._carried_s: dict[Point, float] = {}  # lacks the stale
        self._oldest_s = math.inf
        self._unreadable: str | None = None
        self._unreadable_s = math.inf
        self._logged: str | None = None
        self._why: str | None = None

    @property
    def wake_s(self) -> float:
        period_s = self._remote.timing.poll_s + self.line_wait_s
        return min(self._oldest_s, self._unreadable_s) + STALE_POLLS * period_s + self._remote.response_s

    def begin(self, now_s: float) -> None:
        """The link has come up. A point that is never carried is reported when it would have gone stale."""
        self._carried_s = dict.fromkeys(self._values, now_s)
        self._review()

    def end(self) -> None:
        self._carried_s, self._unreadable = {}, None
        self._oldest_s = self._unreadable_s = math.inf
        for point in self._values:
            self._set(point, None)
        self._say(None)

    def take(self, values: Mapping[Point, Value], now_s: float) -> None:
        for point, value in values.items():
            self._carried_s[point] = now_s
            self._set(point, value)
        self._review()

    def could_not_read(self, what: str, hid_points: bool, now_s: float) -> None:
        if what != self._logged:
            self._logged = what
            remote = self._remote
            _log.warning("%s, address %d: skipped %s and all behind it", remote.line, remote.address, what)
        if hid_points:
            self._unreadable, self._unreadable_s = what, now_s

    def advance(self, now_s: float) -> None:
        while now_s >= self.wake_s:
            if self._unreadable_s <= self._oldest_s:
                self._unreadable, self._unreadable_s = None, math.inf
            else:
                for point in [each for each, at_s in self._carried_s.items() if at_s <= self._oldest_s]:
                    del self._carried_s[point]
                    self._set(point, None)
            self._review()

    def _set(self, point: Point, value: Value) -> None:
        if value != self._values[point]:
            self._values[point] = value
            self._tell(PointChanged(point, value))

    def _review(self) -> None:
        self._oldest_s = min(self._carried_s.values(), default=math.inf)
        causes = []
        if len(self._carried_s) < len(self._values):
            stale = [f"{_NAMES[p.kind]} input {p.number}" for p in self._values if p not in self._carried_s]
            more = f" and {len(stale) - _NAMED} more" if len(stale) > _NAMED else ""
            causes.append(f"no answer has carried {', '.join(stale[:_NAMED])}{more} for {STALE_POLLS} polls")
        if self._unreadable:
            causes.append(f"it sent an unreadable object ({self._unreadable}), so events may have been lost")
        self._say("; ".join(causes) or None)

    def _say(self, why: str | None) -> None:
        if why != self._why:
            self._why = why
            self._tell(Unread(why))
