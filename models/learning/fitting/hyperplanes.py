"""The hyperplanes that enclose a look's losses.

Losses differ mostly in size, and so lie in a narrow cone. A fault or a pulse can leave the grid swinging in
any direction, and no one plane keeps all of those out. A few do, as in a relay's polygon.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from models.decision.disturbance import Floats
from models.decision.estimator import Grid
from models.learning.fitting.linear import Fitter, Goal

_NOISE = 0.5
_SHARPNESS = 16.0  # per reserve, of the smooth minimum through which every plane learns
_FAR = 1.5  # reserves: a need that is missed by more pulls no harder
_ROUNDS = 80


def fit_hyperplanes(inputs: Floats, needs: Goal, spares: Goal, count: int, grid: Grid) -> Floats:
    """A column of constant and weights for each. What counts is the least that any says of any pilot.

    That should reach `needs`, and stay under `spares`. The excess is cubed, since the worst sets the pickup.
    """
    design = np.insert(inputs, 0, 1, axis=2)
    normal, pull = Fitter(grid, _NOISE).prior()
    mean = design.mean(axis=1)
    # The windows are much alike. In coordinates where they are not, the search takes few steps.
    basis = np.linalg.inv(np.linalg.cholesky(mean.T @ mean / len(mean) + normal)).T
    normal, pull = basis.T @ normal @ basis, (basis.T @ pull / grid.reserve_mw)[:, None]
    columns = (design.swapaxes(0, 1).reshape(-1, len(basis)) @ basis).astype(np.float32)
    low, high = needs.mw / grid.reserve_mw, spares.mw / grid.reserve_mw

    def cost(flat: Floats) -> tuple[float, Floats]:
        planes = flat.reshape(-1, count)
        said = (planes.T.astype(np.float32) @ columns.T).reshape(-1, len(design))
        least = said.min(axis=0)
        shares = np.exp(np.maximum(_SHARPNESS * (least - said), -30))
        total = shares.sum(axis=0)
        vote = least - np.log(total) / _SHARPNESS
        under, over = np.maximum(low - vote, 0), np.maximum(vote - high, 0)
        felt = np.minimum(under, _FAR)
        value = needs.cost @ (felt * (2 * under - felt)) + spares.cost @ over**3
        shares *= (3 * spares.cost * over**2 - 2 * needs.cost * felt) / total
        slope = (shares.reshape(count, -1) @ columns).T + 2 * (normal @ planes - pull)
        return value + np.sum(planes * (normal @ planes - 2 * pull)), slope.ravel()

    start = np.random.default_rng(0).normal(0, 0.1, len(basis) * count)  # or they would all stay alike
    found = minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": _ROUNDS})
    planes: Floats = grid.reserve_mw * basis @ found.x.reshape(-1, count)
    return planes
