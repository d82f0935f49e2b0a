"""Finds each pilot's and line's phasors in a stream's configuration, and reads them. No I/O."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from controller.core import Current, Reading
from controller.intake.phases import UNBALANCE, FuseWatch, positive_pu, sequences
from controller.settings.schema import Line, Pilot
from pmu_io import Block, Config, DataFrame, PmuConfig

FAILED_CLOCK = 15  # as time quality
_DATA_ERROR = 0xC000  # of STAT
_ADRIFT = 0x3000  # unsynchronised, or sorted by arrival
_ABOUT_TIME = _ADRIFT | 0x1C0  # and the time error's code
_DOUBTFUL_CLOCK = 7  # time quality from which a clock may be over 0.1 ms out, or two degrees
_DOUBTFUL_ERROR = 5  # the same in STAT's code
_DEAD_VOLTS = 0.1
_NAMES_SHOWN = 8
_LIGHT_SHARE = 0.1  # of a line's limit; a smaller current's balance says nothing
_new = tuple.__new__  # a third of the cost of calling a NamedTuple

Value = Reading | Current | str


class Readings(dict[str, Value]):
    """Each pilot's reading and each line's current in one data frame, or why it has none."""

    __slots__ = "adrift", "angles_rad", "time_quality"
    angles_rad: dict[str, float]  # of the pilots whose angle can be trusted
    adrift: list[str]  # pilots whose PMU doubts its clock, which spoils only the angle
    time_quality: int  # the frame's, made a failed clock's if it claims a lock that STAT denies


@dataclass(frozen=True, slots=True)
class _Channel:
    pmu: int
    phasors: tuple[int, ...]  # the positive sequence, or phases A, B and C
    base_v: float  # line to neutral
    fuses: FuseWatch | None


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

    def read(self, frame: DataFrame) -> Readings:
        readings = Readings(self.unbound)
        readings.angles_rad, readings.adrift = angles_rad, adrift = {}, list[str]()
        readers, raw, pmus = frame.layout.readers, frame.raw, frame.config.pmus
        all_adrift = frame.time_quality & 15 >= _DOUBTFUL_CLOCK
        for name, channel in self._channels.items():  # this loop may run 30,000 times a second
            hz, phasors, rocof_hz_s, _, _, stat, problem = block = readers[channel.pmu](raw)
            pu = (problem and unusable(block, pmus[channel.pmu])) or _voltage_pu(phasors, channel)
            if isinstance(pu, str):
                readings[name] = pu
                continue
            readings[name] = _new(Reading, (abs(pu), hz, rocof_hz_s))
            if all_adrift or (stat & _ABOUT_TIME and _doubts_its_clock(block)):
                adrift.append(name)
            else:
                angles_rad[name] = cmath.phase(pu)
        denied = adrift and not frame.time_quality & 15
        readings.time_quality = frame.time_quality | (FAILED_CLOCK if denied else 0)
        for name, line in self._lines.items():
            block = frame.block(line.pmu)
            readings[name] = unusable(block, pmus[line.pmu]) or _current(block, line)
        return readings


def unusable(block: Block, pmu: PmuConfig) -> str | None:
    """Why a block holds no measurement.

    This is less strict than the decoder: a doubtful clock spoils only angles, and whether a frequency can be
    true is for the core to say, which sees the other pilots.
    """
    if block.problem is None:
        return None
    if block.stat & _DATA_ERROR:
        return "its PMU flags the data as bad or a test"
    voltages = [v for v, channel in zip(block.phasors, pmu.phasors, strict=True) if not channel.is_current]
    volts = [abs(voltage) for voltage in voltages if cmath.isfinite(voltage)]
    if math.isnan(block.frequency_hz) or (voltages and not volts):
        return "its PMU marks the data as absent"
    return "its PMU measures no voltage" if volts and max(volts) < _DEAD_VOLTS else None


def _doubts_its_clock(block: Block) -> bool:
    return bool(block.stat & _ADRIFT) or block.stat >> 6 & 7 >= _DOUBTFUL_ERROR


def _voltage_pu(phasors: Sequence[complex], channel: _Channel) -> complex | str:
    if len(channel.phasors) > 1:
        return positive_pu([phasors[at] / channel.base_v for at in channel.phasors])
    return (channel.fuses and channel.fuses.doubt(phasors)) or phasors[channel.phasors[0]] / channel.base_v


def _current(block: Block, channel: _LineChannel) -> Current | str:
    current, *others = (block.phasors[at] for at in channel.phasors)
    if not all(map(cmath.isfinite, (current, *others))):
        return "its PMU marks the current as absent"
    if others:
        current, negative = sequences(current, *others)
        if abs(negative) > UNBALANCE * max(abs(current), channel.light_a):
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
    base_v = 1000 * pilot.nominal_kv / math.sqrt(3)
    fuses = FuseWatch(pmu, phasors[0], base_v)
    return _Channel(at, phasors, base_v, fuses if fuses.sets and not pilot.phases else None)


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
