"""Voltage zones for a network that has none, by clustering on electrical distance.

The distance between two buses is the reactance between them: the voltage difference that moving one unit
of reactive power from one to the other makes, with no generator holding its voltage. The pilots' own dV/dQ
would not do, since it is zero at every generator's bus and so puts all of those in one place.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import eigsh
from sklearn.cluster import AgglomerativeClustering

from models.grid.network import Network
from models.grid.powerflow import Reals
from models.grid.topology import islands
from userfiles.errors import InputError

MAX_ZONES = 200
_FEWEST, _MOST = 3, 8  # by default. With three pilots, any one can be lost
_EXACT_UP_TO = 300  # buses
_TIE_PU = 1e-5  # the impedance given to a closed switch


def cluster_zones(network: Network, count: int | None = None) -> dict[str, tuple[int, ...]]:
    """Connected zones, each with a load bus, named ``z1`` up in the order of their lowest bus numbers.

    Each bus joins its nearest load bus. Ward's method then merges neighbouring groups.
    """
    buses = sorted(islands(network)[0])
    loaded = {load.bus for load in network.loads if load.in_service and load.p_mw > 0}
    seeds = np.flatnonzero([bus in loaded for bus in buses])
    if not len(seeds):
        raise InputError.at(network.name, None, "has no load, so there is nothing to shed")
    if count is None:
        count = min(max(round(0.8 * math.sqrt(len(buses))), _FEWEST), _MOST, len(seeds))
    if not 1 <= count <= (most := min(len(seeds), MAX_ZONES)):
        cause = f"can have 1 to {most} zones, not {count}; it has load at {len(seeds)} buses"
        raise InputError.at(network.name, None, cause)
    if count == 1:
        return {"z1": tuple(buses)}

    joined = _admittances(network, buses)
    *_, nearest = csgraph.dijkstra(
        _reciprocal(joined), indices=seeds, min_only=True, return_predecessors=True
    )
    group = np.searchsorted(seeds, nearest)
    start, end = joined.nonzero()
    touching = sparse.csr_matrix((np.ones(len(start)), (group[start], group[end])))
    labels = AgglomerativeClustering(count, connectivity=touching).fit_predict(_places(joined, count)[seeds])
    members: dict[int, list[int]] = {}
    for bus, label in zip(buses, labels[group].tolist(), strict=True):
        members.setdefault(label, []).append(bus)
    return {f"z{number}": tuple(zone) for number, zone in enumerate(members.values(), 1)}


def _admittances(network: Network, buses: list[int]) -> sparse.csr_matrix:
    """The magnitude of the admittance between each two neighbours, parallel branches together."""
    index = {bus: position for position, bus in enumerate(buses)}
    branches = [b for b in network.branches if b.in_service and b.from_bus in index]
    sizes = [1 / max(math.hypot(b.r_pu, b.x_pu), _TIE_PU) for b in branches]
    ends = [index[b.from_bus] for b in branches], [index[b.to_bus] for b in branches]
    one_way = sparse.csr_matrix((sizes, ends), shape=(len(buses), len(buses)))
    return one_way + one_way.T


def _reciprocal(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    return sparse.csr_matrix((1 / matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _places(joined: sparse.csr_matrix, count: int) -> Reals:
    """A point for each bus, such that the squared distance between two is the reactance between them.

    A large network keeps only its smoothest modes, which are the ones that tell regions apart.
    """
    laplacian, size, modes = csgraph.laplacian(joined), joined.shape[0], 3 * count + 10
    if size <= max(_EXACT_UP_TO, 2 * modes):
        values, vectors = np.linalg.eigh(laplacian.toarray())
    else:
        start = np.random.default_rng(0).random(size)  # fixed, so that the zones are too
        values, vectors = eigsh(laplacian.tocsc(), modes, sigma=-1e-3, v0=start)
    kept = np.argsort(values)[1:]  # the first mode moves every bus alike
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]), dtype=float)
