"""Plays a recording through a virtual PMU, at the recording's own pace."""

from __future__ import annotations

import asyncio
import time
from cmath import rect
from collections.abc import Callable, Iterable, Iterator
from math import ceil, isfinite, nan, tau
from typing import TYPE_CHECKING

from pmu_io.codec.data import DataFrame, Layout
from pmu_io.codec.encoder import DataEncoder
from pmu_io.codec.frames import Block, Config, PhasorChannel, PmuConfig
from pmu_io.codec.status import DataError, Status
from pmu_io.codec.wire import PREFIX, FrameType, wrap
from pmu_io.server import Server

if TYPE_CHECKING:
    from pmu_io.recordings.series import Series

LONGEST_PAUSE_S = 60.0  # a longer step in a recording is a clock that was set, and is not waited out
_FLAGGED = Status(DataError.DO_NOT_USE).word
_ADRIFT = Status(unsynchronised=True).word
_MAX_DATA_RATE = 0x7FFF
_MAX_FLOAT = 3e38  # of the 32 bits that a frame gives it


def series_frames(series: Series, idcode: int, station: str) -> Iterator[DataFrame]:
    """A series as the frames of one PMU with one phasor, V1, whose angle follows from the frequency.

    Only `time_s` holds the time, because a series may count from zero or before it. `play` stamps them.
    """
    rate_hz, nominal_hz = series.rate_hz, series.nominal_hz
    data_rate = (
        min(round(rate_hz), _MAX_DATA_RATE) if rate_hz >= 1 else -min(round(1 / rate_hz), _MAX_DATA_RATE)
    )
    config = Config(idcode, (PmuConfig(station, idcode, nominal_hz, (PhasorChannel("V1"),)),), data_rate)
    encoder, layout, angle_rad = DataEncoder(config), Layout(config), 0.0
    stats = _FLAGGED * series.flagged | (0 if series.adrift is None else _ADRIFT * series.adrift)
    for time_s, *values, stat in zip(
        series.time_s, series.frequency_hz, series.voltage_v, stats, strict=True
    ):
        frequency_hz, voltage_v = (float(value) if abs(value) < _MAX_FLOAT else nan for value in values)
        if isfinite(frequency_hz):
            angle_rad = (angle_rad + tau * (frequency_hz - nominal_hz) / rate_hz) % tau
        block = Block(frequency_hz, (rect(voltage_v, angle_rad),), nan, stat=int(stat))
        yield DataFrame(float(time_s), encoder.encode(0, [block]), layout)


async def play(
    server: Server, frames: Callable[[], Iterable[DataFrame]], *, repeat: bool = False, fresh: bool = False
) -> int:
    """Wait for a client, then send the frames of the server's stream. Returns how many there were.

    `frames` is called once a pass. With `fresh` they are stamped with the time at which they go.
    """
    while not server.streaming_clients:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    loop, idcode, rate_hz = asyncio.get_running_loop(), server.config.idcode, server.config.rate_hz
    utc_offset_s = time.time() - loop.time()
    start_s = ceil(time.time() * rate_hz) / rate_hz  # a reporting instant
    elapsed_s, sent = 0.0, 0
    while True:
        last_s = nan
        for frame in frames():
            config = frame.config
            if config.idcode != idcode:
                continue
            step_s, last_s, period_s = frame.time_s - last_s, frame.time_s, 1 / config.rate_hz
            if sent:
                elapsed_s += step_s if 0 <= step_s <= max(LONGEST_PAUSE_S, 3 * period_s) else period_s
            await asyncio.sleep(start_s + elapsed_s - utc_offset_s - loop.time())
            if config != server.config:
                server.reconfigure(config)
            time_s = start_s + elapsed_s if fresh else frame.time_s
            server.publish_raw(time_s, _stamped(frame, time_s))
            sent += 1
        if not (repeat and isfinite(last_s)):
            return sent


def _stamped(frame: DataFrame, time_s: float) -> bytes:
    version, body = frame.raw[1] & 15, frame.raw[PREFIX.size : -2]
    return wrap(
        FrameType.DATA, version, frame.idcode, time_s, frame.config.time_base, frame.time_quality, body
    )
