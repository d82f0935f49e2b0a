"""The rows of a CSV file, or of each sheet of a workbook, as text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from userfiles.errors import InputError

MAX_CELLS = 12_000_000  # about 1 GB of memory
SAMPLE_ROWS = 400

_DELIMITERS = "\t;|,"  # the comma last, because the others leave it free to be a decimal mark

Row = tuple[int, list[str]]  # its line, its trimmed cells


class NoTable(InputError):
    """The file or sheet holds no table at all, as against a table with a mistake."""


@dataclass(frozen=True, slots=True)
class Sheet:
    rows: Iterator[Row]  # without the blank ones
    name: str = ""  # in a workbook
    delimiter: str = ""  # in a CSV file
    note: str = ""  # what was chosen or guessed in reading it


def csv_sheet(path: Path, text: str, note: str = "") -> Sheet:
    declared = re.match(r'\s*"?sep=([^"\r\n])"?[,;\t ]*$', text[:200], re.IGNORECASE | re.MULTILINE)
    if declared:
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text)
    return Sheet(_rows(path, text, delimiter), delimiter=delimiter, note=note)


def _delimiter(text: str) -> str:
    """The first that splits most of the lines with figures."""
    lines = [re.sub(r'"[^"]*"', "0", line) for line in text[:200_000].split("\n")[:SAMPLE_ROWS]]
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
            if any(cells := list(map(str.strip, row))) and not cells[0].startswith("```"):
                if reader.line_num > line and any("\n" in c and c.count(delimiter) > 1 for c in cells):
                    raise InputError.at(path, line, "a quote opens here and swallows the rows below")
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError.at(path, line, "a cell is too long; is a quote left open?") from None
