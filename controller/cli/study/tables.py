"""A study's result as the terminal shows it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from controller.cli.common import out, print_table
from models.studies.check import violations
from models.studies.result import Problem, Result, Status, extremes, shed_by_bus
from models.studies.screening import Row

_MOST_VIOLATIONS = 10
_FIGURES = {
    "load_mw": ("Load, MW", 2),
    "generation_mw": ("Generation, MW", 2),
    "min_voltage_pu": ("Lowest voltage, pu", 4),
    "max_voltage_pu": ("Highest voltage, pu", 4),
    "max_loading_percent": ("Highest loading, %", 1),
}


def print_result(problem: Problem, result: Result) -> None:
    out.print(problem.title)
    if result.status is Status.SOLVED:
        cost = f", at {per_h:,.0f} an hour" if (per_h := result.figures.get("cost_per_h")) else ""
        out.print(f"Solved, and checked by AC power flow: shed {result.shed_mw:.3f} MW{cost}")
        if warning := result.warning:
            out.print(warning)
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


def print_screening(problem: Problem, rows: Sequence[Row]) -> None:
    def shown(value: float | None, digits: int) -> str:
        return "-" if value is None else f"{value:.{digits}f}"

    print_table(
        f"{problem.title}: each further outage, the worst first",
        ("Outage", "Status", "Shed, MW", "Actions", "Broken", "Lowest, pu", "Loading, %"),
        [
            (
                row.outage,
                row.status.value + "*" * bool(row.advisories),
                shown(row.shed_mw, 3),
                row.actions,
                shown(row.violations, 0),
                shown(row.min_voltage_pu, 4),
                shown(row.max_loading_percent, 1),
            )
            for row in rows
        ],
    )
    counts = ", ".join(f"{count} {status}" for status, count in Counter(row.status for row in rows).items())
    out.print(f"\n{len(rows)} outages: {counts}. The last three columns are before the plan.")
    if any(row.advisories for row in rows):
        out.print("* Not secure: the plan leaves limits broken that this study does not keep.")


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
