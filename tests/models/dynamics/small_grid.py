"""A made-up 50 Hz grid of 200 MW: three steam units, and 40 MW at bus 5 that each test describes."""

import numpy as np

from models.grid.case import load_case
from models.grid.dynamics.simulator import Simulator

MACHINE = "7 .04 .6 .06 2 0 1.9 1.8 .28 .5 .2 .13 .1 .35"
STEAM = "".join(
    f"{bus} 'GENROU' {name} {MACHINE} /\n{bus} 'SEXS' {name} .2 10 100 .05 0 5 /\n"
    f"{bus} 'TGOV1' {name} .05 .4 .9 0 2 6 0 /\n"
    for bus, name in ((1, 1), (2, 1), (2, 2))
)
_RAW = """0,100,33,0,0,50


1,'',110,3
2,'',110,2
3,'',110,1
4,'',110,1
5,'',110,2
0
3,'1',1,1,1,110,25
4,'1',1,1,1,90,20
0
0
1,'1',60,0,60,-60,1.02,0,120,0,.2
2,'1',50,0,60,-60,1.02,0,80,0,.2
2,'2',50,0,60,-60,1.02,0,80,0,.2
5,'1',{mw},0,60,-60,1.02,0,50,0,.2,0,0,1,1,100,45,0,1,1,0,1,0,1,0,1,{wind},1
0
1,3,'1',.005,.05,.02
2,4,'1',.005,.05,.02
3,4,'1',.005,.05,.02
1,2,'1',.005,.05,.02
5,4,'1',.005,.05,.02
0 / branches
0 / transformers
0 / areas
{dc}
0
{vsc}
0
0 / impedance corrections
0 / multi-terminal lines
0 / multi-section lines
0 / zones
0 / transfers
0 / owners
{facts}
0
Q
"""


def files(folder, records="", *, wind=0, mw=40, dc="", vsc="", facts=""):
    raw, dyr = folder / "five.raw", folder / "five.dyr"
    raw.write_text(_RAW.format(wind=wind, mw=mw, dc=dc, vsc=vsc, facts=facts))
    dyr.write_text(STEAM + records)
    return raw, dyr


def grid(folder, records="", **options):
    return load_case(*files(folder, records, **options))


def after(case, seconds, *events):
    simulator = Simulator(case)
    for event in events:
        simulator.apply(event)
    return simulator, simulator.advance(round(120 * seconds))


def is_flat(case):
    _, trace = after(case, 60)
    return np.ptp(trace.frequency_hz) < 1e-5 and np.ptp(np.abs(trace.voltage_pu), axis=0).max() < 1e-5
