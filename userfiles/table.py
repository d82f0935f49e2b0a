"""A CSV file or workbook, as people save it, to named columns whose cells know their line."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from userfiles.errors import InputError
from userfiles.table_header import FIGURE, Heading, header_position, read_header, spellings
from userfiles.table_numbers import BadCell, Mark, decimal_mark, parse_numbers
from userfiles.table_rows import MAX_CELLS, SAMPLE_ROWS, NoTable, Row, Sheet, csv_sheet
from userfiles.text import decode_any, read_bytes
from userfiles.workbook import is_workbook, workbook_sheets

MAX_MB = 100
TOTAL = re.compile(r"((grand|sub) ?)?(total[es]?|totaal|sum(me|a|ma)?|gesamt|итого|合计):?", re.IGNORECASE)

_NAMES_SHOWN = 40

HeaderFinder = Callable[[Path, Sequence[Row]], int]


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are given by position; `find` and `column` give the position of a name."""

    path: Path
    names: tuple[str, ...]
    header_line: int
    lines: Sequence[int]  # of each row
    cells: Sequence[Sequence[str]]  # column by column, trimmed
    delimiter: str
    decimal: Mark | None = None  # as the user gave it
    places: Sequence[int] = ()  # of each column in the file, from 0
    sheet: str = ""
    note: str = ""  # what was chosen or guessed in reading it

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int | None:
        return find_name(self.path, self.names, name)

    def column(self, name: str) -> int:
        if (column := self.find(name)) is None:
            cause = f"there is no column {name!r}; the columns are {listing(self.names)}"
            raise InputError.at(self.path, self.header_line, cause)
        return column

    def numbers(self, column: int) -> NDArray[np.float64]:
        """NaN stands for an empty cell, and for the usual ways to write that a value is missing."""
        try:
            return parse_numbers(self.cells[column], self.mark(column))
        except BadCell as bad:
            raise self.error(bad.row, column, bad.cause) from None

    def mark(self, column: int) -> Mark | None:
        return self.decimal or decimal_mark(self.cells[column]) or self._usual_mark

    def error(self, row: int, column: int, cause: str) -> InputError:
        """An error that quotes a cell; ``cause`` goes on from there, as in "is negative"."""
        cell = self.cells[column][row][:60]
        return InputError.at(self.path, self.lines[row], f"column {self.names[column]!r}: {cell!r} {cause}")

    @cached_property
    def _usual_mark(self) -> Mark | None:
        """For a column that does not show its own decimal mark: the one that the others agree on."""
        marks = {mark for cells in self.cells if (mark := decimal_mark(cells))}
        if marks:
            return marks.pop() if len(marks) == 1 else None
        commas = any("," in cell for cells in self.cells for cell in cells if FIGURE.fullmatch(cell))
        return "." if self.delimiter != ";" and not commas else None


def read_table(
    path: Path,
    *,
    decimal: Mark | None = None,
    max_mb: float = MAX_MB,
    encoding: str | None = None,
    sheet: str | None = None,
    fits: Callable[[Table], bool] = bool,
) -> Table:
    """Of a workbook's sheets, the one that is named, or else the only one that ``fits``."""
    data = read_bytes(path, max_mb)
    if is_workbook(data):
        sheets = workbook_sheets(path, data, max_mb, sheet)
    else:
        # A wrong code page can garble a name, but never a number.
        sheets = [csv_sheet(path, *decode_any(path, data, encoding))]
    return sole_table(path, sheets, lambda each: table_of(path, each, decimal), fits, "give --sheet NAME")


def sole_table(
    path: Path,
    sheets: Sequence[Sheet],
    read: Callable[[Sheet], Table],
    fits: Callable[[Table], bool],
    remedy: str,
) -> Table:
    """Sheets without a table are passed over, as long as another has one."""
    tables, errors = [], []
    for sheet in sheets:
        try:
            tables.append(read(sheet))
        except NoTable as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    found = list(filter(fits, tables)) or tables
    if len(found) > 1:
        names = listing([table.sheet for table in found])
        raise InputError.at(path, None, f"has tables on the sheets {names}; {remedy}")
    return found[0]


def table_of(
    path: Path, sheet: Sheet, decimal: Mark | None, find_header: HeaderFinder | None = None
) -> Table:
    """Titles above the header, blank rows and columns, ``#`` comments and repeated headers are left out.

    Without ``find_header``, the table is taken to be of figures, and its header is the words above them.
    """
    sample = list(islice(sheet.rows, SAMPLE_ROWS))
    if not sample:
        raise NoTable.at(path, None, "is empty")
    at = (find_header or header_position)(path, sample)
    names, first = read_header(sample, at, stacked=find_header is None)
    header_line, header = sample[at][0], [row for _, row in sample[max(0, at - 2) : first]]
    if not sheet.delimiter:  # a sheet's rows end at their last value, and remarks may lie beyond its header
        names += [Heading()] * (max(len(row) for _, row in sample) - len(names))

    width, lines, flat = len(names), [], []
    for line, row in chain(sample[first:], sheet.rows):
        if row in header:
            continue
        if len(row) != width:
            if any(row[width:]) and sheet.delimiter:
                cause = f"has {len(row)} cells, but the header on line {header_line} has {width}"
                if row[0].startswith("#"):
                    continue
                raise InputError.at(path, line, cause)
            row = (row + [""] * width)[:width]
        if row[0].startswith("#") and not any(map(FIGURE.fullmatch, row[1:])):
            continue
        lines.append(line)
        flat += row
        if len(flat) > MAX_CELLS:
            raise InputError.at(path, line, f"has more than the limit of {MAX_CELLS:,} cells")
    if not lines:
        raise NoTable.at(path, header_line, "has no rows under its header")
    columns = [(name, flat[place::width], place) for place, name in enumerate(names)]
    kept = [(name or f"column {n + 1}", cells, n) for name, cells, n in columns if name or any(cells)]
    kept_names, kept_cells, places = zip(*kept, strict=True)
    return Table(
        path,
        kept_names,
        header_line,
        lines,
        kept_cells,
        sheet.delimiter,
        decimal,
        places,
        sheet.name,
        sheet.note,
    )


def find_name(path: Path, names: Sequence[str], wanted: str) -> int | None:
    """Case, spacing, a unit in brackets and the rows above count only where they tell two names apart."""

    def loose(name: str) -> str:
        return re.sub(r"[\s_]", "", name.casefold())

    def bare(name: str) -> str:
        return loose(re.split(r"[\[(]", name)[0])

    tests: tuple[Callable[[str], bool], ...] = (
        lambda name: name == wanted,
        lambda name: loose(name) == loose(wanted),
        lambda name: bare(name) == loose(wanted),
        lambda name: any(loose(wanted) in (loose(each), bare(each)) for each in spellings(name) if each),
    )
    for test in tests:
        found = [at for at, name in enumerate(names) if test(name)]
        if len(found) > 1:
            alike = [names[at] for at in found]
            remedy = f"name one of {listing(alike)}" if len(set(alike)) > 1 else "rename all but one"
            raise InputError.at(path, None, f"has {len(found)} columns named {wanted!r}; {remedy}")
        if found:
            return found[0]
    return None


def listing(names: Sequence[str]) -> str:
    """Names for a message."""
    return ", ".join(repr(name[:60]) for name in names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
