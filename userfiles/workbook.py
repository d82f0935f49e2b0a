"""The sheets of an .xlsx workbook, as rows of text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import zip_longest
from pathlib import Path
from typing import Any

from userfiles.errors import InputError
from userfiles.table_numbers import Stored
from userfiles.table_rows import MAX_CELLS, Row, Sheet

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
UNCALCULATED = "#NO_VALUE!"  # stands for a formula that was saved without its result

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_ROWS = 1_048_576  # the format's own limit
_SAVE = "save it as .xlsx or CSV"


def is_workbook(start: bytes) -> bool:
    return start.startswith((_ZIP, _COMPOUND))


def workbook_sheets(path: Path, data: bytes, max_mb: float, name: str | None = None) -> list[Sheet]:
    """The sheet with this name, or every one that is not hidden. A formula gives its saved result."""
    if data.startswith(_COMPOUND):
        raise InputError.at(path, None, f"is an .xls workbook, or has a password; {_SAVE}, without one")
    import openpyxl

    with _reading(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
        if sum(part.file_size for part in parts) > max_mb * 1e6:
            raise InputError.at(path, None, f"unpacks to more than the limit of {max_mb:g} MB")
        results, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
            for only in (True, False)
        )
        if name is None:
            chosen = [sheet for sheet in results.worksheets if sheet.sheet_state == "visible"]
        else:
            chosen = [sheet for sheet in results.worksheets if sheet.title.casefold() == name.casefold()]
        if not chosen:
            titles = ", ".join(repr(sheet.title) for sheet in results.worksheets)
            raise InputError.at(path, None, f"has no sheet {name or 'in view'!r}; its sheets are {titles}")
        sheets = []
        for sheet in chosen:
            xml = archive.read(sheet._worksheet_path)
            twin = formulas[sheet.title] if re.search(rb"<(\w+:)?f[ >]", xml) else None
            rows = iter(list(_rows(path, sheet, twin, _merged(xml))))
            sheets.append(Sheet(rows, sheet.title, note=f"sheet: {sheet.title!r}"))
        return sheets


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part
            yield
    except InputError:
        raise
    except Exception:  # what zipfile, the XML parser and openpyxl raise on a damaged file has no common base
        raise InputError.at(path, None, f"is damaged, or is no .xlsx workbook; {_SAVE}") from None


def _merged(xml: bytes) -> dict[int, list[tuple[int, int]]]:
    """For cells that are merged downwards, by their first row: the column from 0, and the last row."""
    from openpyxl.utils import range_boundaries

    merged: dict[int, list[tuple[int, int]]] = {}
    for cells in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        left, top, _, bottom = range_boundaries(cells.decode())
        merged.setdefault(top, []).append((left - 1, bottom))
    return merged


def _rows(path: Path, sheet: Any, formulas: Any, merged: dict[int, list[tuple[int, int]]]) -> Iterator[Row]:
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()  # programs misstate them
    count = 0
    carried: dict[int, tuple[str, int]] = {}  # column: the merged cell's text, and its last row
    for line, (row, typed) in enumerate(zip_longest(sheet.rows, formulas.rows if formulas else ()), 1):
        if (count := count + len(row)) > MAX_CELLS or line > _MAX_ROWS:
            raise InputError.at(path, line, f"has more than the limit of {MAX_CELLS:,} cells")
        cells = list(map(_text, row))
        for column, cell in enumerate(typed or ()):
            if cell.data_type == "f" and row[column].value is None and row[column].data_type == "n":
                cells[column] = UNCALCULATED
        carried = {column: (text, last) for column, (text, last) in carried.items() if line <= last}
        if any(cells):
            for column, (text, _) in carried.items():
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
            carried |= {at: (cells[at], last) for at, last in merged.get(line, ()) if at < len(cells)}
            while cells and not cells[-1]:
                cells.pop()
        if any(cells):
            yield line, cells


def _text(cell: Any) -> str:
    match cell.value:
        case None:
            return ""
        case bool(value):
            return str(value).lower()
        case int(value):
            padded = re.fullmatch("0{2,20}", cell.number_format or "")  # as for the name 007
            return Stored(str(value).zfill(len(padded[0]) if padded else 0))
        case float(value):
            return Stored(repr(value).removesuffix(".0"))
        case datetime() as moment:
            return moment.isoformat(" ").removesuffix(" 00:00:00")
        case date() | time() as moment:
            return moment.isoformat()
        case timedelta() as span:
            return Stored(span.total_seconds())
        case value:
            return str(value).replace("_x000D_", "").strip()
