"""The adaptive method: shed what is certain at once, and the doubtful rest when the criterion asks for it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from controller.core.measurement.evidence import Evidence
from controller.core.messages.outbox import Outbox
from controller.core.policies.effect import Effect
from controller.core.policies.verdict import Verdict
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.scheme import Scheme
from models.decision.disturbance import Floats, quorum
from models.decision.estimator import RUNNING_MS, Estimator, Filter, fall_hz_s, level_hz, middle
from models.decision.history import FEATURES, WINDOWS, History, Origin
from models.decision.model import Model

SLOWEST_PERIOD_S = 0.051  # for the looks: a frame in every 50 ms window
RETURN_S = 0.05  # how long an infeed that is back takes to show
SWING_S = 0.5  # after a fault, a need that passes within this is the pilots' area swinging
RINGING_MS = 800  # a fault's swing outlasts our first trip, and a shorter look takes it for a new loss
WATCH_S = 30.0  # after a trip or a fall; or the time to settle, if that is longer
FALL = 0.2  # of the band, within the filter's 20 s. A slower drift is for the operator, and for the stages
PATIENCE = 0.5  # of the time to settle, and of the way to the lowest frequency: all doubt is shed by then
OVERDUE = 0.15  # of the time to settle: a frequency still under the floor needs no pickup
SURE = 2.5  # usual errors, which must not carry the frequency over the ceiling
_SLOW = "frames come at under 20 a second, too slowly for the early looks; at 1 or fewer, only stages act"


class Estimate:
    def __init__(self, scheme: Scheme, model: Model, estimator: Estimator, outbox: Outbox) -> None:
        names = [pilot.name for pilot in scheme.pilots]
        self._names = [pilot.name for pilot in model.pilots]
        self._positions = [names.index(name) for name in self._names]
        self._band, self._nominal_hz, self._share = scheme.band, model.nominal_hz, scheme.share
        self._ride_through_s, self._outbox = scheme.settings.ride_through_s, outbox
        self._grid = grid = estimator.grid
        # On a day of soft response, about so much more than the need would pass the ceiling.
        width_hz = (self._band.ceiling_hz or model.nominal_hz) - self._band.floor_hz
        self._headroom_mw = grid.reserve_mw * width_hz / grid.band_hz / 2
        self._filters = [(each, each.weights()) for each in estimator.filters]
        self._running = next((pair for pair in self._filters if pair[0].after is None), None)
        # A floor other than the trained one moves every reading by the difference. The looks were never
        # shown a grid at rest so far from nominal, so the need itself is moved, by the usual response.
        self._offset = np.zeros(len(FEATURES))
        self._offset[:WINDOWS] = lowered_hz = model.band.floor_hz - scheme.band.floor_hz
        self._spared_mw = grid.reserve_mw * lowered_hz / grid.band_hz
        self._history = History(len(self._names), model.nominal_hz)
        self._verdict, self._effect = Verdict(model.nominal_hz), Effect(estimator.grid.reserve_mw, outbox)
        self._age_ms = math.inf
        self._fell_s = self._asked_s = -math.inf
        self._doubted_s: float | None = None  # since when something may have been needed
        self._picked_up_s: float | None = None
        self._too_slow = self._is_ringing = self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        self._follow(evidence, event)
        if (due := self._due()) and (demand := self._judge(*due, evidence.clock_s, event)):
            self._verdict.give(demand, evidence)
        standing = self._verdict.standing(evidence)
        looking = self._age_ms < RUNNING_MS or self._picked_up_s is not None
        watching = event.begun and self._is_watching(evidence.clock_s, event)
        self.busy = bool(standing) or looking or watching
        return standing

    def forget(self) -> None:
        self._verdict.withdraw()
        self._effect.forget()
        self._doubted_s = self._picked_up_s = None

    def _follow(self, evidence: Evidence, event: Event) -> None:
        if self._too_slow != (evidence.period_s > SLOWEST_PERIOD_S):
            self._too_slow = not self._too_slow
            self._outbox.alarm("rate", "", _SLOW if self._too_slow else None)
        if not evidence.unbroken:
            self._history, self._picked_up_s = History(len(self._names), self._nominal_hz), None
        self._history.push(
            evidence.clock_s,
            evidence.period_s,
            [evidence.frequency_hz[position] for position in self._positions],
            [evidence.voltage_pu[position] for position in self._positions],
            event.opening,
        )

    def _due(self) -> tuple[Filter, Floats] | None:
        """The running filter, or soon after a step, a look whose time has just come."""
        last_ms, self._age_ms = self._age_ms, 1000 * self._history.age_s
        if (step := self._history.step) is None or self._age_ms >= RUNNING_MS:
            self._is_ringing = False
            return self._running
        self._picked_up_s = step.began_s + RETURN_S
        if self._too_slow or (self._is_ringing and step.origin is Origin.TRIP and self._age_ms < RINGING_MS):
            return None
        looks = (pair for pair in self._filters if pair[0].after is step.origin)
        return next((pair for pair in looks if last_ms < pair[0].at_ms <= self._age_ms), None)

    def _judge(self, chosen: Filter, weights: Floats, clock_s: float, event: Event) -> Demand | None:
        usable, grid, pilots = self._history.usable(), self._grid, len(self._names)
        if len(usable) < quorum(len(usable), pilots):
            self._picked_up_s = None
            return None
        measured = self._history.features()[usable]
        needs_mw = chosen.regressor.constant + grid.inputs(measured) @ weights - self._spared_mw
        need_mw = float(middle(needs_mw))
        if need_mw < -grid.reserve_mw / 2:  # as on any ordinary day
            self._doubted_s = self._picked_up_s = None
            self._effect.forget()
            return None

        features = measured + self._offset
        ranked = np.sort(features, axis=0)
        usual = (ranked[len(usable) // 2] + ranked[(len(usable) - 1) // 2]) / 2
        hz = self._band.floor_hz + grid.band_hz + float(level_hz(usual))
        error_mw = float(chosen.error(grid.foretold_mw(usual, np.array(need_mw))))
        least_mw = need_mw - max(chosen.over * error_mw, SURE * error_mw - self._headroom_mw)
        most_mw = need_mw + chosen.short * error_mw
        self._watch(clock_s, usual, is_in_doubt=most_mw > 0)
        waited = self._waited(clock_s) if chosen.after is None and hz < self._band.floor_hz else 0.0
        urgency = min(max(waited, self._depth(hz, fall_hz_s(usual, chosen.at_ms))) / PATIENCE, 1.0)

        # A falling frequency is answered at once. One that is only low may yet rise by itself.
        bound_mw = float(grid.falling_mw(features, chosen.at_ms))
        distance_mw = chosen.distance_mw(sorted(min(mw, bound_mw) for mw in needs_mw.tolist()), pilots)
        if is_overdue := waited >= OVERDUE:
            bound_mw += grid.lifting_mw(features)
        shed_mw = min(least_mw + urgency * (most_mw - least_mw), bound_mw)
        is_wanted = shed_mw > 0 and (distance_mw > 0 or is_overdue)
        is_wanted &= chosen.after is not None or self._is_watching(clock_s, event)
        helps = self._effect.is_seen(need_mw, error_mw, event.relieved_mw())
        if not (self._has_ridden_through(is_wanted, clock_s) and helps):
            return None
        if chosen.after is None and clock_s - self._asked_s < RUNNING_MS / 1000:
            return None  # nothing opened, as in monitor mode, and the last demand still stands
        total_mw = event.relieved_mw() + self._share * shed_mw
        if event.unsent and total_mw <= event.shed_mw():
            return None  # monitor mode has already chosen enough
        self._asked_s, self._is_ringing = clock_s, chosen.after is Origin.FAULT
        inputs = {"frequency_hz": hz, "estimate_mw": need_mw, "least_mw": least_mw, "most_mw": most_mw}
        inputs |= {f"need_{self._names[at]}": mw for at, mw in zip(usable, needs_mw.tolist(), strict=True)}
        return Demand(f"adaptive, {chosen.title}", total_mw, inputs=inputs, distance=distance_mw)

    def _watch(self, clock_s: float, usual: Floats, *, is_in_doubt: bool) -> None:
        if usual[:WINDOWS].max() - usual[0] >= FALL * self._grid.band_hz:
            self._fell_s = clock_s
        if not is_in_doubt:
            self._doubted_s = None
        elif self._doubted_s is None:
            self._doubted_s = clock_s

    def _is_watching(self, clock_s: float, event: Event) -> bool:
        return clock_s - max(self._fell_s, event.switched_s) < max(WATCH_S, self._band.settle_s)

    def _waited(self, clock_s: float) -> float:
        """The share of the time to settle that has gone."""
        return 0.0 if self._doubted_s is None else (clock_s - self._doubted_s) / self._band.settle_s

    def _depth(self, hz: float, fall_hz_s: Floats) -> float:
        """The share of the way to the lowest frequency allowed, while it is still going there."""
        nadir_hz, nominal_hz = self._band.nadir_hz, self._nominal_hz
        return (nominal_hz - hz) / (nominal_hz - nadir_hz) if nadir_hz and fall_hz_s > 0 else 0.0

    def _has_ridden_through(self, is_wanted: bool, clock_s: float) -> bool:
        """Whether the need has lasted for longer than an infeed may be interrupted."""
        if not is_wanted:
            self._picked_up_s = None
            return False
        if self._picked_up_s is None:
            self._picked_up_s = clock_s
        origin = self._history.step.origin if self._history.step else None
        if origin is Origin.TRIP and self._age_ms < RUNNING_MS:
            return True
        swing_s = SWING_S if origin is Origin.FAULT and self._age_ms >= RUNNING_MS else 0.0
        return clock_s - self._picked_up_s >= max(self._ride_through_s, swing_s)
