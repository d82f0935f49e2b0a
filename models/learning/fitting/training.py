"""From a table to a model. Every part that can shed is scored on held-out data, and left out if it fails."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass
from importlib.metadata import version
from statistics import median

import numpy as np
from numpy.typing import NDArray

from models.decision.features import snapshot_names
from models.decision.model import Band, Model, PilotModel
from models.learning.fitting import version1
from models.learning.fitting.comparison import Floats, Score, rivals
from models.learning.fitting.estimator import Fit, Tried, fit_estimator
from models.learning.fitting.numbers import too_poor
from models.learning.fitting.snapshot import fit_hyperplane, fit_regressor
from models.learning.table import Table
from userfiles.errors import InputError

HELD_OUT_SHARE = 0.3
OURS = "hyperplane and least squares"
ADAPTIVE, SNAPSHOT = "the adaptive method", "the snapshot method"
FEWEST_OF_A_KIND = 10

Columns = tuple[tuple[str, ...], list[tuple[str, ...]]]  # names and rows, for people


@dataclass(frozen=True, slots=True)
class Training:
    model: Model
    held_out: NDArray[np.bool_]  # for each row of the table
    scores: Mapping[str, Mapping[str, Score]]  # pilot: learner: score
    looks: Mapping[str, Score]  # of the adaptive method's parts
    tried: tuple[Tried, ...]  # the estimator's filters
    left_out: Mapping[str, str]  # part: why

    def score_table(self) -> Columns:
        rows = [
            (name, pilot.zone or "", pilot.name, *(f"{value:.1f}" for value in astuple(score)))
            for pilot in self.model.pilots
            for name, score in self.scores.get(pilot.name, {}).items()
        ]
        return ("Learner", "Zone", "Pilot", "Accuracy %", "RMSE MW", "R² %"), rows

    def look_table(self) -> Columns:
        names = "Adaptive", "Accuracy %", "RMSE MW", "R² %"
        rows = {name: tuple(f"{value:.1f}" for value in astuple(score)) for name, score in self.looks.items()}
        if not self.tried:
            return names, [(name, *row) for name, row in rows.items()]
        return (*names, "Pickup", "Error"), [
            (
                f.title,
                *rows[f.title],
                f"{f.pickup_mw:.0f} / {f.unanimous_mw:.0f}",
                f"{f.error_mw:.0f} MW + {f.error_share:.0%}",
            )
            for each in self.tried
            if not each.left_out and (f := each.fitted)
        ]

    def verdict(self) -> list[str]:
        """What the model can do, and then each part that it lacks."""
        model = self.model
        methods = [
            name for name, has in ((ADAPTIVE, model.is_adaptive), (SNAPSHOT, model.has_snapshot)) if has
        ]
        first = f"The model has {' and '.join(methods)}. Run `gridshed evaluate` before you arm it."
        if poor := "" if model.is_adaptive else too_poor(_usual_r2(self.scores)):
            first = f"Do not arm this model. It has only {SNAPSHOT}, and {poor}."
        whys: dict[str, list[str]] = {}
        for part, why in self.left_out.items():
            whys.setdefault(why, []).append(part)
        return [first, *(f"Left out, because {why}: {'; '.join(parts)}." for why, parts in whys.items())]


def train(table: Table, seed: int) -> Training:
    rng, about = np.random.default_rng(seed), table.about
    held_out = _hold_out(table.shed_mw, rng)
    pilots = [PilotModel(name=name, zone=zone) for name, zone in about.zones.items()]
    too_few = next(filter(None, (_too_few(table, pilot.name, held_out) for pilot in pilots)), "")
    snapshots = [] if too_few else [_fit_snapshot(table, pilot, held_out, rng, seed) for pilot in pilots]
    scores = {pilot.name: score for pilot, score in snapshots}

    fit, older = Fit(None, ()), version1.Fit(None, {}, {})
    if table.moments is not None and about.grid:
        fit = fit_estimator(table.moments, about.grid, rng)
    else:
        older = version1.fit(table, held_out)
    left_out = {each.fitted.title: each.left_out for each in fit.tried if each.left_out} | older.left_out
    if why_none := fit.why_none or older.why_none:
        left_out = {ADAPTIVE: why_none}
        if too_few:
            raise InputError.at(
                table.path, None, too_few + (f". And for {ADAPTIVE}, {why_none}" * bool(fit.why_none))
            )
    elif why := f"the table {too_few}" if too_few else too_poor(_usual_r2(scores)):
        left_out[SNAPSHOT], snapshots = why, []

    looks = {each.fitted.title: each.score for each in fit.tried} | older.scores
    model = Model(
        nominal_hz=about.nominal_hz,
        band=about.band,
        pilots=tuple([pilot for pilot, _ in snapshots] or pilots),
        estimator=fit.estimator,
        adaptive=older.adaptive,
        made={
            "gridshed": version("gridshed"),
            "table_sha256": hashlib.sha256(table.path.read_bytes()).hexdigest(),
            "dataset": about.made,
            "seed": seed,
            "rows": len(held_out),
            "held_out_rows": int(held_out.sum()),
            "held_out": {name: asdict(score[OURS]) for name, score in scores.items()},
            "held_out_adaptive": {name: asdict(score) for name, score in looks.items()},
            "left_out": dict(left_out),
        },
    )
    return Training(_versioned(model), held_out, scores, looks, fit.tried, left_out)


def _versioned(model: Model) -> Model:
    """Version 1 where that can hold it."""
    band = Band(floor_hz=model.band.floor_hz, floor_pu=model.band.floor_pu)
    lacks_top_up = model.adaptive and not model.adaptive.settling
    is_new = model.estimator or lacks_top_up or not model.has_snapshot or model.band != band
    return model.model_copy(update={"version": 2}) if is_new else model


def _fit_snapshot(
    table: Table, pilot: PilotModel, held_out: NDArray[np.bool_], rng: np.random.Generator, seed: int
) -> tuple[PilotModel, dict[str, Score]]:
    rows, shed_mw = table.matrix(snapshot_names(pilot.name)), table.shed_mw
    usable = ~np.isnan(rows).any(axis=1) & ~np.isnan(shed_mw)
    fitting, testing = usable & ~held_out, usable & held_out
    shedding = fitting & (shed_mw > 0)
    classifier = fit_hyperplane(rows[fitting], shed_mw[fitting] > 0, rng)
    regressor = fit_regressor(rows[shedding], shed_mw[shedding])
    says_shed = np.array([classifier.distance_hz(*row) >= 0 for row in rows[testing]])
    estimate_mw = np.array([regressor.shed_mw(*row) for row in rows[testing]])
    return pilot.model_copy(update={"classifier": classifier, "regressor": regressor}), {
        OURS: Score.of(says_shed, estimate_mw, shed_mw[testing]),
        **rivals(rows[fitting], shed_mw[fitting], rows[testing], shed_mw[testing], seed),
    }


def _usual_r2(scores: Mapping[str, Mapping[str, Score]]) -> float:
    """The snapshot method sheds the median of its zones' estimates."""
    return median(score[OURS].r2_percent for score in scores.values())


def _hold_out(shed_mw: Floats, rng: np.random.Generator) -> NDArray[np.bool_]:
    """The same share of the rows that need shedding and of those that do not."""
    held_out = np.zeros(len(shed_mw), bool)
    for kind in (shed_mw > 0, shed_mw == 0):
        rows = rng.permutation(np.flatnonzero(kind))
        held_out[rows[: round(HELD_OUT_SHARE * len(rows))]] = True
    return held_out


def _too_few(table: Table, pilot: str, held_out: NDArray[np.bool_]) -> str:
    shed_mw = np.where(np.isnan(table.matrix(snapshot_names(pilot))).any(axis=1), np.nan, table.shed_mw)
    shedding, calm = int((shed_mw > 0).sum()), int((shed_mw == 0).sum())
    if min(shedding, calm) >= FEWEST_OF_A_KIND and (shed_mw[held_out] > 0).any():
        return ""
    return (
        f"has, for pilot {pilot}, {shedding} complete rows that need shedding and {calm} that do not; "
        f"training takes at least {FEWEST_OF_A_KIND} of each"
    )
