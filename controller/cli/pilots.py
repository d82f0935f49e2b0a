"""``gridshed pilots``."""

from __future__ import annotations

from dataclasses import asdict
from itertools import groupby

from controller.cli.common import CaseArgument, JsonFlag, print_json, print_table


def pilots(case: CaseArgument, json: JsonFlag = False) -> None:
    """Find each zone's pilot: the load bus whose voltage moves most with reactive power."""
    from models.grid.case import load_case
    from models.grid.zones import rank_candidates

    grid = load_case(case)
    ranked = rank_candidates(grid.network, grid.zones)
    if json:
        zones = [
            {
                "zone": zone,
                "buses": list(grid.zones[zone]),
                "pilot": candidates[0].bus,
                "candidates": [asdict(candidate) for candidate in candidates],
            }
            for zone, candidates in ranked.items()
        ]
        chosen = {zone: candidates[0].bus for zone, candidates in ranked.items()}
        print_json({"case": grid.network.name, "pilots": chosen, "zones": zones})
        return
    rows = []
    for zone, (best, *others) in ranked.items():
        runner_up = (others[0].bus, f"{others[0].dv_dq_pu_mvar * 1e6:.0f}") if others else ("-", "-")
        rows.append((zone, best.bus, f"{best.dv_dq_pu_mvar * 1e6:.0f}", *runner_up, _runs(grid.zones[zone])))
    print_table(
        f"Pilot buses of {grid.network.name} (dV/dQ in 1e-6 pu/Mvar)",
        ("Zone", "Pilot", "dV/dQ", "Runner-up", "dV/dQ", "Buses"),
        rows,
    )


def _runs(buses: tuple[int, ...]) -> str:
    """Bus numbers as ``1, 4-14, 39``."""
    steps = groupby(enumerate(sorted(buses)), key=lambda pair: pair[1] - pair[0])
    runs = [[bus for _, bus in run] for _, run in steps]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
