"""A CSV file, as instruments and spreadsheets save it, to named columns whose cells know their line."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from userfiles.errors import InputError
from userfiles.table_numbers import MISSING, BadCell, Mark, decimal_mark, parse_numbers
from userfiles.text import read_text

MAX_MB = 100
MAX_CELLS = 12_000_000  # about 1 GB of memory

_DELIMITERS = "\t;|,"  # the comma last, because the others leave it free to be a decimal mark
_SAMPLE_ROWS = 400
_NAMES_SHOWN = 40
_FIGURE = re.compile(r"[-+−]?[.,]?\d[\d\s.,:/'+\-eETZ]*")
_UNIT = re.compile(r"[\[(].*[\])]|[mkM]?(s|Hz|V|A|W|var)|Hz/s|p\.?u\.?|deg|rad|sec|UTC|[°%-]", re.I)

Row = tuple[int, list[str]]  # its line, its cells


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
        cells = self.cells[column]
        try:
            return parse_numbers(cells, self.decimal or decimal_mark(cells) or self._usual_mark)
        except BadCell as bad:
            raise self.error(bad.row, column, bad.cause) from None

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
        commas = any("," in cell for cells in self.cells for cell in cells if _FIGURE.fullmatch(cell))
        return "." if self.delimiter != ";" and not commas else None


def read_table(path: Path, *, decimal: Mark | None = None, max_mb: float = MAX_MB) -> Table:
    """Titles above the header, blank rows and columns, ``#`` comments and repeated headers are left out."""
    # A wrong code page can garble a name, but never a number.
    text = read_text(path, max_mb, legacy="cp1252")
    declared = re.match(r'\s*"?sep=([^"\r\n])"?[,;\t ]*$', text[:200], re.IGNORECASE | re.MULTILINE)
    if declared:
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text)
    rows = _rows(path, text, delimiter)
    sample = list(islice(rows, _SAMPLE_ROWS))
    if not sample:
        raise InputError.at(path, None, "is empty")
    at = _header_position(path, sample)
    header_line, header = sample[at]
    names = [" ".join(name.split()) for name in (header[0].lstrip("#"), *header[1:])]
    if at + 1 < len(sample) and _is_units(units := sample[at + 1][1]):
        for column, unit in enumerate(units[: len(names)]):
            names[column] += f" ({unit.strip('[]()')})" if _UNIT.fullmatch(unit) else ""
        at += 1

    width, lines, flat = len(names), [], []
    for line, row in chain(sample[at + 1 :], rows):
        if len(row) != width:
            if any(row[width:]):
                cause = f"has {len(row)} cells, but the header on line {header_line} has {width}"
                if row[0].startswith("#"):
                    continue
                raise InputError.at(path, line, cause)
            row = (row + [""] * width)[:width]
        if row == header or (row[0].startswith("#") and not any(map(_FIGURE.fullmatch, row[1:]))):
            continue
        lines.append(line)
        flat += row
        if len(flat) > MAX_CELLS:
            raise InputError.at(path, line, f"has more than the limit of {MAX_CELLS:,} cells")
    if not lines:
        raise InputError.at(path, header_line, "has no rows under its header")
    columns = [(name, flat[column::width]) for column, name in enumerate(names)]
    kept = [
        (name or f"column {n}", cells) for n, (name, cells) in enumerate(columns, 1) if name or any(cells)
    ]
    kept_names, kept_cells = zip(*kept, strict=True)
    return Table(path, kept_names, header_line, lines, kept_cells, delimiter, decimal)


def find_name(path: Path, names: Sequence[str], wanted: str) -> int | None:
    """Case, spacing and a unit in brackets count only where they tell two names apart."""

    def loose(name: str) -> str:
        return re.sub(r"[\s_]", "", name.casefold())

    for found in (
        [at for at, name in enumerate(names) if name == wanted],
        [at for at, name in enumerate(names) if loose(name) == loose(wanted)],
        [at for at, name in enumerate(names) if loose(re.split(r"[\[(]", name)[0]) == loose(wanted)],
    ):
        if len(found) > 1:
            raise InputError.at(path, None, f"has {len(found)} columns named {wanted!r}; rename all but one")
        if found:
            return found[0]
    return None


def listing(names: Sequence[str]) -> str:
    """Names for a message."""
    return ", ".join(repr(name[:60]) for name in names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)


def _delimiter(text: str) -> str:
    """The first that splits most of the lines with figures."""
    lines = [re.sub(r'"[^"]*"', "0", line) for line in text[:200_000].split("\n")[:_SAMPLE_ROWS]]
    lines = [line.strip() for line in lines if re.search(r"\d", line)] or lines
    # A tab beside another delimiter is only padding.
    lines = [re.sub(r"\t*([,;|])\t+|\t+([,;|])", r"\1\2", line) for line in lines]
    counts = {delimiter: sum(delimiter in line for line in lines) for delimiter in _DELIMITERS}
    return next(
        (d for d, count in counts.items() if count > len(lines) / 2), max(",;\t|", key=counts.__getitem__)
    )


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if any(cells := list(map(str.strip, row))):
                if reader.line_num > line and any("\n" in c and c.count(delimiter) > 1 for c in cells):
                    raise InputError.at(path, line, "a quote opens here and swallows the rows below")
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError.at(path, line, "a cell is too long; is a quote left open?") from None


def _header_position(path: Path, sample: Sequence[Row]) -> int:
    """The row with the most words above the first row that is as rich in figures as most are."""
    figures = [sum(bool(_FIGURE.fullmatch(cell)) for cell in row) for _, row in sample]
    words = [sum(c.casefold() not in MISSING and not _FIGURE.fullmatch(c) for c in row) for _, row in sample]
    if not any(figures):
        return words.index(max(words))
    usual = median_low([count for count in figures if count][-50:])
    first = next(at for at, count in enumerate(figures) if count >= usual)
    above = [at for at in range(first) if not (at and _is_units(sample[at][1]))]
    if not above:
        raise InputError.at(path, sample[0][0], "has no header; add a first line that names the columns")
    return max(above, key=lambda at: (words[at], -figures[at], at))


def _is_units(row: Sequence[str]) -> bool:
    """Mostly units, and no figure."""
    units = [bool(_UNIT.fullmatch(cell)) for cell in row if cell]
    return 2 * sum(units) > len(units) and not any(map(_FIGURE.fullmatch, row))
