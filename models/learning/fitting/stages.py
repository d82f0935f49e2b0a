"""Fixed frequency stages, tuned to the criterion on training scenarios.

They meet it as often as they can, then shed the fewest MW. No delay is so short that a non-event outlasts it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from models.learning.fitting.responses import TICK_S, Response, endings, operate, readings
from models.learning.pmu_model import Floats
from models.learning.world import non_events
from models.learning.world.draws import Draw, Happening
from models.learning.world.labels import end_s, start
from models.learning.world.script import play
from models.learning.world.world import CLEAR, World

STAGES = 16
_SLOW_SHARE = 0.44  # of the stages
_STEPS = np.array(  # how far the search first moves each knot
    [[0.03, 0.03, 0.06, 0.1, 0.1, 0.15, 0.15, 0.2], [0.1, 0.15, 0.25, 0.4, 0.5, 0.5, 0.5, 0.5], [0.25] * 8]
)
_MISS = 20.0  # one loss in a hundred out of band weighs as much as a fifth more MW in all
_EDGE = 0.02  # of the band: to end closer to a limit is partly a miss
_SECURE, _SECURE_S = 1.2, 0.1  # a delay is so many times the longest non-event, and so much more
_DEEPEST = 0.05  # of nominal
_POPULATION, _PARENTS = 40, 10
_ROUNDS = ((70, 0.9), (70, 0.6), (50, 0.3))  # generations and first step; runs are recorded anew between
ROUNDS = len(_ROUNDS)
_BATCH = 200  # losses that one generation meets


class Step(NamedTuple):
    below_hz: float
    delay_s: float
    shed_percent: float


@dataclass(frozen=True, slots=True)
class Relaying:
    """What the stages have to work with."""

    counted: Collection[str]  # the loads that their percentages are of
    lag_s: float  # from a frequency to the opening of a breaker, with no delay set
    ride_through_s: float = 0.0
    cap_percent: float = 100.0


def tune(
    world: World,
    relaying: Relaying,
    count: int,
    seed: int,
    stages: int = STAGES,
    workers: int | None = None,
    advance: Callable[[int], None] = lambda _: None,
) -> list[Step]:
    """On ``count`` losses and as many non-events. ``advance`` is told of each loss in each round."""
    parallel, responses, dwells = Parallel(workers or -1, return_as="generator"), [], []
    for response, dwell_s in parallel(delayed(_record)(world, relaying, seed, n) for n in range(count)):
        responses += [response] if response else []
        dwells.append(dwell_s)
        advance(1)
    search = _Search(world, relaying, stages, np.max(dwells, axis=0), responses)
    rng, best = np.random.default_rng(seed), search.start
    for number, (generations, step) in enumerate(_ROUNDS if responses else ()):
        if number:
            again = (delayed(r.again)(world.problem, *search.trips(best, r)) for r in responses)
            responses = list(parallel(again))
            advance(count)
        best = search.improve(best, responses, generations, step, rng)
    nominal_hz = world.problem.case.network.nominal_hz
    return [
        Step(round(nominal_hz + hz, 3), round(delay_s, 1), round(100 * share, 2))
        for hz, delay_s, share in search.stages(best).tolist()
    ]


def _depths_hz(world: World) -> Floats:
    """Where a pickup may lie, under nominal. Higher up, a non-event could stay for ever."""
    deepest_hz = max(_DEEPEST * world.problem.case.network.nominal_hz, 1.5 * world.band_hz)
    return np.geomspace((1 - CLEAR) * world.band_hz, deepest_hz, 120)


def _record(world: World, relaying: Relaying, seed: int, number: int) -> tuple[Response | None, Floats]:
    """A loss's response, and for how long a non-event kept any one pilot under each pickup."""
    problem, rng = world.problem, np.random.default_rng([seed, number])
    scenario, label, _ = world.loss(number, rng)
    response = None
    if not math.isnan(label.shed_mw):
        probe_mw, noise = world.sizes.reserve_mw / 2, int(rng.integers(2**32))
        response = Response.of(problem, scenario, label.shed_mw, probe_mw, relaying.counted, noise)

    kinds = [*non_events.ON_THE_GRID.values(), *non_events.IN_THE_PHASORS.values()]
    kinds += [partial(non_events.interruption, longest_s=relaying.ride_through_s)] * bool(
        relaying.ride_through_s
    )
    depths_hz = _depths_hz(world)
    drawn = world.non_event("", kinds[number // 2 % len(kinds)] if number % 2 else _barely_small, rng)
    if drawn is None:
        return response, np.zeros(len(depths_hz))
    quiet = drawn.scenario
    time_s, pilots_hz = readings(
        problem, quiet, play(start(problem, quiet), quiet.script, end_s(problem, quiet)), rng
    )
    over = pilots_hz[:, :1] >= problem.case.network.nominal_hz - depths_hz
    return response, (time_s[:, None] - np.maximum.accumulate(over * time_s[:, None])).max(axis=0)


def _barely_small(draw: Draw) -> Happening:
    """Losses within reserve stay low the longest. Larger ones than usual make up for how few are drawn."""
    draw.sizes = draw.sizes._replace(reserve_mw=1.25 * draw.sizes.reserve_mw)
    return non_events.small_loss(draw)


class _Search:
    """An evolution strategy over two ladders: slow, small stages at the floor, and fast ones ever deeper.

    A candidate has a row each for the logarithms of depth, delay and size, with four knots for each ladder.
    Stages lie on the curves through the knots, which keeps them from fitting one set of losses.
    """

    def __init__(
        self, world: World, relaying: Relaying, stages: int, dwell_s: Floats, responses: Sequence[Response]
    ) -> None:
        self._world, self._dwell_s = world, dwell_s
        self._relays = relaying.lag_s, relaying.cap_percent / 100
        slow = round(_SLOW_SHARE * stages)
        self._depths_hz = _depths_hz(world)
        self._along = np.concatenate([np.linspace(0, 3, slow), np.linspace(4, 7, stages - slow)])
        largest = max([0.8 * world.sizes.largest_share, *(r.least_mw / r.linear.load_mw for r in responses)])
        # A lowest frequency in the criterion draws the fast stages up.
        nadir_hz = world.problem.case.network.nominal_hz - (world.problem.band.nadir_hz or 0.0)
        fast_hz = np.minimum(
            world.band_hz * np.array([1.1, 1.6, 2.6, 4.5]), nadir_hz * np.linspace(0.6, 0.9, 4)
        )
        self.start = np.log(
            [
                [*[0.96 * world.band_hz] * 4, *fast_hz],
                [*world.problem.band.settle_s * np.array([0.87, 0.6, 0.37, 0.17]), 0.3, 0.3, 0.4, 0.6],
                [*[0.3 * largest / slow] * 4, *largest / (stages - slow) * np.array([0.6, 0.8, 1.1, 1.6])],
            ]
        )

    def stages(self, knots: Floats) -> Floats:
        """Rows of pickup, delay and share, from the highest pickup down."""
        depth_hz, delay_s, share = (np.exp(np.interp(self._along, range(len(row)), row)) for row in knots)
        depth_hz = depth_hz.clip(self._depths_hz[0], self._depths_hz[-1])
        dwell_s = self._dwell_s[np.searchsorted(self._depths_hz, depth_hz, "right") - 1]
        delay_s = TICK_S * np.ceil(np.maximum(delay_s, _SECURE * dwell_s + _SECURE_S) / TICK_S)
        share = np.maximum(share / max(share.sum(), 1), 1e-4)
        rows = np.column_stack([-depth_hz, delay_s.clip(max=self._world.problem.band.settle_s), share])
        return rows[np.argsort(depth_hz, kind="stable")]

    def trips(self, knots: Floats, response: Response) -> tuple[list[tuple[float, float]], float]:
        """And the lowest frequency that they are foretold to allow."""
        hz, trips_mw = operate(response.linear, 0.0, self.stages(knots), *self._relays)
        return [(TICK_S * tick, trips_mw[tick]) for tick in np.flatnonzero(trips_mw).tolist()], hz.min()

    def improve(
        self,
        mean: Floats,
        responses: Sequence[Response],
        generations: int,
        step: float,
        rng: np.random.Generator,
    ) -> Floats:
        """Each generation meets the losses a little larger or smaller, so no stage fits one by chance."""
        reserve_mw = self._world.sizes.reserve_mw
        usual_mw = max(sum(r.least_mw for r in responses) / len(responses), reserve_mw / 10)
        weights = np.log((_PARENTS + 0.5) / np.arange(1, _PARENTS + 1))
        for shrunk in np.geomspace(step, step / 3, generations):
            moves = shrunk * _STEPS * rng.standard_normal((_POPULATION // 2, *mean.shape))
            candidates = mean + np.concatenate([moves, -moves])
            met = [responses[at] for at in rng.permutation(len(responses))[:_BATCH]]
            more_mw = [rng.uniform(-0.5, 0.5) * min(reserve_mw, r.scenario.lost_mw / 2) for r in met]
            misses, shed_mw = self._judge(candidates, met, more_mw)
            order = np.argsort(_MISS * misses + shed_mw / usual_mw)
            mean = np.average(candidates[order[:_PARENTS]], axis=0, weights=weights)
        return mean

    def _judge(
        self, candidates: Floats, responses: Sequence[Response], more_mw: Sequence[float]
    ) -> tuple[Floats, Floats]:
        """Each one's share of misses and mean MW. A far miss counts for more, to show the search the way."""
        problem, band_hz = self._world.problem, self._world.band_hz
        sets, losses = np.array([self.stages(each) for each in candidates]), [r.linear for r in responses]
        ends = [endings(loss, mw, sets, *self._relays) for loss, mw in zip(losses, more_mw, strict=True)]
        final_hz, lowest_hz, shed_mw = np.stack(ends, axis=-1)
        ceiling_hz = problem.ceiling_hz - problem.case.network.nominal_hz
        spares_hz = final_hz + band_hz, ceiling_hz - final_hz, lowest_hz - [loss.lowest_hz for loss in losses]
        inside = np.min(spares_hz, axis=0) / band_hz
        misses = np.maximum(
            (0.5 - inside / _EDGE / 2).clip(0, 1), shed_mw < [loss.enough_mw for loss in losses]
        )
        return (misses + 0.3 * (-inside).clip(0, 2)).mean(axis=1), shed_mw.mean(axis=1)
