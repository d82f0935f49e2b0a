"""RAW's impedance correction tables: how a winding's impedance changes with its ratio or its phase shift."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from models.grid.formats.draft import Draft
from models.grid.formats.raw.text import RawText
from models.grid.formats.record import Record

_RATIOS = 0.5, 1.5  # a table that reaches beyond them is one of angles


class _Use(NamedTuple):
    branch: int  # its place in the draft
    winding: Record
    ratio: float


class Corrections:
    """The tables come after the transformers that name them, so they are applied last."""

    def __init__(self, draft: Draft, text: RawText) -> None:
        self._draft, self._text = draft, text
        self._tables: dict[int, tuple[Record, list[tuple[float, complex]]]] = {}
        self._uses: list[_Use] = []

    def use(self, winding: Record, ratio: float) -> None:
        """For the branch that was added last."""
        if winding.whole("TAB", 0):
            self._uses.append(_Use(len(self._draft.branches) - 1, winding, ratio))

    def read(self, head: Record) -> None:
        """From revision 34, six points fill a line, and a point of zeros ends the table."""
        points = last = _points(head)
        while self._text.revision > 33 and len(last) == 6:
            last = _points(self._text.continuation("more corrections"))
            points = points + last
        self._tables[head.whole("I")] = head, points

    def apply(self) -> None:
        for place, winding, ratio in self._uses:
            branch, number = self._draft.branches[place], winding.whole("TAB")
            if number not in self._tables:
                self._draft.unsupported.append(
                    (winding.line, f"the missing impedance correction table {number}")
                )
                continue
            head, points = self._tables[number]
            steps, factors = [step for step, _ in points], [factor for _, factor in points]
            rising = len(points) > 1 and all(a < b for a, b in pairwise(steps))
            if not rising or not all(factor.real > 0 and abs(factor) < 1e6 for factor in factors):
                raise head.error(
                    f"correction table {number} needs two or more rising points, with factors above 0"
                )
            by_ratio = _RATIOS[0] <= steps[0] and steps[-1] <= _RATIOS[1]
            factor = complex(np.interp(ratio if by_ratio else branch.shift_deg, steps, factors))
            impedance = complex(branch.r_pu, branch.x_pu) * factor
            self._draft.branches[place] = replace(branch, r_pu=impedance.real, x_pu=impedance.imag)


def _points(row: Record) -> list[tuple[float, complex]]:
    points = [
        (row.real(f"T{n}", 0.0), complex(row.real(f"F{n}", 0.0), row.real(f"Im(F{n})", 0.0)))
        for n in range(1, 12)
    ]
    return points[: points.index((0, 0))] if (0, 0) in points else points
