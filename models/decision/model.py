"""A trained model: plain coefficients in physical units, and the record of how they were made."""

from __future__ import annotations

from typing import Annotated, Final, Literal, Self

from pydantic import Field, JsonValue, model_validator

from models.decision.adaptive import Adaptive, Part
from models.decision.estimator import Estimator

FORMAT: Final = "gridshed-model"
VERSIONS: Final = (1, 2)  # version 2 may have an estimator, and lack the snapshot or the top-up


class Band(Part):
    """The criterion. ``settle_s`` after a loss, the frequency is from ``floor_hz`` to ``ceiling_hz``."""

    floor_hz: Annotated[float, Field(gt=0)]
    floor_pu: Annotated[float, Field(gt=0, lt=1.1)] = 0.95  # and every pilot is at this or more
    nadir_hz: Annotated[float, Field(gt=0)] | None = None  # it may never be lower than this
    settle_s: Annotated[float, Field(ge=5, le=300)] = 30.0
    ceiling_hz: Annotated[float, Field(gt=0)] | None = None  # nominal by default

    @classmethod
    def usual(cls, nominal_hz: float) -> Self:
        return cls(floor_hz=nominal_hz - 0.2)


class Hyperplane(Part):
    """Shed if ``constant + voltage·V + rocof·ROCOF − f ≥ 0``, in pu, Hz/s and Hz."""

    constant: float
    voltage: float
    rocof: float

    def distance_hz(self, voltage_pu: float, frequency_hz: float, rocof_hz_s: float) -> float:
        """How far the frequency lies under the plane."""
        return self.constant + self.voltage * voltage_pu + self.rocof * rocof_hz_s - frequency_hz


class Regressor(Part):
    """The system's MW to shed is ``constant + voltage·V + frequency·f + rocof·ROCOF``."""

    constant: float
    voltage: float
    frequency: float
    rocof: float

    def shed_mw(self, voltage_pu: float, frequency_hz: float, rocof_hz_s: float) -> float:
        return (
            self.constant
            + self.voltage * voltage_pu
            + self.frequency * frequency_hz
            + self.rocof * rocof_hz_s
        )


class PilotModel(Part):
    """One zone's snapshot classifier and regressor."""

    name: str
    zone: str | None = None  # an outside table need not say
    classifier: Hyperplane | None = None  # neither, where the snapshot method failed its scoring
    regressor: Regressor | None = None


class Model(Part):
    format: Literal["gridshed-model"] = FORMAT
    version: Literal[1, 2] = 1
    nominal_hz: Annotated[float, Field(gt=0)]
    band: Band
    pilots: Annotated[tuple[PilotModel, ...], Field(min_length=1)]
    estimator: Estimator | None = None  # the adaptive method; it needs the moments that `dataset` takes
    adaptive: Adaptive | None = None  # that of version 1, which needs only time series of losses
    made: dict[str, JsonValue] = Field(default_factory=dict)  # the data, seed and scores; never decides

    @property
    def is_adaptive(self) -> bool:
        return bool(self.estimator or self.adaptive)

    @property
    def has_snapshot(self) -> bool:
        return all(pilot.classifier and pilot.regressor for pilot in self.pilots)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({pilot.name for pilot in self.pilots}) < len(self.pilots):
            raise ValueError("a pilot is named twice")
        if self.band.floor_hz >= self.nominal_hz:
            raise ValueError("band.floor_hz must be under nominal_hz")
        if not (self.is_adaptive or self.has_snapshot):
            raise ValueError(
                "it has no method: neither an estimator, nor each pilot's classifier and regressor"
            )
        if self.adaptive:
            self.adaptive.check([pilot.name for pilot in self.pilots])
        return self
