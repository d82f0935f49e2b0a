"""Other settings without a gap: a new core watches the grid beside the old one, and then takes over."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Iterator

from controller.breakers import Wiring
from controller.core import Core
from controller.entries.records import Reloaded
from controller.intake.sources import Intake
from controller.service import state
from controller.service.feedback import Feedback
from controller.service.keeper import Keeper
from controller.service.parsing import Origin
from controller.service.protection import Protection
from controller.service.reporting import Reporter
from controller.service.systemd import Notifier
from controller.settings.criterion import other_than_trained
from controller.settings.scheme import Scheme
from userfiles.errors import InputError

log = logging.getLogger(__name__)

WARM_S = 1.5  # a model reads a disturbance only after 0.8 s of steady frequency
LOOK_S = 0.05
PATIENCE_S = 10.0  # past the longest delay: what is still picked up then, the new core has timed for itself
MOST_LINES = 10  # of mistakes, in the alarm
_WAITING = "the new settings wait until the event, or the delay that is running, is over"


class Reloader:
    def __init__(
        self,
        origin: Origin,
        protection: Protection,
        feedback: Feedback,
        keeper: Keeper,
        reporter: Reporter,
        notifier: Notifier,
        disarm: Callable[[], object],
    ) -> None:
        self.busy = False
        self._origin, self._protection, self._feedback, self._keeper = origin, protection, feedback, keeper
        self._reporter, self._notifier, self._disarm = reporter, notifier, disarm
        self._asked = asyncio.Event()

    def ask(self) -> None:
        """The files are read as they are now. That takes the place of a reload that still waits."""
        self.busy = True
        self._asked.set()
        self._notifier.reloading()

    async def run(self, group: asyncio.TaskGroup) -> None:
        while await self._asked.wait():
            self._asked.clear()
            try:
                await self._reload(await self._origin.load_apart(), group)
            except Exception as error:  # no failure here may end protection
                if not isinstance(error, InputError):
                    log.exception("A reload failed")
                causes = "; ".join(str(error).splitlines()[:MOST_LINES])
                self._reporter.alarm("reload", "", None)  # so that the same mistake is news again
                self._reporter.alarm("reload", "", f"the old settings stay in force: {causes}")
            if not self._asked.is_set():
                self.busy = False
                self._notifier.ready()

    async def _reload(self, scheme: Scheme, group: asyncio.TaskGroup) -> None:
        protection = self._protection
        if keys := list(_needing_restart(protection.scheme, scheme)):
            raise InputError(f"a change of {' and '.join(keys)} needs a restart")
        for name in state.new_names(self._keeper.points, state.points_of(scheme)):
            if (feeder := protection.core.feeders[name]).blocked or feeder.latched:
                raise InputError(
                    f"feeder {name} is blocked or latched, so its point's new name needs a restart"
                )
        if scheme.settings.mode == "monitor" != protection.scheme.settings.mode:
            self._disarm()  # this does not wait
        await asyncio.sleep(0)  # between the larger steps, a waiting frame goes first
        core = Core(scheme)
        core.arm(False)
        await asyncio.sleep(0)
        wiring = protection.breakers.prepare(scheme)
        await asyncio.sleep(0)
        intake = Intake(scheme, lambda frame: core.measure(frame, time.monotonic()), protection.intake)
        intake.open(group)
        try:
            if await self._wait_for_calm(scheme):
                self._adopt(scheme, core, intake, wiring)
                self._reporter.alarm("reload", "", None)
        finally:
            if protection.intake is not intake:
                intake.close()

    async def _wait_for_calm(self, scheme: Scheme) -> bool:
        """False if another reload was asked for meanwhile."""
        protection, sag = self._protection, scheme.settings.undervoltage
        delays_s = [stage.delay_s for stage in scheme.settings.stages] + ([sag.delay_s] if sag else [])
        delays_s += [line.delay_s for line in scheme.lines]
        patient_until_s = time.monotonic() + max(delays_s, default=0.0) + PATIENCE_S
        await asyncio.sleep(WARM_S)
        announced = False
        while not self._asked.is_set():
            core = protection.core
            troubled = core.event.begun or (core.picked_up and time.monotonic() < patient_until_s)
            if not ((core.armed and troubled) or protection.commanding):
                return True
            if not announced:
                announced = True
                self._reporter.alarm("reload", "", _WAITING)
                self._notifier.ready()  # an event may outlast systemd's patience
            await asyncio.sleep(LOOK_S)
        return False

    def _adopt(self, scheme: Scheme, core: Core, intake: Intake, wiring: Wiring) -> None:
        """Change over in one step of the loop, so that every frame meets one core or the other."""
        protection = self._protection
        old, gone = protection.core, protection.intake.streams.keys() - intake.streams.keys()
        if old.event.begun:  # in monitor mode; otherwise the reload has waited
            protection.act(old.conclude())
        core.succeed(old)
        core.arm(state.is_armed(old.armed, protection.scheme.settings.mode, scheme.settings.mode))
        protection.change_over(scheme, core, intake)
        self._keeper.use(scheme)
        protection.act([Reloaded("armed" if core.armed else "monitor", scheme.digest, scheme.model_digest)])
        self._carry_alarms_over(old, core, gone)
        self._reporter.alarm("criterion", "", other_than_trained(scheme))
        self._feedback.reconnect(wiring)

    def _carry_alarms_over(self, old: Core, new: Core, gone_sources: Iterable[str]) -> None:
        reporter = self._reporter
        kept = {(alarm.kind, alarm.subject): alarm.why for alarm in new.alarms}
        for kind, subject in {(alarm.kind, alarm.subject) for alarm in old.alarms} - kept.keys():
            reporter.alarm(kind, subject, None)
        for (kind, subject), why in kept.items():
            if (kind, subject) not in reporter.alarms:
                reporter.alarm(kind, subject, why)
        for name in gone_sources:
            reporter.alarm("source_lag", name, None)
            reporter.alarm("source_rate", name, None)
            reporter.alarm("source_sync", name, None)
            reporter.alarm("source_clock", name, None)


def _needing_restart(old: Scheme, new: Scheme) -> Iterator[str]:
    for key in ("nominal_hz", "state_dir", "outstation"):
        if getattr(old.settings, key) != getattr(new.settings, key):
            yield key
    if _latch_points(old) != _latch_points(new):
        yield "the feeders that have a latch_index"


def _latch_points(scheme: Scheme) -> set[tuple[str, int, bool]]:
    return {(f.name, f.latch_index, f.has_status) for f in scheme.feeders if f.latch_index is not None}
