"""A COMTRADE recording's samples: all that are there, whatever count was announced."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmu_io.recordings.comtrade_config import FORMS, Config
from pmu_io.recordings.series_channels import Values
from userfiles.errors import InputError
from userfiles.text import decode

_NO_STAMP = 0xFFFFFFFF
_PADDING = (0x00, 0x1A, 0xFF)


@dataclass(frozen=True, slots=True, eq=False)
class Samples:
    elapsed_s: Values
    counts: NDArray[Any]  # a row a sample, a column an analog channel
    warnings: list[str]


def read_samples(path: Path, config: Config, data: bytes) -> Samples:
    announced = config.rates[-1][1] if config.rates else 0
    numbers, stamps, counts, torn = (_binary if FORMS[config.form] else _ascii)(path, config, data)
    held, rates, warnings = len(numbers), config.rates, []
    if len(rates) > 1 and held == sum(last for _, last in rates) != announced:  # each rate's own count
        rates = list(zip((rate for rate, _ in rates), accumulate(last for _, last in rates), strict=True))
    elif held != announced:
        cause = f"announces {announced:,} samples, but its data holds {held:,}"
        if not held or (torn and held < announced):
            raise InputError.at(path, None, f"{cause}, and is cut short; copy it again")
        if held > 1 and np.mean(np.diff(numbers) == 1) < 0.9:
            cause += ", not numbered in order; do the channels and the data's type match the .cfg file?"
            raise InputError.at(path, None, cause)
        if announced:
            warnings.append(f"The recording {cause}. All {held:,} are read.")

    stamped_s = stamps * config.stamp_s
    if rates and all(rate_hz > 0 for rate_hz, _ in rates):
        rising = (np.diff(numbers) > 0).all()  # then a number that is skipped is a sample that was lost
        elapsed_s = _by_rate(numbers - numbers[0] + 1 if rising else np.arange(1.0, held + 1), rates)
        span_s = stamped_s[-1] - stamped_s[0]
        if span_s > 0 and not math.isclose(span_s, elapsed_s[-1], rel_tol=0.01):
            warnings.append(
                f"The recording lasts {elapsed_s[-1]:.6g} s by its sampling rate, which is used, "
                f"but {span_s:.6g} s by its timestamps."
            )
    elif np.isnan(elapsed_s := stamped_s).any():
        cause = f"sample {np.isnan(stamps).argmax() + 1} has no timestamp, and no sampling rate is given"
        raise InputError.at(path, None, cause)
    if not (np.abs(elapsed_s) < 1e9).all():
        raise InputError.at(path, None, "has impossible sample times")
    return Samples(elapsed_s, counts, warnings)


def is_missing(config: Config, counts: Values) -> NDArray[np.bool_]:
    marks = {"ASCII": 999_999 if config.first_edition else 99_999, "BINARY": -(2**15), "BINARY32": -(2**31)}
    missing = counts == marks.get(config.form, math.nan)
    # The first edition's mark is FFFF, which in a waveform is just a value near zero.
    if config.first_edition and config.form == "BINARY" and not (counts[~missing] < -1).any():
        missing |= counts == -1
    return np.asarray(missing)


def _by_rate(numbers: Values, rates: list[tuple[float, int]]) -> Values:
    """The last rate holds for as long as there are samples."""
    elapsed_s, first = np.zeros(len(numbers)), 1.0
    for at, (rate_hz, announced) in enumerate(rates, 1):
        last = math.inf if at == len(rates) else max(first, announced)
        elapsed_s += (np.clip(numbers, first, last) - first) / rate_hz
        first = last
    return elapsed_s


def _binary(_: Path, config: Config, data: bytes) -> tuple[Values, Values, NDArray[Any], bool]:
    layout = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("counts", FORMS[config.form], (len(config.analogs),)),
            ("status", "<u2", (math.ceil(config.statuses / 16),)),
        ]
    )
    size = layout.itemsize
    filled = min(len(data.rstrip(bytes([byte]))) for byte in _PADDING)
    held = min(len(data) // size, math.ceil(filled / size))
    rows = np.frombuffer(data, layout, held)
    stamps = np.where(rows["stamp"] == _NO_STAMP, np.nan, rows["stamp"])
    stamps[1:] += 2.0**32 * np.cumsum(np.diff(stamps) < -(2**31))  # microseconds wrap after 71 minutes
    return rows["number"].astype(np.float64), stamps, rows["counts"], filled > held * size


def _ascii(path: Path, config: Config, data: bytes) -> tuple[Values, Values, NDArray[Any], bool]:
    try:
        text = re.sub(r"[ \t\x1a]", "", decode(path, data.rstrip(b"\0") or data, legacy="cp1252"))
    except InputError:
        raise InputError.at(path, None, "is not text, though the .cfg file says ASCII") from None
    text = re.sub(r"(?m)(?<=,)(?=,|$)", "nan", text)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line]
    read, fields = 2 + len(config.analogs), 2 + len(config.analogs) + config.statuses
    if torn := bool(lines) and lines[-1][1].count(",") + 1 < fields:
        lines.pop()
    rows = np.empty((len(lines), read))
    for at, (number, line) in enumerate(lines):
        if len(cells := line.split(",")) < fields:
            raise InputError.at(path, number, f"has {len(cells)} fields, but its channels need {fields}")
        try:
            rows[at] = cells[:read]
        except ValueError:
            raise InputError.at(path, number, f"has a field that is not a number: {line[:60]!r}") from None
    return rows[:, 0], rows[:, 1], rows[:, 2:], torn
