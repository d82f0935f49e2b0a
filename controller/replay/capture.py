"""Captured C37.118 frames to the core's frames, through the daemon's own binding and assembler."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from pathlib import Path

from controller.core import Frame
from controller.intake.assembler import Assembler
from controller.intake.binding import Binding
from controller.replay.recording import Recording
from controller.settings.schema import Pilot
from controller.settings.scheme import Scheme
from pmu_io import Config, DataFrame
from pmu_io.recordings.capture import read_frames
from userfiles.errors import InputError
from userfiles.table import listing
from userfiles.table_times import Clock


def read_capture(path: Path, scheme: Scheme, idcode: int | None) -> Recording:
    """Streams go to the sources with their idcode. A sole pilot takes a sole stream, whatever its names."""
    configs: dict[int, Config] = {}
    for frame in read_frames(path, idcode):
        configs.setdefault(frame.idcode, frame.config)
    notes: list[str] = []
    used = Assembler(scheme).sources
    sources = {source.idcode: source.name for source in used}
    if len(sources) < len(used):
        raise InputError.at(path, None, "cannot be shared out among sources that have the same idcode")
    if len(sources) == len(configs) == 1:
        sources = dict.fromkeys(configs, used[0].name)
    if not (fed := {code: name for code, name in sources.items() if code in configs}):
        held, wanted = (", ".join(map(str, codes)) for codes in (configs, sources))
        hint = "; give --idcode to pick one" if len(sources) == 1 else ""
        raise InputError.at(path, None, f"holds the idcodes {held}, and the scheme reads {wanted}{hint}")

    nominal_hz, unbound = scheme.settings.nominal_hz, dict[str, str]()
    if len(scheme.pilots) == 1:
        scheme = replace(scheme, pilots=(_adapted(scheme.pilots[0], configs[min(fed)], nominal_hz, notes),))
    for code, name in fed.items():
        notes.append(f"source {name!r}: the stream with idcode {code}")
        unbound |= Binding([p for p in scheme.pilots if p.source == name], configs[code], nominal_hz).unbound
    if unbound and len(unbound) == sum(pilot.source in fed.values() for pilot in scheme.pilots):
        name, why = next(iter(unbound.items()))
        raise InputError.at(path, None, f"cannot feed pilot {name!r}: {why}")
    deviations = {source.frequency_is_deviation for source in used if source.name in fed.values()}
    if len(deviations) > 1:
        raise InputError.at(
            path, None, "cannot be replayed for sources that differ in frequency_is_deviation"
        )
    data = read_frames(path, idcode, frequency_is_deviation=deviations.pop())
    warnings: list[str] = []
    return Recording(_assembled(data, scheme, fed, warnings), Clock(UTC), notes, warnings=warnings)


def _adapted(pilot: Pilot, config: Config, nominal_hz: float, notes: list[str]) -> Pilot:
    """The pilot under the names of a stream of one PMU, unless its own names are there."""
    if len(config.pmus) != 1 or not Binding([pilot], config, nominal_hz).unbound:
        return pilot
    pmu = config.pmus[0]
    pilot = pilot.model_copy(update={"station": None})
    voltages = [channel.name for channel in pmu.phasors if not channel.is_current]
    if voltages and Binding([pilot], config, nominal_hz).unbound:
        positive = [name for name in voltages if name.upper().startswith(("V1", "U1", "V+", "VPOS"))]
        pilot = pilot.model_copy(update={"phasor": (positive or voltages)[0], "phases": None})
    read = [pilot.phasor] if pilot.phasor else pilot.phases or ()
    notes.append(f"pilot {pilot.name!r}: {listing(read)} of station {pmu.station!r}")
    return pilot


def _assembled(
    data: Iterator[DataFrame], scheme: Scheme, sources: dict[int, str], warnings: list[str]
) -> Iterator[Frame]:
    """Frames arrive as their timestamps say: a capture's own delays were another network's."""
    assembler, now_s = Assembler(scheme), 0.0
    last: dict[str, tuple[DataFrame, float]] = {}  # source: its latest frame, and when that came
    for frame in data:
        if (source := sources.get(frame.idcode)) is None:
            continue
        before, came_s = last.get(source, (None, now_s))
        if before is not None:
            step_s = frame.time_s - before.time_s
            now_s = max(now_s, came_s + (step_s if step_s >= 0 else 1 / frame.config.rate_hz))
        yield from _due(assembler, now_s)
        if before is None or before.layout is not frame.layout:
            assembler.configure(source, frame.config)
        last[source] = frame, now_s
        yield from assembler.add(source, frame, now_s, now_s)
        for kind, name, why in assembler.troubles():
            # Lag is left out, since these arrivals are made up.
            if why and kind != "source_lag" and (warning := f"Source {name!r}: {why}.") not in warnings:
                warnings.append(warning)
    yield from _due(assembler, math.inf)


def _due(assembler: Assembler, until_s: float) -> Iterator[Frame]:
    """Poll at each deadline, as the daemon does, so that a gap makes no frame late."""
    polled_s = None
    while (deadline_s := assembler.deadline_s) is not None and polled_s != deadline_s <= until_s:
        yield from assembler.poll(deadline_s)
        polled_s = deadline_s
