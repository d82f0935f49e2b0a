"""Many labelled scenarios as a table: on every core or on a Dask cluster, and resumed after a stop."""

from __future__ import annotations

import hashlib
import json
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from models.grid.dynamics.simulator import Outcome
from models.learning import moments
from models.learning.sampling import Sample, sample
from models.learning.scenarios import losable_units
from models.learning.table import About, Row, write_table
from models.learning.world.labels import unshed
from models.learning.world.world import World
from userfiles.errors import InputError
from userfiles.text import write_file

Work = Callable[[Sequence[int]], list[Sample]]
Runner = Callable[[Work, Sequence[Sequence[int]]], Iterator[list[Sample]]]

_BATCH = 5


def build(
    world: World, seed: int, count: int, path: Path, runner: Runner, advance: Callable[[int], None]
) -> list[Row]:
    """Write the table and return its rows. Until then they gather in a ``.partial`` file beside it."""
    if path.is_dir():
        raise InputError.at(path, None, "is a folder; name a file")
    partial_path = path.with_name(path.name + ".partial")
    fingerprint = hashlib.sha256(repr((version("gridshed"), world, seed)).encode()).hexdigest()
    header = json.dumps({"format": "gridshed-dataset-partial", "version": 2, "job": fingerprint})
    samples = _resume(partial_path, header)
    write_file(partial_path, "".join(f"{line}\n" for line in (header, *map(json.dumps, samples.values()))))
    missing = [number for number in range(count) if number not in samples]
    advance(count - len(missing))

    work = partial(_samples, world, seed)
    with partial_path.open("a", encoding="utf-8") as saved:

        def keep(batch: list[Sample]) -> None:
            saved.writelines(json.dumps(each) + "\n" for each in batch)
            saved.flush()
            samples.update({int(each.row["scenario"]): each for each in batch})
            advance(len(batch))

        # The first is made here, so that a bad case fails plainly.
        keep(work(missing[:1]))
        for batch in runner(work, [missing[at : at + _BATCH] for at in range(1, len(missing), _BATCH)]):
            keep(batch)
    rows = [samples[number].row for number in range(count)]
    taken = moments.from_texts(
        (samples[number].moments for number in range(count)), len(world.problem.pilots)
    )
    write_table(path, _describe(world, seed, moments.write(moments.path_beside(path), taken)), rows)
    partial_path.unlink()
    return rows


def require_a_need(world: World) -> None:
    """Refuse, before any long run, a grid that rides through its greatest loss."""
    network, band, sizes = world.problem.case.network, world.problem.band, world.sizes
    draw = world.draw(np.random.default_rng(0))
    units = sorted(losable_units(draw.network), key=lambda plant: -plant.p_mw / plant.units)
    lost = units[: sizes.most_units] if world.mix.as_published else draw.units_within(draw.largest_mw)
    greatest = draw.scenario("", draw.lose(lost))
    ending = unshed(world.problem, greatest)
    if ending.outcome is not Outcome.HEALTHY or ending.spare_hz(band) < 0:
        return
    remedies = [
        f"raise --most-units, up to {len(units)}"
        if world.mix.as_published
        else f"raise plant.spreads.largest_percent from {100 * sizes.largest_share:.3g}",
        f"raise --floor-hz to about {(ending.frequency_hz + network.nominal_hz) / 2:.3f}",
        "check the governors and reserves in the scheme's plant.dyr",
    ]
    cause = (
        "no loss would need shedding, so there is nothing to learn. "
        f"The greatest, {greatest.lost_mw:.0f} MW, ends at {ending.frequency_hz:.3f} Hz, "
        f"above the floor of {band.floor_hz:g} Hz. You can {'; or '.join(remedies)}"
    )
    raise InputError.at(network.name, None, cause)


def on_cores(workers: int | None) -> Runner:
    """Processes on this machine; by default one a core."""

    def run(work: Work, batches: Sequence[Sequence[int]]) -> Iterator[list[Sample]]:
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

    def run(work: Work, batches: Sequence[Sequence[int]]) -> Iterator[list[Sample]]:
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--dask {scheduler}: no scheduler answers there ({error})") from None
        with client:
            for future in as_completed(client.map(work, batches, pure=False), loop=client.loop):
                yield future.result()

    return run


def _samples(world: World, seed: int, numbers: Sequence[int]) -> list[Sample]:
    return [sample(world, seed, number) for number in numbers]


def _resume(path: Path, header: str) -> dict[int, Sample]:
    """The samples of the same job. The last line may have been cut short."""
    first, *lines = path.read_text("utf-8", errors="replace").split("\n") if path.exists() else [header]
    if first != header and any(lines):
        cause = "holds an unfinished run with other settings; finish it, delete it, or use another --out"
        raise InputError.at(path, None, cause)
    samples: dict[int, Sample] = {}
    for line in lines:
        with suppress(ValueError, LookupError, TypeError):
            each = Sample(*json.loads(line))
            samples[int(each.row["scenario"])] = each
    return samples


def _describe(world: World, seed: int, moments_sha256: str) -> About:
    problem, network = world.problem, world.problem.case.network
    return About(
        version=2,
        nominal_hz=network.nominal_hz,
        band=problem.band,
        zones={pilot.name: pilot.zone for pilot in problem.pilots},
        grid=world.grid(),
        moments_sha256=moments_sha256,
        made={
            "network": network.name,
            "notes": list(problem.case.notes),
            "labels": "by simulation",
            "seed": seed,
            "horizon_s": problem.band.settle_s,
            "mix": asdict(world.mix),
            "spreads": problem.spreads.model_dump(mode="json"),
            "pmu": asdict(problem.pmu),
            **({"dispatch": [point.name for point in world.points]} if world.points else {}),
        },
    )
