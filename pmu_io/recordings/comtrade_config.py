"""A COMTRADE configuration, as recorders write it: its lines are believed before its counts."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from userfiles.errors import InputError
from userfiles.table_times import DateOrder, day_of

MAX_CHANNELS = 10_000
FORMS = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}  # of an analog value

_ANALOG_FIELDS = range(7, 14)
_ORDER_WORDS = {"dmy": "day", "mdy": "month"}


@dataclass(frozen=True, slots=True)
class Analog:
    name: str
    phase: str
    unit: str
    gain: float
    offset: float
    ratio: float  # from its values to primary ones; 1 if they are primary, or the file does not say


@dataclass(slots=True)
class Config:
    first_edition: bool = False  # of 1991
    analogs: list[Analog] = field(default_factory=list)
    statuses: int = 0
    line_hz: float = 0.0
    rates: list[tuple[float, int]] = field(default_factory=list)  # samples a second, up to which sample
    start_s: float = 0.0
    dated: bool = False
    form: str = "ASCII"
    stamp_s: float = 1e-6  # one count of a timestamp
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Lines:
    def __init__(self, path: Path, text: str, first_line: int) -> None:
        self._path, self.line = path, first_line
        numbered = enumerate(text.replace("\x1a", "").split("\n"), first_line)
        self._left = [(n, [part.strip() for part in line.split(",")]) for n, line in numbered if line.strip()]
        self._left.reverse()

    def peek(self) -> list[str]:
        return self._left[-1][1] if self._left else []

    def take(self, what: str) -> list[str]:
        if not self._left:
            raise self.error(f"the COMTRADE configuration ends here, before {what}")
        self.line, fields = self._left.pop()
        return fields

    def number(self, text: str, what: str, blank: float | None = None) -> float:
        try:
            if math.isfinite(value := blank if not text and blank is not None else float(text)):
                return value
        except ValueError:
            pass
        raise self.error(f"{what} must be a number, not {text[:40]!r}")

    def error(self, cause: str) -> InputError:
        return InputError.at(self._path, self.line, cause)


def read_config(path: Path, text: str, order: DateOrder | None, first_line: int = 1) -> Config:
    lines, config = _Lines(path, text, first_line), Config()
    station = lines.take("the station's name")
    config.first_edition = len(station) < 3 or not re.fullmatch(r"1999|2\d\d\d", station[-1] or station[2])
    _channels(lines, config)
    config.line_hz = lines.number(lines.take("the line frequency")[0], "the line frequency", 0)
    _rates(lines, config)
    _start(lines, config, order)
    lines.take("the trigger's time")
    config.form = lines.take("the data's type")[0].upper()
    if config.form not in FORMS:
        raise lines.error(f"the data's type must be {' or '.join(FORMS)}, not {config.form[:40]!r}")
    if lines.peek():
        config.stamp_s *= lines.number(lines.take("")[0], "the time multiplier", 1) or 1
    return config


def _channels(lines: _Lines, config: Config) -> None:
    counts = re.match(r"(?i)\d+,(\d{1,9}) ?A,(\d{1,9}) ?D", ",".join(lines.take("the count of channels")))
    if not counts:
        raise lines.error("must count the channels of a COMTRADE recording, as in 6,4A,2D")
    while any((fields := lines.peek())[1:]):
        lines.take("")
        while len(fields) > _ANALOG_FIELDS[-1] and not fields[-1]:
            fields.pop()
        if len(fields) <= 6 and len(config.analogs) + config.statuses and not any(fields[5:]):
            config.statuses += 1
        elif len(fields) in _ANALOG_FIELDS and not config.statuses:
            config.analogs.append(_analog(lines, fields))
        elif len(config.analogs) >= int(counts[1]):  # a status channel, with commas in its name
            config.statuses += 1
        else:
            raise lines.error(f"an analog channel has 10 or 13 fields, not {len(fields)}; is a comma astray?")
        if len(config.analogs) + config.statuses > MAX_CHANNELS:
            raise lines.error(f"has more than the limit of {MAX_CHANNELS:,} channels")
    if not config.analogs:
        raise lines.error("lists no analog channel")
    if (len(config.analogs), config.statuses) != (int(counts[1]), int(counts[2])):
        config.warnings.append(
            f"The recording announces {counts[1]} analog and {counts[2]} status channels, but lists "
            f"{len(config.analogs)} and {config.statuses}. Those listed are read."
        )


def _analog(lines: _Lines, fields: list[str]) -> Analog:
    _, name, phase, _, unit, gain, offset, _, _, _, primary, secondary, side = (fields + [""] * 6)[:13]
    if side.upper() not in ("", "P", "S"):
        raise lines.error(f"the last field of {name!r} must be P or S, not {side[:40]!r}")
    unit = re.sub("^([kKкК]?)B$", r"\1В", unit)  # a Russian volt, typed with its Latin twin
    ratio = 1.0
    if side.upper() == "S":
        high, low = (lines.number(text, f"the ratio of {name!r}", 0) for text in (primary, secondary))
        ratio = high / low if high > 0 and low > 0 else 1.0
    multiplier = lines.number(gain, f"the multiplier of {name!r}")
    return Analog(name, phase, unit, multiplier, lines.number(offset, f"the offset of {name!r}", 0), ratio)


def _rates(lines: _Lines, config: Config) -> None:
    stamped = lines.number(lines.take("the count of rates")[0], "the count of rates", 0) == 0
    while len(fields := lines.peek()) > 1 and re.fullmatch(r"\d{1,12}(\.0*)?", fields[1]):
        lines.take("")
        rate_hz = lines.number(fields[0], "the sampling rate", 0)
        config.rates.append((0.0 if stamped else rate_hz, int(float(fields[1]))))
    if not config.rates and not stamped:
        lines.take("the sampling rate")
        raise lines.error("must give a sampling rate and its last sample, as in 1200,3600")


def _start(lines: _Lines, config: Config, given: DateOrder | None) -> None:
    date, *rest = lines.take("the time of the first sample")
    if not any(rest) and ":" in date:
        date, _, time = date.replace("T", " ").rpartition(" ")
    else:
        time = ".".join(filter(None, rest))
    clock = re.fullmatch(r"(?i)(\d\d?)[:.](\d\d?)(?:[:.](\d\d?)(?:[.:](\d*))?)? ?([ap]m)?", time or "0:0")
    if not clock or int(clock[1]) > 24 or int(clock[2]) > 59 or int(clock[3] or 0) > 60:
        raise lines.error(f"{time[:40]!r} is not a time of day such as 12:33:20.500000")
    hour = int(clock[1]) % 12 + 12 * (clock[5].lower() == "pm") if clock[5] else int(clock[1])
    config.start_s = hour * 3600 + int(clock[2]) * 60 + float(f"{clock[3] or 0}.{clock[4] or 0}")
    if len(clock[4] or "") > 6:
        config.stamp_s = 1e-9
    if re.fullmatch(r"[\W0]*|0?1\W0?1\W0001", date):
        config.notes.append("time: the recording has no date")
        return
    usual: DateOrder = given or ("mdy" if config.first_edition else "dmy")
    other: DateOrder = "dmy" if usual == "mdy" else "mdy"
    day, otherwise = (day_of(date, order, given is None) for order in (usual, other))
    if day is None and given is None:
        day = otherwise
    elif day != otherwise and otherwise is not None and given is None:
        config.notes.append(
            f"date: {date} has the {_ORDER_WORDS[usual]} first, by its edition of COMTRADE; "
            f"if not, give --date-order {other}"
        )
    if day is None:
        raise lines.error(f"{date[:40]!r} is not a date such as 28/04/2025")
    config.start_s, config.dated = config.start_s + day * 86400, True
