"""Dynamic data of the 39-bus system.

Inertias, synchronous and transient data are the ones customary for this system, moved to each plant's
rating. Subtransient data, controls and loads are our choice: see docs/simulator.md.
"""

from __future__ import annotations

from models.grid.dynamics.data import Dynamics, LoadModel, Plant
from models.grid.dynamics.devices.genrou import GENROU
from models.grid.dynamics.devices.ieeest import IEEEST
from models.grid.dynamics.devices.sexs import SEXS
from models.grid.dynamics.devices.tgov1 import TGOV1

_INTERCONNECTION = 39

# On 100 MVA. Bus 30 customarily has no q-axis transient circuit; GENROU needs one, so it has a typical one.
# fmt: off
_MACHINES = {
    #     MVA    H      Xd      Xq     X'd     X'q     Xl      T'd0  T'q0
    30: (1000,   42.0, 0.1000, 0.069, 0.0310, 0.0500, 0.0125, 10.2, 1.50),
    31: (700,    30.3, 0.2950, 0.282, 0.0697, 0.1700, 0.0350, 6.56, 1.50),
    32: (800,    35.8, 0.2495, 0.237, 0.0531, 0.0876, 0.0304, 5.70, 1.50),
    33: (800,    28.6, 0.2620, 0.258, 0.0436, 0.1660, 0.0295, 5.69, 1.50),
    34: (600,    26.0, 0.6700, 0.620, 0.1320, 0.1660, 0.0540, 5.40, 0.44),
    35: (800,    34.8, 0.2540, 0.241, 0.0500, 0.0814, 0.0224, 7.30, 0.40),
    36: (700,    26.4, 0.2950, 0.292, 0.0490, 0.1860, 0.0322, 5.66, 1.50),
    37: (700,    24.3, 0.2900, 0.280, 0.0570, 0.0911, 0.0280, 6.70, 0.41),
    38: (1000,   34.5, 0.2106, 0.205, 0.0570, 0.0587, 0.0298, 4.79, 1.96),
    39: (10000, 500.0, 0.0200, 0.019, 0.0060, 0.0080, 0.0030, 7.00, 0.70),
}
# fmt: on

_EXCITER = SEXS(ta_tb=0.25, tb=4.0, k=200.0, te=0.05, e_min=-4.0, e_max=6.0)
_GOVERNOR = TGOV1(r=0.17, t1=0.3, v_max=1.0, v_min=0.0, t2=1.0, t3=2.0)
_STABILISER = IEEEST(t1=0.2, t2=0.05, t3=0.2, t4=0.05, t5=1.5, t6=1.5, ks=14.0, ls_max=0.05, ls_min=-0.05)
_LOADS = LoadModel(p_power=0.7, p_current=0.1, q_current=0.3, p_frequency=1.0, q_frequency=-1.0)


def dynamics() -> Dynamics:
    return Dynamics(tuple(map(_plant, _MACHINES)), _LOADS)


def _plant(bus: int) -> Plant:
    mva, h, *reactances, td1, tq1 = _MACHINES[bus]
    xd, xq, xd1, xq1, xl = (x * mva / 100 for x in reactances)
    machine = GENROU(td1, 0.05, tq1, 0.05, h * 100 / mva, 0.0, xd, xq, xd1, xq1, 0.8 * xd1, xl)
    if bus == _INTERCONNECTION:
        return Plant(bus, "1", machine, _EXCITER)
    return Plant(bus, "1", machine, _EXCITER, _GOVERNOR, _STABILISER)
