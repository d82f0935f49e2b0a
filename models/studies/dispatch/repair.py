"""The reconstruction operators: any outputs become ones that keep limits, times, ramps and the balance."""

from __future__ import annotations

import numpy as np

from models.grid.powerflow import Reals
from models.studies.dispatch.flows import Flags
from models.studies.dispatch.units import Window

_OFF_BELOW = 0.8  # of its minimum, a unit is taken to ask for a stop


def repair(
    wish_mw: Reals, min_mw: Reals, window: Window, demand_mw: Reals, rng: np.random.Generator
) -> Reals:
    """Outputs, a row a particle, that add up to ``demand_mw`` if they can. A stopped unit has 0."""
    order = rng.random(wish_mw.shape).argsort(axis=1)

    def ahead(amounts: Reals) -> Reals:
        """For each unit, the sum over those drawn before it."""
        drawn = np.take_along_axis(amounts, order, axis=1)
        sums = np.empty_like(drawn)
        np.put_along_axis(sums, order, drawn.cumsum(axis=1) - drawn, axis=1)
        return sums

    def total(amounts: Reals, among: Flags) -> Reals:
        sums: Reals = (amounts * among).sum(axis=1, keepdims=True)
        return sums

    low, high, may_run, may_stop = window
    demand = demand_mw[:, None]
    on = ((wish_mw > _OFF_BELOW * min_mw) & may_run) | ~may_stop
    idle = may_run & ~on
    on |= idle & (ahead(high * idle) < demand - total(high, on))
    spare = on & may_stop
    on &= ~(spare & (ahead(low * spare) < total(low, on) - demand))

    output = wish_mw.clip(low, high) * on
    short = demand - total(output, on)
    room = np.where(short > 0, high - output, output - low) * on
    balanced: Reals = output + np.sign(short) * (abs(short) - ahead(room)).clip(0, room)
    return balanced
