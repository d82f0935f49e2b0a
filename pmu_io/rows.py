"""Measurements as plain rows for strict JSON: one a PMU block, with None for what is absent."""

from __future__ import annotations

from cmath import isfinite, phase
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from math import degrees
from typing import TYPE_CHECKING

from pmu_io.codec.data import DataFrame
from pmu_io.recordings.playback import series_frames

if TYPE_CHECKING:
    from pmu_io.recordings.series import Series

Row = dict[str, object]


def frame_rows(frame: DataFrame, idcode: int | None = None) -> Iterator[Row]:
    """The frame's blocks: all of them if `idcode` is None or the stream's, or else that PMU's."""
    time = datetime.fromtimestamp(frame.time_s, UTC).isoformat(timespec="microseconds")
    for index, pmu in enumerate(frame.config.pmus):
        if idcode not in (None, frame.idcode, pmu.idcode):
            continue
        block = frame.block(index)
        phasors = ([abs(p), degrees(phase(p))] if isfinite(p) else [None, None] for p in block.phasors)
        yield {
            "time": time,
            "idcode": pmu.idcode,
            "stream_idcode": frame.idcode,
            "station": pmu.station,
            "usable": block.usable,
            "problem": block.problem,
            "frequency_hz": _number(block.frequency_hz),
            "rocof_hz_s": _number(block.rocof_hz_s),
            "phasors": _named((channel.name for channel in pmu.phasors), phasors),
            "analogs": _named((channel.name for channel in pmu.analogs), map(_number, block.analogs)),
            "digitals": block.digitals,
            "stat": block.stat,
            "time_quality": frame.time_quality,
        }


def series_rows(series: Series, idcode: int, station: str) -> Iterator[Row]:
    """A series, judged as its frames would be, with the file's own values. It has no angle."""
    for index, frame in enumerate(series_frames(series, idcode, station)):
        (row,) = frame_rows(frame._replace(time_s=0.0))
        yield row | {
            "time": series.clock.iso(frame.time_s),
            "frequency_hz": _number(series.frequency_hz[index]),
            "phasors": {"V1": [_number(series.voltage_v[index]), None]},
        }


def _number(value: float) -> float | None:
    return float(value) if isfinite(value) else None


def _named(names: Iterable[str], values: Iterable[object]) -> Row:
    """Devices repeat names and leave them blank; a repeat gets its position, so that none is lost."""
    named: Row = {}
    for position, (name, value) in enumerate(zip(names, values, strict=True), 1):
        while name in named:
            name = f"{name} #{position}"
        named[name] = value
    return named
