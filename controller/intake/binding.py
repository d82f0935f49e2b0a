"""Finds each pilot's and line's phasors in a stream's configuration, and reads them. No I/O."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from controller.core import Current, Reading
from controller.settings.schema import Line, Pilot
from pmu_io import Block, Config, DataFrame, Problem

_UNUSABLE = {
    Problem.FLAGGED: "its PMU flags the data as bad, unsynchronised or a test",
    Problem.ABSENT: "its PMU marks the data as absent",
    Problem.IMPLAUSIBLE_FREQUENCY: "its frequency is implausible",
    Problem.NO_VOLTAGE: "its PMU measures no voltage",
}
_NAMES_SHOWN = 8
_AHEAD = cmath.rect(1, math.tau / 3)
_BEHIND = _AHEAD.conjugate()
_DEAD_PU = 0.1  # below this, the angles are noise
_LOST_SHARE = 0.5  # of the highest phase
_UNBALANCE = 0.1  # negative over positive sequence; a blown fuse that is fed back shows only so
_LIGHT_SHARE = 0.1  # of a line's limit; a smaller current's balance says nothing
_new = tuple.__new__  # a third of the cost of calling a NamedTuple

Value = Reading | Current | str


@dataclass(frozen=True, slots=True)
class _Channel:
    pmu: int
    phasors: tuple[int, ...]  # the positive sequence, or phases A, B and C
    base_v: float  # line to neutral


@dataclass(frozen=True, slots=True)
class _LineChannel:
    pmu: int
    phasors: tuple[int, ...]
    voltage: int | None
    light_a: float


class Unbound(Exception):
    """A name is not in the stream. Carries the reason."""


class Binding:
    """One source's pilots and lines under one configuration. Make a new one whenever that changes."""

    def __init__(
        self, pilots: Iterable[Pilot], config: Config, nominal_hz: float, lines: Iterable[Line] = ()
    ) -> None:
        self._lines: dict[str, _LineChannel] = {}
        self._channels: dict[str, _Channel] = {}
        self.unbound: dict[str, str] = {}  # pilot or line: why
        readers: dict[tuple[int, int], str] = {}
        for pilot in pilots:
            try:
                channel = _locate(pilot, config, nominal_hz)
                for phasor in channel.phasors:
                    if (first := readers.setdefault((channel.pmu, phasor), pilot.name)) != pilot.name:
                        raise Unbound(f"it reads the same phasor as pilot {first!r}")
                self._channels[pilot.name] = channel
            except Unbound as why:
                self.unbound[pilot.name] = str(why)
        for line in lines:
            try:
                self._lines[line.name] = _locate_line(line, config)
            except Unbound as why:
                self.unbound[line.name] = str(why)

    def read(self, frame: DataFrame) -> dict[str, Value]:
        """Each pilot's reading and each line's current, or why it has none."""
        readings: dict[str, Value] = dict(self.unbound)
        readers, raw = frame.layout.readers, frame.raw  # this loop may run 30,000 times a second
        for name, channel in self._channels.items():
            hz, phasors, rocof_hz_s, _, _, _, problem = readers[channel.pmu](raw)
            pu = unusable(problem) if problem else _voltage_pu(phasors, channel)
            readings[name] = pu if isinstance(pu, str) else _new(Reading, (pu, hz, rocof_hz_s))
        for name, line in self._lines.items():
            block = frame.block(line.pmu)
            readings[name] = unusable(block.problem) if block.problem else _current(block, line)
        return readings


def unusable(problem: Problem) -> str:
    return _UNUSABLE.get(problem, problem.value)


