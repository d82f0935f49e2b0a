"""Pilot buses: in each voltage zone, the load bus whose voltage moves most with reactive power."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from models.grid.admittance import bus_index
from models.grid.network import Network
from models.grid.powerflow import NotConverged, PowerFlow, solve
from models.grid.sensitivity import dv_dq
from userfiles.errors import InputError

Zones = Mapping[str, Sequence[int]]


@dataclass(frozen=True, slots=True)
class Candidate:
    """A bus that carries load, and so may be a pilot."""

    bus: int
    dv_dq_pu_mvar: float
    load_mw: float
    voltage_pu: float


def zone_of_bus(network: Network, zones: Zones) -> dict[int, str]:
    """Bus number to zone. A zone may name only buses that exist and that no other zone has."""
    known = bus_index(network)
    owners: dict[int, str] = {}
    for zone, buses in zones.items():
        for bus in buses:
            if bus not in known:
                raise InputError(f"{network.name}: zone {zone} names bus {bus}, which is not in the network")
            if owners.setdefault(bus, zone) != zone:
                raise InputError(f"{network.name}: bus {bus} is in both zone {owners[bus]} and zone {zone}")
    return owners


def rank_candidates(network: Network, zones: Zones) -> dict[str, tuple[Candidate, ...]]:
    """Each zone's load buses, the most sensitive first. A tie goes to the larger load."""
    try:
        return rank_at(solve(network), zones)
    except NotConverged as error:
        raise InputError(f"{network.name}: {error}") from None


def rank_at(flow: PowerFlow, zones: Zones) -> dict[str, tuple[Candidate, ...]]:
    """The same ranking, at an operating point that is already solved."""
    network = flow.network
    owners = zone_of_bus(network, zones)
    sensitivity = dict(zip(bus_index(network), dv_dq(flow).tolist(), strict=True))
    voltage_pu = dict(zip(sensitivity, abs(flow.voltage_pu).tolist(), strict=True))
    load_mw: defaultdict[int, float] = defaultdict(float)
    for load in network.loads:
        if load.in_service and load.p_mw > 0 and load.bus in owners:
            load_mw[load.bus] += load.p_mw
    ranked: dict[str, list[Candidate]] = {zone: [] for zone in zones}
    for bus in sorted(load_mw, key=lambda bus: (-sensitivity[bus], -load_mw[bus], bus)):
        ranked[owners[bus]].append(Candidate(bus, sensitivity[bus], load_mw[bus], voltage_pu[bus]))
    for zone, candidates in ranked.items():
        if not candidates:
            raise InputError(f"{network.name}: zone {zone} has no load, so no pilot; join it to a neighbour")
    return {zone: tuple(candidates) for zone, candidates in ranked.items()}


def choose_pilots(network: Network, zones: Zones) -> dict[str, int]:
    """Zone to pilot bus, in the order of ``zones``."""
    return {zone: candidates[0].bus for zone, candidates in rank_candidates(network, zones).items()}
