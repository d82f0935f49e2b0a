"""The real core in closed loop with ANDES as the plant: ``python benchmarks/andes_loop.py [SCHEME ...]``.

Each loss is put to three plants: one with the scheme's own data, and two with other loads and little
headroom. The least is searched for on the same ANDES plant. It exits 1 if a target is missed.
Without a scheme it takes the shipped 39-bus one, and makes one for Kundur by the tutorial's commands.
"""

from __future__ import annotations

import argparse
import math
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from controller.evaluation import closed_loop
from controller.settings import load_scheme, shipped
from controller.testbed.problem import problem_of
from models.grid.case import Case
from models.grid.dynamics.data import LoadModel
from models.grid.dynamics.events import TripUnits
from models.grid.powerflow import solve
from models.learning.problem import Ending
from models.learning.scenarios import draw_demand
from models.learning.world import losses
from models.learning.world.day import ONSET_S
from models.learning.world.draws import Draw
from models.learning.world.labels import end_s, label
from models.learning.world.script import Scenario
from models.learning.world.world import World
from tests.models.dynamics.peer import AndesRun
from tests.models.dynamics.shipped import KUNDUR
from tests.support import GRIDSHED

TARGET_RATIO = 1.35
LITTLE_HEADROOM = 0.03  # of each machine's rating
KINDS = ("units", "infeed", "plant", "cascade")
PLANTS = {  # loads in place of the scheme's, and headroom
    "matched": (None, math.inf),
    "impedance": (LoadModel(), LITTLE_HEADROOM),
    "power": (LoadModel(p_power=1.0), LITTLE_HEADROOM),
}
_ATTEMPTS = 100


class Result(NamedTuple):
    description: str
    lost_mw: float
    least_mw: float  # NaN if no amount meets the criterion
    our_least_mw: float  # on our own simulator, as a check on both
    shed_mw: float
    ending: Ending
    met: bool


def without_motors(loads: LoadModel) -> LoadModel:
    """Running motors draw nearly constant MW, which follow frequency as their torque times speed does."""
    motors, rest = loads.motor_share, 1 - loads.motor_share
    return replace(
        loads,
        motor_share=0.0,
        p_power=rest * loads.p_power + motors,
        p_current=rest * loads.p_current,
        p_frequency=rest * loads.p_frequency + motors * (3 - 2 * loads.motor.constant_torque),
    )


def as_plant(scenario: Scenario, loads: LoadModel | None, headroom: float) -> Scenario:
    """On data that ANDES takes. Headroom limits the valves, and a plant that loses nothing is one unit."""
    network, dynamics = scenario.case.network, scenario.case.dynamics
    struck = {event.bus for _, event in scenario.script if isinstance(event, TripUnits)}
    plants = []
    for plant, generator, mw in zip(
        dynamics.plants, network.generators, solve(network).generator_mw, strict=True
    ):
        if governor := plant.governor:
            start = mw / generator.rating_mva
            highest = max(min(governor.v_max, start + headroom), start + 1e-3)
            governor = replace(governor, v_min=min(governor.v_min, start - 1e-3), v_max=highest)
        plants.append(replace(plant, governor=governor))
    generators = tuple(g if g.bus in struck else replace(g, units=1) for g in network.generators)
    case: Case = replace(
        scenario.case,
        network=replace(network, generators=generators),
        dynamics=replace(dynamics, plants=tuple(plants), loads=loads or without_motors(dynamics.loads)),
    )
    return replace(scenario, case=case)


