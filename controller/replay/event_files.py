"""An event's record, back from the files that `controller.journal.export` writes."""

from __future__ import annotations

import base64
import hashlib
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from controller.journal import export
from controller.journal.record import TIMES, Context, EventRecord, row_type, unpack
from controller.journal.recorder import MISSING, MOST_BYTES
from pmu_io.recordings.comtrade_file import MAX_MB
from pmu_io.recordings.series import is_series
from userfiles.errors import InputError
from userfiles.table import read_table
from userfiles.text import read_bytes, read_text

_HEADER_BYTES = 2_000_000
_AGAIN = "export the event again"


def read_event(path: Path) -> EventRecord | None:
    """None if the file is some other recording."""
    if path.suffix.lower() in (".cfg", ".dat", ".inf"):
        information = _beside(path, ".inf")
        text = read_text(information, MAX_MB, legacy="cp1252") if information.exists() else ""
        return _from_comtrade(information, text) if export.SECTION in text else None
    try:
        with path.open("rb") as file:
            start = file.read(_HEADER_BYTES).lower().replace(b"\0", b"")  # which makes UTF-16 legible
    except OSError:
        return None  # the usual reader says why
    return _from_csv(path) if export.CONTEXT_COLUMN.encode() in start and is_series(path) else None


def _from_csv(path: Path) -> EventRecord:
    table = read_table(path)
    text = "".join(cell[1:-1] for cell in table.cells[table.column(export.CONTEXT_COLUMN)])
    context = _context(path, text)
    rows = np.zeros(len(table), row_type(len(context.pilots), len(context.lines)))
    for name, column in zip(TIMES, export.FIRST_COLUMNS[1:], strict=True):
        rows[name] = table.numbers(table.column(column))
    rows["time_s"] += context.began_s
    states = [*export.STATES, *(export.ABSENT + why for why in context.reasons)]
    codes = {state.strip(): code for code, state in enumerate(states)}
    # By place, since a table's names ignore case and spacing, and pilots' names do not.
    at = table.column(export.FIRST_COLUMNS[-1]) + 1
    for what, names, columns, values, marks in (
        ("pilot", context.pilots, export.PILOT_COLUMNS, rows["values"], rows["codes"]),
        ("line", context.lines, export.LINE_COLUMNS, rows["currents"], rows["line_codes"]),
    ):
        width = len(columns)
        for place, name in enumerate(names):
            if [title.partition("_")[0].lower() for title in table.names[at : at + width]] != list(columns):
                cause = f"the columns of {what} {name!r} were moved or removed; {_AGAIN}"
                raise InputError.at(path, table.header_line, cause)
            for quantity in range(width - 1):
                values[:, place, quantity] = table.numbers(at + quantity)
            for row, cell in enumerate(table.cells[at + width - 1]):
                if cell not in codes:
                    raise table.error(row, at + width - 1, "is not one of this record's states")
                marks[row, place] = codes[cell]
            at += width
    rows["angles_rad"] = np.nan
    if context.version > 1:
        titles = [title.lower() for title in table.names[at : at + 1 + len(context.pilots)]]
        if [title.partition("_")[0] for title in titles] != ["time", *["angle"] * len(context.pilots)]:
            raise InputError.at(path, table.header_line, f"its angles were moved or removed; {_AGAIN}")
        rows["time_quality"] = np.clip(np.nan_to_num(table.numbers(at)), 0, 255)
        for place in range(len(context.pilots)):
            rows["angles_rad"][:, place] = table.numbers(at + 1 + place)
    return _checked(path, context, rows)


def _from_comtrade(path: Path, text: str) -> EventRecord:
    def joined(key: str) -> str:
        return "".join(re.findall(rf"(?m)^{key}\d+=~(.*)~[ \t]*$", text))

    context, data = _context(path, joined("Context")), _beside(path, ".dat")
    if f"Data_SHA256={hashlib.sha256(read_bytes(data, MAX_MB)).hexdigest()}" not in text:
        cause = f"is not the data that {path.name} was exported with; remove that file to replay it alone"
        raise InputError.at(data, None, cause)
    try:
        unpacker = zlib.decompressobj()
        exact = unpacker.decompress(base64.b64decode(joined("Frames")), 2 * MOST_BYTES)
        shape = len(context.pilots), len(context.lines)
        rows = unpack(exact if unpacker.eof else b"", *shape, "<u2", context.version)
    except (ValueError, zlib.error):
        raise InputError.at(path, None, f"its frames are damaged; {_AGAIN}") from None
    return _checked(path, context, rows)


def _beside(path: Path, suffix: str) -> Path:
    upper = path.with_suffix(suffix.upper())
    return upper if upper.exists() else path.with_suffix(suffix)


def _context(path: Path, text: str) -> Context:
    try:
        return Context.model_validate_json(text)
    except ValidationError as error:
        if error.errors()[0]["loc"] == ("version",):
            raise InputError.at(path, None, "was exported by a newer gridshed") from None
        raise InputError.at(
            path, None, f"its account of the event is damaged or cut short; {_AGAIN}"
        ) from None


def _checked(path: Path, context: Context, rows: NDArray[Any]) -> EventRecord:
    if len(rows) != context.frames:  # reports are placed by their frame's number
        raise InputError.at(path, None, f"has {len(rows):,} of its {context.frames:,} frames; {_AGAIN}")
    timed = np.isfinite(rows["now_s"] + rows["period_s"]) & (rows["period_s"] > 0)
    sound = timed & (np.abs(rows["time_s"]) < 1e11)
    sound &= (np.hstack([rows["codes"], rows["line_codes"]]) < MISSING + len(context.reasons)).all(axis=1)
    if not sound.all():
        raise InputError.at(path, None, f"frame {sound.argmin() + 1} is damaged; {_AGAIN}")
    return EventRecord(context, rows)
