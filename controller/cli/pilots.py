"""``gridshed pilots``, and the options that it shares with ``init``."""

from __future__ import annotations

import re
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import CaseArgument, JsonFlag, err, out, print_json, print_table, progress

if TYPE_CHECKING:
    from collections.abc import Sequence

    from models.grid.case import Case
    from models.grid.pilot_stability import Stability
    from models.grid.zones import Candidate, Zones

DyrOption = Annotated[Path | None, typer.Option(help="PSS/E dynamic data. [typical values]")]
NominalHzOption = Annotated[float | None, typer.Option(help="50 or 60, where the file names none.")]
SkipUnsupportedFlag = Annotated[
    bool, typer.Option("--skip-unsupported", help="Leave out what cannot be modelled, and say so.")
]
StrictFlag = Annotated[bool, typer.Option("--strict", help="Refuse dynamic data that needs a stand-in.")]
ZonesOption = Annotated[
    str | None, typer.Option(metavar="N|FILE", help="How many zones to find, or a YAML file of your own.")
]


def pilots(
    case: CaseArgument,
    zones: ZonesOption = None,
    trials: Annotated[int, typer.Option(min=0, max=100_000, help="Other operating points to try.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same trials.")] = 1,
    nominal_hz: NominalHzOption = None,
    skip_unsupported: SkipUnsupportedFlag = False,
    json: JsonFlag = False,
) -> None:
    """Find each zone's pilot: the load bus whose voltage moves most with reactive power."""
    from models.grid.case import load_case
    from models.grid.pilot_stability import pilot_stability
    from models.grid.zones import rank_candidates

    grid = load_case(case, nominal_hz=nominal_hz, skip_unsupported=skip_unsupported)
    for note in grid.notes:
        if "DYR" not in note:  # dynamic data have no bearing on pilots
            err.print(f"note: {note}")
    network, zoned = grid.network, zones_of(grid, zones)
    ranked = rank_candidates(network, zoned)
    stability = None
    if trials:
        with progress("Trials", trials) as advance:
            stability = pilot_stability(network, zoned, trials, seed, advance)
    if json:
        print_json({"case": network.name} | _as_json(zoned, ranked, stability))
        return
    rows = []
    for zone, (best, *others) in ranked.items():
        runner_up = (others[0].bus, f"{others[0].dv_dq_pu_mvar * 1e6:.0f}") if others else ("-", "-")
        rows.append((zone, best.bus, f"{best.dv_dq_pu_mvar * 1e6:.0f}", *runner_up, _runs(zoned[zone])))
    print_table(
        f"Pilot buses of {network.name} (dV/dQ in 1e-6 pu/Mvar)",
        ("Zone", "Pilot", "dV/dQ", "Runner-up", "dV/dQ", "Buses"),
        rows,
    )
    if stability:
        out.print()
        _print_stability(ranked, stability)


def zones_of(case: Case, option: str | None) -> Zones:
    """What ``--zones`` asks for; without it, the case's own zones, or else found ones."""
    if option is None and case.zones:
        return case.zones
    if option is None or re.fullmatch(r"-?[0-9]{1,9}", option):
        from models.grid.clustering import cluster_zones

        return cluster_zones(case.network, None if option is None else int(option))
    from models.grid.zones_file import read_zones

    return read_zones(Path(option), case.network)


def _as_json(
    zones: Zones, ranked: dict[str, tuple[Candidate, ...]], stability: Stability | None
) -> dict[str, object]:
    def described(zone: str, candidate: Candidate) -> dict[str, float]:
        return asdict(candidate) | ({"win_share": stability.share(zone, candidate.bus)} if stability else {})

    return {
        "pilots": {zone: candidates[0].bus for zone, candidates in ranked.items()},
        "zones": [
            {
                "zone": zone,
                "buses": list(zones[zone]),
                "pilot": candidates[0].bus,
                "candidates": [described(zone, candidate) for candidate in candidates],
            }
            for zone, candidates in ranked.items()
        ],
        **({"trials": stability.trials, "solved_trials": stability.solved} if stability else {}),
    }


def _print_stability(ranked: dict[str, tuple[Candidate, ...]], stability: Stability) -> None:
    rows = []
    for zone, (best, *_) in ranked.items():
        rivals = [bus for bus, _ in stability.wins[zone].most_common() if bus != best.bus]
        named = ", ".join(f"{bus} ({stability.share(zone, bus):.1%})" for bus in rivals[:3])
        rows.append((zone, best.bus, f"{stability.share(zone, best.bus):.1%}", named or "-"))
    print_table(
        f"Wins in the {stability.solved} of {stability.trials} trials that have a power flow",
        ("Zone", "Pilot", "Wins", "Other winners"),
        rows,
    )


def _runs(buses: Sequence[int]) -> str:
    """Bus numbers as ``1, 4-14, 39``."""
    steps = groupby(enumerate(sorted(buses)), key=lambda pair: pair[1] - pair[0])
    runs = [[bus for _, bus in run] for _, run in steps]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
