"""A COMTRADE recording (IEEE C37.111): a .cfg with its .dat, or one .cff. Values come out as primary."""

from __future__ import annotations

import math
import re
import struct
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from pmu_io.recordings.series_channels import Channels, Values
from userfiles.errors import InputError
from userfiles.table_times import Clock
from userfiles.text import read_bytes, read_text

COMTRADE_SUFFIXES = (".cfg", ".dat", ".cff")
MAX_MB = 100
MAX_CHANNELS = 10_000

_ANALOG_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_SECTION = re.compile(rb"(?i)--- *file type: *([a-z]+)[^\r\n]*---[ \t]*\r?\n")


def read_comtrade(path: Path) -> Channels:
    import comtrade  # it imports pandas if that is installed, which a CSV file should not wait for

    config, data = _combined(path) if path.suffix.lower() == ".cff" else _pair(path)
    # The library allocates whatever a file announces, and fills a short file with zeros.
    counts = re.match(r".*\n\s*\d+\s*,\s*(\d{1,9})\s*A\s*,\s*(\d{1,9})\s*D", config, re.IGNORECASE)
    if not counts or int(counts[1]) + int(counts[2]) > MAX_CHANNELS:
        raise InputError.at(path, 2, f"must count at most {MAX_CHANNELS:,} channels, as in 6,4A,2D")
    record = comtrade.Comtrade(ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True)
    try:
        cfg = comtrade.Cfg(ignore_warnings=True)
        cfg.read(config)
        record.read(config, _samples(path, cfg, data))
    except InputError:
        raise
    except (
        comtrade.ComtradeError,
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        struct.error,
    ) as error:
        raise InputError.at(path, None, f"is not valid COMTRADE: {str(error)[:200]}") from None

    start = cfg.start_timestamp
    if start.year < 100 and (start.year, start.month, start.day) != (
        1,
        1,
        1,
    ):  # the 1991 edition's two digits
        start = start.replace(year=start.year + (1900 if start.year >= 70 else 2000))
    dated = 1900 <= start.year <= 5000
    time_s = np.asarray(record.time) + (start.replace(tzinfo=UTC).timestamp() if dated else 0.0)
    if not (np.abs(record.time) < 1e9).all():
        raise InputError.at(path, None, "has impossible sample times")

    def values(at: int) -> Values:
        channel, ratio = cfg.analog_channels[at], 1.0
        if channel.pors.upper() == "S":
            if not (channel.primary > 0 and channel.secondary > 0):
                raise InputError.at(path, at + 3, f"{channel.name!r} is secondary, but has no ratio")
            ratio = channel.primary / channel.secondary
        scaled = np.asarray(record.analog[at], dtype=np.float64) * ratio
        return np.where(np.isfinite(scaled), scaled, np.nan)

    return Channels(
        path,
        _names(cfg.analog_channels),
        time_s,
        Clock(dated=dated),
        values,
        text=lambda at: list(map(str, values(at).tolist())),
        line_hz=cfg.frequency if 10 <= cfg.frequency <= 400 else None,
    )


def _pair(path: Path) -> tuple[str, bytes]:
    def beside(suffix: str) -> Path:
        named = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
        return path if path.suffix.lower() == suffix else next(filter(Path.exists, named), named[0])

    return read_text(beside(".cfg"), 2, legacy="cp1252"), read_bytes(beside(".dat"), MAX_MB)


def _combined(path: Path) -> tuple[str, bytes]:
    content, config = read_bytes(path, MAX_MB), None
    for section in _SECTION.finditer(content):
        if section[1].upper() == b"CFG":
            end = _SECTION.search(content, section.end())
            config = content[section.end() : end.start() if end else None].decode(errors="replace")
        elif section[1].upper() == b"DAT" and config:
            return config.replace("\r", ""), content[section.end() :]
    raise InputError.at(path, None, "is not valid COMTRADE: it needs a CFG section and then a DAT section")


def _samples(path: Path, cfg: Any, data: bytes) -> str | bytes:
    """The announced samples and no more, once they are known to be there."""
    announced = cfg.sample_rates[-1][1]
    samples: str | bytes
    if size := _ANALOG_BYTES.get(cfg.ft.upper()):
        row = 8 + size * cfg.analog_count + 2 * math.ceil(cfg.status_count / 16)
        held, samples = len(data) // row, data[: row * announced]
    else:
        text = re.sub(r"[ \t\x1a]", "", data.decode("utf-8-sig", errors="replace"))
        # An empty field is a missing value, which the library knows only by its older mark.
        lines = (text if cfg.rev_year == "1991" else re.sub(r"(?m)(?<=,)(?=,|\r?$)", "99999", text)).split()
        held = sum(line.count(",") > cfg.analog_count + cfg.status_count for line in lines)
        samples = "\n".join(lines)
    if not 0 < announced <= held:
        raise InputError.at(path, None, f"announces {announced:,} samples, but its data holds {held:,}")
    return samples


def _names(channels: list[Any]) -> list[str]:
    """Each with its unit, and with its phase where the name alone is shared."""
    bare = [channel.name for channel in channels]
    return [
        f"{c.name}{f' {c.ph}' if bare.count(c.name) > 1 else ''}{f' ({c.uu})' if c.uu else ''}"
        for c in channels
    ]
