"""A file to the core's frames."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np

from controller.core import Frame, Reading
from controller.intake.binding import FAILED_CLOCK
from controller.intake.pace import Cadence
from controller.journal.record import EventRecord
from controller.replay.capture import read_capture
from controller.replay.event_files import read_event
from controller.replay.recording import Recording
from controller.settings.schema import Pilot
from controller.settings.scheme import Scheme
from pmu_io.recordings.series import Channels, Choices, Series, VoltageUnit, is_series, read_channels
from pmu_io.recordings.series_channels import NONE, Values
from userfiles.errors import InputError
from userfiles.table import find_name, listing
from userfiles.table_times import Clock


def read_recording(path: Path, scheme: Scheme, choices: Choices, idcode: int | None = None) -> Recording:
    if not scheme.pilots:
        raise InputError(f"the scheme {scheme.settings.name!r} has no pilot for a recording to feed")
    if (record := read_event(path)) is not None:
        if choices != Choices() or idcode is not None:
            raise InputError.at(path, None, "is an event's record, so the flags for columns do not apply")
        return _of_event(path, record, scheme)
    if not is_series(path):
        if choices != Choices():
            raise InputError.at(path, None, "holds C37.118 frames, so the flags for columns do not apply")
        return read_capture(path, scheme, idcode)
    if idcode is not None:
        raise InputError.at(path, None, "holds no C37.118 frames, so --idcode does not apply")

    channels = read_channels(path, choices)
    places = [
        Series.of(channels, _choices_for(pilot, scheme, channels, choices), pilot.nominal_kv)
        for pilot in scheme.pilots
    ]
    first, nominal_hz = places[0], scheme.settings.nominal_hz
    if not all(np.array_equal(place.time_s, first.time_s) for place in places):
        raise InputError.at(path, None, "mixes waveforms with RMS values; the pilots need one kind")
    if first.nominal_hz != nominal_hz and np.mean(np.abs(first.frequency_hz - first.nominal_hz) < 1) > 0.5:
        cause = f"is of a {110 - nominal_hz} Hz grid, and the scheme's nominal_hz is {nominal_hz}"
        raise InputError.at(path, None, cause)
    notes = list(dict.fromkeys(note for place in places for note in place.notes))
    angles = [_angles_rad(channels, *each, notes) for each in zip(places, scheme.pilots, strict=True)]
    warnings = list(dict.fromkeys(warning for place in places for warning in place.warnings))
    warnings += [
        f"By its status, time sync is lost for {pilot.name!r}: frequency and voltage are used, but no angle."
        for place, pilot in zip(places, scheme.pilots, strict=True)
        if place.adrift is not None and place.adrift.any()
    ]
    readings = zip(*map(_readings, places, scheme.pilots), strict=True)
    frames = _frames(first, readings, np.column_stack(angles))
    return Recording(frames, first.clock, notes, warnings=warnings)


def _frames(
    series: Series, readings: Iterable[Sequence[Reading | str]], angles_rad: Values
) -> Iterator[Frame]:
    cadence, known = Cadence(series.rate_hz), np.isfinite(angles_rad).sum(axis=1)
    for row, (time_s, pilots) in enumerate(zip(series.time_s.tolist(), readings, strict=True)):
        angles = angles_rad[row].tolist() if known[row] else ()
        quality = FAILED_CLOCK if series.adrift is not None and series.adrift[row] else 0
        yield Frame(time_s, pilots, 1 / cadence.note(time_s, time_s), angles_rad=angles, time_quality=quality)


def _angles_rad(channels: Channels, series: Series, pilot: Pilot, notes: list[str]) -> Values:
    """From the column angle_<pilot> or a_<pilot>, in degrees unless its name says radians."""
    names = (f"{stem}_{pilot.name}" for stem in ("angle", "a"))
    found = [at for name in names if (at := find_name(channels.path, channels.names, name)) is not None]
    if not found or len(series.time_s) != len(channels.time_s):  # waveforms give fewer estimates than samples
        return np.full(len(series.time_s), math.nan)
    name, values = channels.names[found[0]], channels.values(found[0])
    in_radians = re.search(r"(?i)[(\[]rad\w*[)\]]$", name)
    notes.append(f"angle: {name!r}, in {'radians' if in_radians else 'degrees'}")
    doubtful = series.flagged | ~np.isfinite(values) | (False if series.adrift is None else series.adrift)
    return np.where(doubtful, math.nan, values if in_radians else np.radians(values))


def _of_event(path: Path, record: EventRecord, scheme: Scheme) -> Recording:
    context = record.context
    if context.nominal_hz != (nominal_hz := scheme.settings.nominal_hz):
        cause = f"is of a {context.nominal_hz} Hz grid, and the scheme's nominal_hz is {nominal_hz}"
        raise InputError.at(path, None, cause)
    names = [pilot.name for pilot in scheme.pilots]
    if len(names) == len(context.pilots) == 1:
        names = context.pilots
    if absent := [name for name in names if name not in context.pilots]:
        raise InputError.at(
            path, None, f"has the pilots {listing(context.pilots)}, and not {listing(absent)}"
        )
    order = [context.pilots.index(name) for name in names]

    def arranged(frame: Frame) -> Frame:
        currents = dict(zip(context.lines, frame.lines, strict=True))
        lines = tuple(currents.get(line.name, "the record has no current for it") for line in scheme.lines)
        angles = [frame.angles_rad[at] for at in order] if frame.angles_rad else ()
        return replace(frame, pilots=[frame.pilots[at] for at in order], lines=lines, angles_rad=angles)

    note = (
        f"event {context.event} of {context.scheme!r}, with its feeders' state, live MW and breaker reports"
    )
    return Recording(map(arranged, record.frames()), Clock(UTC), [note], record)


def _choices_for(pilot: Pilot, scheme: Scheme, channels: Channels, choices: Choices) -> Choices:
    """Columns named for the pilot feed it. Failing those, a sole pilot takes whatever the file has."""
    frequency, voltage = f"f_{pilot.name}", NONE if choices.voltage == NONE else f"v_{pilot.name}"
    needed = [name for name in (frequency, voltage) if name != NONE]
    missing = [name for name in needed if find_name(channels.path, channels.names, name) is None]
    if missing or choices.frequency or choices.voltage not in (None, NONE):
        if len(scheme.pilots) == 1:
            return choices
        raise InputError.at(channels.path, None, _several_pilots(scheme.pilots, missing, channels.names))
    unit = choices.voltage_unit
    if unit is None and channels.names[find_name(channels.path, channels.names, voltage) or 0][-1] != ")":
        unit = VoltageUnit.PU
    return replace(choices, frequency=frequency, voltage=voltage, voltage_unit=unit)


def _several_pilots(pilots: Sequence[Pilot], missing: Sequence[str], names: Sequence[str]) -> str:
    fault = f"there is no {' or '.join(missing)}" if missing else "--frequency and --voltage do not apply"
    return (
        f"the scheme has {len(pilots)} pilots, so each needs the columns f_<pilot> (Hz) and v_<pilot> (pu), "
        f"and {fault}. With --voltage none, f_<pilot> is enough. "
        f"A recording of one place feeds only a sole pilot. The columns are {listing(names)}"
    )


def _readings(series: Series, pilot: Pilot) -> Iterator[Reading | str]:
    voltage_pu = series.voltage_v / VoltageUnit.PU.volts(pilot.nominal_kv)
    with np.errstate(all="ignore"):
        slopes = np.diff(series.frequency_hz) / np.diff(series.time_s)
    rocof_hz_s = np.nan_to_num(np.append(0.0, slopes), posinf=0.0, neginf=0.0)
    unbalance = np.zeros_like(series.flagged) if series.unbalanced is None else series.unbalanced
    columns = (voltage_pu, series.frequency_hz, rocof_hz_s, series.flagged, unbalance)
    for pu, hz, rocof, flagged, unbalanced in zip(*(column.tolist() for column in columns), strict=True):
        if flagged:
            yield "the recording's status flags it as bad"
        elif math.isnan(pu) or math.isnan(hz):
            yield "the recording has no value for it"
        elif unbalanced:
            yield "its phases are unbalanced, as in a fault or with a blown fuse"
        else:
            yield Reading(pu, hz, rocof)
