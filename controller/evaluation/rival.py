"""The fair rival: the same scheme with no model, and frequency stages tuned to the same criterion."""

from __future__ import annotations

import glob
import io
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ruamel.yaml import YAML

from controller.evaluation.bench import Bench
from controller.evaluation.closed_loop import Conditions
from controller.settings.schema import Stage, Undervoltage
from controller.settings.scheme import Scheme
from controller.testbed.problem import BUILT_IN
from models.learning.fitting import stages

NAME = "tuned_stages"
HEADER = "# Made by `gridshed tune`."
TOO_FEW = 5  # losses; from fewer, no verdict compares
_PMU_CYCLES = 2  # a P-class PMU's delay
_FILE_KEYS = {"sensitivities", "case", "dyr", "ca", "cert", "key", "token_file", "password_file"}


def training_count(tested: int) -> int:
    """How many losses an evaluation of so many tunes on."""
    return 10 if tested < TOO_FEW else min(max(tested, 100), 300)


def tuned(
    bench: Bench,
    count: int,
    seed: int = 1,
    steps: int = stages.STAGES,
    workers: int | None = None,
    advance: Callable[[int], None] = lambda _: None,
) -> Scheme:
    """It keeps the criterion, and the under-voltage shedding that the adaptive method has."""
    scheme, loop, band = bench.schemes[bench.method], Conditions(), bench.problem.band
    settings = scheme.settings
    relaying = stages.Relaying(
        [feeder.load or feeder.name for feeder in scheme.feeders],
        _PMU_CYCLES / bench.nominal_hz + 2 * loop.link_s + loop.breaker_s,
        settings.ride_through_s,
        settings.supervision.max_shed_percent or 100.0,
    )
    found = stages.tune(bench.world, relaying, count, seed, steps, workers, advance)
    changes = {
        "model": None,
        "criterion": settings.criterion.model_copy(update=band.model_dump()),
        "stages": (*(Stage(**step._asdict()) for step in found), *(s for s in settings.stages if s.below_pu)),
        "undervoltage": settings.undervoltage
        or Undervoltage(below_pu=round(band.floor_pu - 0.03, 4), restore_pu=band.floor_pu),
    }
    return replace(scheme, settings=settings.model_copy(update=changes), model=None)


def as_yaml(scheme: Scheme, folder: Path) -> str:
    """The scheme's file, for that folder."""

    def moved(path: str) -> str:
        if Path(path).is_absolute():
            return path
        return Path(
            os.path.relpath(Path(scheme.folder, path.replace("\\", "/")).resolve(), folder.resolve())
        ).as_posix()

    def written(key: str, value: object) -> object:
        if isinstance(value, dict):
            return {key: written(key, each) for key, each in value.items() if each is not None}
        if isinstance(value, list):
            return [written(key, each) for each in value]
        if key == "substations":
            return Path(glob.escape(moved(".")), str(value)).as_posix()
        return moved(str(value)) if key in _FILE_KEYS and (key, value) != ("case", BUILT_IN) else value

    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.representer.sort_base_mapping_type_on_output, yaml.width = False, 1000
    yaml.dump(
        written("", scheme.settings.model_dump(mode="json", exclude_unset=True, exclude={"method"})), text
    )
    return f"{HEADER} The stages under frequency are tuned to the criterion.\n{text.getvalue()}"
