"""A study's result as the terminal shows it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from controller.cli.common import out, print_table
from models.studies.check import violations
from models.studies.result import Problem, Result, Status, extremes, shed_by_bus

_MOST_VIOLATIONS = 10
_FIGURES = {
    "load_mw": ("Load, MW", 2),
    "generation_mw": ("Generation, MW", 2),
    "min_voltage_pu": ("Lowest voltage, pu", 4),
    "max_voltage_pu": ("Highest voltage, pu", 4),
    "max_loading_percent": ("Highest loading, %", 1),
}


def print_result(problem: Problem, result: Result) -> None:
    lost = ", ".join(map(str, problem.outages))
    out.print(f"{problem.intact.name}, " + (f"without {lost}" if lost else "intact"))
    if result.status is Status.SOLVED:
        out.print(f"Solved: shed {result.shed_mw:.3f} MW. An AC power flow gives the figures below.")
    else:
        out.print(f"No plan ({result.status.replace('_', ' ')}): {result.reason}")
    if result.actions:
        rows = [
            (f"{step}. {a.kind} of {a.element}", f"{a.before:.5g}", f"{a.after:.5g}", a.unit)
            for step, a in enumerate(result.actions, 1)
        ]
        _table("Actions", ("Step", "From", "To", "Unit"), rows)
    if buses := shed_by_bus(problem, result):
        _table(
            "Shedding",
            ("Bus", "Load, MW", "Shed, MW", "Shed, Mvar", "From"),
            [
                (
                    bus["bus"],
                    *(f"{bus[key]:.3f}" for key in ("load_mw", "shed_mw", "shed_mvar")),
                    ", ".join(feeder["name"] for feeder in bus["feeders"]),
                )
                for bus in buses
            ],
        )
    for table in result.tables:
        _table(table.title, table.columns, table.rows)
    _print_states(result)
    if result.violations:
        out.print("\nLimits still broken:")
        for violation in result.violations[:_MOST_VIOLATIONS]:
            out.print(f"  {violation}")
        if (more := len(result.violations) - _MOST_VIOLATIONS) > 0:
            out.print(f"  and {more} more, which --json lists")
    for note in result.notes:
        out.print(f"Note: {note}")


def _print_states(result: Result) -> None:
    flows = {name: flow for name, flow in (("Before", result.before), ("After", result.after)) if flow}
    if not flows:
        return
    states = [extremes(flow, result.limits) for flow in flows.values()]
    rows: list[tuple[object, ...]] = [
        (label, *(f"{state[key]:.{digits}f}" for state in states))
        for key, (label, digits) in _FIGURES.items()
    ]
    rows.append(("Limits broken", *(len(violations(flow, result.limits)) for flow in flows.values())))
    _table("Power flow", ("", *flows), rows)


def _table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    out.print()
    print_table(title, columns, rows)
