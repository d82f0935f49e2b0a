"""Which outages matter most: the performance index, half the sum of the squared branch loadings."""

from __future__ import annotations

import math
from typing import NamedTuple

from models.grid.network import Network
from models.grid.powerflow import Islanded, PowerFlow
from models.studies.check import Limits, loading_percent, power_flow
from models.studies.outages import Outage, apply_outages, single_outages


class Ranking(NamedTuple):
    indices: dict[Outage, float]  # the highest first; infinite where the power flow has no solution
    islanding: list[Outage]  # no dispatch can secure these


def performance_index(flow: PowerFlow) -> float:
    return float(((loading_percent(flow, "mw") / 100) ** 2).sum() / 2)


def rank(network: Network) -> Ranking:
    """Every single branch outage, by an AC power flow with nothing corrected."""
    indices, islanding = {}, []
    for outage in single_outages(network):
        if outage.kind != "branch":
            continue
        try:
            flow = power_flow(apply_outages(network, [outage]), Limits(q_limits=False))
        except Islanded:
            islanding.append(outage)
        else:
            indices[outage] = performance_index(flow) if flow else math.inf
    return Ranking(dict(sorted(indices.items(), key=lambda pair: -pair[1])), islanding)
