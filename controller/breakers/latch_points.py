"""The controller's own outstation: its latched trips and its state, for a DNP3 master to read."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence

from controller import dnp3
from controller.breakers.interface import LinkId, Listener, Wiring
from controller.core import Alarm, Close, Core, Decision, EventEnded, FoundOpen, Restored, Trip
from controller.entries.records import Action, Record
from controller.settings.links import line_of
from controller.settings.schema import STATE_POINTS, OwnOutstation
from controller.settings.scheme import Scheme

REQUIRED_KW, SHED_KW = 0, 1  # analog inputs
_SHEDDING = Decision, EventEnded, FoundOpen, Restored, Action
_MASTER: LinkId = "master", "of our outstation"


class LatchPoints:
    """`Breakers` for the feeders that have a ``latch_index``. A reload cannot change those.

    It accepts no control. Each method sends what has changed, at once and without waiting.
    """

    unanswered = 0  # a master reads the points, and replies to nothing

    def __init__(self, settings: OwnOutstation, scheme: Scheme, core: Core, listener: Listener) -> None:
        self._listener = listener
        self._latch_only = [feeder.name for feeder in scheme.feeders if not feeder.has_status]
        self._has_master = False
        self._line = line_of(settings, scheme.folder)
        self._latches = {
            feeder.latch_index: feeder.name for feeder in scheme.feeders if feeder.latch_index is not None
        }
        self._states = {name: settings.state_index + at for at, name in enumerate(STATE_POINTS)}
        self._binaries = dict.fromkeys([*self._latches, *self._states.values()], False)
        self._binaries[self._states["armed"]] = core.armed
        self._binaries.update({index: core.feeders[name].latched for index, name in self._latches.items()})
        self._analogs = {REQUIRED_KW: 0, SHED_KW: 0}
        with contextlib.ExitStack() as stack:
            self._server = stack.enter_context(dnp3.OutstationServer())
            self._table = self._server.serve(
                self._line,
                settings.address,
                settings.master_address,
                binaries=self._binaries,
                analogs=self._analogs,
                silent_s=settings.silent_s if self._latch_only else None,
                unsolicited=settings.unsolicited,
                latches=self._latches,
            )
            self._show_shedding(core)
            stack.pop_all()

    def prepare(self, scheme: Scheme) -> Wiring:
        """A master is a link that protection needs only where it alone can trip a feeder."""
        return Wiring(links={_MASTER: "none has been heard"} if self._latch_only else {}, kept={_MASTER})

    def send(self, commands: Sequence[Trip | Close]) -> None:
        """A latch point is a standing output, so `follow` sets it."""

    def follow(self, core: Core, records: Sequence[Record]) -> None:
        """A decision follows every trip, and a trip's alarm comes and goes with its failure."""
        for record in records:
            if isinstance(record, _SHEDDING) or (isinstance(record, Alarm) and record.kind == "trip"):
                return self._show_shedding(core)
        return None

    def tick(self) -> None:
        if self._latch_only and (connected := self._server.has_master(self._line)) != self._has_master:
            self._has_master = connected
            for name in self._latch_only:
                self._listener.on_reachable(name, connected)
            self._listener.on_link(*_MASTER, connected, "it has left, or no longer answers")

    def show_health(self, *, armed: bool, ready: bool, alarm: bool) -> None:
        states = {"armed": armed, "ready": ready, "alarm": alarm}
        self._update({self._states[name]: on for name, on in states.items()}, {})

    async def drain(self) -> None:
        """No command is ever under way."""

    def close(self) -> None:
        self._server.close()

    def _show_shedding(self, core: Core) -> None:
        """One update, so that a decision's trips leave together and wait for no confirmation."""
        self._update(
            {index: core.feeders[name].latched for index, name in self._latches.items()}
            | {self._states["event"]: core.event.begun},
            {REQUIRED_KW: round(1000 * core.event.asked_mw()), SHED_KW: round(1000 * core.latched_mw)},
        )

    def _update(self, binaries: Mapping[int, bool], analogs: Mapping[int, int]) -> None:
        binaries = {index: on for index, on in binaries.items() if on != self._binaries[index]}
        analogs = {index: kw for index, kw in analogs.items() if kw != self._analogs[index]}
        if binaries or analogs:
            self._table.update(binaries, analogs)
            self._binaries.update(binaries)
            self._analogs.update(analogs)
