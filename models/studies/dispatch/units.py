"""The generators as arrays: what they cost, and what each may do next. Arrays end in a column a unit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.grid.powerflow import Reals
from models.studies.dispatch.flows import Flags


class History(NamedTuple):
    """Where the units come from. An output of NaN is unknown, and leaves the unit free."""

    output_mw: Reals
    on: Flags
    periods: Reals  # for how long each has been on, or off

    def then(self, output_mw: Reals, on: Flags) -> History:
        unchanged = (on == self.on) | np.isnan(self.output_mw)
        return History(output_mw, on, np.where(unchanged, self.periods + 1, 1.0))


class Window(NamedTuple):
    """What limits, ramps and minimum times leave open."""

    low_mw: Reals  # if it runs
    high_mw: Reals
    may_run: Flags
    may_stop: Flags


@dataclass(frozen=True, slots=True, eq=False)
class Units:
    curves: tuple[Callable[[Reals], Reals], ...]  # MW to cost an hour, without the valve points
    valve_cost: Reals
    valve_rad_per_mw: Reals
    min_mw: Reals
    max_mw: Reals
    up_mw: Reals
    down_mw: Reals
    start_mw: Reals
    stop_mw: Reals
    start_cost: Reals
    min_on: Reals
    min_off: Reals
    initial: History

    def smooth_cost(self, output_mw: Reals) -> Reals:
        return np.stack([curve(output_mw[..., at]) for at, curve in enumerate(self.curves)], axis=-1)

    def cost(self, output_mw: Reals, on: Flags, before: History) -> Reals:
        """Of all units together: fuel, valve points, and starts."""
        ripple = abs(self.valve_cost * np.sin(self.valve_rad_per_mw * (self.min_mw - output_mw)))
        each = self.smooth_cost(output_mw) + ripple + self.start_cost * ~before.on
        total: Reals = (each * on).sum(axis=-1)
        return total

    def window(self, before: History, available: Flags, must_run: Flags) -> Window:
        # fmin and fmax pass over the NaN of an unknown past.
        low = np.where(before.on, np.fmax(self.min_mw, before.output_mw - self.down_mw), self.min_mw)
        high = np.fmin(self.max_mw, np.where(before.on, before.output_mw + self.up_mw, self.start_mw))
        # A slack unit that losses pushed far out of its range has been charged for that already.
        low = np.minimum(low, self.max_mw)
        high = np.where(before.on, np.maximum(high, low), high)
        may_run = available & (before.on | ((before.periods >= self.min_off) & (low <= high)))
        stoppable = (before.periods >= self.min_on) & ~(before.output_mw > self.stop_mw + 1e-3)
        return Window(low, high, may_run, ~available | (~must_run & (~before.on | stoppable)))
