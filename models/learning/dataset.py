"""Many labelled scenarios as a table: on every core or on a Dask cluster, and resumed after a stop."""

from __future__ import annotations

import hashlib
import json
import signal
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

from joblib import Parallel, delayed

from models.grid.case import Case
from models.grid.dynamics.events import TripUnits
from models.grid.dynamics.simulator import Outcome
from models.learning.labels import start
from models.learning.problem import HORIZON_S, Ending, Problem
from models.learning.sampling import sample
from models.learning.scenarios import Mix, OperatingPoint, Scenario, losable_units
from models.learning.table import About, Row, write_table
from userfiles.errors import InputError
from userfiles.text import write_file

Work = Callable[[Sequence[int]], list[Row]]
Runner = Callable[[Work, Sequence[Sequence[int]]], Iterator[list[Row]]]

_BATCH = 10


def build(
    problem: Problem,
    mix: Mix,
    seed: int,
    count: int,
    path: Path,
    runner: Runner,
    advance: Callable[[int], None],
    points: Sequence[OperatingPoint] = (),
) -> list[Row]:
    """Write the table and return its rows. Until then they gather in a ``.partial`` file beside it."""
    if path.is_dir():
        raise InputError.at(path, None, "is a folder; name a file")
    partial_path = path.with_name(path.name + ".partial")
    fingerprint = hashlib.sha256(
        repr((version("gridshed"), problem, mix, seed, *points)).encode()
    ).hexdigest()
    header = json.dumps({"format": "gridshed-dataset-partial", "version": 1, "job": fingerprint})
    rows = _resume(partial_path, header)
    write_file(partial_path, "".join(f"{line}\n" for line in (header, *map(json.dumps, rows.values()))))
    missing = [number for number in range(count) if number not in rows]
    advance(count - len(missing))

    work = partial(_rows, problem, mix, seed, points)
    with partial_path.open("a", encoding="utf-8") as saved:

        def keep(batch: list[Row]) -> None:
            saved.writelines(json.dumps(row) + "\n" for row in batch)
            saved.flush()
            rows.update({int(row["scenario"]): row for row in batch})
            advance(len(batch))

        # The first row is made here, so that the simulator is compiled once and a bad case fails plainly.
        keep(work(missing[:1]))
        for batch in runner(work, [missing[at : at + _BATCH] for at in range(1, len(missing), _BATCH)]):
            keep(batch)
    ordered = [rows[number] for number in range(count)]
    write_table(path, _describe(problem, mix, seed, points), ordered)
    partial_path.unlink()
    return ordered


def require_a_need(problem: Problem, mix: Mix, points: Sequence[OperatingPoint] = ()) -> None:
    """Refuse, before any long run, a grid that rides through the greatest loss of this mix."""
    cases = [replace(problem.case, network=point.network) for point in points] or [problem.case]
    causes = [_why_no_need(problem, case, mix) for case in cases]
    if all(causes):
        raise InputError.at(cases[0].network.name, None, causes[0])


def _why_no_need(problem: Problem, case: Case, mix: Mix) -> str:
    """Empty if the greatest loss needs shedding."""
    network = case.network
    units = sorted(losable_units(network), key=lambda plant: -plant.p_mw / plant.units)
    lost = Counter(units[: mix.most_units])
    simulator = start(problem, Scenario(case, (), "", 0.0))
    for plant, count in lost.items():
        simulator.apply(TripUnits(plant.bus, plant.id, count))
    ending = Ending.of(simulator.advance(round(HORIZON_S / simulator.step_s)), simulator.outcome)
    if ending.outcome is not Outcome.HEALTHY or ending.frequency_hz < problem.band.floor_hz:
        return ""
    lost_mw = sum(plant.p_mw * count / plant.units for plant, count in lost.items())
    remedies = [
        f"raise --most-units, up to {len(units)}"
        if mix.most_units < len(units)
        else f"make a smaller plant the slack, since that at bus {network.slack_bus} never trips",
        f"raise --floor-hz to about {(ending.frequency_hz + network.nominal_hz) / 2:.3f}",
        "check the governors and reserves in the scheme's plant.dyr",
    ]
    return (
        f"no loss would need shedding, so there is nothing to learn. The greatest, {lost_mw:.0f} MW, ends at "
        f"{ending.frequency_hz:.3f} Hz, above the floor of {problem.band.floor_hz:g} Hz. "
        f"You can {'; or '.join(remedies)}"
    )


def on_cores(workers: int | None) -> Runner:
    """Processes on this machine; by default one a core."""

    def run(work: Work, batches: Sequence[Sequence[int]]) -> Iterator[list[Row]]:
        with _children_ignoring_ctrl_c():
            results = Parallel(workers or -1, return_as="generator_unordered")(map(delayed(work), batches))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ tasks", UserWarning)  # that a stop has left unused
            yield from results

    return run


@contextmanager
def _children_ignoring_ctrl_c() -> Iterator[None]:
    """A terminal interrupts the workers too, and each would print a traceback. Their parent ends them."""
    with ExitStack() as stack:
        with suppress(ValueError):  # only the main thread may
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        yield


def on_dask(scheduler: str) -> Runner:
    """The workers of a Dask scheduler. They need the same gridshed, and no file."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--dask needs the Dask extra: pip install ".[dask]"') from None

    def run(work: Work, batches: Sequence[Sequence[int]]) -> Iterator[list[Row]]:
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--dask {scheduler}: no scheduler answers there ({error})") from None
        with client:
            for future in as_completed(client.map(work, batches, pure=False), loop=client.loop):
                yield future.result()

    return run


def _rows(
    problem: Problem, mix: Mix, seed: int, points: Sequence[OperatingPoint], numbers: Sequence[int]
) -> list[Row]:
    return [sample(problem, mix, seed, number, points) for number in numbers]


def _resume(path: Path, header: str) -> dict[int, Row]:
    """The rows of the same job. The last line may have been cut short."""
    first, *lines = path.read_text("utf-8", errors="replace").split("\n") if path.exists() else [header]
    rows: dict[int, Row] = {}
    for line in lines:
        try:
            row = json.loads(line)
            rows[row["scenario"]] = row
        except (ValueError, LookupError, TypeError):
            continue
    if rows and first != header:
        cause = "holds an unfinished run with other settings; finish it, delete it, or use another --out"
        raise InputError.at(path, None, cause)
    return rows


def _describe(problem: Problem, mix: Mix, seed: int, points: Sequence[OperatingPoint]) -> About:
    network = problem.case.network
    return About(
        nominal_hz=network.nominal_hz,
        band=problem.band,
        zones={pilot.name: pilot.zone for pilot in problem.pilots},
        made={
            "network": network.name,
            "notes": list(problem.case.notes),
            "labels": "by simulation",
            "seed": seed,
            "horizon_s": HORIZON_S,
            "mix": asdict(mix),
            "pmu": asdict(problem.pmu),
            **({"dispatch": [point.name for point in points]} if points else {}),
        },
    )
