"""Time and memory of the studies beside one pandapower power flow: ``python benchmarks/studies.py``.

Exits 1 if a target is missed. Limits are drawn close round each network's intact state, and the outages
are those of the most loaded branches that then break one, so every run has work to do. Each row runs in
a fresh process. Its time is the study's alone; its memory is the whole process's peak, imports included.
"""

from __future__ import annotations

import json
import math
import multiprocessing
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from models.grid.network import Network
from models.grid.powerflow import Islanded, solve
from models.studies.check import Limits, power_flow, violations
from models.studies.outages import single_outages
from models.studies.result import Problem, Status, attempt

CASES = {"case39": 300, "case118": 80, "case1354pegase": 300}  # and the least rating, MVA
STUDIES = {
    "undervoltage": "models.studies.undervoltage.study:least_cost_shedding",
    "overload": "models.studies.overload.study:relieve_overloads",
    "reserve": "models.studies.reserve.study:correct_voltages",
}
OUTAGES = 10
SAG_PU = 0.01  # how far a bus may fall from its intact voltage
TARGET_S, DISPATCH_TARGET_S = 10, 30
EXAMPLES = Path(__file__).resolve().parent.parent / "examples" / "studies"


class Measured(NamedTuple):
    cpu_s: list[float]
    peak_mb: float
    statuses: list[Status]


def peak_mb() -> float:
    """Not getrusage, whose figure a child inherits from its parent."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def ours(study: str, problems: list[Problem]) -> Measured:
    function, cpu_s, statuses = resolve_name(STUDIES[study]), [], []
    for problem in problems:
        began_s = time.process_time()
        statuses.append(attempt(function, problem).status)
        cpu_s.append(time.process_time() - began_s)
    return Measured(cpu_s, peak_mb(), statuses)


def peer(path: Path) -> Measured:
    """pandapower's own Newton-Raphson, with numba, after the run that compiles it."""
    import pandapower

    warnings.simplefilter("ignore")
    net, cpu_s = pandapower.from_json(str(path)), []
    for _ in range(1 + OUTAGES):
        began_s = time.process_time()
        pandapower.runpp(net, lightsim2grid=False)
        cpu_s.append(time.process_time() - began_s)
    return Measured(cpu_s[1:], peak_mb(), [])


def alone(function: Callable[..., Measured], *arguments: object) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def with_close_bands(network: Network) -> Network:
    """Only undervoltage binds: the published cases break their other limits even when intact."""
    voltages = np.abs(solve(network).voltage_pu).tolist()
    free = {"min_mw": -math.inf, "max_mw": math.inf, "min_mvar": -math.inf, "max_mvar": math.inf}
    return replace(
        network,
        buses=tuple(
            replace(bus, min_pu=pu - SAG_PU, max_pu=pu + 0.1)
            for bus, pu in zip(network.buses, voltages, strict=True)
        ),
        branches=tuple(replace(branch, rating_mva=math.inf) for branch in network.branches),
        generators=tuple(replace(unit, **free) for unit in network.generators),
    )


def needing_action(network: Network, limits: Limits) -> list[Problem]:
    mva = np.abs(solve(network).branch_mva()[0])
    branches = [outage for outage in single_outages(network) if outage.kind == "branch"]
    problems: list[Problem] = []
    for outage in sorted(branches, key=lambda outage: -mva[outage.positions[0]]):
        try:
            flow = power_flow((problem := Problem(network, (outage,))).network(), limits)
        except Islanded:
            continue
        if flow and violations(flow, limits):
            problems.append(problem)
        if len(problems) == OUTAGES:
            break
    return problems


def secure_dispatch() -> bool:
    """The whole command, start-up included."""
    command = [sys.executable, "-m", "controller", "study", "dispatch", str(EXAMPLES / "dispatch9.m")]
    command += ["--study", str(EXAMPLES / "dispatch9.yaml"), "--out-branch", "5-7", "--json"]
    before, began_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    wall_s, after = time.perf_counter() - began_s, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    status = json.loads(run.stdout)["status"]
    print(f"\nNine-bus secure dispatch: {status} in {wall_s:.1f} s, of which {cpu_s:.1f} s on a core")
    return cpu_s < DISPATCH_TARGET_S


def main() -> None:
    # Imported here, so that the measured processes do not load pandapower.
    from tests.models.studies.stressed import public_case, rerated

    warnings.simplefilter("ignore")
    print("| Buses | Study | Plans | Median, s | Worst, s | Median, power flows | Peak, MB | Of peer's |")
    print("|---|---|---|---|---|---|---|---|")
    met = True
    for name, least_mva in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            _, network = public_case(name, Path(folder))
            reference = alone(peer, Path(folder) / f"{name}.json")
        flow_s, size = statistics.median(reference.cpu_s), len(network.buses)
        print(f"| {size} | pandapower | | {flow_s:.3f} | | 1 | {reference.peak_mb:.0f} | 1 |")
        sags = needing_action(with_close_bands(network), Limits(branches=None))
        overloads = needing_action(rerated(network, least_mva), Limits(False, "current", q_limits=False))
        for study in STUDIES:
            cpu_s, mb, statuses = alone(ours, study, overloads if study == "overload" else sags)
            median_s = statistics.median(cpu_s)
            print(
                f"| {size} | {study} | {statuses.count(Status.SOLVED)} of {len(statuses)} | {median_s:.3f} "
                f"| {max(cpu_s):.2f} | {median_s / flow_s:.1f} | {mb:.0f} | {mb / reference.peak_mb:.2f} |",
                flush=True,
            )
            if failed := statuses.count(Status.NOT_CONVERGED):
                print(f"{name}, {study}: {failed} did not converge", file=sys.stderr)
            met &= max(cpu_s) < TARGET_S and not failed
    if not (secure_dispatch() and met):
        sys.exit("A target is missed.")


if __name__ == "__main__":
    main()