def _voltage_pu(phasors: Sequence[complex], channel: _Channel) -> float | str:
    """The positive sequence. A lost phase would leave two thirds of it, and pass for a collapse."""
    if len(channel.phasors) == 1:
        return abs(phasors[channel.phasors[0]]) / channel.base_v
    a, b, c = phases = [phasors[at] / channel.base_v for at in channel.phasors]
    sizes = [abs(phase) if cmath.isfinite(phase) else 0.0 for phase in phases]
    positive, negative = abs(a + _AHEAD * b + _BEHIND * c) / 3, abs(a + _BEHIND * b + _AHEAD * c) / 3
    if max(sizes) < _DEAD_PU:
        return positive
    if lost := [name for name, size in zip("ABC", sizes, strict=True) if size < _LOST_SHARE * max(sizes)]:
        return f"it has lost phase {' and '.join(lost)}"
    if negative > positive:
        return "its phases rotate backwards; check the order of phases, and their polarity"
    if negative > _UNBALANCE * positive:
        return "its phases are unbalanced, as in a fault or with a blown fuse"
    return positive


def _current(block: Block, channel: _LineChannel) -> Current | str:
    current, *others = (block.phasors[at] for at in channel.phasors)
    if not all(map(cmath.isfinite, (current, *others))):
        return "its PMU marks the current as absent"
    if others:
        a, (b, c) = current, others
        current, negative = (a + _AHEAD * b + _BEHIND * c) / 3, (a + _BEHIND * b + _AHEAD * c) / 3
        if abs(negative) > _UNBALANCE * max(abs(current), channel.light_a):
            return "its phases are unbalanced or out of order, as in a fault or with a failed transformer"
    if channel.voltage is None:
        return Current(abs(current))
    voltage = block.phasors[channel.voltage]
    if not (cmath.isfinite(voltage) and voltage):
        return "its voltage is absent, so its direction is unknown"
    return Current(abs(current), math.cos(cmath.phase(voltage) - cmath.phase(current)))


def _locate_line(line: Line, config: Config) -> _LineChannel:
    pmu = config.pmus[at := find_station(line.station, config)]
    names = [channel.name for channel in pmu.phasors]
    phasors = tuple(find("phasor", wanted, names) for wanted in line.phases or [line.phasor or ""])
    for phasor in phasors:
        if not pmu.phasors[phasor].is_current:
            raise Unbound(f"phasor {names[phasor]!r} is a voltage")
    voltage = None if line.voltage is None else find("phasor", line.voltage, names)
    if voltage is not None and pmu.phasors[voltage].is_current:
        raise Unbound(f"phasor {names[voltage]!r} is a current")
    return _LineChannel(at, phasors, voltage, _LIGHT_SHARE * line.limit_a)


def _locate(pilot: Pilot, config: Config, nominal_hz: float) -> _Channel:
    pmu = config.pmus[at := find_station(pilot.station, config)]
    if pmu.nominal_hz != nominal_hz:
        raise Unbound(f"its PMU is set for {pmu.nominal_hz} Hz, and the scheme for {nominal_hz:g} Hz")
    names = [channel.name for channel in pmu.phasors]
    phasors = tuple(find("phasor", wanted, names) for wanted in pilot.phases or [pilot.phasor or ""])
    for phasor in phasors:
        if pmu.phasors[phasor].is_current:
            raise Unbound(f"phasor {names[phasor]!r} is a current")
    return _Channel(at, phasors, 1000 * pilot.nominal_kv / math.sqrt(3))


def find_station(station: str | None, config: Config) -> int:
    if station is not None:
        return find("station", station, [pmu.station for pmu in config.pmus])
    if len(config.pmus) != 1:
        raise Unbound(f"the stream has {len(config.pmus)} PMUs, so it must name its station")
    return 0


def find(what: str, wanted: str, names: Sequence[str]) -> int:
    """The position of a name. Case and spacing count only where they tell two names apart."""

    def loose(name: str) -> list[str]:
        return name.casefold().split()

    found = [at for at, name in enumerate(names) if name == wanted]
    found = found or [at for at, name in enumerate(names) if loose(name) == loose(wanted)]
    if len(found) > 1:
        raise Unbound(f"the stream has {len(found)} {what}s named {wanted!r}")
    if not found:
        offered = ", ".join(map(repr, names[:_NAMES_SHOWN])) + ", ..." * (len(names) > _NAMES_SHOWN)
        raise Unbound(f"the stream has no {what} {wanted!r}; it has {offered or 'none'}")
    return found[0]
