"""One PMU's block of a data frame, read and written. Whatever the configuration fixes is worked out once."""

from __future__ import annotations

from cmath import isfinite, phase, rect
from collections.abc import Callable, Hashable, Iterable
from math import inf, nan
from struct import Struct

from pmu_io.codec.frames import Block, PmuConfig
from pmu_io.codec.status import Problem

# Narrow enough that 50 Hz on a 60 Hz system, or the reverse, is implausible.
_PLAUSIBLE_DEVIATION = 0.15
_DEAD_VOLTS = 0.1
# Data error, unsynchronised, sorted by arrival. A trigger or a configuration change is no fault.
_UNUSABLE_STAT = 0xF000
_ABSENT_COUNT = -0x8000
_ABSENT_PHASOR = complex(nan, nan)
_COUNTS_PER_RAD = 10_000
_new = tuple.__new__  # a third of the cost of calling a NamedTuple


def _integer_polar(magnitude: float, angle: float) -> complex:
    return _ABSENT_PHASOR if angle == _ABSENT_COUNT else rect(magnitude, angle / _COUNTS_PER_RAD)


def _integer_rectangular(real: float, imaginary: float) -> complex:
    return _ABSENT_PHASOR if _ABSENT_COUNT in (real, imaginary) else complex(real, imaginary)


def _float_polar(magnitude: float, angle: float) -> complex:
    return rect(magnitude, angle) if isfinite(angle) else _ABSENT_PHASOR


def _count(value: float) -> int:
    """The nearest signed count. A value that does not fit is sent as absent, never as another value."""
    return round(value) if abs(value) < 0x7FFF + 0.5 else _ABSENT_COUNT


