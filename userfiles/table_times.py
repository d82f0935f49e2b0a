"""A table's timestamps to seconds, and back to text on the same clock. The machine's zone plays no part."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from userfiles.months import month_number
from userfiles.table import Table
from userfiles.table_numbers import MISSING

DateOrder = Literal["dmy", "mdy"]

_EPOCH = datetime(1970, 1, 1)
_LATEST_S = 1e11  # the year 5138
_DAY_S = 86400
_EPOCH_DAYS = (25569, 719_529)  # 1970 as a spreadsheet counts days, and as MATLAB does
# Counts that are known by their size: how many make a second, and the count at the start of 1970.
_COUNTS = (
    (10**7, 621_355_968_000_000_000),  # .NET ticks. As nanoseconds they would fall in 1989 or 1990.
    (10**7, 116_444_736_000_000_000),  # Windows file times
    *((per_s, 0) for per_s in (10**3, 10**6, 10**7, 10**9)),
)
_UNITS_S = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_UNITS_S |= {"msec": 1e-3, "milliseconds": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$")
_STAMP = re.compile(
    r"(?:(?P<date>.*?\d)(?:\.|[日일]|\s?г\.)?(?:,?\s+|T|_))?(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap])?(?(half)\.?m\.?)\s*(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Clock:
    """What a file's seconds count from. Times without a zone count as UTC, and are shown as written."""

    zone: tzinfo | None = None
    dated: bool = True  # if not, the file has only seconds or times of day, which fall on 1970-01-01

    def iso(self, time_s: float) -> str:
        moment = _EPOCH + timedelta(milliseconds=round(time_s * 1000))
        if self.zone is not None:
            moment = moment.replace(tzinfo=UTC).astimezone(self.zone)
        return moment.isoformat(timespec="milliseconds")


def read_times(
    table: Table, column: int, *, date_column: int | None = None, order: DateOrder | None = None
) -> tuple[NDArray[np.float64], Clock]:
    """Seconds since 1970, with NaN for an empty cell. ``date_column`` dates bare times of day."""
    cells = table.cells[column]
    first = next((cell for cell in cells if cell.casefold() not in MISSING), "")
    if ":" not in first and not re.search(r"\d[-/T]\w|\.\d\d?\.|^(19|20)\d{6} ?\d{6}\b", first):
        return _counted(table, column)
    dates = table.cells[date_column] if date_column is not None else None
    written, seconds, offsets = _split(table, column, dates)
    days = _days(table, column if date_column is None else date_column, written, order)
    time_s = np.array(seconds) + np.array([days[date] for date in written]) * _DAY_S
    if not any(written):
        known = np.flatnonzero(~np.isnan(time_s))
        time_s[known[1:]] += _DAY_S * np.cumsum(np.diff(time_s[known]) < -_DAY_S / 2)  # past midnight
    zone = None if offsets is None else timezone(timedelta(seconds=offsets))
    return time_s, Clock(zone, dated=any(written))


def _counted(table: Table, column: int) -> tuple[NDArray[np.float64], Clock]:
    """Times that are plain numbers: since 1970, since the start, or a spreadsheet's days."""
    values = table.numbers(column)
    known = values[~np.isnan(values)]
    words = re.findall(r"[^\W_]+", table.names[column].casefold())
    unit_s = next((_UNITS_S[word] for word in reversed(words) if word in _UNITS_S), None)
    middle = float(np.median(known)) if len(known) else 0.0
    if unit_s is None:
        # As seconds, such steps would be far finer than any PMU reports.
        if len(known) > 1 and np.median(np.abs(np.diff(known))) < 1e-3:
            for epoch_day in _EPOCH_DAYS:
                if 4000 < middle - epoch_day < 55_000:
                    return np.round((values - epoch_day) * _DAY_S, 3), Clock()
        for per_s, epoch in _COUNTS:
            if 3e8 < (middle - epoch) / per_s < 5e9:
                # A float cannot hold every digit of such a count.
                cells = zip(table.cells[column], values.tolist(), strict=True)
                counts = (
                    int(cell) if cell.isdecimal() and len(cell) < 20 else value for cell, value in cells
                )
                values = np.array([(count - epoch) / per_s for count in counts])
                middle = (middle - epoch) / per_s
                unit_s = 1.0
                break
        else:
            unit_s = 1e-7 if "ticks" in words else 1.0
    time_s = values * unit_s
    if len(far := np.flatnonzero((time_s > _LATEST_S) | (time_s < -_LATEST_S / 100))):
        raise table.error(int(far[0]), column, "is not a time in seconds")
    return time_s, Clock(UTC) if middle * unit_s > 3e8 else Clock(dated=False)


