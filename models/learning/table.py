"""The training table, and how `dataset` stores it: a CSV file, described by a small JSON file beside it."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, JsonValue, ValidationError

from models.decision.adaptive import Part
from models.decision.estimator import Grid
from models.decision.model import Band
from models.learning.moments import Moments
from userfiles.errors import InputError
from userfiles.text import read_text, write_file

LABEL = "shed_mw"
UNSHED_HZ = "unshed_hz"
LOWEST_HZ = "unshed_lowest_hz"

Row = dict[str, float | int | str]


class About(Part):
    """What the columns cannot say."""

    format: Literal["gridshed-dataset"] = "gridshed-dataset"
    version: Literal[1, 2] = 1
    nominal_hz: float
    band: Band
    zones: dict[str, str | None]  # pilot: zone
    grid: Grid | None = None  # from version 2, as is the next
    moments_sha256: str | None = None
    made: dict[str, JsonValue] = Field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Table:
    """One row a scenario. A value that is missing is NaN, and so is all of a column that is."""

    path: Path
    about: About
    columns: Mapping[str, NDArray[np.float64]]
    moments: Moments | None = None

    def matrix(self, names: Sequence[str]) -> NDArray[np.float64]:
        return np.column_stack([self.columns[name] for name in names])

    @property
    def shed_mw(self) -> NDArray[np.float64]:
        """The labels that a frequency model can learn. A sag alone is the under-voltage logic's to mend."""
        band = self.about.band
        voltage_only = (self.columns[LABEL] > 0) & (self.columns[UNSHED_HZ] >= band.floor_hz)
        if band.nadir_hz and LOWEST_HZ in self.columns:
            voltage_only &= self.columns[LOWEST_HZ] >= band.nadir_hz
        return np.where(voltage_only, np.nan, self.columns[LABEL])


def write_table(path: Path, about: About, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    write_file(about_path(path), about.model_dump_json(indent=1) + "\n")
    write_file(path, text.getvalue())


def read_about(table_path: Path) -> About | None:
    """An outside simulator's table has none."""
    if not (path := about_path(table_path)).exists():
        return None
    try:
        return About.model_validate_json(read_text(path, max_mb=1))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError.at(path, None, ": ".join([*map(str, first["loc"]), first["msg"]])) from None


def about_path(path: Path) -> Path:
    return path.with_name(path.name + ".json")


def _cell(value: float | int | str) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.9g}"
    return str(value)
