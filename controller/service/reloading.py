"""Other settings without a gap: a new core watches the grid beside the old one, and then takes over."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from controller.breakers.dnp3_master import plan_of
from controller.core import Core
from controller.intake.sources import Intake
from controller.service import state
from controller.service.parsing import Origin
from controller.settings.scheme import Scheme
from userfiles.errors import InputError

if TYPE_CHECKING:
    from controller.service.daemon import Daemon

log = logging.getLogger(__name__)

WARM_S = 1.5  # a model reads a disturbance only after 0.8 s of steady frequency
LOOK_S = 0.05
PATIENCE_S = 10.0  # past the longest delay: what still stirs then, the new core has timed for itself
MOST_LINES = 10  # of mistakes, in the alarm
_WAITING = "the new settings wait until the event, or the delay that is running, is over"


class Reloader:
    def __init__(self, daemon: Daemon, origin: Origin) -> None:
        self.busy = False
        self._daemon, self._origin = daemon, origin
        self._asked = asyncio.Event()

    def ask(self) -> None:
        """The files are read as they are now. That takes the place of a reload that still waits."""
        self.busy = True
        self._asked.set()
        self._daemon.notifier.reloading()

    async def run(self, group: asyncio.TaskGroup) -> None:
        daemon = self._daemon
        while await self._asked.wait():
            self._asked.clear()
            try:
                await self._reload(await self._origin.load_apart(), group)
            except Exception as error:  # no failure here may end protection
                if not isinstance(error, InputError):
                    log.exception("A reload failed")
                causes = "; ".join(str(error).splitlines()[:MOST_LINES])
                daemon.alarm("reload", "", None)  # so that the same mistake is news again
                daemon.alarm("reload", "", f"the old settings stay in force: {causes}")
            if not self._asked.is_set():
                self.busy = False
                daemon.notifier.ready()

    async def _reload(self, scheme: Scheme, group: asyncio.TaskGroup) -> None:
        daemon = self._daemon
        if keys := list(_needing_restart(daemon.scheme, scheme)):
            raise InputError(f"a change of {' and '.join(keys)} needs a restart")
        for name in state.new_names(daemon.points, state.points_of(scheme)):
            if (feeder := daemon.core.feeders[name]).blocked or feeder.latched:
                raise InputError(
                    f"feeder {name} is blocked or latched, so its point's new name needs a restart"
                )
        if scheme.settings.mode == "monitor" != daemon.scheme.settings.mode:
            daemon.perform("disarm", {}, "the scheme file")  # this does not wait
        await asyncio.sleep(0)  # between the larger steps, a waiting frame goes first
        core = Core(scheme)
        core.arm(False)
        await asyncio.sleep(0)
        plan = plan_of(scheme)
        await asyncio.sleep(0)
        intake = Intake(scheme, lambda frame: core.measure(frame, time.monotonic()), daemon.intake)
        intake.open(group)
        try:
            if await self._wait_for_calm(scheme):
                daemon.adopt(scheme, core, intake, plan)
                daemon.alarm("reload", "", None)
        finally:
            if daemon.intake is not intake:
                intake.close()

    async def _wait_for_calm(self, scheme: Scheme) -> bool:
        """False if another reload was asked for meanwhile."""
        daemon, sag = self._daemon, scheme.settings.undervoltage
        delays_s = [stage.delay_s for stage in scheme.settings.stages] + ([sag.delay_s] if sag else [])
        delays_s += [line.delay_s for line in scheme.lines]
        patient_until_s = time.monotonic() + max(delays_s, default=0.0) + PATIENCE_S
        await asyncio.sleep(WARM_S)
        announced = False
        while not self._asked.is_set():
            core = daemon.core
            troubled = core.event.begun or (core.stirring and time.monotonic() < patient_until_s)
            if not ((core.armed and troubled) or daemon.commanding):
                return True
            if not announced:
                announced = True
                daemon.alarm("reload", "", _WAITING)
                daemon.notifier.ready()  # an event may outlast systemd's patience
            await asyncio.sleep(LOOK_S)
        return False


def _needing_restart(old: Scheme, new: Scheme) -> Iterator[str]:
    for key in ("nominal_hz", "state_dir", "outstation"):
        if getattr(old.settings, key) != getattr(new.settings, key):
            yield key
    if _latch_points(old) != _latch_points(new):
        yield "the feeders that have a latch_index"


def _latch_points(scheme: Scheme) -> set[tuple[str, int, bool]]:
    return {
        (f.name, f.latch_index, f.outstation is None) for f in scheme.feeders if f.latch_index is not None
    }
