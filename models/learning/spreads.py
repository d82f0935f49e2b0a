"""How far a grid strays from its file, from one day to the next."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

_Factor = Annotated[float, Field(ge=0.1, le=10)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Hz = Annotated[float, Field(ge=0, le=0.5)]
_PAIRS = ("inertia", "droop", "headroom", "deadband_hz")


class Spreads(BaseModel):
    """A pair is the least and the most. Each scenario draws a value between them."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    inertia: tuple[_Factor, _Factor] = (0.65, 1.3)  # times the file's
    droop: tuple[_Factor, _Factor] = (0.75, 1.35)
    headroom: tuple[_Share, _Share] = (0.03, 0.3)  # of its rating: the most that a governor can add
    deadband_hz: tuple[_Hz, _Hz] = (0.0, 0.036)
    units_out: _Share = 0.1  # the chance for each unit
    line_out: _Share = 0.25  # the chance that a line is out of service
    loads: _Share = 0.2  # how far the constant-power share may move; frequency damping moves 2.5 times as far
    wander_hz: _Hz = 0.01  # the standard deviation of the frequency before a loss
    swing_hz: _Hz = 0.025  # the swing in which some losses come; ambient swings reach a tenth of it
    largest_percent: Annotated[float, Field(gt=0, le=50)] | None = (
        None  # of load; by default what is credible
    )

    @field_validator(*_PAIRS, mode="before")
    @classmethod
    def _two(cls, given: object) -> object:
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ValueError("must be two numbers, as [least, most]")
        return tuple(given)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for name in _PAIRS:
            if (pair := getattr(self, name))[0] > pair[1]:
                raise ValueError(f"{name} must give the least first, not {pair[0]:g} and then {pair[1]:g}")
        return self
