"""``gridshed study sensitivities``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import common
from controller.cli.pilots import NominalHzOption, SkipUnsupportedFlag
from userfiles.errors import InputError

if TYPE_CHECKING:
    from models.decision.sensitivity_table import SensitivityTable


def sensitivities(
    case: Annotated[str, typer.Argument(metavar="CASE|SCHEME", help="A network, or a scheme's YAML file.")],
    out: Annotated[Path, typer.Option(metavar="F.json", help="Write the sensitivities here.")],
    pilot: Annotated[
        list[int] | None, typer.Option(metavar="BUS", help="A pilot bus, besides a scheme's. May repeat.")
    ] = None,
    watch: Annotated[
        list[str] | None,
        typer.Option(metavar="A-B[:CKT]", help="A branch, measured at A, besides a scheme's."),
    ] = None,
    out_branch: Annotated[
        list[str] | None, typer.Option(metavar="A-B[:CKT]", help="Add the loss of this branch alone.")
    ] = None,
    out_gen: Annotated[
        list[str] | None, typer.Option(metavar="BUS[:ID]", help="Add the loss of these generators alone.")
    ] = None,
    all_outages: Annotated[
        bool, typer.Option("--all-outages", help="Add the loss of each branch and generator.")
    ] = False,
    nominal_hz: NominalHzOption = None,
    skip_unsupported: SkipUnsupportedFlag = False,
    json: common.JsonFlag = False,
) -> None:
    """Export what one MW shed at each load bus does for pilots' voltages and watched branches' currents."""
    from models.decision.sensitivity_file import write_sensitivities
    from models.grid.case import load_case
    from models.studies.outages import parse_outages, single_outages
    from models.studies.sensitivities_export import sensitivity_table

    pilots, watched, feeders = list(pilot or ()), list(watch or ()), None
    if Path(case).suffix.lower() in (".yaml", ".yml"):
        from controller.settings.load import load_scheme
        from controller.testbed.problem import problem_of

        scheme = load_scheme(case, with_model=False)
        network = problem_of(scheme, Path(case)).case.network
        pilots += [each.bus for each in scheme.pilots if each.bus is not None]
        watched += [line.branch for line in scheme.lines]
        feeders = {feeder.name: feeder.load or feeder.name for feeder in scheme.feeders}
    else:
        grid = load_case(case, nominal_hz=nominal_hz, skip_unsupported=skip_unsupported)
        network = grid.network
        for note in grid.notes:
            if "DYR" not in note:
                common.err.print(f"note: {note}")
    if not pilots and not watched:
        raise InputError("name a pilot bus with --pilot, or a branch with --watch")
    if out.exists() and Path(case).exists() and out.samefile(case):
        raise InputError.at(out, None, "is the input; give --out another name")
    named = parse_outages(network, out_branch or (), out_gen or ())
    outages = list({str(o): o for o in (*named, *(single_outages(network) if all_outages else ()))}.values())
    with common.progress("Outages", len(outages)) as advance:
        table, left_out = sensitivity_table(network, pilots, watched, outages, feeders, advance)
    for outage in map(str, named):
        if outage in left_out:
            common.err.print(f"No sensitivities without {outage}: {left_out[outage]}")
            raise typer.Exit(1)
    write_sensitivities(out, table)
    if json:
        common.print_json({"file": str(out), "conditions": len(table.conditions), "left_out": left_out})
        return
    _print_best(table)
    for name, cause in left_out.items():
        common.out.print(f"Left out {name}: {cause}")
    common.out.print(f"Wrote {out}: the intact network and {len(table.conditions) - 1} outages.")


def _print_best(table: SensitivityTable) -> None:
    effects = {f"pilot {bus}, pu": effect.pu_per_mw for bus, effect in table.intact.pilots.items()}
    effects |= {f"branch {name}, A": effect.a_per_mw for name, effect in table.intact.branches.items()}
    rows = []
    for name, row in effects.items():
        best = sorted(table.by_bus(row).items(), key=lambda pair: -pair[1])[:3]
        rows.append((name, *(f"{bus} ({value:.3g})" for bus, value in best if value > 0)))
    title = f"Best buses to shed in {table.case}, intact (gain for one MW)"
    common.print_table(title, ("For", "First", "Second", "Third"), rows)
