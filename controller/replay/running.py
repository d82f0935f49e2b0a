"""Frames to records: the real core, armed."""

from __future__ import annotations

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.core import Core, Frame, Reading, Record, Trip
from controller.journal.record import EventRecord
from controller.replay.fields import IdealField, RecordedField
from controller.settings.scheme import Scheme

_ABSENT = Reading(math.nan, math.nan)


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    """The arrays have a row for each frame and a column for each pilot."""

    records: list[Record]
    time_s: NDArray[np.float64]
    frequency_hz: NDArray[np.float64]  # as recorded
    voltage_pu: NDArray[np.float64]
    believed: NDArray[np.bool_]  # the core took it as evidence
    usable: int  # frames in which enough pilots were believed for a frequency trip
    period_s: float
    doubts: Mapping[str, int]  # why readings never reached the core: how many

    @property
    def trips(self) -> list[Trip]:
        return [record for record in self.records if isinstance(record, Trip)]


def run(scheme: Scheme, frames: Iterable[Frame], event: EventRecord | None = None) -> Outcome:
    """With ``event``, the record that the frames are from, the feeders do as they did then."""
    core = Core(scheme)
    field = RecordedField(core, scheme, event) if event else IdealField(core)
    times, values, doubts = array("d"), array("d"), Counter[str]()
    usable, period_s = 0, 0.0
    for frame in frames:
        period_s = frame.period_s
        field.play(frame)
        evidence = core.evidence
        usable += evidence is not None and not math.isnan(evidence.agreed_hz)
        times.append(frame.time_s)
        for pilot, reading in enumerate(frame.pilots):
            if isinstance(reading, str):
                doubts[reading] += 1
                reading = _ABSENT
            believed = evidence is not None and not math.isnan(evidence.frequency_hz[pilot])
            values.extend((reading.frequency_hz, reading.voltage_pu, believed))

    hz, pu, marks = np.array(values).reshape(len(times), len(scheme.pilots), 3).transpose(2, 0, 1)
    return Outcome(field.records, np.array(times), hz, pu, marks > 0, usable, period_s, doubts)
