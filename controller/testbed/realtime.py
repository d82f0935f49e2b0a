"""The plant paced by the clock, behind its sockets."""

from __future__ import annotations

import asyncio
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from controller.settings import Scheme
from controller.settings.schema import Feeder
from controller.testbed.devices import Devices
from controller.testbed.losses import AboutMw, AtBus, Fleet, Loss
from controller.testbed.plant import Plant
from controller.testbed.plant_log import Entry, Linked, Refused, Sample, Started, Stopped
from models.grid.case import Case
from userfiles.errors import InputError

COMMANDS = "lose MW, trip BUS[:UNITS], open BUS-BUS, stop"


@dataclass(frozen=True, slots=True)
class Plan:
    losses: tuple[Loss, ...] = ()
    at_s: float = 5.0
    duration_s: float = math.inf
    breaker_s: float = 0.06
    sample_s: float = 1.0  # between the log's frequency entries
    seed: int = 0  # of the PMUs' noise
    allow_remote: bool = False
    goose_interface: str | None = None  # for the relays, instead of the scheme's


class Testbed:
    """Frames bear the time that they describe, so a plant that falls behind is seen to be late."""

    def __init__(self, scheme: Scheme, case: Case, plan: Plan, log: Callable[[Entry], object]) -> None:
        rehearsal = Fleet(case.network)
        for loss in plan.losses:
            rehearsal.take(loss)
        self._scheme, self._case, self._plan, self._log = scheme, case, plan, log
        self._devices = Devices(
            scheme, case.network, self._on_command, plan.allow_remote, plan.goose_interface
        )
        self._typed: list[str] = []
        self._commands: list[tuple[float, Feeder, bool]] = []
        self._stopping = False

    def type(self, line: str) -> None:
        """Carry out one of `COMMANDS` at the next step."""
        self._typed.append(line)

    def stop(self) -> None:
        self._stopping = True

    async def run(self) -> None:
        # Listen first: a port in use is then reported without waiting for the compiler.
        async with self._devices:
            await self._pace(Plant(self._scheme, self._case, self._plan.breaker_s, self._plan.seed))

    def _on_command(self, feeder: Feeder, close: bool) -> None:
        self._commands.append((time.monotonic(), feeder, close))

    async def _pace(self, plant: Plant) -> None:
        plan, step_s, rate_hz = self._plan, plant.simulator.step_s, self._scheme.settings.nominal_hz
        epoch_s = math.ceil(time.time() * rate_hz) / rate_hz  # PMUs report at set parts of the UTC second
        start_s = time.monotonic() + epoch_s - time.time()
        self._log(Started(0.0, datetime.fromtimestamp(epoch_s, UTC).isoformat(), plant.load_mw))
        planned, linked, worst_lag_s = list(plan.losses), False, 0.0
        steps, steps_per_sample = 0, max(round(plan.sample_s / step_s), 1)
        while not self._stopping and plant.time_s < plan.duration_s - step_s / 2:
            while planned and plant.time_s > plan.at_s - step_s / 2:
                self._lose(plant, planned.pop(0))
            self._take_commands(plant, start_s)
            due_s = start_s + plant.time_s + step_s
            await asyncio.sleep(due_s - time.monotonic())
            worst_lag_s = max(worst_lag_s, time.monotonic() - due_s)
            self._devices.publish(plant.step(), plant.drawn_mw(), epoch_s)
            steps += 1
            if steps % steps_per_sample == 0:
                self._log(Sample(plant.time_s, plant.frequency_hz))
            if linked != self._devices.linked:
                linked = not linked
                self._log(Linked(plant.time_s, linked))
        figures = plant.lost_mw, plant.shed_mw, plant.nadir_hz, plant.frequency_hz
        self._log(Stopped(plant.time_s, *figures, plant.simulator.outcome.value, worst_lag_s))

    def _take_commands(self, plant: Plant, start_s: float) -> None:
        while self._typed:
            try:
                self._obey(plant, self._typed.pop(0))
            except InputError as error:
                self._log(Refused(plant.time_s, str(error)))
        for arrived_s, feeder, close in self._commands:
            plant.command(feeder, close, arrived_s - start_s)
        self._commands.clear()
        for feeder, switched in plant.move_breakers():
            self._devices.show_breaker(feeder, switched.event == "closed")
            self._log(switched)

    def _obey(self, plant: Plant, line: str) -> None:
        words = " ".join(line.lower().split())
        if match := re.fullmatch(r"lose ([0-9]+(?:\.[0-9]*)?)(?: ?mw)?(?: now)?", words):
            self._lose(plant, AboutMw(float(match[1])))
        elif words.startswith("trip "):
            self._lose(plant, AtBus.parse(words.removeprefix("trip ")))
        elif words.startswith("open "):
            plant.open_branch(line.split(maxsplit=1)[1])
        elif words == "stop":
            self.stop()
        elif words:
            raise InputError(f"{line.strip()[:40]!r} is not a command; they are: {COMMANDS}")

    def _lose(self, plant: Plant, loss: Loss) -> None:
        try:
            self._log(plant.lose(loss))
        except InputError as error:  # a planned loss too, if a typed one took its units
            self._log(Refused(plant.time_s, str(error)))
