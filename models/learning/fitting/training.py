"""From a table to a model, scored on rows that played no part in fitting it."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass
from importlib.metadata import version

import numpy as np
from numpy.typing import NDArray

from models.decision.adaptive import SETTLED_MS, Adaptive, Estimator
from models.decision.features import snapshot_names, window_names
from models.decision.model import Model, PilotModel
from models.learning.fitting.adaptive import fit_adaptive
from models.learning.fitting.comparison import Floats, Score, rivals
from models.learning.fitting.snapshot import fit_hyperplane, fit_regressor
from models.learning.table import Table
from userfiles.errors import InputError

HELD_OUT_SHARE = 0.3
OURS = "hyperplane and least squares"
IN_SEQUENCE = "in sequence"
FEWEST_OF_A_KIND = 10


@dataclass(frozen=True, slots=True)
class Training:
    model: Model
    held_out: NDArray[np.bool_]  # for each row of the table
    scores: Mapping[str, Mapping[str, Score]]  # pilot: learner: score
    looks: Mapping[str, Score]  # the adaptive model's, by decision time

    def score_table(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        """Column names and rows, for people."""
        rows = [
            (name, pilot.zone or "", pilot.name, *(f"{value:.1f}" for value in astuple(score)))
            for pilot in self.model.pilots
            for name, score in self.scores[pilot.name].items()
        ]
        return ("Learner", "Zone", "Pilot", "Accuracy %", "RMSE MW", "R² %"), rows

    def look_table(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        rows = [(name, *(f"{value:.1f}" for value in astuple(score))) for name, score in self.looks.items()]
        return ("Adaptive", "Accuracy %", "RMSE MW", "R² %"), rows


def train(table: Table, seed: int) -> Training:
    rng = np.random.default_rng(seed)
    shed_mw = table.shed_mw
    held_out = _hold_out(shed_mw, rng)
    pilots, scores = [], {}
    for name, zone in table.about.zones.items():
        rows = table.matrix(snapshot_names(name))
        usable = ~np.isnan(rows).any(axis=1) & ~np.isnan(shed_mw)
        fitting, testing = usable & ~held_out, usable & held_out
        _require_both_kinds(table, name, shed_mw[usable], shed_mw[testing])
        shedding = fitting & (shed_mw > 0)
        classifier = fit_hyperplane(rows[fitting], shed_mw[fitting] > 0, rng)
        regressor = fit_regressor(rows[shedding], shed_mw[shedding])
        pilots.append(PilotModel(name=name, zone=zone, classifier=classifier, regressor=regressor))
        says_shed = np.array([classifier.distance_hz(*row) >= 0 for row in rows[testing]])
        estimate_mw = np.array([regressor.shed_mw(*row) for row in rows[testing]])
        scores[name] = {
            OURS: Score.of(says_shed, estimate_mw, shed_mw[testing]),
            **rivals(rows[fitting], shed_mw[fitting], rows[testing], shed_mw[testing], seed),
        }
    adaptive = fit_adaptive(table, ~held_out)
    looks = _score_looks(table, adaptive, held_out) if adaptive else {}
    model = Model(
        nominal_hz=table.about.nominal_hz,
        band=table.about.band,
        pilots=tuple(pilots),
        adaptive=adaptive,
        made={
            "gridshed": version("gridshed"),
            "table_sha256": hashlib.sha256(table.path.read_bytes()).hexdigest(),
            "dataset": table.about.made,
            "seed": seed,
            "rows": len(shed_mw),
            "held_out_rows": int(held_out.sum()),
            "held_out": {name: asdict(score[OURS]) for name, score in scores.items()},
            "held_out_adaptive": {name: asdict(score) for name, score in looks.items()},
        },
    )
    return Training(model, held_out, scores, looks)


def _score_looks(table: Table, adaptive: Adaptive, held_out: NDArray[np.bool_]) -> dict[str, Score]:
    """Each decision time, and the sequence as the core runs it. A loss that goes unnoticed counts as a no."""
    pilots, shed_mw = list(table.about.zones), table.shed_mw[held_out]
    estimator, scores = Estimator(adaptive, pilots), {}
    decided, used_mw = np.zeros(len(shed_mw), bool), np.full(len(shed_mw), np.nan)
    for at_ms in estimator.times_ms:
        estimates = [
            estimator.estimate(at_ms, row) for row in table.matrix(window_names(pilots, at_ms))[held_out]
        ]
        says_shed = np.array([bool(e and e.familiar and e.distance_mw >= 0) for e in estimates])
        need_mw = np.array([e.need_mw if e else 0.0 for e in estimates])
        scores[f"{at_ms} ms"] = Score.of(says_shed, need_mw, shed_mw)
        decided |= says_shed & np.array([bool(e and e.distance_mw > e.look.guard_mw) for e in estimates])
        if at_ms >= SETTLED_MS:
            used_mw = np.where(decided & np.isnan(used_mw), need_mw, used_mw)
    scores[IN_SEQUENCE] = Score.of(decided, np.where(np.isnan(used_mw), need_mw, used_mw), shed_mw)
    return scores


def _hold_out(shed_mw: Floats, rng: np.random.Generator) -> NDArray[np.bool_]:
    """The same share of the rows that need shedding and of those that do not."""
    held_out = np.zeros(len(shed_mw), bool)
    for kind in (shed_mw > 0, shed_mw == 0):
        rows = rng.permutation(np.flatnonzero(kind))
        held_out[rows[: round(HELD_OUT_SHARE * len(rows))]] = True
    return held_out


def _require_both_kinds(table: Table, pilot: str, shed_mw: Floats, held_mw: Floats) -> None:
    shedding, calm = int((shed_mw > 0).sum()), int((shed_mw == 0).sum())
    if min(shedding, calm) < FEWEST_OF_A_KIND or not (held_mw > 0).any():
        cause = (
            f"has, for pilot {pilot}, {shedding} complete rows that need shedding and {calm} that do not; "
            f"training takes at least {FEWEST_OF_A_KIND} of each"
        )
        raise InputError.at(table.path, None, cause)
