"""The ``dispatch`` section of a study file."""

from pydantic import BaseModel, ConfigDict


class DispatchSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
