"""The 39-bus scheme through random splits, beside ideal stages: ``python benchmarks/splits.py``.

Exits 1 if a split between zones sheds in an island with a surplus, or loses a short island that the ideal
stages hold. Splits through a zone are counted apart: without the topology no scheme can place their feeders.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from controller.core import Trip
from controller.evaluation.trials import splits
from controller.settings import load_scheme
from controller.testbed.problem import problem_of

SCHEME = Path(__file__).parents[1] / "config/ieee39/scheme.yaml"


def _told(fate: splits.Fate) -> str:
    return f"sheds {fate.shed_mw:.0f} MW, ends {fate.end.outcome.value} at {fate.end.frequency_hz:.2f} Hz"


def report(seeds: Sequence[int], *, through_a_zone: bool) -> bool:
    """Print each failure, or a lone seed whatever came of it, and the totals. Returns whether none failed."""
    scheme = load_scheme(SCHEME)
    case, every = problem_of(scheme, SCHEME).case, []
    for seed in seeds:
        split = splits.draw(scheme, case, seed, through_a_zone=through_a_zone)
        verdicts, run = splits.play(scheme, split, seed)
        every += verdicts
        if len(seeds) == 1 or any(each.needless_mw or each.missed for each in verdicts):
            print(f"--seed {seed}{' --through-zone' * through_a_zone}: {split.description}")
            for each in verdicts:
                mark = "NEEDLESS " if each.needless_mw else "MISSED " if each.missed else ""
                print(f"  {mark}{'+'.join(each.zones)} ({each.export_mw:+.0f} MW):", end=" ")
                print(f"gridshed {_told(each.scheme)}; oracle {_told(each.oracle)}")
            for reason in dict.fromkeys(r.reason for r in run.records if isinstance(r, Trip)):
                print(f"    {reason}")
    needless, missed = [each.needless_mw for each in every if each.needless_mw], sum(e.missed for e in every)
    print(
        f"{len(seeds)} splits {'through a zone' if through_a_zone else 'between zones'}: "
        f"{sum(needless):.0f} MW shed in {len(needless)} of {sum(e.export_mw > 0 for e in every)} islands "
        f"with a surplus; {missed} lost of the {sum(e.holdable for e in every)} short islands that the "
        f"oracle holds, of {sum(e.export_mw <= 0 for e in every)}"
    )
    return not (needless or missed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=100, help="between zones; a quarter as many cut one")
    parser.add_argument("--first", type=int, default=0, help="the seed to begin with")
    parser.add_argument("--seed", type=int, help="run this split alone")
    parser.add_argument("--through-zone", action="store_true", help="with --seed: the one that cuts a zone")
    arguments = parser.parse_args()
    if arguments.seed is not None:
        return not report([arguments.seed], through_a_zone=arguments.through_zone)
    seeds = range(arguments.first, arguments.first + arguments.splits)
    passed = report(seeds, through_a_zone=False)
    report(seeds[: len(seeds) // 4], through_a_zone=True)
    return not passed


if __name__ == "__main__":
    sys.exit(main())
