"""A power flow with the controls that a file states: Mvar limits, remote and shared control, ZIP loads.

It runs once for a file. Each regulated bus adds one unknown, the Mvar that its plants share, and one
equation, its set point. Both drop out while all of those plants are at a limit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from models.grid.powerflow import Equations, NotConverged, Phasors, Positions, Reals

_TOLERANCE_PU = 1e-9
_NEARLY_PU = 1e-2  # a mismatch at which the plants' Mvar can be judged
_MAX_ITERATIONS = 25  # since a plant last met or left a limit
_MAX_STEP = 0.5  # in pu and radians
_MAX_RELEASES = 3  # of one plant from a limit, so that hunting ends


class Regulator(NamedTuple):
    """The units of one bus, in per unit. Buses are positions."""

    bus: int
    target: int
    setpoint: float
    saved: float  # its reactive output in the file
    weight: float  # its share of any change, among the plants with the same target
    low: float
    high: float


@dataclass(frozen=True, slots=True, eq=False)
class Balance:
    """All but the regulators, in per unit."""

    admittance: sparse.csc_array
    live: Positions
    slack: int
    injected: Phasors  # constant power
    by_current: Phasors  # drawn at 1 pu
    by_impedance: Phasors


class Regulated(NamedTuple):
    voltage_pu: Phasors
    limited: list[int]  # the positions of the buses whose units are at a limit


def regulate(balance: Balance, regulators: Sequence[Regulator], start_pu: Phasors) -> Regulated:
    """Newton's method from ``start_pu``, or NotConverged."""
    live = balance.live
    equations = Equations(balance.admittance, live[live != balance.slack], live)
    angles, size = equations.angles, len(equations.angles) + len(live)
    magnitude, angle = np.abs(start_pu), np.angle(start_pu)
    place = np.zeros(len(start_pu), dtype=np.intp)  # of a bus's reactive balance, and of its magnitude
    place[live] = np.arange(len(angles), size)
    plants, patience = _Plants(regulators, magnitude), _MAX_ITERATIONS
    while patience:
        voltage = magnitude * np.exp(1j * angle)
        error = equations.injection(voltage) - balance.injected
        error += (balance.by_current + balance.by_impedance * magnitude) * magnitude
        error[plants.bus] -= 1j * plants.output()
        held = plants.held()
        misses = magnitude[plants.targets[held]] - plants.setpoints[held]
        mismatch = np.concatenate([error.real[angles], error.imag[live], misses])
        worst = np.abs(mismatch).max()
        if not worst < 1e12:
            break
        # A distant set point may be out of reach, so its plants cannot wait for a solution to be stopped.
        stepped = patience < _MAX_ITERATIONS
        if (worst < _TOLERANCE_PU or stepped) and plants.stop_at_limits(distant_only=worst > _NEARLY_PU):
            patience = _MAX_ITERATIONS
            continue
        if worst < _TOLERANCE_PU:
            if not plants.release(magnitude):
                return Regulated(voltage, plants.bus[plants.side != 0].tolist())
            patience = _MAX_ITERATIONS
            continue
        slope = balance.by_current + 2 * balance.by_impedance * magnitude
        free, extra = plants.side == 0, size + np.cumsum(held) - 1
        network = equations.jacobian(voltage).tocoo()
        entries = (
            (slope.real[angles], np.arange(len(angles)), place[angles]),
            (slope.imag[live], place[live], place[live]),
            (-plants.weight[free], place[plants.bus[free]], extra[plants.group[free]]),
            (np.ones(len(misses)), extra[held], place[plants.targets[held]]),
            # A plant may have no hold on its target. A trace of droop then sends it to a limit.
            (np.full(len(misses), 1e-12), extra[held], extra[held]),
            (network.data, network.row, network.col),
        )
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        try:
            step = splu(sparse.csc_array((values, (rows, columns)), (len(mismatch),) * 2)).solve(mismatch)
        except RuntimeError:
            break
        step /= max(1.0, np.abs(step[:size]).max() / _MAX_STEP)
        angle[angles] -= step[: len(angles)]
        magnitude[live] -= step[len(angles) : size]
        plants.level[held] -= step[size:]
        if (magnitude[live] <= 0).any():
            break
        patience -= 1
    raise NotConverged("the power flow does not converge; the network may be unable to carry its load")


class _Plants:
    """The regulators as arrays. Those with one target are a group, whose first gives the set point."""

    def __init__(self, regulators: Sequence[Regulator], magnitude: Reals) -> None:
        bus, target, setpoint, self._saved, self.weight, self._low, self._high = map(
            np.array, zip(*regulators, strict=True)
        )
        self.bus: Positions = bus
        self.targets, first, self.group = np.unique(target, return_index=True, return_inverse=True)
        self.setpoints = setpoint[first]
        self.level = np.zeros(len(first))  # of each group, above its saved output
        self._distant = bus != target
        self._releases = np.zeros(len(bus), dtype=int)
        # +1 at the upper limit and -1 at the lower. Those that were saved at one start there.
        short = self._short(magnitude)
        self.side = 1 * (np.isclose(self._saved, self._high, atol=1e-4) & (short > 1e-5))
        self.side -= np.isclose(self._saved, self._low, atol=1e-4) & (short < -1e-5)

    def held(self) -> np.ndarray:
        """For each group, whether it still holds its target."""
        return np.bincount(self.group, self.side == 0) > 0

    def output(self) -> Reals:
        return np.select([self.side > 0, self.side < 0], [self._high, self._low], self._asked())

    def stop_at_limits(self, *, distant_only: bool) -> bool:
        asked, judged = self._asked(), (self.side == 0) & (self._distant | (not distant_only))
        over, under = judged & (asked > self._high + 1e-8), judged & (asked < self._low - 1e-8)
        self.side[over], self.side[under] = 1, -1
        return bool((over | under).any())

    def release(self, magnitude: Reals) -> bool:
        """One plant's limit can relieve another, which then regulates again."""
        output, held = self.output(), self.held()[self.group]
        wanted = np.where(held, self._asked() - output, self._short(magnitude))
        freed = (self.side * wanted < -1e-8) & (self._low < self._high) & (self._releases < _MAX_RELEASES)
        first = freed & ~held
        self.level[self.group[first]] = ((output - self._saved) / self.weight)[first]
        self.side[freed] = 0
        self._releases += freed
        return bool(freed.any())

    def _asked(self) -> Reals:
        asked: Reals = self._saved + self.weight * self.level[self.group]
        return asked

    def _short(self, magnitude: Reals) -> Reals:
        short: Reals = (self.setpoints - magnitude[self.targets])[self.group]
        return short
