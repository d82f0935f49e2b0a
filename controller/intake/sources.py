"""The PMU streams, and their way into a core. During a reload two schemes read the same streams."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from controller.core import Frame
from controller.intake.assembler import Assembler
from controller.intake.loads import PmuLoads
from controller.settings.links import transport_of
from controller.settings.schema import Source
from controller.settings.scheme import Scheme
from pmu_io import Client, Config, DataFrame, Statistics

_SLOW_CLOCK = "its timestamps run slower than real time, so delays stretch and a backlog could go unnoticed"
_SLOW_PERCENT = 1.0


def _ignore(*_: object) -> None:
    pass


class _Stream:
    """One connection. It lasts while some intake reads it."""

    def __init__(self, source: Source, folder: str) -> None:
        self.readers: dict[Intake, str] = {}  # and the name that each knows it by
        self.state: tuple[bool, str] | None = None
        self.task: asyncio.Task[None] | None = None
        self.client = Client(
            transport_of(source, folder),
            source.idcode,
            on_config=self._on_config,
            on_data=self._on_data,
            on_state=self._on_state,
            stamps_utc=source.stamps_utc,
            prefer_cfg3=source.cfg3,
            frequency_is_deviation=source.frequency_is_deviation,
        )

    def _on_data(self, frame: DataFrame, arrived_s: float) -> None:
        for intake, name in self.readers.items():
            intake._on_data(name, frame, arrived_s)

    def _on_config(self, config: Config) -> None:
        for intake, name in self.readers.items():
            intake._on_config(name, config)

    def _on_state(self, up: bool, why: str) -> None:
        self.state = up, why
        for intake, name in self.readers.items():
            intake._on_state(name, up, why)


class Intake:
    """One scheme's sources. It shares with ``previous`` every stream whose settings are the same."""

    def __init__(
        self, scheme: Scheme, on_frame: Callable[[Frame], object], previous: Intake | None = None
    ) -> None:
        self.on_frame = on_frame
        self.on_link: Callable[[str, bool, str], object] = _ignore
        self.loads = PmuLoads(scheme)
        self._assembler = Assembler(scheme, utc_offset_s=time.time() - time.monotonic())
        self._piloted = {source.name for source in self._assembler.sources}
        self._alignment: asyncio.TimerHandle | None = None
        self._by_settings: dict[Source, _Stream] = {}
        self.streams: dict[str, _Stream] = {}
        for source in scheme.sources:
            if source.name in self._piloted or source.name in self.loads.sources:
                key = source.model_copy(update={"name": ""})
                stream = (previous and previous._by_settings.get(key)) or _Stream(source, scheme.folder)
                self._by_settings[key] = self.streams[source.name] = stream

    def open(self, group: asyncio.TaskGroup) -> None:
        for name, stream in self.streams.items():
            stream.readers[self] = name
            if stream.task is None:
                stream.task = group.create_task(stream.client.run())
            elif stream.client.config:
                self._on_config(name, stream.client.config)

    def close(self) -> None:
        if self._alignment:
            self._alignment.cancel()
        for stream in self.streams.values():
            if stream.readers.pop(self, None) and stream.task and not stream.readers:
                stream.task.cancel()

    def statistics(self) -> dict[str, Statistics]:
        """A copy of each source's counters."""
        return {name: replace(stream.client.statistics) for name, stream in self.streams.items()}

    def troubles(self) -> Iterator[tuple[str, str, str | None]]:
        """How each source has kept time since the last call: an alarm's kind, subject and why."""
        yield from self._assembler.troubles()
        for name in self._piloted:
            slow = self.streams[name].client.statistics.slow_percent > _SLOW_PERCENT
            yield "source_clock", name, _SLOW_CLOCK if slow else None

    def _on_data(self, source: str, frame: DataFrame, arrived_s: float) -> None:
        if source in self._piloted:
            self._pass_on(self._assembler.add(source, frame, arrived_s, time.monotonic()))
        if source in self.loads.sources:
            self.loads.add(source, frame, arrived_s)

    def _on_deadline(self) -> None:
        self._alignment = None
        self._pass_on(self._assembler.poll(time.monotonic()))

    def _pass_on(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            self.on_frame(frame)
        # A timer that fires early only polls in vain, which costs less than moving it for every frame.
        deadline_s, timer = self._assembler.deadline_s, self._alignment
        if deadline_s is not None and (timer is None or deadline_s < timer.when()):
            if timer:
                timer.cancel()
            self._alignment = asyncio.get_running_loop().call_at(deadline_s, self._on_deadline)

    def _on_config(self, name: str, config: Config) -> None:
        if name in self._piloted:
            self._assembler.configure(name, config)
        if name in self.loads.sources:
            self.loads.configure(name, config)

    def _on_state(self, name: str, up: bool, why: str) -> None:
        if not up and name in self._piloted:
            self._pass_on(self._assembler.drop(name, "its source is down", time.monotonic()))
        self.on_link(name, up, why)
