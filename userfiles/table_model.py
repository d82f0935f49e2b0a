"""A CSV file or workbook to a list of entries for a pydantic model: a row an entry, a column a key.

A nested key's column is named by its path, as in ``live_mw.index``.
"""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from userfiles.code_pages import WESTERN
from userfiles.errors import InputError
from userfiles.model_shape import fields_of, options_of
from userfiles.table import TOTAL, Table, listing, sole_table, table_of
from userfiles.table_header import Heading, cells_of
from userfiles.table_numbers import BadCell, Mark, parse_numbers
from userfiles.table_rows import NoTable, Row, Sheet, csv_sheet
from userfiles.text import code_page, decode, read_bytes
from userfiles.workbook import UNCALCULATED, is_workbook, workbook_sheets
from userfiles.yaml_model import Problem
from userfiles.yaml_tree import Keys, Node

MAX_MB = 10
MAX_ROWS = 10_000

_BLANK = ("", "-", "--", "–", "—")
_NO_NUMBER = ("n/a", "na", "none", "null")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z_/0]+[!?]|#+)")
_MEASURE = re.compile(r"[kmg]?(w|va|var|v|a)|m?s|%|p\.?u\.?", re.IGNORECASE)
_TRUTH = dict.fromkeys(("x", "✓", "ja", "wahr", "oui", "vrai", "sí", "si", "sì", "verdadero", "sim"), "true")
_TRUTH |= dict.fromkeys(("nein", "falsch", "non", "faux", "falso", "não"), "false")
_TRUTH |= {"vero": "true", "verdadeiro": "true", "1.0": "true", "0.0": "false"}

KeyPath = tuple[str, ...]


@dataclass
class Entries:
    """The rows as nodes of text, for a document to take in and validate."""

    table: Table
    columns: dict[KeyPath, int] = field(default_factory=dict)
    nodes: list[Node] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # the columns that are no key
    problems: list[Problem] = field(default_factory=list)  # of the header
    causes: dict[Keys, str] = field(default_factory=dict)  # why a cell was left without a value

    @property
    def path(self) -> Path:
        return self.table.path

    def problem(self, keys: Keys, message: str) -> Problem:
        line, key = self.nodes[int(keys[0])].line, tuple(map(str, keys[1:]))
        return self.at(line, ".".join(key), self.columns.get(key), self.causes.get(keys, message))

    def at(self, line: int, key: str, column: int | None, message: str) -> Problem:
        place = f"sheet {self.table.sheet!r}, " * bool(self.table.sheet) + f"row {line}"
        if column is not None:
            place += f", column {_letters(self.table.places[column])}"
        return Problem(str(self.path), line, f"{key} ({place})" if key else place, message)


def read_entries(path: Path, model: type[BaseModel], sheet: str | None = None) -> Entries:
    """An empty cell leaves its key out. With a mistake in the header, no row is read."""
    types = dict(_keys(model))
    keys = {_loose("".join(key)): key for key in types}

    def find_header(path: Path, sample: Sequence[Row]) -> int:
        counts = [len({_loose(_split_unit(cell)[0]) for cell in row} & keys.keys()) for _, row in sample]
        if max(counts) < 2:
            wanted = ", ".join(name for name, info in model.model_fields.items() if info.is_required())
            raise NoTable.at(path, None, f"has no row that names the columns, such as {wanted}")
        return counts.index(max(counts))

    table = sole_table(
        path,
        _sheets(path, sheet),
        lambda each: table_of(path, each, None, find_header),
        bool,
        f"name one, as in {path.name}#SHEET",
    )
    if len(table) > MAX_ROWS:
        raise InputError.at(path, None, f"has more than the limit of {MAX_ROWS:,} rows")
    entries = Entries(table)
    _match_columns(entries, keys, types)
    required = [(name,) for name, info in model.model_fields.items() if info.is_required()]
    if not entries.problems and (absent := [key[0] for key in required if key not in entries.columns]):
        cause = f"has no column {listing(absent)}; the columns are {listing(table.names)}"
        entries.problems.append(entries.at(table.header_line, "", None, cause))
    if not entries.problems:
        _read_rows(entries, types, required)
    return entries


def _sheets(path: Path, sheet: str | None) -> list[Sheet]:
    data = read_bytes(path, MAX_MB)
    if is_workbook(data):
        return workbook_sheets(path, data, MAX_MB, sheet)
    if code_page(data) not in (None, WESTERN):  # names matter here, so there is no guessing
        raise InputError.at(path, None, "is in a code page that it does not name; save it as CSV UTF-8")
    return [csv_sheet(path, decode(path, data, legacy=WESTERN))]


