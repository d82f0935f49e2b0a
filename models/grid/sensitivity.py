"""How voltages answer small changes of reactive power, with every bus's MW held."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import splu

from models.grid.admittance import bus_positions
from models.grid.powerflow import PowerFlow, Reals

_BLOCK = 128  # columns solved at once, so that memory grows with the buses and not their square


def dv_dq(flow: PowerFlow) -> Reals:
    """Each bus's rise in pu for one Mvar injected there, in bus order. Zero where a generator holds it."""
    response = _Response(flow)
    diagonal = np.zeros(len(flow.network.buses))
    for start in range(0, len(flow.free_magnitudes), _BLOCK):
        positions = flow.free_magnitudes[start : start + _BLOCK]
        diagonal[positions] = response.to(positions.tolist())[positions, np.arange(len(positions))]
    return diagonal


def dv_dq_columns(flow: PowerFlow, at_buses: Sequence[int]) -> Reals:
    """The rise in pu of every bus (rows) for one Mvar injected at each of ``at_buses`` (columns)."""
    return _Response(flow).to(bus_positions(flow.network, at_buses).tolist())


class _Response:
    """Columns of the inverse reduced Jacobian, which is the V-Q block of the full Jacobian's inverse."""

    def __init__(self, flow: PowerFlow) -> None:
        self._flow = flow
        self._factors = splu(flow.jacobian())
        self._rows = {int(at): row for row, at in enumerate(flow.free_magnitudes, len(flow.free_angles))}

    def to(self, positions: list[int]) -> Reals:
        flow = self._flow
        injected = np.zeros((self._factors.shape[0], len(positions)), order="F")
        for column, position in enumerate(positions):
            if position in self._rows:
                injected[self._rows[position], column] = 1 / flow.network.base_mva
        rise = np.zeros((len(flow.network.buses), len(positions)))
        rise[flow.free_magnitudes] = self._factors.solve(injected)[len(flow.free_angles) :]
        return rise
