"""A CSV recording: one row an instant."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from pmu_io.recordings import series_names as names
from pmu_io.recordings.series_channels import Channels, Choices
from userfiles.errors import InputError
from userfiles.table import read_table
from userfiles.table_times import read_times


def read_csv(path: Path, choices: Choices) -> Channels:
    table = read_table(path, decimal=choices.decimal)
    (column,) = names.choose(path, table.names, "time", choices.time, names.times)
    dates = [at for (at,) in names.dates(table.names) if at != column]
    time_s, clock = read_times(
        table, column, date_column=dates[0] if dates else None, order=choices.date_order
    )
    notes = [f"time: {table.names[column]!r}" + ("" if clock.dated else ", without a date")]
    rows = np.flatnonzero(~np.isnan(time_s))
    if len(rows) == 0:
        raise InputError.at(path, None, f"column {table.names[column]!r} holds no time")
    if untimed := len(table) - len(rows):
        first = table.lines[int(np.isnan(time_s).argmax())]
        notes.append(f"left out: {untimed:,} rows without a time, the first on line {first}")
    steps = np.diff(time_s[rows])
    if (steps <= 0).all() and steps.any():
        rows = rows[::-1]
        notes.append("order: newest first, so it is read from the end")
    elif len(back := np.flatnonzero(steps < 0)):
        notes.append(
            f"order: time steps back {len(back):,} times, first on line {table.lines[rows[back[0] + 1]]}"
        )
    return Channels(
        path,
        table.names,
        time_s[rows],
        clock,
        values=lambda at: table.numbers(at)[rows],
        text=lambda at: [table.cells[at][row] for row in rows.tolist()],
        notes=tuple(notes),
    )
