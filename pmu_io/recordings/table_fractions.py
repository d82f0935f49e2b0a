"""The fraction of a second, where it has a column of its own, as C37.118's FRACSEC does beside SOC."""

from __future__ import annotations

import re

import numpy as np

from pmu_io.recordings.series_channels import Values
from pmu_io.recordings.series_names import words
from userfiles.errors import InputError
from userfiles.table import Table

_NAMED_BASES = {r"\b(ms|msec|milli\w*)\b": 10**3, r"\b([uμ]s|[uμ]sec|micro\w*)\b": 10**6}
_NAMED_BASES |= {r"\b(ns|nsec|nano\w*)\b": 10**9}
_USUAL_BASES = (10**3, 10**6, 2**20, 10**7, 2**24, 10**9)
_USUAL_RATES = np.array([10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240])
_FIELD = 2**24  # FRACSEC's count. The byte above it is the time quality.


def read_fractions(table: Table, column: int, whole_s: Values) -> tuple[Values, float]:
    """Each row's fraction in seconds, and the count that makes one second."""
    counts, name = table.numbers(column), words(table.names[column])
    if (counts < 0).any():
        raise table.error(int(np.argmax(counts < 0)), column, "is negative")
    if not (counts >= 1).any():
        return counts, 1
    base: float | None = next((n for unit, n in _NAMED_BASES.items() if re.search(unit, name)), None)
    if base is None:
        # A clock's quality takes a few values, where a wider count would run through dozens.
        if len(np.unique(counts // _FIELD)) <= 8:
            counts = counts % _FIELD
        stated = table.find("time_base")
        base = _time_base(counts, whole_s) if stated is None else float(table.numbers(stated)[0])
    if base is None or not base > 0:
        cause = f"the file does not show how many of {table.names[column]!r} make a second"
        raise InputError.at(table.path, None, f"{cause}; add a column TIME_BASE that says so")
    if (counts > base).any():
        raise table.error(int(np.argmax(counts > base)), column, f"is over a second, at {base:,.0f} to one")
    return counts / base, base


def _time_base(counts: Values, whole_s: Values) -> float | None:
    """From the step between frames, and how far the count falls where a new second begins."""
    seconds, steps = np.diff(whole_s), np.diff(counts)
    within = np.abs(steps[(seconds == 0) & (np.abs(steps) > 0)])
    if not len(within):
        return None
    step, most = float(np.median(within)), float(np.nanmax(counts))
    falls = np.abs(steps[(np.abs(seconds) == 1) & ~np.isnan(steps)])
    if len(falls):
        # A frame that was lost at the turn of a second shortens the fall.
        seen = float(falls.max()) + step
        if near := [base for base in _USUAL_BASES if base > most and abs(base / seen - 1) < 0.002]:
            return near[0]
    usual = [b for b in _USUAL_BASES if b > most and np.isclose(b / step, _USUAL_RATES, rtol=0.015).any()]
    if len(falls):
        usual = [base for base in usual if base < 2 * seen] or ([round(seen)] if seen > most else [])
    return usual[0] if len(usual) == 1 else None
