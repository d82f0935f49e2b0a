"""Whose power is on each branch, by proportional sharing: what leaves a bus has the mix of what enters."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from models.grid.powerflow import Positions, Reals


def trace(flow_mw: Reals, start: Positions, end: Positions, supply_mw: Reals, wanted: Positions) -> Reals:
    """The MW of each source on each ``wanted`` branch, as [row, branch, source].

    ``flow_mw`` is [row, branch], at mid-line and positive from ``start`` to ``end``.
    ``supply_mw`` is [row, bus, source].
    """
    rows, buses, sources = supply_mw.shape
    offset = buses * np.arange(rows)[:, None]
    sender = np.where(flow_mw >= 0, start, end) + offset
    receiver = np.where(flow_mw >= 0, end, start) + offset
    supply, size_mw = supply_mw.reshape(rows * buses, sources), abs(flow_mw)
    through_mw = supply.sum(axis=1) + np.bincount(receiver.ravel(), size_mw.ravel(), rows * buses)
    # The nanowatt keeps a bus with nothing through it, and a pure loop flow, solvable.
    share = size_mw / (through_mw[sender] + 1e-9)
    upstream = sparse.csc_array(
        (share.ravel(), (receiver.ravel(), sender.ravel())), shape=(rows * buses,) * 2
    )
    mix_mw = splu(sparse.csc_array(sparse.eye_array(rows * buses) - upstream)).solve(supply)
    parts: Reals = share[:, wanted, None] * mix_mw[sender[:, wanted]]
    return parts
