"""A search for false trips: ``python benchmarks/pairs.py -n 3000 --seed 1``. Exits 1 if it finds one.

Each run pairs a grid event that needs no shedding with the failure of one pilot or of the concentrator, in
closed loop. A run depends on the seed and its number alone, so ``--first 17 -n 1`` plays number 17 again.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from joblib import Parallel, delayed

from controller.evaluation import non_events
from controller.evaluation.bench import Bench
from controller.settings import load_scheme, shipped

WATCHED_S = 30.0  # the steps wait up to 20 s for a voltage to recover


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheme", nargs="?", type=Path, default=shipped("ieee39") / "scheme.yaml")
    parser.add_argument("-n", type=int, default=3000, help="runs")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--first", type=int, default=0, help="the number of the first run")
    parser.add_argument("--method", help="such as stages; by default the scheme's own")
    parser.add_argument("--workers", type=int, default=-1)
    options = parser.parse_args()
    bench = Bench.of(load_scheme(options.scheme), options.scheme, options.seed)
    if (method := options.method or bench.method) not in bench.schemes:
        parser.error(f"--method must be one of: {', '.join(bench.schemes)}")

    play = delayed(non_events.play_kind)
    numbers = range(options.first, options.first + options.n)
    runs = (play(bench, number, "event_and_failure", [method], WATCHED_S) for number in numbers)
    played = trips = redrawn = 0
    for run in Parallel(options.workers, return_as="generator")(runs):
        played, redrawn = played + bool(run.results), redrawn + len(run.rejected)
        if run.results and (result := run.results[method]).tripped:
            trips += 1
            print(f"{run.number}: {run.description}: {result.shed_mw:.0f} MW, {result.reason}", flush=True)
    print(f"{trips} trips in {played} runs; {redrawn} events that needed shedding were drawn again")
    return int(trips > 0 or not played)


if __name__ == "__main__":
    sys.exit(main())
