"""Dynamic data for a network that comes without any: every machine is the same steam unit."""

from __future__ import annotations

from dataclasses import replace

from models.grid.dynamics.data import Dynamics, LoadModel, Plant
from models.grid.dynamics.devices.genrou import GENROU
from models.grid.dynamics.devices.ieeest import IEEEST
from models.grid.dynamics.devices.sexs import SEXS
from models.grid.dynamics.devices.tgov1 import TGOV1
from models.grid.dynamics.inverter import Inverter
from models.grid.network import Generator, Kind, Network
from models.grid.powerflow import solve
from models.grid.topology import energised

INERTIA_S = 4.5
LOADS = LoadModel(p_power=0.4, p_current=0.3, q_current=0.3, p_frequency=1.0, q_frequency=-1.0)
EXCITER = SEXS(ta_tb=0.25, tb=8.0, k=200.0, te=0.05, e_min=-4.0, e_max=6.0)
STABILISER = IEEEST(t1=0.25, t2=0.04, t3=0.25, t4=0.04, t5=3.0, t6=3.0, ks=8.0, ls_max=0.05, ls_min=-0.05)
DROOP = 0.05
_HEADROOM = 0.1  # of the rating: what a boiler gives within seconds
_GREATEST_LOADING = 0.9
_CURRENT_LIMITS = {Kind.INVERTER: 1.1, Kind.LINK: 1.2, Kind.COMPENSATOR: 1.0}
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
    machines = sum(bool(plant.machine.h) for plant in plants)
    note = (
        f"There is no DYR file, so all {machines} generators have typical parameters: inertia "
        f"{INERTIA_S:g} s, droop {DROOP:.0%} and at most {_HEADROOM:.0%} of their rating in reserve. "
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


def ceiling(generator: Generator, output_mva: complex) -> float:
    """The most that its turbine gives within seconds, per unit of its rating."""
    size, output = size_for(generator, output_mva), output_mva.real / generator.rating_mva
    return max(0.0, output, min(output + _HEADROOM * size, generator.max_mw / generator.rating_mva))


def inverter(generator: Generator) -> Inverter:
    """It holds its MW, and controls its voltage within the Mvar limits of the network's file."""
    size = max(1.0, abs(generator.p_mw) / generator.rating_mva)
    limits = generator.min_mvar, generator.max_mvar
    low, high = sorted(min(max(mvar / generator.rating_mva, -size), size) for mvar in limits)
    usual = Inverter(q_min=low, q_max=high, i_max=_CURRENT_LIMITS[generator.kind] * size)
    return usual if low < high else replace(usual, voltage_gain=0.0)


def _plant(generator: Generator, output_mva: complex) -> Plant:
    if generator.kind is not Kind.MACHINE:
        return Plant(generator.bus, generator.id, inverter(generator))
    size, most = size_for(generator, output_mva), ceiling(generator, output_mva)
    governor = TGOV1(DROOP / size, 0.3, most, 0.0, t2=2.1, t3=7.0) if output_mva.real > 0 else None
    return Plant(generator.bus, generator.id, machine(size), EXCITER, governor, STABILISER)