def _keys(annotation: Any, above: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    for name, inner in fields_of(annotation).items():
        yield (*above, name), inner
        yield from _keys(inner, (*above, name))


def _match_columns(entries: Entries, keys: dict[str, KeyPath], types: dict[KeyPath, Any]) -> None:
    table, unknown = entries.table, []

    def refuse(column: int, message: str) -> None:
        entries.problems.append(entries.at(table.header_line, table.names[column], column, message))

    for column, name in enumerate(table.names):
        *groups, last = cells_of(name)
        last, unit = _split_unit(last)
        unit = unit or (name.unit if isinstance(name, Heading) else "")
        spelled = (_loose("".join((*groups[top:], last))) for top in range(len(groups) + 1))
        if (key := next((keys[each] for each in spelled if each in keys), None)) is None:
            unknown.append((column, _loose(last)))
        elif inner := fields_of(types[key]):
            paths = ", ".join(".".join((*key, each)) for each in inner)
            refuse(column, f"needs a column for each of its keys that you use: {paths}")
        elif key in entries.columns:
            refuse(column, f"repeats column {_letters(table.places[entries.columns[key]])}")
        elif _MEASURE.fullmatch(unit) and unit.casefold() != key[-1].rpartition("_")[2]:
            refuse(column, f"{'.'.join(key)} is not in {unit}, and units are not converted")
        else:
            entries.columns[key] = column
    # Other columns are the user's own. But a misspelt `protected` must not pass for one of those.
    absent = {loose: ".".join(key) for loose, key in keys.items() if key not in entries.columns}
    for column, loose in unknown:
        if close := difflib.get_close_matches(loose[:80], absent, n=1, cutoff=0.8):
            refuse(column, f"unknown column; did you mean {absent[close[0]]!r}? If not, rename it")
        else:
            entries.unread.append(table.names[column])


def _read_rows(entries: Entries, types: dict[KeyPath, Any], required: Sequence[KeyPath]) -> None:
    table = entries.table
    options = {key: options_of(types[key]) for key in entries.columns}
    marks = {key: table.mark(column) for key, column in entries.columns.items()}
    for row, line in enumerate(table.lines):
        cells = {key: table.cells[column][row] for key, column in entries.columns.items()}
        is_total = any(TOTAL.fullmatch(column[row]) for column in table.cells)
        if not any(cells.values()) or (is_total and not all(cells[key] for key in required)):
            continue
        entry: dict[str, Node] = {}
        for key, cell in cells.items():
            try:
                if (text := _value(cell, options[key], marks[key])) is None:
                    continue
            except BadCell as bad:
                text, entries.causes[len(entries.nodes), *key] = None, f"{cell[:60]!r} {bad.cause}"
            section = entry
            for name in key[:-1]:
                inner = section.setdefault(name, Node({}, line)).value
                assert isinstance(inner, dict)
                section = inner
            section[key[-1]] = Node(text, line)
        entries.nodes.append(Node(entry, line))


def _value(cell: str, options: Sequence[Any], mark: Mark | None) -> str | None:
    """The cell as it would be typed in YAML, or None if it is blank."""
    text = " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())
    if text == UNCALCULATED:
        raise BadCell(0, "stands for a formula with no saved result; open the workbook and save it again")
    if _SPREADSHEET_ERROR.fullmatch(text):
        raise BadCell(0, "is a spreadsheet's error, not a value")
    if re.search(r"[\x00-\x1f\x7f-\x9f]", text):
        raise BadCell(0, "has a control character in it")
    if text in _BLANK:
        return None
    if bool in options:
        return _TRUTH.get(text.casefold(), text)
    if str in options or not {int, float} & set(options) or text.casefold().startswith("0x"):
        return text
    if text.casefold() in _NO_NUMBER:
        return None
    (number,) = parse_numbers([cell], mark, "write it as 1234, or with four decimals").tolist()
    if math.isnan(number):
        raise BadCell(0, "is not a number")
    return repr(number)


def _split_unit(name: str) -> tuple[str, str]:
    found = re.fullmatch(r"([^\[(]+)[\[(](.*)[\])]", name)
    return (found[1], found[2].strip()) if found else (name, "")


def _loose(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _letters(place: int) -> str:
    """A column's name in a spreadsheet."""
    return (_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
