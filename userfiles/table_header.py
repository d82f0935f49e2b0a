"""Where a table's header is, and what it calls each column. It may be several rows deep."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from statistics import median_low

from userfiles.table_numbers import MISSING
from userfiles.table_rows import NoTable, Row

FIGURE = re.compile(r"[-+−]?[.,]?\d[\d\s.,:/'+\-eETZ]*")

_UNIT = re.compile(
    r"[\[(].*[\])]|[mkM]?(s|Hz|V|A|W|var)|Hz/s|p\.?u\.?|deg(rees)?|rad|sec(onds)?|volts|UTC|[°%-]",
    re.IGNORECASE,
)
_MOST_ROWS = 4  # above the names, and below them


class Heading(str):
    """A column's name, which also knows every header cell above the column, top first."""

    cells: tuple[str, ...] = ()
    unit: str = ""  # from a row of units


def cells_of(name: str) -> tuple[str, ...]:
    return name.cells if isinstance(name, Heading) else (name,)


def spellings(name: str) -> set[str]:
    """Any of a column's header cells, top first."""
    cells = (*name.cells, name.unit) if isinstance(name, Heading) else (name,)
    return {" ".join(some) for count in range(len(cells)) for some in combinations(cells, count + 1)}


def header_position(path: Path, sample: Sequence[Row]) -> int:
    """The row with the most words above the first row that is as rich in figures as most are."""
    figures = [sum(bool(FIGURE.fullmatch(cell)) for cell in row) for _, row in sample]
    words = [sum(c.casefold() not in MISSING and not FIGURE.fullmatch(c) for c in row) for _, row in sample]
    if not any(figures):
        return words.index(max(words))
    usual = median_low([count for count in figures if count][-50:])
    first = next(at for at, count in enumerate(figures) if count >= usual)
    above = [at for at in range(first) if not (at and _is_units(sample[at][1]))]
    if not above:
        raise NoTable.at(path, sample[0][0], "has no header; add a first line that names the columns")
    return max(above, key=lambda at: (words[at], -figures[at], at))


def _is_units(row: Sequence[str]) -> bool:
    """Mostly units, and no figure. Beside an F, though, V and A are the names of quantities."""
    if any(re.fullmatch("f|freq.*", cell, re.IGNORECASE) for cell in row):
        return False
    units = [bool(_UNIT.fullmatch(cell)) for cell in row if cell]
    return 2 * sum(units) > len(units) and not any(map(FIGURE.fullmatch, row))


def read_header(sample: Sequence[Row], at: int, *, stacked: bool) -> tuple[list[Heading], int]:
    """The headings around the row ``at``, and the position of the first row of data.

    Rows above it enter a name only where they tell columns apart. Rows of words below it are
    part of the header if ``stacked``; in a list of things they would be its first entries.
    """
    top, end = at, at + 1
    while top and at - top < _MOST_ROWS and _is_groups(sample[top - 1], sample[top]):
        top -= 1
    units: Sequence[str] = ()
    rows = [row for _, row in sample[top:end]]
    for _, row in sample[end : end + _MOST_ROWS]:
        if not units and _is_units(row):
            units = row
        elif stacked and _is_names(row, len(sample[at][1])):
            rows.append(row)
        else:
            break
        end += 1

    width = max(map(len, rows[at - top :]))
    rows = [[" ".join(cell.split()) for cell in (row + [""] * width)[:width]] for row in rows]
    rows[at - top][0] = rows[at - top][0].lstrip("#").lstrip()
    # A group's name stands only over its first column.
    for row in rows[:-1]:
        for column in range(1, width):
            if rows[-1][column] and not row[column]:
                row[column] = row[column - 1]
    stacks = list(zip(*rows, strict=True))
    units = [u.strip("[]()") if _UNIT.fullmatch(u) else "" for u in [*units, *[""] * width][:width]]

    def name(column: int, level: int) -> str:
        words = " ".join(_distinct(stacks[column][level:]))
        return f"{words} ({units[column]})" if words and units[column] else words

    names = [name(column, at - top) for column in range(width)]
    for level in reversed(range(at - top)):
        counts = Counter(names)
        names = [old if old and counts[old] == 1 else name(column, level) for column, old in enumerate(names)]
    headings = list(map(Heading, names))
    for heading, stack, unit in zip(headings, stacks, units, strict=True):
        heading.cells, heading.unit = _distinct(stack), unit
    return headings, end


def _distinct(cells: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, cells)))


def _is_groups(row: Row, below: Row) -> bool:
    """As against a title or a comment, or something that a blank line sets apart."""
    line, cells = row
    return line + 1 == below[0] and any(cells[1:]) and not cells[0].startswith("#")


def _is_names(row: Sequence[str], width: int) -> bool:
    if row[0].startswith("#") or any(FIGURE.fullmatch(cell) or re.search(r"\d:\d\d", cell) for cell in row):
        return False
    return 2 * sum(cell.casefold() not in MISSING for cell in row) >= width
