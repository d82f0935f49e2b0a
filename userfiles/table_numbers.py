"""Cells to numbers, with either decimal mark and any thousands separator."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Mark = Literal[".", ","]

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none"}
    | {"\\n", "<na>", "nat", "#value!", "#div/0!", "#num!", "#ref!"}
)

_FLAG = "give --decimal point or --decimal comma"
_TIDY = str.maketrans("−–\xa0\u202f\u2009'’", "--     ")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUP_MARKS: dict[Mark, str] = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([ {group}]\d{{2,3}})*[ {group}]\d{{3}})([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?"
    )
    for mark, group in _GROUP_MARKS.items()
}


class BadCell(Exception):
    def __init__(self, row: int, cause: str) -> None:
        self.row, self.cause = row, cause


class Stored(str):
    """A number that a workbook holds as one. It has a decimal point, whatever the cells of text use."""

    __slots__ = ()


def decimal_mark(cells: Sequence[str]) -> Mark | None:
    """The mark of the first cell that can be read in one way only."""
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Stored):
            tidy = cell.translate(_TIDY)
            if len(marks := [mark for mark, form in _FORMS.items() if form.fullmatch(tidy)]) == 1:
                return marks[0]
    return None


def parse_numbers(cells: Sequence[str], mark: Mark | None, remedy: str = _FLAG) -> NDArray[np.float64]:
    """Without a mark, a cell that needs one is refused."""
    values = []
    for row, cell in enumerate(cells):
        if mark == "." or isinstance(cell, Stored):
            plain = cell
        else:
            plain = cell.replace(",", ".") if mark == "," and "." not in cell else ""
        try:
            values.append(float(plain))
        except ValueError:
            values.append(_unusual(row, cell, mark, remedy))
    numbers = np.array(values, dtype=np.float64)
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def _unusual(row: int, cell: str, mark: Mark | None, remedy: str) -> float:
    if cell.casefold() in MISSING or cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return math.nan
    tidy = cell.removeprefix("=").strip('"').translate(_TIDY).strip()
    if mark is None and _EITHER.fullmatch(tidy):
        cause = "could have a decimal mark or a thousands separator, and the file does not show which"
        raise BadCell(row, f"{cause}; {remedy}")
    if not _FORMS[mark or "."].fullmatch(tidy):
        other = any(form.fullmatch(tidy) for form in _FORMS.values())
        raise BadCell(row, f"does not use the decimal mark {mark!r}" if other else "is not a number")
    return float(re.sub("[ .]" if mark == "," else "[ ,]", "", tidy).replace(",", "."))
