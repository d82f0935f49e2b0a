"""A recording in a CSV file or workbook: one row an instant."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from pmu_io.recordings import series_names as names
from pmu_io.recordings.series_channels import Channels, Choices
from pmu_io.recordings.table_fractions import read_fractions
from userfiles.errors import InputError
from userfiles.table import TOTAL, Table, read_table
from userfiles.table_times import read_times


def read_table_file(path: Path, choices: Choices) -> Channels:
    table = read_table(
        path, decimal=choices.decimal, encoding=choices.encoding, sheet=choices.sheet, fits=_is_recording
    )
    notes = [table.note] if table.note else []
    if any(TOTAL.fullmatch(cells[-1]) for cells in table.cells) and len(table) > 1:
        notes.append(f"left out: the totals on line {table.lines[-1]}")
        table = replace(table, lines=table.lines[:-1], cells=[cells[:-1] for cells in table.cells])
    column, *fraction = names.choose_several(path, table.names, "time", choices.time, names.times)
    dates = [at for (at,) in names.dates(table.names) if at != column]
    time_s, clock = read_times(
        table, column, date_column=dates[0] if dates else None, order=choices.date_order
    )
    notes.append(f"time: {table.names[column]!r}" + ("" if clock.dated else ", without a date"))
    if not fraction and not (time_s % 1 > 0).any():
        # A column such as "ms" may be anything, unless the seconds repeat for want of it.
        repeat = (np.diff(time_s) == 0).any()
        found = [at for (at,) in names.fractions(table.names) if at != column]
        fraction = [at for at in found if repeat or "frac" in table.names[at].casefold()]
    if fraction:
        fraction_s, base = read_fractions(table, fraction[0], time_s)
        time_s = time_s + fraction_s
        notes.append(f"fraction of a second: {table.names[fraction[0]]!r}, at {base:,.0f} to the second")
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
        timing=(column, *dates, *fraction),
    )


def _is_recording(table: Table) -> bool:
    return bool(names.times(table.names) and (names.frequencies(table.names) or names.voltages(table.names)))
