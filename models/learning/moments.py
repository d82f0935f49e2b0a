"""What the estimator learns from: moments of a run, each with the pilots' features and the need."""

from __future__ import annotations

import base64
import hashlib
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.decision.disturbance import quorum
from models.decision.estimator import LOOKS_MS
from models.decision.history import FEATURES, RUNNING_MS, History, Origin
from models.learning.pmu_model import Reports
from userfiles.errors import InputError
from userfiles.text import write_file

Moments = NDArray[np.void]
ORIGINS = tuple(Origin)
RUNNING = -1  # in place of an origin's position
RUNS_A_SCENARIO = 100  # at most. They share a day or two, so they are held out together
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
            ("room_mw", "<f4"),  # what may still be shed before the frequency ends over the ceiling
            ("is_urgent", "?"),  # the need is for synchronism or a voltage, and the reserve is no help
            ("rides_through", "?"),  # the run needs no shedding at all
            ("is_loss", "?"),  # and not a non-event
            ("features", "<f2", (pilots, len(FEATURES))),
        ]
    )


def take(
    history: History, reports: Reports, onset_s: float, trips_s: Sequence[tuple[float, float]] = ()
) -> Moments:
    """Every look, and some frames of the running filter, with no targets yet.

    Each trip is from its order to its confirmation.
    """
    unusable = reports.lost | (reports.voltage_pu < LIVE_PU)
    hertz, volts = np.where(unusable, math.nan, reports.frequency_hz), reports.voltage_pu
    tripping = np.zeros(len(hertz), bool)
    for ordered_s, confirmed_s in trips_s:
        tripping |= (ordered_s <= reports.time_s) & (reports.time_s <= confirmed_s)
    pilots, period_s, next_s, rows = hertz.shape[1], 1 / history.nominal_hz, onset_s - _OFTEN_S, []
    for time_s, hz, pu, trips in zip(
        *(a.tolist() for a in (reports.time_s, hertz, volts, tripping)), strict=True
    ):
        history.push(time_s, period_s, hz, pu, trips)
        if history.step and history.is_ringing:
            after = ORIGINS.index(history.step.origin)
            at_ms = next(filter(history.has_just_reached, LOOKS_MS), None)
        else:
            after, at_ms = RUNNING, RUNNING_MS if time_s >= next_s else None
        if at_ms and len(usable := history.usable()) >= quorum(pilots, pilots):
            features = history.features()
            if len(usable) < pilots:  # as when its bus has collapsed
                features[np.delete(np.arange(pilots), usable)] = np.median(features[usable], axis=0)
            rows.append((0, after, at_ms, time_s - onset_s, 0, 0, False, False, False, features))
            if after == RUNNING:
                is_lively = min(history.age_s, time_s - onset_s) < _LIVELY_S
                next_s = time_s + (_OFTEN_S if is_lively else _SELDOM_S)
    return np.array(rows, layout(pilots))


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
