"""What the estimator learns from: moments of a run, each with the pilots' features and the need."""

from __future__ import annotations

import base64
import hashlib
import io
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.decision.estimator import LOOKS_MS, RUNNING_MS
from models.decision.history import FEATURES, History, Origin
from models.learning.pmu_model import Floats, Reports
from userfiles.errors import InputError
from userfiles.text import write_file

Moments = NDArray[np.void]
ORIGINS = tuple(Origin)
RUNNING = -1  # in place of an origin's position
LIVE_PU = 0.6  # the core's usual limit for a bus that gives evidence
_OFTEN_S, _SELDOM_S, _LIVELY_S = 0.4, 2.0, 8.0  # between running moments, and for how long they come often


def layout(pilots: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("run", "<i4"),
            ("after", "i1"),
            ("at_ms", "<i2"),
            ("since_onset_s", "<f4"),
            ("need_mw", "<f4"),  # still to shed; negative where there is reserve to spare
            ("rides_through", "?"),  # the run needs no shedding at all
            ("has_shed", "?"),
            ("features", "<f2", (pilots, len(FEATURES))),
        ]
    )


def take(
    reports: Reports,
    nominal_hz: float,
    onset_s: float,
    trips_s: Sequence[tuple[float, float]],
    need_mw: Callable[[Floats], Floats],
) -> Moments:
    """Every look, and some frames of the running filter. Each trip is from its order to its confirmation."""
    unusable = reports.lost | (reports.voltage_pu < LIVE_PU)
    hertz, volts = np.where(unusable, math.nan, reports.frequency_hz), reports.voltage_pu
    tripping = np.zeros(len(hertz), bool)
    for ordered_s, confirmed_s in trips_s:
        tripping |= (ordered_s <= reports.time_s) & (reports.time_s <= confirmed_s)
    history, period_s, rows = History(hertz.shape[1], nominal_hz), 1 / nominal_hz, []
    next_s, last_ms = onset_s - _OFTEN_S, math.inf
    for time_s, hz, pu, trips in zip(
        *(a.tolist() for a in (reports.time_s, hertz, volts, tripping)), strict=True
    ):
        history.push(time_s, period_s, hz, pu, trips)
        age_ms = 1000 * history.age_s
        if history.step and age_ms < RUNNING_MS:
            after = ORIGINS.index(history.step.origin)
            at_ms = next((ms for ms in LOOKS_MS if last_ms < ms <= age_ms), None)
        else:
            after, at_ms = RUNNING, RUNNING_MS if time_s >= next_s else None
        last_ms = age_ms
        if at_ms and len(history.usable()) == len(hz):
            rows.append((0, after, at_ms, time_s - onset_s, 0, False, False, history.features()))
            if after == RUNNING:
                next_s = time_s + (
                    _OFTEN_S if min(history.age_s, time_s - onset_s) < _LIVELY_S else _SELDOM_S
                )
    moments = np.array(rows, layout(hertz.shape[1]))
    time_s = moments["since_onset_s"].astype(float) + onset_s
    moments["need_mw"], moments["has_shed"] = need_mw(time_s), time_s > min(trips_s, default=(math.inf,))[0]
    return moments


def to_text(runs: Iterable[Moments]) -> str:
    return base64.b64encode(b"".join(run.tobytes() for run in runs)).decode()


def from_texts(texts: Iterable[str], pilots: int) -> Moments:
    return np.frombuffer(b"".join(map(base64.b64decode, texts)), layout(pilots))


def path_beside(table: Path) -> Path:
    return table.with_name(table.name + ".moments.npy")


def write(path: Path, moments: Moments) -> str:
    """Returns the file's SHA-256, by which the table's description knows it."""
    np.save(file := io.BytesIO(), moments, allow_pickle=False)
    write_file(path, file.getvalue())
    return hashlib.sha256(file.getvalue()).hexdigest()


def read(path: Path, sha256: str) -> Moments:
    try:
        with path.open("rb") as file:
            is_ours = hashlib.file_digest(file, "sha256").hexdigest() == sha256
    except OSError as error:
        cause = (
            f"cannot be read: {error.strerror}; `gridshed dataset` wrote it, and it must go with the table"
        )
        raise InputError.at(path, None, cause) from None
    if not is_ours:
        raise InputError.at(
            path, None, "is damaged, or belongs to another table; run `gridshed dataset` again"
        )
    moments: Moments = np.load(path, allow_pickle=False)
    return moments
