"""An event's record as CSV or COMTRADE. `controller.replay.event_files` reads both back."""

from __future__ import annotations

import base64
import csv
import hashlib
import io
import math
import re
import zlib
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from controller.journal.record import FREQUENCY, ROCOF, VOLTAGE, EventRecord
from controller.journal.recorder import MISSING
from pmu_io import TimeQuality

FIRST_COLUMNS = ("time", "offset_s", "period_s", "late_s", "seen_s")
PILOT_COLUMNS = ("v", "f", "rocof", "state")
LINE_COLUMNS = ("i", "pf", "state")
QUALITY_COLUMN = "time_quality"  # the angles follow it
CONTEXT_COLUMN = "gridshed_context"
STATES = ("ok", "held")
ABSENT = "missing: "
SECTION = "[Gridshed Event_Record]"

_PIECE = 2000  # characters of the context in a cell or on a line


def to_csv(record: EventRecord) -> dict[str, bytes]:
    """Every cell of text starts with words of ours, so that no spreadsheet takes a name for a formula."""
    context, rows = record.context, record.rows
    text = context.model_dump_json()
    pieces = iter(_pieces(text, max(_PIECE, math.ceil(len(text) / len(rows)))))
    states = [*STATES, *(ABSENT + why for why in context.reasons)]
    data = io.BytesIO()
    file = io.TextIOWrapper(data, "utf-8", newline="")
    writer = csv.writer(file)
    named = [f"{column}_{name}" for name in context.pilots for column in PILOT_COLUMNS]
    named += [f"{column}_{name}" for name in context.lines for column in LINE_COLUMNS]
    named += [QUALITY_COLUMN, *(f"angle_{name} (rad)" for name in context.pilots)]
    writer.writerow([*FIRST_COLUMNS, *named, CONTEXT_COLUMN])
    for row in rows:
        time_s, *others = row.tolist()[:4]
        cells: list[object] = [_moment(time_s).isoformat(timespec="microseconds")]
        cells += map(_number, (time_s - context.began_s, *others))
        for values, code in zip(row["values"].tolist(), row["codes"].tolist(), strict=True):
            cells += *map(_number, values), states[code]
        for values, code in zip(row["currents"].tolist(), row["line_codes"].tolist(), strict=True):
            cells += *map(_number, values), states[code]
        cells += int(row["time_quality"]), *map(_number, row["angles_rad"].tolist())
        piece = next(pieces, None)
        writer.writerow([*cells, f"~{piece}~" if piece else ""])
    file.flush()
    return {".csv": data.getvalue()}


