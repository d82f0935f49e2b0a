"""The simulator beside ANDES, in one run: ``python benchmarks/simulator.py``. Exits 1 if a target is missed.

The reference is ANDES at 1/120 s. A step is accurate enough when its results are within 5 mHz and
0.005 pu of the reference. A run is timed from a case in memory: power flow, set-up, and 20 s with a
plant lost at 1 s. Imports, compiling, code generation and reading the case are not timed on either side.
"""

from __future__ import annotations

import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from models.grid.case import Case, load_case
from models.grid.dynamics.data import LoadModel
from models.grid.dynamics.events import TripUnits
from models.grid.dynamics.simulator import Outcome, Simulator
from models.grid.network import Branch
from models.grid.powerflow import solve
from tests.models.dynamics.peer import in_andes
from tests.models.dynamics.shipped import NPCC

LOSS_S, END_S = 1, 20
LIMIT_HZ, LIMIT_PU = 0.005, 0.005
STEPS_PER_S = (2, 4, 6, 10, 15, 20, 30, 60, 120)
ANDES_DEFAULT, FINEST = 30, 120
TARGET_RATIO = 200
TARGET_GROWTH = 1.3  # of cost with buses, as an exponent; a dense solver's is 2 or more
ROUNDS = 3


class Run(NamedTuple):
    cpu_s: float
    stepping_s: float  # the part after the set-up
    time_s: np.ndarray
    frequency_hz: np.ndarray
    voltage_pu: np.ndarray


def ours(case: Case, bus: int, rate: int, watch: list[int] | None = None) -> Run:
    began_s = time.process_time()
    simulator = Simulator(case, watch, 1 / rate)
    simulator.advance(0)
    ready_s = time.process_time()
    before = simulator.advance(LOSS_S * rate)
    simulator.apply(TripUnits(bus))
    after = simulator.advance((END_S - LOSS_S) * rate)
    ended_s = time.process_time()
    if simulator.outcome is not Outcome.HEALTHY:
        sys.exit(f"{case.network.name}: {simulator.outcome.value}")
    return Run(
        ended_s - began_s,
        ended_s - ready_s,
        np.concatenate([before.time_s, after.time_s]),
        np.concatenate([before.frequency_hz, after.frequency_hz]),
        np.abs(np.concatenate([before.voltage_pu, after.voltage_pu])),
    )


def theirs(case: Case, bus: int, rate: int) -> Run:
    system = in_andes(case)
    system.add("Toggle", {"model": "SynGen", "dev": bus, "t": LOSS_S})
    config = system.TDS.config
    config.tf, config.tstep, config.no_tqdm, config.criteria = END_S, 1 / rate, 1, 0
    began_s = time.process_time()
    system.setup()
    system.PFlow.run()
    system.TDS.init()
    ready_s = time.process_time()
    if not system.TDS.run():
        sys.exit(f"ANDES fails at a step of 1/{rate} s")
    ended_s = time.process_time()
    series, machines = system.dae.ts, system.GENROU
    inertia = machines.M.v * (np.array(machines.bus.v) != bus)
    frequency_hz = case.network.nominal_hz * series.x[:, machines.omega.a] @ inertia / inertia.sum()
    return Run(ended_s - began_s, ended_s - ready_s, series.t, frequency_hz, series.y[:, system.Bus.v.a])


def errors(run: Run, reference: Run) -> tuple[float, float]:
    """The greatest in Hz and in pu, at the run's own instants more than 50 ms from the loss."""
    away = np.abs(run.time_s - LOSS_S) > 0.05

    def gap(values: np.ndarray, wanted: np.ndarray) -> float:
        return np.abs(values - np.interp(run.time_s, reference.time_s, wanted))[away].max()

    return gap(run.frequency_hz, reference.frequency_hz), max(
        map(gap, run.voltage_pu.T, reference.voltage_pu.T)
    )


def accurate(run: Run, reference: Run) -> bool:
    hz, pu = errors(run, reference)
    return hz < LIMIT_HZ and pu < LIMIT_PU


def best(run: Callable[[], Run], repeats: int) -> Run:
    return min((run() for _ in range(repeats)), key=lambda done: done.cpu_s)


