"""A COMTRADE recording (IEEE C37.111): a .cfg with its .dat, or one .cff. Values come out as primary."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pmu_io.recordings.comtrade_config import Analog, read_config
from pmu_io.recordings.comtrade_data import is_missing, read_samples
from pmu_io.recordings.series_channels import Channels, Choices, Values
from pmu_io.recordings.series_names import words
from userfiles.errors import InputError
from userfiles.table_times import Clock
from userfiles.text import decode_any, read_bytes

COMTRADE_SUFFIXES = (".cfg", ".dat", ".cff")
MAX_MB = 100

_MAX_CONFIG_MB = 2
_SECTION = re.compile(rb"(?i)--- *file type: *([a-z]+)[^\r\n]*---[ \t]*\r?\n")


def read_comtrade(path: Path, choices: Choices) -> Channels:
    if path.suffix.lower() == ".cff":
        config_path = data_path = path
        first_line, written, data = _sections(path)
    else:
        config_path, data_path = _beside(path, ".cfg"), _beside(path, ".dat")
        first_line, written, data = 1, read_bytes(config_path, _MAX_CONFIG_MB), read_bytes(data_path, MAX_MB)
    text, note = decode_any(config_path, written, choices.encoding)
    config = read_config(config_path, text, choices.date_order, first_line)
    with np.errstate(all="ignore"):  # absurd rates end as impossible times
        samples = read_samples(data_path, config, data)

    def values(at: int) -> Values:
        channel = config.analogs[at]
        overridden = choices.vt_ratio is not None and words(channel.unit) != "hz"
        with np.errstate(all="ignore"):
            counts = samples.counts[:, at].astype(np.float64)
            scaled = (counts * channel.gain + channel.offset) * (1 if overridden else channel.ratio)
        return np.where(np.isfinite(scaled) & ~is_missing(config, counts), scaled, np.nan)

    return Channels(
        path,
        _names(config.analogs),
        config.start_s + samples.elapsed_s,
        Clock(dated=config.dated),
        values,
        text=lambda at: list(map(str, values(at).tolist())),
        notes=tuple(filter(None, (note, *config.notes))),
        line_hz=config.line_hz if 10 <= config.line_hz <= 400 else None,
        phases=[channel.phase for channel in config.analogs],
        warnings=(*config.warnings, *samples.warnings),
    )


def _beside(path: Path, suffix: str) -> Path:
    named = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return path if path.suffix.lower() == suffix else next(filter(Path.exists, named), named[0])


def _sections(path: Path) -> tuple[int, bytes, bytes]:
    """The line on which the configuration begins, the configuration, and the data."""
    content, line, config = read_bytes(path, MAX_MB), 1, b""
    for section in _SECTION.finditer(content):
        if section[1].upper() == b"CFG":
            end = _SECTION.search(content, section.end())
            line = content.count(b"\n", 0, section.end()) + 1
            config = content[section.end() : end.start() if end else None]
        elif section[1].upper() == b"DAT" and 0 < len(config) <= _MAX_CONFIG_MB * 1e6:
            return line, config, content[section.end() :]
    raise InputError.at(path, None, "is not valid COMTRADE: it needs a CFG section and then a DAT section")


def _names(channels: Sequence[Analog]) -> list[str]:
    """Each with its unit, and with its phase where the name alone is shared."""
    uses = Counter(channel.name for channel in channels)
    return [
        f"{c.name}{f' {c.phase}' if uses[c.name] > 1 else ''}{f' ({c.unit})' if c.unit else ''}"
        for c in channels
    ]
