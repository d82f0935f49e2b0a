"""The training table: a CSV file of one row a scenario, described by a small JSON file beside it."""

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

from models.learning.features import snapshot_names
from models.learning.model import Band, Part
from userfiles.errors import InputError
from userfiles.text import read_text, write_file

MAX_MB = 200
LABEL = "shed_mw"


class About(Part):
    """What the columns cannot say."""

    format: Literal["gridshed-dataset"] = "gridshed-dataset"
    version: Literal[1] = 1
    nominal_hz: float
    band: Band
    zones: dict[str, str]  # pilot: zone
    made: dict[str, JsonValue] = Field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Table:
    """The numeric columns, with NaN for an empty cell."""

    path: Path
    about: About
    columns: Mapping[str, NDArray[np.float64]]

    def matrix(self, names: Sequence[str]) -> NDArray[np.float64]:
        return np.column_stack([self.columns[name] for name in names])


def about_path(path: Path) -> Path:
    return path.with_name(path.name + ".json")


def write_table(path: Path, about: About, rows: Sequence[Mapping[str, float | int | str]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    write_file(about_path(path), about.model_dump_json(indent=1) + "\n")
    write_file(path, text.getvalue())


def _cell(value: float | int | str) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.9g}"
    return str(value)


def read_table(path: Path) -> Table:
    reader = csv.DictReader(io.StringIO(read_text(path, MAX_MB)))
    try:
        about = About.model_validate_json(read_text(about_path(path), 1))
    except ValidationError as error:
        raise InputError.at(about_path(path), None, error.errors()[0]["msg"]) from None
    names = [LABEL, *(name for pilot in about.zones for name in snapshot_names(pilot))]
    if missing := [name for name in names if name not in (reader.fieldnames or ())]:
        raise InputError.at(path, 1, f"has no column {', '.join(missing)}")
    columns: dict[str, list[float]] = {name: [] for name in names}
    for row in reader:
        for name, values in columns.items():
            try:
                values.append(float(row[name] or "nan"))
            except ValueError:
                raise InputError.at(path, reader.line_num, f"{name}: {row[name]!r} is not a number") from None
    return Table(path, about, {name: np.array(values) for name, values in columns.items()})