class BlockCodec:
    """Reads and writes the block that starts `offset` bytes into each data frame."""

    def __init__(self, pmu: PmuConfig, offset: int, *, cfg3: bool, frequency_is_deviation: bool) -> None:
        self._pmu = pmu
        self.offset = offset
        pair = "ff" if pmu.float_phasors else "Hh" if pmu.polar else "hh"
        frequency = "ff" if pmu.float_frequency else "hh"
        analog = "f" if pmu.float_analogs else "h"
        before_analogs = f">H{pair * len(pmu.phasors)}{frequency}"
        self._whole = Struct(f"{before_analogs}{len(pmu.analogs)}{analog}{len(pmu.digitals)}H")
        self._pair, self._analog = Struct(">" + pair), Struct(">" + analog)
        self._analogs_at = offset + Struct(before_analogs).size
        self.size = self._whole.size

        self._to_complex: Callable[[float, float], complex]
        if pmu.float_phasors:
            self._to_complex = _float_polar if pmu.polar else complex
        else:
            self._to_complex = _integer_polar if pmu.polar else _integer_rectangular
        self._gains = [self._gain(p.scale, p.angle_offset_rad, cfg3) for p in pmu.phasors]
        self._analog_scales = [
            (a.scale or float(pmu.float_analogs), a.offset) if cfg3 else (1.0, 0.0) for a in pmu.analogs
        ]
        self._base_hz = pmu.nominal_hz if frequency_is_deviation or not pmu.float_frequency else 0
        # All that `reader` depends on.
        self.form: Hashable = (
            (self._whole.format, pmu.polar, pmu.nominal_hz, self._base_hz),
            tuple(zip(self._gains, (p.is_current for p in pmu.phasors), strict=True)),
            tuple(self._analog_scales),
        )

    def _gain(self, scale: float, angle_offset_rad: float, cfg3: bool) -> complex:
        if cfg3:  # floats too: the standard has a device that scales them itself send a scale of 1
            return rect(scale or float(self._pmu.float_phasors), -angle_offset_rad)  # floats may leave it 0
        return 1 if self._pmu.float_phasors else scale

    def phasor(self, raw: bytes, index: int) -> complex:
        gain = self._gains[index]
        at = self.offset + 2 + index % len(self._gains) * self._pair.size
        return self._to_complex(*self._pair.unpack_from(raw, at)) * gain

    def analog(self, raw: bytes, index: int) -> float:
        scaling = self._analog_scales[index]
        at = self._analogs_at + index % len(self._analog_scales) * self._analog.size
        return self._scaled(self._analog.unpack_from(raw, at), [scaling])[0]

    def _scaled(self, values: Iterable[float], scales: Iterable[tuple[float, float]]) -> tuple[float, ...]:
        absent = None if self._pmu.float_analogs else _ABSENT_COUNT
        pairs = zip(values, scales, strict=True)
        return tuple([nan if value == absent else value * scale + offset for value, (scale, offset) in pairs])

    def reader(self) -> Callable[[int, bytes], Block]:
        """Reads a block of this form at any offset.

        The hot path: a closure, because its variables are cheaper to reach than attributes.
        """
        pmu, unpack = self._pmu, self._whole.unpack_from
        frequency_at = 1 + 2 * len(pmu.phasors)
        rocof_at, digitals_at = frequency_at + 1, frequency_at + 2 + len(pmu.analogs)
        firsts, seconds = slice(1, frequency_at, 2), slice(2, frequency_at, 2)
        analog_part, digital_part = slice(rocof_at + 1, digitals_at), slice(digitals_at, None)
        convert = rect if self._to_complex is _float_polar else self._to_complex
        gains = self._gains if any(gain != 1 for gain in self._gains) else None
        plain_analogs = not pmu.analogs or (pmu.float_analogs and set(self._analog_scales) == {(1, 0)})
        scaled, scales = self._scaled, self._analog_scales
        float_frequency, base_hz = pmu.float_frequency, self._base_hz
        low_hz, high_hz = (pmu.nominal_hz * (1 + sign * _PLAUSIBLE_DEVIATION) for sign in (-1, 1))
        voltages = [index for index, phasor in enumerate(pmu.phasors) if not phasor.is_current]

        def diagnose(frequency: float, phasors: tuple[complex, ...]) -> Problem | None:
            volts = [abs(phasors[index]) for index in voltages if isfinite(phasors[index])]
            if frequency != frequency or (voltages and not volts):
                return Problem.ABSENT
            if not low_hz <= frequency <= high_hz:
                return Problem.IMPLAUSIBLE_FREQUENCY
            return Problem.NO_VOLTAGE if volts and max(volts) < _DEAD_VOLTS else None

        def read(offset: int, raw: bytes) -> Block:
            values = unpack(raw, offset)
            try:
                phasors = tuple(map(convert, values[firsts], values[seconds]))
            except ValueError:  # an infinite angle
                phasors = tuple(map(_float_polar, values[firsts], values[seconds]))
            if gains:
                phasors = tuple(map(complex.__mul__, phasors, gains))
            stat, frequency, rocof = values[0], values[frequency_at], values[rocof_at]
            if float_frequency:
                frequency += base_hz
            else:
                frequency = nan if frequency == _ABSENT_COUNT else base_hz + frequency / 1000
                rocof = nan if rocof == _ABSENT_COUNT else rocof / 100
            analogs = values[analog_part] if plain_analogs else scaled(values[analog_part], scales)
            if stat & _UNUSABLE_STAT or raw[10] & 15 == 15:  # byte 10 is time quality; 15 a failed clock
                problem: Problem | None = Problem.FLAGGED
            elif (
                low_hz <= frequency <= high_hz and voltages and _DEAD_VOLTS <= abs(phasors[voltages[0]]) < inf
            ):
                problem = None
            else:
                problem = diagnose(frequency, phasors)
            return _new(Block, (frequency, phasors, rocof, analogs, values[digital_part], stat, problem))

        return read

    def write(self, block: Block) -> bytes:
        pmu = self._pmu
        given = len(block.phasors), len(block.analogs), len(block.digitals)
        wanted = len(pmu.phasors), len(pmu.analogs), len(pmu.digitals)
        if given != wanted:
            raise ValueError(f"{pmu.station}: {given} phasors, analogs and digitals given; {wanted} wanted")
        values: list[float] = [block.stat]
        for phasor, gain in zip(block.phasors, self._gains, strict=True):
            values += self._phasor_fields(phasor if gain == 1 else phasor / gain if gain else _ABSENT_PHASOR)
        frequency = block.frequency_hz - self._base_hz
        if pmu.float_frequency:
            values += frequency, block.rocof_hz_s
        else:
            values += _count(frequency * 1000), _count(block.rocof_hz_s * 100)
        for value, (scale, offset) in zip(block.analogs, self._analog_scales, strict=True):
            unscaled = (value - offset) / scale if scale else nan
            values.append(unscaled if pmu.float_analogs else _count(unscaled))
        return self._whole.pack(*values, *block.digitals)

    def _phasor_fields(self, phasor: complex) -> tuple[float, float]:
        if self._pmu.float_phasors:
            return (abs(phasor), phase(phasor)) if self._pmu.polar else (phasor.real, phasor.imag)
        if not self._pmu.polar:
            return _count(phasor.real), _count(phasor.imag)
        if abs(phasor) < 0xFFFF + 0.5:
            return round(abs(phasor)), round(phase(phasor) * _COUNTS_PER_RAD)
        return 0x8000, _ABSENT_COUNT
