"""The adaptive part of a version 1 model: looks at a disturbance of a still grid, and a top-up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from models.decision.disturbance import Floats
from models.decision.features import window_names

LOOKS_MS = (250, 300, 500, 1000)
# A trip ordered at the first look has not yet changed what this one sees. So the first sheds what is
# certain, and this one the rest.
SETTLED_MS = 300
SETTLING_STEPS = 4


class Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Linear(Part):
    """``constant + Σ weight·feature``, in MW. Features are changes in Hz (``df_``) and pu (``dv_``)."""

    constant: float
    weights: dict[str, float]


class Look(Part):
    """One decision time, with the pilots in ``without`` missing. Margins come from held-out residuals."""

    at_ms: int
    without: tuple[str, ...] = ()
    classifier: Linear  # the distance from the hyperplane: MW of need, fitted to be exact near zero
    guard_mw: float  # no held-out scenario that needed nothing seemed this much needier than it was
    regressor: Linear
    short_mw: float  # the regressor seldom falls further short than this
    over_mw: float  # and seldom overshoots by more
    novelty_limit: float


class Shape(Part):
    """What the trained losses look like at one decision time, whatever their size."""

    at_ms: int
    hz_per_pu: Annotated[float, Field(gt=0)]  # puts voltage changes on the scale of frequency changes
    mean: tuple[float, ...]  # of the features as a unit vector
    axes: tuple[tuple[float, ...], ...]  # the main ways in which that varies, each one deviation long
    noise: Annotated[float, Field(gt=0)]  # the deviation in every other way


class Adaptive(Part):
    response_mw_per_hz: Annotated[float, Field(gt=0)]
    largest_mw: Annotated[float, Field(gt=0)]  # the greatest need that it was trained on
    looks: tuple[Look, ...]
    shapes: tuple[Shape, ...]
    # The final frequency as a weighted sum of the last half-second means, oldest first. None: no top-up.
    settling: Annotated[tuple[float, ...], Field(min_length=1, max_length=20)] | None = None

    def check(self, pilots: Sequence[str]) -> None:
        """Raises ValueError unless every look can be made with these pilots."""
        if self.settling and abs(sum(self.settling) - 1) > 1e-4:
            raise ValueError("the settling weights must add up to 1")
        shapes = {shape.at_ms: shape for shape in self.shapes}
        for look in self.looks:
            size, shape = len(window_names(pilots, look.at_ms)), shapes.get(look.at_ms)
            if (
                look.at_ms not in LOOKS_MS
                or shape is None
                or {len(shape.mean), *map(len, shape.axes)} != {size}
            ):
                raise ValueError(f"the look at {look.at_ms} ms has no shape that fits the pilots")
            names = set(window_names([pilot for pilot in pilots if pilot not in look.without], look.at_ms))
            if not names or not set(look.classifier.weights) == set(look.regressor.weights) == names:
                raise ValueError(f"the weights of the look at {look.at_ms} ms do not fit the pilots")


@dataclass(frozen=True, slots=True)
class Estimate:
    look: Look
    distance_mw: float
    need_mw: float
    novelty: float

    @property
    def familiar(self) -> bool:
        return self.novelty <= self.look.novelty_limit


class Novelty:
    """How unlike the trained losses some features are: a Mahalanobis distance, over the ``kept`` ones."""

    def __init__(self, shape: Shape, kept: Sequence[int], pilots: int) -> None:
        is_voltage = np.array(kept) // pilots % 2 == 1
        self._scale = np.where(is_voltage, shape.hz_per_pu, 1.0)
        mean, axes = np.array(shape.mean)[kept], np.array(shape.axes).reshape(-1, len(shape.mean))[:, kept]
        self._length = max(float(np.linalg.norm(mean)), 1e-9)
        self._mean = mean
        self._whiten = np.linalg.inv(np.linalg.cholesky(axes.T @ axes + shape.noise**2 * np.eye(len(kept)))).T

    def of(self, features: Floats) -> Floats:
        scaled = features * self._scale
        size = np.maximum(np.linalg.norm(scaled, axis=-1, keepdims=True), 1e-12)
        distance: Floats = np.linalg.norm(
            (scaled * (self._length / size) - self._mean) @ self._whiten, axis=-1
        )
        return distance


class Reader:
    """A look made ready, so that deciding is a few dot products."""

    def __init__(self, look: Look, shape: Shape, pilots: Sequence[str]) -> None:
        names = window_names(pilots, look.at_ms)
        self.look = look
        self._kept = [at for at, name in enumerate(names) if name in look.regressor.weights]
        self._weights = np.array(
            [[part.weights[names[at]] for at in self._kept] for part in (look.classifier, look.regressor)]
        )
        self._shape, self._pilots = shape, len(pilots)

    @cached_property
    def _novelty(self) -> Novelty:
        return Novelty(self._shape, self._kept, self._pilots)

    def read(self, features: Floats) -> Estimate | None:
        """None if a pilot that this look needs is missing."""
        kept = features[self._kept]
        if np.isnan(kept).any():
            return None
        distance_mw, need_mw = (self._weights @ kept).tolist()
        look = self.look
        return Estimate(
            look,
            look.classifier.constant + distance_mw,
            look.regressor.constant + need_mw,
            float(self._novelty.of(kept)),
        )


class Looker:
    def __init__(self, adaptive: Adaptive, pilots: Sequence[str]) -> None:
        shapes = {shape.at_ms: shape for shape in adaptive.shapes}
        self._readers: dict[int, list[Reader]] = {}
        for look in sorted(adaptive.looks, key=lambda look: (look.at_ms, len(look.without))):
            self._readers.setdefault(look.at_ms, []).append(Reader(look, shapes[look.at_ms], pilots))
        self.times_ms = tuple(self._readers)

    def estimate(self, at_ms: int, features: Floats) -> Estimate | None:
        """From every pilot that is there. None if too many are missing."""
        return next(
            (estimate for reader in self._readers[at_ms] if (estimate := reader.read(features))), None
        )