def draw_loss(world: World, plant: str, number: int, rng: np.random.Generator) -> tuple[Scenario, float]:
    """On a still grid at a random demand. Our simulator passes over the harmless and the hopeless."""
    problem = world.problem
    for attempt in range(_ATTEMPTS):
        kind = KINDS[(number + attempt // 10) % len(KINDS)]
        day = Scenario("", "", draw_demand(problem.case, world.mix, rng), (), ONSET_S, ONSET_S)
        draw = Draw(day, world.sizes, len(problem.pilots), rng)
        if (happening := losses.kinds(0.0)[kind](draw)) and happening.lost_mw:
            scenario = as_plant(draw.scenario(kind, happening), *PLANTS[plant])
            if (least_mw := label(problem, scenario).shed_mw) > 0:
                return scenario, least_mw
    raise SystemExit(
        f"{problem.case.network.name}: none of {_ATTEMPTS} losses needs shedding and can be held"
    )


def play(path: Path, plant: str, number: int, seed: int) -> Result:
    scheme, rng = load_scheme(path), np.random.default_rng([seed, number])
    problem = problem_of(scheme, path)
    scenario, our_least_mw = draw_loss(World.of(problem), plant, number, rng)
    least_mw = label(problem, scenario, AndesRun, near_mw=our_least_mw).shed_mw
    run = closed_loop.run(
        scheme, scenario.case, scenario.script, end_s(problem, scenario), rng, simulate=AndesRun
    )
    ending = Ending.of(run.trace, run.outcome)
    met = ending.is_held(problem.band) and ending.frequency_hz <= problem.ceiling_hz
    return Result(scenario.description, scenario.lost_mw, least_mw, our_least_mw, run.shed_mw, ending, met)


def verdict(results: list[Result]) -> tuple[bool, str]:
    """Whether the targets are met, and the figures. Shedding too little is no way to meet them."""
    known = [result for result in results if not math.isnan(result.least_mw)]
    least_mw = sum(result.least_mw for result in known)
    ratio = sum(result.shed_mw for result in known) / least_mw if least_mw else math.nan
    met, excess = sum(r.met for r in known), sum(r.shed_mw > r.lost_mw for r in results)
    return (
        ratio <= TARGET_RATIO and met == len(known) and not excess,
        f"{ratio:.2f} times the least (target {TARGET_RATIO}); {met} of {len(known)} meet the criterion; "
        f"{excess} of {len(results)} shed more than was lost",
    )


def make_kundur(folder: Path, scenarios: int) -> Path:
    scheme, dataset = folder / "scheme.yaml", folder / "dataset.csv"
    for command in (
        ("init", KUNDUR[0], folder, "--dyr", KUNDUR[1]),
        ("dataset", scheme, "-n", scenarios, "--out", dataset),
        ("train", dataset, "--out", folder / "model.json"),
    ):
        subprocess.run([*GRIDSHED, *map(str, command)], check=True, stdout=sys.stderr)
    scheme.write_text(scheme.read_text() + "model: model.json\n")
    return scheme


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("schemes", nargs="*", type=Path, help="for the 39-bus system or Kundur")
    parser.add_argument("-n", type=int, default=4, help="losses for each scheme and plant")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--scenarios", type=int, default=1000, help="to train Kundur's model on")
    parser.add_argument("--workers", type=int, default=-1)
    options, passed = parser.parse_args(), True
    with (
        tempfile.TemporaryDirectory() as folder,
        Parallel(options.workers, return_as="generator") as parallel,
    ):
        for path in options.schemes or (
            shipped("ieee39") / "scheme.yaml",
            make_kundur(Path(folder) / "kundur", options.scenarios),
        ):
            for plant in options.plants:
                results = []
                for r in parallel(delayed(play)(path, plant, n, options.seed) for n in range(options.n)):
                    results.append(r)
                    print(
                        f"  {r.description}: lost {r.lost_mw:.0f} MW, least {r.least_mw:.0f} "
                        f"({r.our_least_mw:.0f} on our simulator), shed {r.shed_mw:.0f}; "
                        f"{r.ending.outcome.value}, lowest {r.ending.nadir_hz:.3f} Hz, "
                        f"final {r.ending.frequency_hz:.3f} Hz",
                        flush=True,
                    )
                good, figures = verdict(results)
                passed &= good
                print(f"{path.parent.name}, {plant}: {figures}", flush=True)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
