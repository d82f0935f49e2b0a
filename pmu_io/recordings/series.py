"""The frequency and voltage of one place over time, from a CSV, workbook or COMTRADE recording.

series = read_series(path, Choices(voltage="VA,VB,VC"), nominal_kv=345)
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pmu_io.recordings import series_names as names
from pmu_io.recordings.comtrade_file import COMTRADE_SUFFIXES, read_comtrade
from pmu_io.recordings.comtrade_waveform import estimate, is_waveform
from pmu_io.recordings.series_channels import NONE, Channels, Choices, Values, VoltageUnit
from pmu_io.recordings.series_units import settle_unit
from pmu_io.recordings.table_file import read_table_file
from userfiles import workbook
from userfiles.errors import InputError
from userfiles.table import listing
from userfiles.table_times import Clock

__all__ = ["Channels", "Choices", "Series", "VoltageUnit", "is_series", "read_channels", "read_series"]

_CAPTURE_SUFFIXES = (".pcap", ".pcapng", ".cap", ".bin", ".raw", ".gz")
_CAPTURE_STARTS = tuple(
    map(bytes.fromhex, ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a", "aa"))
)
_GOOD_WORDS = ("ok", "good", "valid", "normal", "")
_STAT_BAD = 0xC000  # a data error
_STAT_ADRIFT = 0x3000  # unsynchronised, or sorted by arrival
_LOW_PHASE = 0.73  # of the highest; one phase so low makes a tenth of negative sequence
_DEAD_SHARE = 0.1  # of the recording's usual voltage

_Guess = Callable[[Sequence[str]], names.Guesses]


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    """Samples in the order of recording, with NaN for an absent value."""

    time_s: Values  # since 1970; ``clock.iso`` writes one as the file would
    frequency_hz: Values
    voltage_v: Values  # RMS, line to neutral
    flagged: NDArray[np.bool_]  # by the recording's status
    rate_hz: float
    clock: Clock
    notes: tuple[str, ...]  # what was taken for what, for the user to check
    adrift: NDArray[np.bool_] | None = None  # the status doubts the clock, and so any angle
    unbalanced: NDArray[np.bool_] | None = None  # one of three phases is far below another
    warnings: tuple[str, ...] = ()  # what limits the result

    @property
    def nominal_hz(self) -> int:
        """50 or 60, whichever it is near at first: a collapse may end nearer the other."""
        near = self.frequency_hz[np.abs(self.frequency_hz - 55) < 10][:15]
        return 50 if len(near) and np.median(near) < 55 else 60

    @classmethod
    def of(cls, channels: Channels, choices: Choices, nominal_kv: float | None = None) -> Series:
        """Pick one place's channels. ``nominal_kv``, line to line, helps to settle the voltage's unit."""
        path, time_s, notes = channels.path, channels.time_s, list(channels.notes)
        voltages, warnings = _voltages(channels, choices), list(channels.warnings)
        labels = [channels.names[at] for at in voltages]
        phases = np.array([channels.values(at) for at in voltages] or [np.ones(len(time_s))])
        stat = _stat(channels, choices, notes)
        flagged, adrift = stat & _STAT_BAD > 0, stat & _STAT_ADRIFT > 0
        if is_waveform(time_s, phases):
            phases[:, flagged] = np.nan
            time_s, phases, frequency_hz = estimate(path, time_s, phases, channels.line_hz)
            flagged = adrift = np.zeros(len(time_s), dtype=bool)
            if choices.frequency is None:
                notes.append("frequency: estimated from the voltage's waveform")
            else:
                frequency_hz = np.interp(time_s, channels.time_s, _frequency(channels, choices, notes))
        else:
            frequency_hz = _frequency(channels, choices, notes)
        if voltages:
            voltage_v = _volts(path, labels, phases.mean(axis=0), frequency_hz, choices, nominal_kv, notes)
        else:
            voltage_v = phases[0] * (VoltageUnit.PU.volts(nominal_kv) if nominal_kv else np.nan)
            notes.append(
                f"voltage: none, {'so it is taken as healthy' if nominal_kv else 'and no nominal kV'}"
            )
            if choices.voltage is None:
                warnings.append("The recording has no voltage, so a dead bus would pass for a live one.")
        rate_hz, unbalanced = _rate_hz(path, time_s), _unbalanced(phases)
        return cls(
            time_s,
            frequency_hz,
            voltage_v,
            flagged,
            rate_hz,
            channels.clock,
            tuple(notes),
            adrift,
            unbalanced,
            tuple(warnings),
        )


def is_series(path: Path) -> bool:
    """Whether the file is for `read_series`, as against a capture or raw frames."""
    suffix = path.suffix.lower()
    if suffix in (".csv", ".tsv", ".cfg", ".cff", *workbook.SUFFIXES):
        return True
    if suffix == ".dat" and any(path.with_suffix(other).exists() for other in (".cfg", ".CFG")):
        return True
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return True  # the reader says why
    if workbook.is_workbook(start):
        return True
    binary = b"\0" in start and not start.startswith((b"\xff\xfe", b"\xfe\xff"))
    return not (binary or suffix in _CAPTURE_SUFFIXES or start.startswith(_CAPTURE_STARTS))


def read_channels(path: Path, choices: Choices) -> Channels:
    suffix = path.suffix.lower()
    lone = suffix == ".dat" and not any(path.with_suffix(other).exists() for other in (".cfg", ".CFG"))
    return (read_comtrade if suffix in COMTRADE_SUFFIXES and not lone else read_table_file)(path, choices)


def read_series(path: Path, choices: Choices | None = None, nominal_kv: float | None = None) -> Series:
    choices = choices or Choices()
    return Series.of(read_channels(path, choices), choices, nominal_kv)


def _frequency(channels: Channels, choices: Choices, notes: list[str]) -> Values:
    at = names.choose(channels.path, channels.names, "frequency", choices.frequency, names.frequencies)[0]
    notes.append(f"frequency: {channels.names[at]!r}")
    return channels.values(at)


def _voltages(channels: Channels, choices: Choices) -> list[int]:
    """None where the user says so, or where the file holds nothing but times and frequencies."""
    frequencies = [at for group in names.frequencies(channels.names) for at in group]
    bare = frequencies and len({*channels.timing, *frequencies}) == len(channels.names)
    if choices.voltage == NONE or (choices.voltage is None and bare):
        return []
    guess = _beside_frequency(channels, choices, partial(names.voltages, phases=channels.phases))
    if choices.voltage is None and len(guess(channels.names)) > 1 and frequencies:
        _frequency(channels, choices, [])  # if that is in doubt too, ask for it first: it settles the place
    return names.choose_several(channels.path, channels.names, "voltage", choices.voltage, guess)


def _beside_frequency(channels: Channels, choices: Choices, guess: _Guess) -> _Guess:
    if choices.frequency is None:
        return guess
    (at,) = names.choose(channels.path, channels.names, "frequency", choices.frequency, names.frequencies)
    return partial(names.beside, channels.names[at], guess=guess)


def _volts(
    path: Path,
    labels: Sequence[str],
    voltage: Values,
    frequency_hz: Values,
    choices: Choices,
    nominal_kv: float | None,
    notes: list[str],
) -> Values:
    voltage = voltage * (choices.vt_ratio or 1)
    unit = choices.voltage_unit or settle_unit(path, labels[0], voltage, frequency_hz, nominal_kv)
    if unit is VoltageUnit.PU and nominal_kv is None:
        raise InputError.at(path, None, f"{labels[0]!r} is in per unit, so the nominal kV is needed")
    ratio = f", times {choices.vt_ratio:g}" if choices.vt_ratio else ""
    notes.append(f"voltage: {'the mean of ' * (len(labels) > 1)}{listing(labels)}{ratio}, in {unit.words}")
    return voltage * unit.volts(nominal_kv or 0.0)


def _unbalanced(phases: Values) -> NDArray[np.bool_] | None:
    if len(phases) != 3:
        return None
    highest = np.nan_to_num(phases.max(axis=0))
    live = highest > _DEAD_SHARE * np.quantile(highest, 0.95)
    return np.asarray(live & (phases.min(axis=0) < _LOW_PHASE * highest))


def _stat(channels: Channels, choices: Choices, notes: list[str]) -> NDArray[np.int64]:
    given = choices.status
    if given == NONE or (given is None and not names.statuses(channels.names)):
        return np.zeros(len(channels.time_s), dtype=np.int64)
    guess = _beside_frequency(channels, choices, names.statuses)
    at = names.choose(channels.path, channels.names, "status", given, guess)[0]
    cells = channels.text(at)
    words = {cell: _word(cell) & 0xFFFF for cell in set(cells)}
    stat = np.array([words[cell] for cell in cells], dtype=np.int64)
    flagged = np.count_nonzero(stat & _STAT_BAD)
    notes.append(f"status: {channels.names[at]!r}, as a C37.118 STAT word; it flags {flagged:,} samples")
    return stat


def _word(status: str) -> int:
    try:
        return int(status, 16) if status[:2] in ("0x", "0X") else int(float(status.replace(",", ".")))
    except (ValueError, OverflowError):
        return 0 if status.casefold() in _GOOD_WORDS else _STAT_BAD


def _rate_hz(path: Path, time_s: Values) -> float:
    """The mean of the ordinary steps, since rounded timestamps make each one a little off."""
    steps = np.diff(time_s)
    forward = steps[steps > 0]
    if len(steps) == 0:
        raise InputError.at(path, None, "has only one sample, so it has no rate")
    if len(forward) < 0.45 * len(steps):
        cause = (
            "most of its times repeat or run backwards; were seconds or their fractions lost in saving it?"
        )
        raise InputError.at(path, None, cause)
    usual = np.quantile(forward, 0.5, method="lower")
    rate_hz = float(1 / forward[np.abs(forward - usual) < usual / 2].mean())
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < 0.005 * rate_hz else rate_hz