def to_comtrade(record: EventRecord) -> dict[str, bytes]:
    """C37.111-2013 with 32-bit floats. The .inf file's private section keeps every bit, for replay."""
    context, rows, time_s = record.context, record.rows, record.steady_time_s()
    names = [_label(name) for name in context.pilots]
    kinds = (("f", "Hz", FREQUENCY), ("v", "pu", VOLTAGE), ("rocof", "Hz/s", ROCOF))
    channels = [(f"{kind}_{name}", unit) for name in names for kind, unit, _ in kinds]
    channels += [(f"i_{_label(name)}", "A") for name in context.lines] + [("late", "s")]
    channels += [(f"angle_{name}", "deg") for name in names]
    with np.errstate(over="ignore"):
        analogs = rows["values"][:, :, [at for _, _, at in kinds]].reshape(len(rows), -1)
        others = rows["currents"][:, :, 0], rows["late_s"], np.degrees(rows["angles_rad"])
        analogs = np.column_stack([analogs, *others]).astype("<f4")
    statuses = _statuses(record)
    count = len(statuses)
    bits = np.zeros((len(rows), 16 * math.ceil(count / 16)), np.uint8)
    bits[:, :count] = np.column_stack(list(statuses.values()))
    tick_us = max(1, math.ceil((time_s[-1] - time_s[0]) * 1e6 / 2**31))
    stamps = np.column_stack([np.arange(1, len(rows) + 1), np.round((time_s - time_s[0]) * 1e6 / tick_us)])
    columns = stamps.astype("<u4"), analogs, np.packbits(bits, axis=1, bitorder="little")
    data = np.hstack([np.ascontiguousarray(each).view(np.uint8) for each in columns]).tobytes()

    finite = np.where(np.isfinite(analogs), analogs, 0)
    config = [
        f"{_label(context.scheme)},gridshed,2013",
        f"{len(channels) + count},{len(channels)}A,{count}D",
        *(
            f"{at + 1},{name},,,{unit},1,0,0,{finite[:, at].min():.6g},{finite[:, at].max():.6g},1,1,P"
            for at, (name, unit) in enumerate(channels)
        ),
        *(f"{at + 1},{_label(name)},,,0" for at, name in enumerate(statuses)),
        str(context.nominal_hz),
        "0",  # no fixed rate, for frames get lost
        f"0,{len(rows)}",
        *(f"{_moment(context.began_s + at_s):%d/%m/%Y,%H:%M:%S.%f}" for at_s in (time_s[0], 0.0)),
        "FLOAT32",
        str(tick_us),
        "0,0",
        _clock_quality(rows["time_quality"]),
    ]
    exact = base64.b64encode(zlib.compress(rows.tobytes(), 1)).decode()
    information = [
        SECTION,
        f"Data_SHA256={hashlib.sha256(data).hexdigest()}",
        *(f"Context{at}=~{piece}~" for at, piece in enumerate(_pieces(context.model_dump_json(), _PIECE))),
        *(f"Frames{at}=~{piece}~" for at, piece in enumerate(_pieces(exact, _PIECE))),
    ]
    return {".cfg": _lines(config), ".dat": data, ".inf": _lines(information)}


FORMATS = {"csv": to_csv, "comtrade": to_comtrade}


def _statuses(record: EventRecord) -> dict[str, NDArray[np.bool_]]:
    """Each pilot's absence, then the trip and the breaker of each feeder that had a part in the event."""
    context, rows = record.context, record.rows
    statuses = {f"missing_{name}": rows["codes"][:, at] >= MISSING for at, name in enumerate(context.pilots)}
    reports = [report for report in context.reports if report.type == "breaker"]
    for name in [shed.feeder for shed in context.trips + context.shed] + [r.feeder for r in reports]:
        start = context.feeders.get(name)
        statuses[f"trip_{name}"] = np.zeros(len(rows), bool)
        statuses[f"breaker_open_{name}"] = np.full(len(rows), start is not None and start.closed is False)
    for trip in context.trips:
        away_s = np.abs(rows["time_s"] - (trip.time.timestamp() if trip.time else context.began_s))
        statuses[f"trip_{trip.feeder}"][np.nan_to_num(away_s, nan=math.inf).argmin() :] = True
    for report in reports:
        statuses[f"breaker_open_{report.feeder}"][max(report.before, 0) :] = report.value is False
    return statuses


def _clock_quality(qualities: NDArray[np.uint8]) -> str:
    """The worst clock's code, and the leap second that fell within the record: 1 added, 2 deleted."""
    first, last = (TimeQuality.from_byte(int(qualities[at])) for at in (0, -1))
    leap = 1 + last.leap_deletes if last.leap_occurred and not first.leap_occurred else 0
    return f"{(qualities & 15).max():X},{leap}"


def _pieces(text: str, size: int) -> list[str]:
    return [text[at : at + size] for at in range(0, len(text), size)]


def _lines(lines: list[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode()


def _label(name: str) -> str:
    """COMTRADE has no quoting."""
    return re.sub(r"[,\x00-\x1f\x85\u2028\u2029]", " ", name)


def _number(value: float) -> str:
    return repr(value) if math.isfinite(value) else ""


def _moment(time_s: float) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(seconds=time_s if abs(time_s) < 1e10 else 0)
