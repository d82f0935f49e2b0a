"""pandapower's cases as our networks, and its solutions of them."""

import numpy as np
import pandapower
from pandapower.converter.pypower import to_ppc

from models.grid.network import Branch, Bus, Generator, Load, Network


def from_pandapower(net):
    """Bus numbers are pandapower's positions plus one. The slack is the first generator."""
    case = to_ppc(net, init="flat", calculate_voltage_angles=True, trafo_model="pi", mode="pf")
    buses, branches = case["bus"].real.tolist(), case["branch"].real.tolist()
    assert not np.any(case.get("branch_g", 0)), "iron losses have no place in a Branch"
    grid = net.ext_grid.iloc[0]
    plants = [
        Generator(g.bus + 1, g.p_mw, g.vm_pu, 100, min_mvar=g.min_q_mvar, max_mvar=g.max_q_mvar)
        for g in net.gen.itertuples()
    ]
    return Network(
        name="peer",
        nominal_hz=net.f_hz,
        slack_bus=int(grid.bus) + 1,
        buses=tuple(
            Bus(int(b[0]) + 1, b[9], shunt_mw=b[4], shunt_mvar=b[5], guess_deg=grid.va_degree) for b in buses
        ),
        branches=tuple(
            Branch(int(b[0]) + 1, int(b[1]) + 1, *b[2:5], tap=b[8], shift_deg=b[9]) for b in branches
        ),
        generators=(Generator(int(grid.bus) + 1, 0, grid.vm_pu, 100), *plants),
        loads=tuple(Load(f"L{int(b[0]) + 1}", int(b[0]) + 1, b[2], b[3]) for b in buses if b[2] or b[3]),
        base_mva=case["baseMVA"],
    )


def pandapower_voltages(net, q_limits=False):
    """Solve in place."""
    pandapower.runpp(
        net, numba=False, lightsim2grid=False, trafo_model="pi", enforce_q_lims=q_limits, tolerance_mva=1e-10
    )
    return net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))
