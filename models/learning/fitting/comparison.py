"""Held-out scores, and the other learners that the hyperplane and least squares are compared with."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC, LinearSVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Score:
    """Accuracy is over all held-out scenarios; RMSE and R² are over those that need shedding."""

    accuracy_percent: float
    rmse_mw: float
    r2_percent: float

    @classmethod
    def of(cls, says_shed: NDArray[np.bool_], estimate_mw: Floats, shed_mw: Floats) -> Score:
        needed, labelled = shed_mw > 0, ~np.isnan(shed_mw)
        squared = np.mean((estimate_mw[needed] - shed_mw[needed]) ** 2)
        spread = shed_mw[needed].var()
        r2 = 1 - squared / spread if spread > 0 else 0.0
        return cls(
            100 * float(np.mean((says_shed == needed)[labelled])), float(np.sqrt(squared)), 100 * float(r2)
        )


def rivals(rows: Floats, shed_mw: Floats, held_rows: Floats, held_mw: Floats, seed: int) -> dict[str, Score]:
    network = {"hidden_layer_sizes": (16,), "solver": "lbfgs", "max_iter": 300, "random_state": seed}
    tree = {"min_samples_leaf": 3, "random_state": seed}
    learners = {
        "decision tree": (DecisionTreeClassifier(**tree), DecisionTreeRegressor(**tree)),
        "neural network": (MLPClassifier(**network), MLPRegressor(**network)),
        "linear SVM": (LinearSVC(C=10, random_state=seed), LinearSVR(C=10, max_iter=5000, random_state=seed)),
    }
    needed = shed_mw > 0
    scores = {}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for name, (classifier, regressor) in learners.items():
            deciding = make_pipeline(StandardScaler(), classifier).fit(rows, needed)
            sizing = TransformedTargetRegressor(
                make_pipeline(StandardScaler(), regressor), transformer=StandardScaler()
            ).fit(rows[needed], shed_mw[needed])
            scores[name] = Score.of(deciding.predict(held_rows), sizing.predict(held_rows), held_mw)
    return scores
