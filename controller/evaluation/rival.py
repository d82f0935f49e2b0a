"""The fair rival: the same scheme with no model, and frequency stages tuned to the same criterion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from controller.evaluation.bench import Bench
from controller.evaluation.closed_loop import Conditions
from controller.settings.schema import Stage, Undervoltage
from controller.settings.scheme import Scheme
from models.learning.fitting import stages

NAME = "tuned_stages"
_PMU_CYCLES = 2  # a P-class PMU's delay


def tuned(
    bench: Bench,
    count: int,
    seed: int = 1,
    steps: int = stages.STAGES,
    workers: int | None = None,
    advance: Callable[[int], None] = lambda _: None,
) -> Scheme:
    """It keeps the under-voltage shedding that the scheme's own method has, and the model's criterion."""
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
