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


def decimal_mark(cells: Sequence[str]) -> Mark | None:
    """The mark of the first cell that can be read in one way only."""
    for cell in cells:
        if "." in cell or "," in cell:
            tidy = cell.translate(_TIDY)
            if len(marks := [mark for mark, form in _FORMS.items() if form.fullmatch(tidy)]) == 1:
                return marks[0]
    return None


def parse_numbers(cells: Sequence[str], mark: Mark | None) -> NDArray[np.float64]:
    """Without a mark, a cell that needs one is refused."""
    values = []
    for row, cell in enumerate(cells):
        plain = cell if mark == "." else cell.replace(",", ".") if mark == "," and "." not in cell else ""
        try:
            values.append(float(plain))
        except ValueError:
            values.append(_unusual(row, cell, mark))
    numbers = np.array(values, dtype=np.float64)
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def _unusual(row: int, cell: str, mark: Mark | None) -> float:
    if cell.casefold() in MISSING or cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return math.nan
    tidy = cell.removeprefix("=").strip('"').translate(_TIDY).strip()
    if mark is None and _EITHER.fullmatch(tidy):
        cause = "could have a decimal mark or a thousands separator, and the file does not show which"
        raise BadCell(row, f"{cause}; give --decimal point or --decimal comma")
    if not _FORMS[mark or "."].fullmatch(tidy):
        other = any(form.fullmatch(tidy) for form in _FORMS.values())
        raise BadCell(row, f"does not use the decimal mark {mark!r}" if other else "is not a number")
    return float(re.sub("[ .]" if mark == "," else "[ ,]", "", tidy).replace(",", "."))
