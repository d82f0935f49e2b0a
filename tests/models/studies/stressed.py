"""Public networks with limits drawn close round their intact state, so that outages break them."""

from dataclasses import replace

import numpy as np
import pandapower
import pandapower.networks

from models.grid.case import load_case
from models.grid.powerflow import solve
from models.studies.sensitivities import currents_pu


def public_case(name, folder):
    """pandapower's case, and the network read from its file. Bus numbers are pandapower's indices."""
    net = getattr(pandapower.networks, name)()
    pandapower.to_json(net, str(path := folder / f"{name}.json"))
    return net, load_case(path).network


def intact_mva(network):
    """Each branch's current at its worse end, as MVA at nominal voltage."""
    return currents_pu(solve(network)).reshape(2, -1).max(axis=0) * network.base_mva


def rerated(network, least_mva):
    """Each branch may carry half as much again as it does, and at least ``least_mva``."""
    ratings = np.maximum(1.5 * intact_mva(network), least_mva).tolist()
    branches = (replace(b, rating_mva=mva) for b, mva in zip(network.branches, ratings, strict=True))
    return replace(network, branches=tuple(branches))
