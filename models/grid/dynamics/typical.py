"""Dynamic data for a network that comes without any: every generator is the same steam unit."""

from __future__ import annotations

from models.grid.dynamics.data import Dynamics, LoadModel, Plant
from models.grid.dynamics.devices.genrou import GENROU
from models.grid.dynamics.devices.ieeest import IEEEST
from models.grid.dynamics.devices.sexs import SEXS
from models.grid.dynamics.devices.tgov1 import TGOV1
from models.grid.network import Generator, Network
from models.grid.powerflow import solve
from models.grid.topology import energised

INERTIA_S = 4.5
LOADS = LoadModel(p_power=0.4, p_current=0.3, q_current=0.3, p_frequency=1.0, q_frequency=-1.0)
_EXCITER = SEXS(ta_tb=0.25, tb=8.0, k=200.0, te=0.05, e_min=-4.0, e_max=6.0)
_STABILISER = IEEEST(t1=0.25, t2=0.04, t3=0.25, t4=0.04, t5=3.0, t6=3.0, ks=8.0, ls_max=0.05, ls_min=-0.05)
_DROOP = 0.05
_HEADROOM = 0.1  # of the rating: what a boiler gives within seconds
_GREATEST_LOADING = 0.9
_REACTANCES_PU = {"xd": 1.8, "xq": 1.7, "xd1": 0.3, "xq1": 0.55, "x2": 0.25, "xl": 0.15}


def typical_dynamics(network: Network) -> tuple[Dynamics, tuple[str, ...]]:
    """Typical models for every generator in service, and a note that says so."""
    flow = solve(energised(network))
    plants = tuple(
        _plant(generator, complex(mw, mvar))
        for generator, mw, mvar in zip(
            flow.network.generators, flow.generator_mw, flow.generator_mvar, strict=True
        )
        if generator.in_service
    )
    note = (
        f"There is no DYR file, so all {len(plants)} generators have typical parameters: inertia "
        f"{INERTIA_S:g} s, droop {_DROOP:.0%} and at most {_HEADROOM:.0%} of their rating in reserve. "
        "The results are not those of your machines; give --dyr before you rely on them."
    )
    return Dynamics(plants, LOADS), (note,)


def machine(size: float = 1.0) -> GENROU:
    """A round-rotor machine of ``size`` times the rating on which its parameters are given."""
    reactances = {name: value / size for name, value in _REACTANCES_PU.items()}
    return GENROU(td1=6.5, td2=0.05, tq1=0.8, tq2=0.07, h=INERTIA_S * size, d=0.0, **reactances)


def size_for(generator: Generator, output_mva: complex) -> float:
    """How much to enlarge a rating that is too small: files often leave it at the system's base."""
    return max(1.0, abs(output_mva) / (_GREATEST_LOADING * generator.rating_mva))


def _plant(generator: Generator, output_mva: complex) -> Plant:
    size, output = size_for(generator, output_mva), output_mva.real / generator.rating_mva
    ceiling = max(output, min(output + _HEADROOM * size, generator.max_mw / generator.rating_mva))
    governor = TGOV1(_DROOP / size, 0.3, ceiling, 0.0, t2=2.1, t3=7.0) if output > 0 else None
    return Plant(generator.bus, generator.id, machine(size), _EXCITER, governor, _STABILISER)
