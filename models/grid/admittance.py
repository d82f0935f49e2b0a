"""Admittance matrices in per unit. Rows and columns follow the order of the network's records."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from models.grid.network import Network


class TwoPorts(NamedTuple):
    """Each branch as ``I_from = ff·V_from + ft·V_to`` and ``I_to = tf·V_from + tt·V_to``.

    A branch that is out of service keeps its place, with zeros.
    """

    from_index: NDArray[np.intp]
    to_index: NDArray[np.intp]
    ff: NDArray[np.complex128]
    ft: NDArray[np.complex128]
    tf: NDArray[np.complex128]
    tt: NDArray[np.complex128]


def bus_index(network: Network) -> dict[int, int]:
    """Bus number to position in ``network.buses``."""
    return {bus.number: position for position, bus in enumerate(network.buses)}


def bus_positions(network: Network, numbers: Iterable[int]) -> NDArray[np.intp]:
    """The positions in ``network.buses`` of these bus numbers."""
    index = bus_index(network)
    return np.array([index[number] for number in numbers], dtype=np.intp)


def two_ports(network: Network) -> TwoPorts:
    branches, index = network.branches, bus_index(network)
    series = np.array([1 / complex(b.r_pu, b.x_pu) if b.in_service else 0 for b in branches], dtype=complex)
    own = series + 0.5j * np.array([b.b_pu * b.in_service for b in branches])
    ratio = np.array([b.tap for b in branches]) * np.exp(1j * np.radians([b.shift_deg for b in branches]))
    return TwoPorts(
        from_index=np.array([index[b.from_bus] for b in branches], np.intp),
        to_index=np.array([index[b.to_bus] for b in branches], np.intp),
        ff=own / np.abs(ratio) ** 2 + np.array([b.from_shunt_pu * b.in_service for b in branches]),
        ft=-series / ratio.conj(),
        tf=-series / ratio,
        tt=own + np.array([b.to_shunt_pu * b.in_service for b in branches]),
    )


def bus_admittance(network: Network) -> sparse.csc_array:
    """Y of the branches and bus shunts, without loads. Every diagonal entry is stored, even a zero."""
    start, end, ff, ft, tf, tt = two_ports(network)
    size = len(network.buses)
    diagonal = np.arange(size)
    shunts = np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in network.buses]) / network.base_mva
    rows = np.concatenate([start, start, end, end, diagonal])
    columns = np.concatenate([start, end, start, end, diagonal])
    # SciPy would sum the parallel entries too, but takes several times as long about it.
    order = (places := columns * size + rows).argsort(kind="stable")
    places = places[order]
    (firsts,) = np.concatenate([[True], places[1:] != places[:-1]]).nonzero()
    places, values = places[firsts], np.add.reduceat(np.concatenate([ff, ft, tf, tt, shunts])[order], firsts)
    starts = places.searchsorted(size * np.arange(size + 1))
    return sparse.csc_array((values, (places % size).astype(np.intc), starts.astype(np.intc)), (size, size))


def columns_of(matrix: sparse.csc_array) -> NDArray[np.intp]:
    """The column of each stored entry."""
    starts = matrix.indptr
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def with_shunts(admittance: sparse.csc_array, shunts_pu: NDArray[np.complex128]) -> sparse.csc_array:
    """A ``bus_admittance`` with more on its diagonal. It shares the pattern, which SciPy need not check."""
    loaded = copy.copy(admittance)
    loaded.data = admittance.data.copy()
    loaded.data[admittance.indices == columns_of(admittance)] += shunts_pu
    return loaded


def branch_admittance(network: Network) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Yf and Yt: ``Yf @ V`` is the current into each branch at its from end, ``Yt @ V`` at its to end."""
    start, end, ff, ft, tf, tt = two_ports(network)
    places = np.tile(np.arange(len(start)), 2), np.concatenate([start, end])
    shape = len(start), len(network.buses)
    return (
        sparse.csr_array((np.concatenate([ff, ft]), places), shape=shape),
        sparse.csr_array((np.concatenate([tf, tt]), places), shape=shape),
    )
