"""A pair beside one daemon in closed loop: ``python benchmarks/redundancy.py -n 500 --seed 1``.

One member is killed at a random point, cut off from the other, or 500 ms late; the troubles take turns.
Exits 1 if the pair meets the criterion less often than one daemon, or sheds over 1.1 times as much.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from joblib import Parallel, delayed

from controller.evaluation.bench import Bench
from controller.evaluation.trials import pair
from controller.settings import load_scheme, shipped

MOST_SHED = 1.1


def report(title: str, trials: Sequence[pair.Trial]) -> bool:
    alone, paired = [each.alone for each in trials], [each.paired for each in trials]
    met = [sum(result.in_band for result in results) for results in (paired, alone)]
    held = [sum(result.held for result in results) for results in (paired, alone)]
    mw = [sum(result.shed_mw for result in results) for results in (paired, alone)]
    print(
        f"{title}: of {len(trials)}, the pair meets the criterion in {met[0]} and one daemon in {met[1]}; "
        f"enough is shed in {held[0]} and {held[1]}; {mw[0]:.0f} MW against {mw[1]:.0f}"
        + (f", {mw[0] / mw[1]:.3f} times" if mw[1] else "")
    )
    return met[0] >= met[1] and mw[0] <= MOST_SHED * mw[1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheme", nargs="?", type=Path, default=shipped("ieee39") / "scheme.yaml")
    parser.add_argument("-n", type=int, default=500, help="losses")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--first", type=int, default=0, help="the number of the first loss")
    parser.add_argument("--method", action="append", help="by default the scheme's own, and stages")
    parser.add_argument("--trouble", choices=list(pair.TROUBLES), help="this one every time")
    parser.add_argument("--workers", type=int, default=-1)
    options = parser.parse_args()
    bench = Bench.of(load_scheme(options.scheme), options.scheme, options.seed)
    methods = list(dict.fromkeys(options.method or [bench.method, "stages"]))
    if not set(methods) <= bench.schemes.keys():
        parser.error(f"--method must be one of: {', '.join(bench.schemes)}")

    numbers = range(options.first, options.first + options.n)
    runs = (delayed(pair.play)(bench, number, methods, options.trouble) for number in numbers)
    trials: list[pair.Trial] = []
    for played in Parallel(options.workers, return_as="generator")(runs):
        trials += played
        for each in played:
            if each.alone.in_band != each.paired.in_band:
                ends = (
                    f"{r.shed_mw:.0f} MW, {r.ending.frequency_hz:.3f} Hz" for r in (each.paired, each.alone)
                )
                who = "the pair" if each.alone.in_band else "one daemon"
                print(f"{each.number}, {each.method}, {each.trouble}: only {who} fails;", end=" ")
                print(f"{' against '.join(ends)}; {each.description}", flush=True)
    passed = bool(trials)
    for method in methods:
        own = [each for each in trials if each.method == method]
        for trouble in dict.fromkeys(each.trouble for each in own):
            report(f"{method}, {trouble}", [each for each in own if each.trouble == trouble])
        passed &= report(method, own)
    return not passed


if __name__ == "__main__":
    sys.exit(main())
