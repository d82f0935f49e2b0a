"""Reads a training table: our own, or an outside simulator's rows or time series."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from models.decision.disturbance import BEFORE_S, Floats
from models.decision.features import snapshot_names
from models.decision.model import Band
from models.learning import moments
from models.learning.observing import feature_names, observe
from models.learning.pmu_model import PmuModel, PmuSpec, Reports, step_for
from models.learning.table import LABEL, LOWEST_HZ, UNSHED_HZ, About, Table, read_about
from userfiles import table as csv_file
from userfiles.errors import InputError
from userfiles.table_numbers import Mark

LONGEST_RUN_S = 600
_PILOT_VOLTAGE = re.compile(r"v[_ ](.+?)\s*(?:[\[(].*)?", re.IGNORECASE)


def read_table(path: Path, *, floor_hz: float | None = None, decimal: Mark | None = None) -> Table:
    """``floor_hz`` is the limit that an outside table was labelled for, if not the usual one."""
    file = csv_file.read_table(path, decimal=decimal)
    series = file.find("time_s") is not None
    about = read_about(path) or _infer_about(file, series)
    if floor_hz is not None:
        if not 0.9 * about.nominal_hz < floor_hz < about.nominal_hz:
            raise InputError(f"--floor-hz must lie a little under {about.nominal_hz:g}, not at {floor_hz:g}")
        if about.moments_sha256 and floor_hz != about.band.floor_hz:
            cause = f"is labelled for {about.band.floor_hz:g} Hz; give --floor-hz to `gridshed dataset`"
            raise InputError.at(path, None, cause)
        about = about.model_copy(update={"band": about.band.model_copy(update={"floor_hz": floor_hz})})
    taken = moments.read(moments.path_beside(path), about.moments_sha256) if about.moments_sha256 else None
    return Table(path, about, (_from_series if series else _from_rows)(file, about), taken)


def _infer_about(file: csv_file.Table, series: bool) -> About:
    pilots = [match[1] for name in file.names if (match := _PILOT_VOLTAGE.fullmatch(name))]
    if not pilots:
        cause = f"has no column v_<pilot>; the columns are {csv_file.listing(file.names)}"
        raise InputError.at(file.path, file.header_line, cause)
    angles = series and file.find(f"a_{pilots[0]}") is not None
    if (column := file.find("nominal_hz")) is None and angles and file.find(f"f_{pilots[0]}") is None:
        raise InputError.at(
            file.path, file.header_line, "has angles but no frequency; add a column nominal_hz"
        )
    hz = _within(file, file.column(f"f_{pilots[0]}") if column is None else column, 40, 70, "Hz")
    nominal_hz = 50 if np.count_nonzero(hz < 52.5) > np.count_nonzero(hz >= 52.5) else 60
    return About(
        nominal_hz=nominal_hz,
        band=Band.usual(nominal_hz),
        zones=dict.fromkeys(pilots),
        made={"labels": "from an outside table"},
    )


def _from_rows(file: csv_file.Table, about: About) -> dict[str, Floats]:
    columns = {LABEL: _label(file), UNSHED_HZ: _unshed_hz(file, about), LOWEST_HZ: _optional(file, LOWEST_HZ)}
    for pilot in about.zones:
        voltage, frequency, rocof = snapshot_names(pilot)
        columns[voltage] = _within(file, file.column(voltage), 0, 2, "pu")
        columns[frequency] = _within(
            file, file.column(frequency), about.nominal_hz / 2, 1.5 * about.nominal_hz, "Hz"
        )
        columns[rocof] = file.numbers(file.column(rocof))
    return columns | {
        name: _optional(file, name) for name in feature_names(list(about.zones)) if name not in columns
    }


def _from_series(file: csv_file.Table, about: About) -> dict[str, Floats]:
    """Each scenario's rows become one, through the same detector and features as the daemon's."""
    pilots, nominal_hz = list(about.zones), about.nominal_hz
    runs: dict[str, list[int]] = {}
    for row, name in enumerate(file.cells[file.column("scenario")]):
        runs.setdefault(" ".join(name.split()), []).append(row)
    _refuse_any(file, file.column("scenario"), runs.get("", []), "is missing; every row names its scenario")
    angles = all(file.find(f"a_{pilot}") is not None for pilot in pilots)
    time_s, labels, unshed_hz = _complete(file, "time_s"), _label(file), _unshed_hz(file, about)
    voltage_pu = np.column_stack([_complete(file, f"v_{pilot}", 0, 2, "pu") for pilot in pilots])
    limits = (-np.inf, np.inf, "") if angles else (nominal_hz / 2, 1.5 * nominal_hz, "Hz")
    turning = np.column_stack([_complete(file, f"{'a' if angles else 'f'}_{p}", *limits) for p in pilots])

    observed = []
    rng = np.random.default_rng(0)
    for rows in map(np.array, runs.values()):
        _check_run(file, rows, time_s, labels)
        reports = _as_reports(time_s[rows], voltage_pu[rows], turning[rows], angles, nominal_hz, rng)
        given = [np.fmax.reduce(labels[rows]), np.fmax.reduce(unshed_hz[rows])]
        observed.append([*given, *observe(reports, nominal_hz)])
    return dict(zip([LABEL, UNSHED_HZ, *feature_names(pilots)], np.array(observed).T, strict=True))


def _check_run(file: csv_file.Table, rows: NDArray[np.int64], time_s: Floats, labels: Floats) -> None:
    labelled = rows[~np.isnan(labels[rows])]
    for wrong, name, cause in (
        (rows if len(rows) == 1 else rows[:0], "scenario", "is in this row alone; is the name mistyped?"),
        (rows[1:][np.diff(time_s[rows]) < 0], "time_s", "is earlier than the scenario's row before"),
        (
            rows[time_s[rows] > time_s[rows[0]] + LONGEST_RUN_S],
            "time_s",
            f"is past the limit of {LONGEST_RUN_S} s",
        ),
        (
            labelled[labels[labelled] != labels[labelled[:1]]],
            LABEL,
            "differs from the scenario's first label",
        ),
    ):
        if len(wrong):
            raise file.error(int(wrong[0]), file.column(name), cause)


def _as_reports(
    time_s: Floats,
    voltage_pu: Floats,
    turning: Floats,
    angles: bool,
    nominal_hz: float,
    rng: np.random.Generator,
) -> Reports:
    """What PMUs would report. A run is taken to have been at rest before its first row."""
    step_s = step_for(nominal_hz)
    grid_s = np.arange(time_s[0] - BEFORE_S, time_s[-1] + step_s / 2, step_s)

    def resampled(values: Floats) -> Floats:
        return np.column_stack([np.interp(grid_s, time_s, column) for column in values.T])

    if angles:
        angle_rad = resampled(np.unwrap(np.radians(turning), axis=0))
    else:
        angle_rad = 2 * np.pi * step_s * np.cumsum(resampled(turning) - nominal_hz, axis=0)
    pmus = PmuModel(nominal_hz, PmuSpec(), rng, phase=rng.random())
    return pmus.measure(resampled(voltage_pu) * np.exp(1j * angle_rad))


def _label(file: csv_file.Table) -> Floats:
    return _within(file, file.column(LABEL), 0, 1e6, "MW")


def _unshed_hz(file: csv_file.Table, about: About) -> Floats:
    """A deviation or a per-unit value would pass for a deep fall, and teach the model to shed always."""
    if (column := file.find(UNSHED_HZ)) is None:
        return np.full(len(file), np.nan)
    return _within(file, column, about.nominal_hz / 2, 1.5 * about.nominal_hz, "Hz")


def _optional(file: csv_file.Table, name: str) -> Floats:
    return np.full(len(file), np.nan) if (column := file.find(name)) is None else file.numbers(column)


def _complete(
    file: csv_file.Table, name: str, low: float = -np.inf, high: float = np.inf, unit: str = ""
) -> Floats:
    values = _within(file, column := file.column(name), low, high, unit)
    _refuse_any(
        file, column, np.flatnonzero(np.isnan(values)).tolist(), "is missing; a time series has no holes"
    )
    return values


def _within(file: csv_file.Table, column: int, low: float, high: float, unit: str) -> Floats:
    values = file.numbers(column)
    outside = np.flatnonzero((values < low) | (values > high)).tolist()
    _refuse_any(file, column, outside, f"is not between {low:g} and {high:g} {unit}")
    return values


def _refuse_any(file: csv_file.Table, column: int, rows: Sequence[int], cause: str) -> None:
    if rows:
        raise file.error(rows[0], column, cause)
