"""From each pilot's estimate of the need to one demand."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.core.measurement.evidence import Evidence
from controller.core.messages.outbox import Outbox
from controller.core.policies.adaptive.amount import amount_mw
from controller.core.policies.adaptive.carry import Carry
from controller.core.policies.adaptive.effect import Effect
from controller.core.policies.adaptive.lag import Lag
from controller.core.policies.adaptive.sag import Sag
from controller.core.policies.adaptive.timing import Timing
from controller.core.policies.adaptive.urgency import Urgency
from controller.core.policies.verdict import Verdict
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.scheme import Scheme
from models.decision.disturbance import Floats, quorum
from models.decision.estimator import Estimator, Filter, Said, level_hz, middle
from models.decision.history import FEATURES, WINDOWS, History, Origin
from models.decision.model import Model

SLOWEST_PERIOD_S = 0.051  # for the looks: a frame in every 50 ms window
WATCH_S = 30.0  # after a trip or a fall; or the time to settle, if that is longer
FALL = 0.2  # of the band, within the filter's 20 s. A slower drift is for the operator, and for the stages
TRIFLE = 0.1  # of the reserve: less is not worth the second for which a trip blinds the filters
_SLOW = "frames come at under 20 a second, too slowly for the early looks; at 1 or fewer, only stages act"


class Adaptive:
    def __init__(self, scheme: Scheme, model: Model, estimator: Estimator, outbox: Outbox) -> None:
        names = [pilot.name for pilot in scheme.pilots]
        self._names = [pilot.name for pilot in model.pilots]
        self._positions = [names.index(name) for name in self._names]
        self._band, self._share = scheme.band, scheme.share
        self._grid, self._outbox = estimator.grid, outbox
        self._coefficients = {each.title: each.coefficients() for each in estimator.filters}
        # A floor other than the trained one moves every reading by the difference. The looks were never
        # shown a grid at rest so far from nominal, so the need itself is moved, by the usual response.
        self._offset = np.zeros(len(FEATURES))
        self._offset[:WINDOWS] = lowered_hz = model.band.floor_hz - self._band.floor_hz
        for coefficients in self._coefficients.values():
            coefficients[:-2, 0] -= self._grid.mw_per_hz * lowered_hz

        self._history = History(len(self._names), model.nominal_hz)
        self._timing = Timing(estimator.filters, scheme.settings.ride_through_s, bool(scheme.settings.pair))
        first_stage_hz = max((stage.below_hz or 0.0 for stage in scheme.settings.stages), default=0.0)
        self._urgency = Urgency(self._band, model.nominal_hz, first_stage_hz)
        self._carry = Carry()
        self._effect = Effect(self._grid.reserve_mw, outbox)
        self._verdict = Verdict(model.nominal_hz)
        self._lag = Lag([pilot.zone for pilot in scheme.pilots])
        self._sag = Sag(self._band, FALL * self._grid.band_hz, scheme.settings.ride_through_s)
        self._fell_s = -math.inf
        self._too_slow = self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        self._follow(evidence, event)
        if event.doubted:  # the next look tells what is still missing
            self._verdict.withdraw()
        chosen = self._timing.due(self._history, evidence.clock_s, can_look=not self._too_slow)
        if chosen and (demand := self._judge(chosen, evidence.clock_s, event)):
            self._timing.note_asked(chosen, evidence.clock_s)
            lag_rad = self._lag.by_zone(evidence)
            self._verdict.give(replace(demand, is_measured=True, is_part=True, lag_rad=lag_rad), evidence)
        standing = self._verdict.standing(evidence)
        watching = event.begun and self._is_watching(evidence.clock_s, event)
        self.busy = bool(standing) or self._timing.busy or watching
        return standing

    def forget(self) -> None:
        self._verdict.withdraw()
        self._effect.forget()
        self._timing.drop_out()

    def _follow(self, evidence: Evidence, event: Event) -> None:
        if self._too_slow != (evidence.period_s > SLOWEST_PERIOD_S):
            self._too_slow = not self._too_slow
            self._outbox.alarm("rate", "", _SLOW if self._too_slow else None)
        if not evidence.unbroken:
            self._history.note_break()
            self._timing.drop_out()
        if (step := self._history.step) and step.origin is not Origin.TRIP:
            self._effect.note_step(step.began_s)
        self._urgency.note(evidence.clock_s, evidence.agreed_hz, has_shed=bool(event.shed))
        self._history.push(
            evidence.clock_s,
            evidence.period_s,
            [evidence.frequency_hz[position] for position in self._positions],
            [evidence.voltage_pu[position] for position in self._positions],
            event.opening,
            event.lagging,
        )
        if (step := self._history.step) and step.origin is Origin.FAULT:
            event.faulted_s = step.began_s
        self._lag.note(evidence)
        self._sag.note(evidence, self._history)

    def _judge(self, chosen: Filter, clock_s: float, event: Event) -> Demand | None:
        usable = self._history.usable()
        if len(usable) < quorum(len(usable), len(self._names)):
            self._timing.drop_out()
            return None
        features = self._history.features()[usable]
        said = Said.of(self._coefficients[chosen.title], self._grid.inputs(features))
        return self._for_frequency(chosen, said, features, clock_s, event) or self._for_voltage(said, event)

    def _for_voltage(self, said: Said, event: Event) -> Demand | None:
        if not (self._effect.is_seen and (short := self._sag.short(event))):
            return None
        if (shed_mw := min(self._grid.mw_per_hz * short.lift_hz, said.room_mw)) <= 0:
            return None
        inputs = {"voltage_pu": short.voltage_pu, "room_mw": said.room_mw}
        return Demand("adaptive, voltage floor", event.relieved_mw() + self._share * shed_mw, inputs=inputs)

    def _for_frequency(
        self, chosen: Filter, said: Said, features: Floats, clock_s: float, event: Event
    ) -> Demand | None:
        grid, pilots = self._grid, len(self._names)
        is_overdue = chosen.after is None and self._urgency.is_overdue
        is_pressed = is_overdue or (chosen.after is None and self._urgency.is_on_the_brink)
        if max(said.need_mw, said.urgent_mw) < -grid.reserve_mw / 2 and not is_pressed:  # an ordinary day
            self._timing.drop_out()
            self._effect.forget()
            return None

        features += self._offset
        usual = -middle(-features.T)  # of two pilots, the higher frequency
        if usual[:WINDOWS].max() - usual[0] >= FALL * grid.band_hz:
            self._fell_s = clock_s
        error_mw = float(chosen.error(grid.foretold_mw(usual, np.array(said.need_mw))))
        read_mw, tempered = said.need_mw, self._carry.tempered(said, error_mw, event.relieved_mw(), clock_s)
        said = tempered if chosen.after is Origin.TRIP else said
        wanted_mw = amount_mw(said, chosen, usual, error_mw, grid, self._urgency)
        bound_mw, distance_mw = 0.0, -math.inf
        if wanted_mw > 0:
            # A falling frequency is answered at once. One that is only low may yet rise by itself.
            bound_mw = float(grid.falling_mw(features, chosen.at_ms))
            distance_mw = chosen.distance_mw(sorted(min(mw, bound_mw) for mw in said.votes_mw), pilots)
            bound_mw += grid.lifting_mw(features) if is_pressed else 0.0
        shed_mw = min(wanted_mw, bound_mw)

        # As it was read: the tempered need takes the effect for granted.
        self._effect.note_need(max(read_mw, shed_mw), error_mw, event.relieved_mw(), clock_s)
        is_disturbed = chosen.after is not None or self._is_watching(clock_s, event)
        if not (shed_mw > 0 and (distance_mw > 0 or is_pressed) and is_disturbed):
            self._timing.drop_out()
            return None
        total_mw = event.relieved_mw() + self._share * shed_mw
        is_chosen = bool(event.unsent) and total_mw <= event.shed_mw()  # by monitor mode, already
        can_wait = chosen.after is None and not is_overdue
        is_trifle = can_wait and shed_mw < TRIFLE * grid.reserve_mw
        if not self._timing.may_ask(chosen, clock_s) or is_chosen or is_trifle or not self._effect.is_seen:
            return None
        inputs = {
            "frequency_hz": self._band.floor_hz + grid.band_hz + float(level_hz(usual)),
            "estimate_mw": said.need_mw,
            "error_mw": error_mw,
            "room_mw": said.room_mw,
            "bound_mw": bound_mw,
            **({"urgent_mw": said.urgent_mw} if chosen.urgent else {}),
        }
        names = (self._names[at] for at in self._history.usable())
        inputs |= {f"need_{name}": mw for name, mw in zip(names, said.needs_mw, strict=True)}
        return Demand(f"adaptive, {chosen.title}", total_mw, inputs=inputs, distance=distance_mw)

    def _is_watching(self, clock_s: float, event: Event) -> bool:
        return clock_s - max(self._fell_s, event.switched_s) < max(WATCH_S, self._band.settle_s)