def _split(
    table: Table, column: int, dates: Sequence[str] | None
) -> tuple[list[str], list[float], int | None]:
    """Each row's date as written and its seconds from midnight UTC; and the first row's offset from UTC."""
    written, seconds = [], []
    first: tuple[bool, int | None] | None = None
    for row, cell in enumerate(table.cells[column]):
        if not (stamp := _STAMP.fullmatch(cell[:80]) or _STAMP.fullmatch(_with_colons(cell[:80]))):
            if cell.casefold() not in MISSING:
                raise table.error(row, column, "is not a time such as 2025-04-28 12:33:20.5")
            written.append("")
            seconds.append(math.nan)
            continue
        date, h, m, s, half, utc, sign, zone_h, zone_m = stamp.groups()
        hour, minute, second = int(h), int(m), float(s.replace(",", ".")) if s else 0.0
        offset_s = (
            int(sign + "1") * (int(zone_h) * 3600 + int(zone_m or 0) * 60) if sign else 0 if utc else None
        )
        if hour > (12 if half else 24) or minute > 59 or second >= 61 or abs(offset_s or 0) >= _DAY_S:
            raise table.error(row, column, "is not a time of day")
        if half:
            hour = hour % 12 + 12 * (half in "pP")
        date = date or (_MIDNIGHT.sub("", dates[row]) if dates else "")
        first = first or (bool(date), offset_s)
        if (bool(date), offset_s is None) != (first[0], first[1] is None):
            raise table.error(row, column, "differs from the first row in having a date or a time zone")
        written.append(date)
        seconds.append(hour * 3600 + minute * 60 + second - (offset_s or 0))
    return written, seconds, first[1] if first else None


def _with_colons(cell: str) -> str:
    """Mend a time of bare digits or with dots, a colon before milliseconds, and a date alone."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
        return f"{cell} 00:00"
    cell = re.sub(r"^(\d{8}|\d{4}-\d\d-\d\d)[T _]?(\d\d)(\d\d)(\d\d)", r"\1T\2:\3:\4", cell)
    cell = re.sub(r"(?<=[ T])(\d\d?)\.(\d\d)\.(\d\d)(?!\d)", r"\1:\2:\3", cell)
    return re.sub(r"(:\d\d:\d\d):(\d{3})$", r"\1.\2", cell)


def _days(table: Table, column: int, written: list[str], order: DateOrder | None) -> dict[str, int]:
    """Days since 1970 for each date, in the one order of day and month that fits them all."""
    dates = list(dict.fromkeys(written))
    orders: tuple[DateOrder, ...] = (order,) if order else ("dmy", "mdy")
    readings = [{date: day_of(date, each, order is None) if date else 0 for date in dates} for each in orders]
    fitting = [{d: day for d, day in r.items() if day is not None} for r in readings]
    best = max(fitting, key=len)
    if bad := [date for date in dates if date not in best]:
        cause = (
            "has no valid date in the order of the other rows" if best else "has no date such as 2025-04-28"
        )
        raise table.error(written.index(bad[0]), column, cause)
    for other in fitting:
        if len(other) == len(best) and (unsure := [date for date in dates if other[date] != best[date]]):
            cause = "could have the day or the month first; give --date-order dmy or --date-order mdy"
            raise table.error(written.index(unsure[0]), column, cause)
    return best


def day_of(date: str, order: DateOrder, guessing: bool) -> int | None:
    """Days since 1970. The order counts only where the date's own form leaves it open."""
    date = unicodedata.normalize("NFC", date)
    parts = re.findall(r"\d+|[^\W\d]{3,}", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date.casefold()))
    if len(parts) == 4 and parts[0].isalpha():  # a weekday
        del parts[0]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[1].isalpha() or (parts[0].isdigit() and (order == "dmy" or (guessing and "." in date))):
        day, month, year = parts  # where dates have dots, the day comes first
    else:
        month, day, year = parts
    try:
        number = int(month) if month.isdigit() else month_number(month)
        century = 0 if len(year) > 2 else 1900 if int(year) >= 70 else 2000
        moment = datetime(century + int(year), number, int(day))
    except (ValueError, OverflowError):
        return None
    return (moment - _EPOCH).days if 1900 <= moment.year <= 5000 else None
