"""What every way to trip offers the daemon, and what it tells it. All of it runs on the daemon's loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Literal, Protocol

from controller.core import Close, Core, Reply, Trip
from controller.entries.records import LinkKind, Record
from controller.settings.scheme import Scheme

Command = Literal["trip", "close"]
LinkId = tuple[LinkKind, str]


class Listener(Protocol):
    """Hears every way to trip. To be told the same thing twice does no harm, except for a reply."""

    def on_link(self, kind: LinkKind, name: str, up: bool, why: str) -> None:
        """``why`` counts only while the link is down."""

    def on_status(self, feeder: str, closed: bool | None) -> None:
        """None means unknown."""

    def on_reachable(self, feeder: str, reachable: bool) -> None:
        """For a feeder that has no breaker status: whether a trip would reach it."""

    def on_inoperable(self, feeder: str, why: str | None) -> None:
        """Why its breaker would not obey, though its status is known. None once it would."""

    def on_load(self, feeder: str, mw: float | str) -> None:
        """A string says why there is no value."""

    def on_reply(self, feeder: str, command: Command, outcome: Reply, detail: str) -> None:
        """What became of a command. It never comes from within `Breakers.send`."""

    def on_alarm(self, kind: str, subject: str, why: str | None) -> None:
        """Without ``why``, the alarm is cleared."""


@dataclass(frozen=True, slots=True)
class Wiring:
    """A scheme's breakers, worked out ahead so that a reload changes over in one short step."""

    connect: Callable[[], None] = lambda: None  # puts it in force, and tells again each status that is known
    links: Mapping[LinkId, str] = field(default_factory=dict)  # those needed, and the alarm if never heard
    kept: Set[LinkId] = frozenset()  # the links that `connect` leaves as they are
    statuses: Set[str] = frozenset()  # the feeders whose breaker status will be told
    loads: Mapping[str, str] = field(default_factory=dict)  # whose MW will be, and the alarm if never heard


class Breakers(Protocol):
    """One way to trip. It is given the whole scheme and every command, and takes its own feeders."""

    @property
    def unanswered(self) -> int:
        """How many commands still wait for their reply."""

    def prepare(self, scheme: Scheme) -> Wiring:
        """It changes nothing, for a reload may yet be dropped."""

    def send(self, commands: Sequence[Trip | Close]) -> None:
        """All of one decision's commands, so that they can leave together. It returns at once."""

    def follow(self, core: Core, records: Sequence[Record]) -> None:
        """Bring standing outputs into line with the core, once the commands in ``records`` are sent."""

    def tick(self) -> None:
        """Called every few tens of milliseconds, to notice what no message announces."""

    def show_health(self, *, armed: bool, ready: bool, alarm: bool) -> None:
        """The daemon's own state, after each tick, for a way that publishes it."""

    async def drain(self) -> None:
        """Wait until no command is under way."""

    def close(self) -> None:
        """The listener hears nothing afterwards."""
