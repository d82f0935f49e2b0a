"""The plant's log as it is written: a moving chart on a terminal, plain lines elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from controller.testbed.plant_log import Entry, Lost, Sample, Stopped, to_text

_ROWS = 12
_AXIS_WIDTH = 8
_LEAST_DROP_HZ = 0.55
_WORTH_A_LINE_HZ = 0.1


@contextmanager
def live_view(console: Console, nominal_hz: float, span_s: float) -> Iterator[Callable[[Entry], None]]:
    """Yields the function to call with each entry. The chart shows the last ``span_s`` seconds."""
    samples: list[Sample] = []

    def show(entry: Entry) -> None:
        if isinstance(entry, Sample):
            new_second = not samples or int(entry.time_s) > int(samples[-1].time_s)
            samples.append(entry)
            if console.is_interactive and len(samples) % 2:
                live.update(_chart(samples, nominal_hz, span_s, console), refresh=True)
            elif not console.is_interactive and new_second:
                console.print(to_text(entry))
        elif not isinstance(entry, Stopped):
            console.print(to_text(entry), style="bold red" if isinstance(entry, Lost) else None)

    live = Live(console=console, auto_refresh=False, redirect_stdout=False)
    if console.is_interactive:
        live.start()
    try:
        yield show
    finally:
        live.stop()


def quiet_view(console: Console) -> Callable[[Entry], None]:
    """Lines that leave room to type: the frequency appears only when it has moved."""
    shown_hz = 0.0

    def show(entry: Entry) -> None:
        nonlocal shown_hz
        if isinstance(entry, Sample):
            if abs(entry.frequency_hz - shown_hz) < _WORTH_A_LINE_HZ:
                return
            shown_hz = entry.frequency_hz
        console.print(to_text(entry), style="bold red" if isinstance(entry, Lost) else None)

    return show


def _chart(samples: list[Sample], nominal_hz: float, span_s: float, console: Console) -> Group:
    width = max(min(console.width - _AXIS_WIDTH - 1, 90), 2)
    tick, axis, dot = "+|*" if console.options.ascii_only else "┤│•"
    now = samples[-1]
    start_s = max(now.time_s - span_s, 0.0)
    shown = [sample for sample in samples if sample.time_s >= start_s]
    lowest_hz = min(sample.frequency_hz for sample in shown)
    top_hz = max(nominal_hz, *(sample.frequency_hz for sample in shown))
    row_hz = (top_hz - min(lowest_hz, nominal_hz - _LEAST_DROP_HZ)) / (_ROWS - 1)
    cells = [[" "] * width for _ in range(_ROWS)]
    for sample in shown:
        column = round((sample.time_s - start_s) / span_s * (width - 1))
        cells[round((top_hz - sample.frequency_hz) / row_hz)][column] = dot
    rows = (
        Text.assemble(
            (f"{axis:>7} " if row % 2 else f"{top_hz - row * row_hz:5.2f} {tick} ", "dim"),
            ("".join(line), "cyan"),
        )
        for row, line in enumerate(cells)
    )
    return Group(Text(), *rows, Text(f"{to_text(now)}   lowest {lowest_hz:.3f} Hz", "bold"))
