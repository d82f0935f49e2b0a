"""Finds each pilot's phasor in a stream's configuration, and reads it in per unit. No I/O."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from controller.core import Reading
from controller.settings.schema import Pilot
from pmu_io import Config, DataFrame, Problem

_UNUSABLE = {
    Problem.FLAGGED: "its PMU flags the data as bad, unsynchronised or a test",
    Problem.ABSENT: "its PMU marks the data as absent",
    Problem.IMPLAUSIBLE_FREQUENCY: "its frequency is implausible",
    Problem.NO_VOLTAGE: "its PMU measures no voltage",
}
_NAMES_SHOWN = 8


@dataclass(frozen=True, slots=True)
class _Channel:
    pmu: int
    phasor: int
    base_v: float  # line to neutral


class _Unbound(Exception):
    """Carries the reason."""


class Binding:
    """One source's pilots under one configuration. Make a new one whenever that changes."""

    def __init__(self, pilots: Iterable[Pilot], config: Config, nominal_hz: float) -> None:
        self._channels: dict[str, _Channel] = {}
        self.unbound: dict[str, str] = {}  # pilot: why
        readers: dict[tuple[int, int], str] = {}
        for pilot in pilots:
            try:
                channel = _locate(pilot, config, nominal_hz)
                if (first := readers.setdefault((channel.pmu, channel.phasor), pilot.name)) != pilot.name:
                    raise _Unbound(f"it reads the same phasor as pilot {first!r}")
                self._channels[pilot.name] = channel
            except _Unbound as why:
                self.unbound[pilot.name] = str(why)

    def read(self, frame: DataFrame) -> dict[str, Reading | str]:
        """Each pilot's reading, or why it has none."""
        readings: dict[str, Reading | str] = dict(self.unbound)
        for name, channel in self._channels.items():
            block = frame.block(channel.pmu)
            if block.problem is None:
                voltage_pu = abs(block.phasors[channel.phasor]) / channel.base_v
                readings[name] = Reading(voltage_pu, block.frequency_hz, block.rocof_hz_s)
            else:
                readings[name] = _UNUSABLE.get(block.problem, block.problem.value)
        return readings


def _locate(pilot: Pilot, config: Config, nominal_hz: float) -> _Channel:
    if pilot.station is not None:
        at = _find("station", pilot.station, [pmu.station for pmu in config.pmus])
    elif len(config.pmus) == 1:
        at = 0
    else:
        raise _Unbound(f"the stream has {len(config.pmus)} PMUs, so the pilot must name its station")
    pmu = config.pmus[at]
    if pmu.nominal_hz != nominal_hz:
        raise _Unbound(f"its PMU is set for {pmu.nominal_hz} Hz, and the scheme for {nominal_hz:g} Hz")
    phasor = _find("phasor", pilot.phasor, [channel.name for channel in pmu.phasors])
    if pmu.phasors[phasor].is_current:
        raise _Unbound(f"phasor {pilot.phasor!r} is a current")
    return _Channel(at, phasor, 1000 * pilot.nominal_kv / math.sqrt(3))


def _find(what: str, wanted: str, names: Sequence[str]) -> int:
    """The position of a name. Case and spacing count only where they tell two names apart."""

    def loose(name: str) -> list[str]:
        return name.casefold().split()

    found = [at for at, name in enumerate(names) if name == wanted]
    found = found or [at for at, name in enumerate(names) if loose(name) == loose(wanted)]
    if len(found) > 1:
        raise _Unbound(f"the stream has {len(found)} {what}s named {wanted!r}")
    if not found:
        offered = ", ".join(map(repr, names[:_NAMES_SHOWN])) + ", ..." * (len(names) > _NAMES_SHOWN)
        raise _Unbound(f"the stream has no {what} {wanted!r}; it has {offered or 'none'}")
    return found[0]
