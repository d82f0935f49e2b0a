"""What the readers of tables and COMTRADE give, and what a user may tell them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from userfiles.table_numbers import Mark
from userfiles.table_times import Clock, DateOrder

Values = NDArray[np.float64]

NONE = "none"  # in place of a column's name


class VoltageUnit(StrEnum):
    V = "v"
    KV = "kv"
    V_LL = "v-ll"
    KV_LL = "kv-ll"
    PU = "pu"

    @property
    def words(self) -> str:
        if self is VoltageUnit.PU:
            return "per unit"
        return f"{'kV' if 'k' in self else 'V'} line to {'line' if 'll' in self else 'neutral'}"

    def volts(self, nominal_kv: float) -> float:
        """Line-to-neutral volts for one of this unit."""
        if self is VoltageUnit.PU:
            return 1000 * nominal_kv / math.sqrt(3)
        return (1000 if "k" in self else 1) / (math.sqrt(3) if "ll" in self else 1)


@dataclass(frozen=True, slots=True)
class Choices:
    """What is left as None is worked out from the file, or asked for."""

    time: str | None = None
    frequency: str | None = None
    voltage: str | None = None  # one name, or the phases' names joined by commas, or "none"
    voltage_unit: VoltageUnit | None = None
    status: str | None = None  # "none" ignores a status column
    date_order: DateOrder | None = None
    decimal: Mark | None = None
    vt_ratio: float | None = None  # primary volts for each recorded one, whatever the file says
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Channels:
    """A recording's named channels on one time axis. A channel is parsed only when it is asked for."""

    path: Path
    names: Sequence[str]
    time_s: Values
    clock: Clock
    values: Callable[[int], Values]
    text: Callable[[int], Sequence[str]]
    notes: tuple[str, ...] = ()
    line_hz: float | None = None  # the nominal frequency, if the file states it
    phases: Sequence[str] = ()  # each channel's, if the file states them
    timing: Sequence[int] = ()  # the channels that hold the time
    warnings: tuple[str, ...] = ()  # where the file contradicts itself
