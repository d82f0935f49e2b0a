"""The controller's own outstation: its latched trips and its state, for a DNP3 master to read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from controller import dnp3
from controller.core import Alarm, Core, Decision, EventEnded, FoundOpen, Restored
from controller.entries.records import Action, Record
from controller.settings.links import line_of
from controller.settings.schema import STATE_POINTS, OwnOutstation
from controller.settings.scheme import Scheme

REQUIRED_KW, SHED_KW = 0, 1  # analog inputs
_SHEDDING = Decision, EventEnded, FoundOpen, Restored, Action


class Panel:
    """It accepts no control. Each method sends what has changed, at once and without waiting."""

    def __init__(
        self, server: dnp3.OutstationServer, settings: OwnOutstation, scheme: Scheme, core: Core
    ) -> None:
        self._server, self.core = server, core
        self._line = line_of(settings, scheme.folder)
        self._latches = {
            feeder.latch_index: feeder.name for feeder in scheme.feeders if feeder.latch_index is not None
        }
        self._states = {name: settings.state_index + at for at, name in enumerate(STATE_POINTS)}
        self._binaries = dict.fromkeys([*self._latches, *self._states.values()], False)
        self._binaries[self._states["armed"]] = core.armed
        self._binaries.update({index: core.feeders[name].latched for index, name in self._latches.items()})
        self._analogs = {REQUIRED_KW: 0, SHED_KW: 0}
        self._table = server.serve(
            self._line,
            settings.address,
            settings.master_address,
            binaries=self._binaries,
            analogs=self._analogs,
            silent_s=settings.silent_s if any(f.outstation is None for f in scheme.feeders) else None,
        )
        self._show_shedding()

    @property
    def has_master(self) -> bool:
        return self._server.has_master(self._line)

    def follow(self, records: Sequence[Record]) -> None:
        """A decision follows every trip, and a trip's alarm comes and goes with its failure."""
        for record in records:
            if isinstance(record, _SHEDDING) or (isinstance(record, Alarm) and record.kind == "trip"):
                return self._show_shedding()
        return None

    def _show_shedding(self) -> None:
        """One update, so that a decision's trips leave together and wait for no confirmation."""
        core = self.core
        self._send(
            {index: core.feeders[name].latched for index, name in self._latches.items()}
            | {self._states["event"]: core.event.begun},
            {REQUIRED_KW: round(1000 * core.event.asked_mw()), SHED_KW: round(1000 * core.latched_mw)},
        )

    def show_health(self, *, ready: bool, alarm: bool) -> None:
        states = {"armed": self.core.armed, "ready": ready, "alarm": alarm}
        self._send({self._states[name]: on for name, on in states.items()}, {})

    def _send(self, binaries: Mapping[int, bool], analogs: Mapping[int, int]) -> None:
        binaries = {index: on for index, on in binaries.items() if on != self._binaries[index]}
        analogs = {index: kw for index, kw in analogs.items() if kw != self._analogs[index]}
        if binaries or analogs:
            self._table.update(binaries, analogs)
            self._binaries.update(binaries)
            self._analogs.update(analogs)
