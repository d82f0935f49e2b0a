"""What each action takes. The API checks a request against these, and the daemon checks it again."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from controller.settings.schema import Name


class Arguments(BaseModel):
    """A misspelt key must not turn one action into another, so none is ignored."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Block(Arguments):
    feeder: Name
    blocked: bool = True


class Shed(Arguments):
    """Either the MW, for which the daemon chooses feeders, or the feeders."""

    mw: Annotated[float, Field(gt=0)] | None = None
    feeders: Annotated[list[Name], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_of(self) -> Self:
        if (self.mw is None) == (self.feeders is None):
            raise ValueError("give either mw or feeders")
        return self


class Restore(Arguments):
    """One feeder, or without it the next step."""

    feeder: Name | None = None
    alone: bool | None = Field(None, description="In a pair: go ahead if the partner cannot be asked.")


class LetGo(Arguments):
    """One member of a pair is about to close this feeder."""

    feeder: Name


class PassedOn(Arguments):
    """What one member of a pair asks of the other."""

    action: Literal["arm", "disarm", "reset", "block", "restore", "let_go"]
    arguments: dict[str, Name | bool]
    actor: Annotated[str, Field(max_length=200)]
