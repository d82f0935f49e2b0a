"""The controller's own outstation: its latched trips and its state, for a DNP3 master to read."""

from __future__ import annotations

from collections.abc import Mapping

from controller import dnp3
from controller.core import Core
from controller.core.event import Event
from controller.settings.links import line_of
from controller.settings.schema import STATE_POINTS, OwnOutstation
from controller.settings.scheme import Scheme

REQUIRED_KW, SHED_KW = 0, 1  # analog inputs


class Panel:
    """It accepts no control. Each method sends what has changed, at once and without waiting."""

    def __init__(
        self, server: dnp3.OutstationServer, settings: OwnOutstation, scheme: Scheme, core: Core
    ) -> None:
        self._server, self._core = server, core
        self._line = line_of(settings, scheme.folder)
        self._latches = {
            feeder.latch_index: core.feeders[feeder.name]
            for feeder in scheme.feeders
            if feeder.latch_index is not None
        }
        self._states = {name: settings.state_index + at for at, name in enumerate(STATE_POINTS)}
        self._binaries = dict.fromkeys([*self._latches, *self._states.values()], False)
        self._binaries[self._states["armed"]] = core.armed
        self._analogs = {REQUIRED_KW: 0, SHED_KW: 0}
        self._table = server.serve(
            self._line,
            settings.address,
            settings.master_address,
            binaries=self._binaries,
            analogs=self._analogs,
            silent_s=settings.silent_s if any(f.outstation is None for f in scheme.feeders) else None,
        )

    @property
    def has_master(self) -> bool:
        return self._server.has_master(self._line)

    def show_shedding(self) -> None:
        """One update, so that a decision's trips leave together and wait for no confirmation."""
        core = self._core
        shed_mw = sum(f.tripped_mw for f in core.feeders.values() if f.latched and not f.failed)
        self._send(
            {index: feeder.latched for index, feeder in self._latches.items()}
            | {self._states["event"]: core.event.begun},
            {REQUIRED_KW: round(1000 * _required_mw(core.event)), SHED_KW: round(1000 * shed_mw)},
        )

    def show_health(self, *, ready: bool, alarm: bool) -> None:
        states = {"armed": self._core.armed, "ready": ready, "alarm": alarm}
        self._send({self._states[name]: on for name, on in states.items()}, {})

    def _send(self, binaries: Mapping[int, bool], analogs: Mapping[int, int]) -> None:
        binaries = {index: on for index, on in binaries.items() if on != self._binaries[index]}
        analogs = {index: kw for index, kw in analogs.items() if kw != self._analogs[index]}
        if binaries or analogs:
            self._table.update(binaries, analogs)
            self._binaries.update(binaries)
            self._analogs.update(analogs)


def _required_mw(event: Event) -> float:
    """Demands take credit for each other's feeders, so only those of different zones add up."""
    by_zone: dict[str | None, float] = {}
    for (_, zone), total_mw in event.recorded.items():
        by_zone[zone] = max(total_mw, by_zone.get(zone, 0.0))
    return max(by_zone.pop(None, 0.0), sum(by_zone.values()))