def beside_andes(case: Case, bus: int) -> bool:
    our, their = partial(ours, case, bus), partial(theirs, case, bus)
    reference = their(FINEST)
    our_rate, their_rate = (
        next((rate for rate in STEPS_PER_S if accurate(side(rate), reference)), FINEST)
        for side in (our, their)
    )
    entrants = {
        f"ours, largest accurate step, 1/{our_rate} s": partial(best, partial(our, our_rate), 10),
        f"ours, default step, 1/{FINEST} s": partial(best, partial(our, FINEST), 10),
        f"ANDES, default step, 1/{ANDES_DEFAULT} s": partial(their, ANDES_DEFAULT),
        f"ANDES, largest accurate step, 1/{their_rate} s": partial(their, their_rate),
    }
    rounds = [
        [entrant() for entrant in entrants.values()] for _ in range(ROUNDS)
    ]  # so both meet the same load
    runs = [min(column, key=lambda run: run.cpu_s) for column in zip(*rounds, strict=True)]
    mine, _, default, _ = runs
    for name, run in zip(entrants, runs, strict=True):
        hz, pu = errors(run, reference)
        print(
            f"{name}: {run.cpu_s * 1e3:.1f} ms ({run.cpu_s / mine.cpu_s:.0f} times), "
            f"stepping {run.stepping_s * 1e3:.1f} ms ({run.stepping_s / mine.stepping_s:.0f} times); "
            f"off by {hz * 1e3:.3f} mHz, {pu:.5f} pu"
        )
    print(f"Target: {TARGET_RATIO} times, beside ANDES at its default step")
    return accurate(mine, reference) and default.cpu_s / mine.cpu_s >= TARGET_RATIO


def joined(case: Case, side: int) -> Case:
    """A square mesh of copies of the 39-bus system, each tied to its neighbours."""
    network, offsets = case.network, range(0, 100 * side**2, 100)
    flow = solve(network)
    buses = [
        replace(bus, guess_pu=abs(v), guess_deg=np.angle(v, deg=True))
        for bus, v in zip(network.buses, flow.voltage_pu, strict=True)
    ]
    generators = [replace(g, p_mw=mw) for g, mw in zip(network.generators, flow.generator_mw, strict=True)]
    ties = [Branch(k + 16, k + 116, 0.001, 0.02) for k in offsets if (k // 100 + 1) % side]
    ties += [Branch(k + 4, k + 100 * side + 4, 0.001, 0.02) for k in offsets[:-side]]
    branches = [
        replace(b, from_bus=b.from_bus + k, to_bus=b.to_bus + k) for k in offsets for b in network.branches
    ]
    mesh = replace(
        network,
        buses=tuple(replace(bus, number=bus.number + k) for k in offsets for bus in buses),
        branches=(*branches, *ties),
        generators=tuple(replace(g, bus=g.bus + k) for k in offsets for g in generators),
        loads=tuple(replace(x, name=f"{k}{x.name}", bus=x.bus + k) for k in offsets for x in network.loads),
    )
    plants = tuple(replace(plant, bus=plant.bus + k) for k in offsets for plant in case.dynamics.plants)
    return Case(mesh, replace(case.dynamics, plants=plants), {})


def cost(name: str, case: Case, bus: int) -> tuple[int, float, float]:
    """Buses, CPU seconds and peak bytes at the default step, recording one bus."""
    run = partial(ours, case, bus, FINEST, [bus])
    done = best(run, ROUNDS)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    buses = len(case.network.buses)
    print(
        f"{name}, {buses} buses: {done.cpu_s * 1e3:.0f} ms, stepping {done.stepping_s * 1e3:.0f} ms, "
        f"{peak / 1e6:.1f} MB"
    )
    return buses, done.cpu_s, peak


def with_loads(case: Case, loads: LoadModel) -> Case:
    return replace(case, dynamics=replace(case.dynamics, loads=loads))


def main() -> int:
    case = load_case("ieee39")
    shared_loads = replace(case.dynamics.loads, p_frequency=0, q_frequency=0)  # ANDES's PQ has no such term
    fast = beside_andes(with_loads(case, shared_loads), 32)
    cost("ieee39", case, 32)
    cost("ieee39 with 30% motors", with_loads(case, replace(case.dynamics.loads, motor_share=0.3)), 32)
    cost("NPCC", load_case(*NPCC), 135)
    sizes = np.log([cost(f"{side**2} copies of ieee39", joined(case, side), 32) for side in (2, 6, 10)])
    growth = np.polyfit(sizes[:, 0], sizes[:, 1:], 1)[0]
    print(f"Time grows as buses^{growth[0]:.2f} and memory as buses^{growth[1]:.2f} (target {TARGET_GROWTH})")
    return int(not fast or growth.max() > TARGET_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
