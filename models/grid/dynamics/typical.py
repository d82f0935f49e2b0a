"""Dynamic data for a network that comes without any: every generator is the same steam unit."""

from __future__ import annotations

from models.grid.dynamics.data import Dynamics, LoadModel, Plant
from models.grid.dynamics.devices.genrou import GENROU
from models.grid.dynamics.devices.ieeest import IEEEST
from models.grid.dynamics.devices.sexs import SEXS
from models.grid.dynamics.devices.tgov1 import TGOV1
from models.grid.network import Generator, Network

MACHINE = GENROU(6.5, 0.05, 0.8, 0.07, h=4.5, d=0.0, xd=1.8, xq=1.7, xd1=0.3, xq1=0.55, x2=0.25, xl=0.15)
LOADS = LoadModel(p_power=0.4, p_current=0.3, q_current=0.3, p_frequency=1.0, q_frequency=-1.0)
_EXCITER = SEXS(ta_tb=0.25, tb=8.0, k=200.0, te=0.05, e_min=-4.0, e_max=6.0)
_STABILISER = IEEEST(t1=0.25, t2=0.04, t3=0.25, t4=0.04, t5=3.0, t6=3.0, ks=8.0, ls_max=0.05, ls_min=-0.05)
_DROOP = 0.05
_HEADROOM = 0.1  # of the rating: what a boiler gives within seconds


def typical_dynamics(network: Network) -> tuple[Dynamics, tuple[str, ...]]:
    """Typical models for every generator in service, and a note that says so."""
    plants = tuple(
        Plant(generator.bus, generator.id, MACHINE, _EXCITER, _governor(generator), _STABILISER)
        for generator in network.generators
        if generator.in_service
    )
    note = (
        f"There is no DYR file, so all {len(plants)} generators have typical parameters: inertia "
        f"{MACHINE.h:g} s, droop {_DROOP:.0%} and at most {_HEADROOM:.0%} of their rating in reserve. "
        "The results are not those of your machines; give --dyr before you rely on them."
    )
    return Dynamics(plants, LOADS), (note,)


def _governor(generator: Generator) -> TGOV1 | None:
    if generator.p_mw <= 0:
        return None
    output, most = generator.p_mw / generator.rating_mva, generator.max_mw / generator.rating_mva
    return TGOV1(_DROOP, t1=0.3, v_max=max(output, min(output + _HEADROOM, most)), v_min=0.0, t2=2.1, t3=7.0)
