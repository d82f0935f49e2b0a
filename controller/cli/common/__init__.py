"""What the commands share: their usual arguments, and how results and progress are shown."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

JsonFlag = Annotated[bool, typer.Option("--json", help="Write only JSON to stdout.")]
SchemeArgument = Annotated[Path, typer.Argument(metavar="SCHEME", help="The scheme's YAML file.")]
CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A network file, or `ieee39`.")]

# Users' names must never be read as console markup.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def print_json(result: object) -> None:
    """One strict JSON document on one line of stdout."""
    print(json.dumps(result, allow_nan=False), flush=True)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table with its first column to the left and the figures to the right."""
    table = Table(title=title, title_justify="left", box=None, pad_edge=False, min_width=len(title))
    for position, column in enumerate(columns):
        table.add_column(column, justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    out.print(table)


@contextmanager
def progress(task: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show progress on stderr: a bar on a terminal, a line each tenth in a log. Yields ``advance(n)``."""
    if err.is_terminal:
        with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=err) as bar:
            item = bar.add_task(task, total=total)
            yield lambda count: bar.advance(item, count)
        return
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        if 10 * (done + count) // max(total, 1) > 10 * done // max(total, 1):
            err.print(f"{task}: {done + count}/{total}")
        done += count

    yield advance
