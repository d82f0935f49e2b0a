"""Feeders' live MW from PMU analogs. No I/O and no clock.

A frame costs one assignment here. Its analogs are decoded only when they are asked for.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

from controller.intake.binding import Unbound, find, find_station, unusable
from controller.intake.pace import LONGEST_WAIT_S
from controller.settings.schema import LiveMw
from controller.settings.scheme import Scheme
from pmu_io import Config, DataFrame

_PATIENT_FRAMES = 2.5  # a slow stream is not stale between its frames


class PmuLoads:
    def __init__(self, scheme: Scheme) -> None:
        self._stale_s = scheme.settings.supervision.stale_s
        self._wanted: dict[str, dict[str, LiveMw]] = {}  # by source, then feeder
        for feeder in scheme.feeders:
            if feeder.live_mw and feeder.live_mw.source:
                self._wanted.setdefault(feeder.live_mw.source, {})[feeder.name] = feeder.live_mw
        self.sources = frozenset(self._wanted)
        self._channels: dict[str, tuple[int, int] | str] = {}  # each feeder's PMU and analog, or why not
        self._latest: dict[str, tuple[DataFrame, float]] = {}

    def configure(self, source: str, config: Config) -> None:
        self._latest.pop(source, None)
        for name, live in self._wanted[source].items():
            try:
                pmu = find_station(live.station, config)
                analogs = [channel.name for channel in config.pmus[pmu].analogs]
                self._channels[name] = pmu, find("analog", live.analog or "", analogs)
            except Unbound as why:
                self._channels[name] = str(why)

    def add(self, source: str, frame: DataFrame, arrived_s: float) -> None:
        self._latest[source] = frame, arrived_s - (frame.late_s if frame.late_s > LONGEST_WAIT_S else 0.0)

    def has_heard(self, source: str) -> bool:
        return source in self._latest

    def read(self, source: str, now_s: float) -> Iterator[tuple[str, float | str]]:
        """Each of the source's feeders with its MW, or why it has none. All come from one frame."""
        wanted, channels = self._wanted[source], dict(self._channels)
        frame, due_s = self._latest.get(source, (None, -math.inf))
        if frame is None or now_s - due_s > max(self._stale_s, _PATIENT_FRAMES / frame.config.rate_hz):
            yield from ((name, "its source has no fresh data") for name in wanted)
            return
        block_of = cache(frame.block)
        for name, live in wanted.items():
            if isinstance(channel := channels[name], str):
                yield name, channel
            elif why := unusable(block := block_of(channel[0]), frame.config.pmus[channel[0]]):
                yield name, why
            elif math.isfinite(value := block.analogs[channel[1]]):
                yield name, value * live.scale
            else:
                yield name, "its PMU marks the analog as absent"
