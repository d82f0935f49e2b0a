"""The top-up: forecast where the frequency will end, and add whatever is missing.

It mends a short estimate, a feeder that gave less relief than it should, a second loss, and a disturbance
that the fast path did not know.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence

from controller.core.measurement.evidence import Evidence
from controller.core.messages.outbox import Outbox
from controller.core.policies.verdict import Verdict
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.scheme import Scheme
from models.decision.adaptive import Adaptive
from models.decision.features import SLACK_S, TREND_STEP_S

WATCH_S = 30.0  # after a fall or a trip
AGREEING = 4  # forecasts in a row, so that neither a swing nor a fresh step decides
MOST_ROUNDS = 5
_FALL_WITHIN_S = 15.0  # a slower drift is for the operator, and for the stages
_CLEAR_OF_SWITCHING_S = 0.5
# As shares of the band from the floor to nominal:
_FALL = 0.25  # what counts as a fall
_NEAR = 0.25  # the frequency itself must be this near the floor, or under it
_AIM = 0.1  # how far above the floor to aim
_DOUBT = 0.01  # a forecast this near the floor may well end under it


class TopUp:
    def __init__(
        self, scheme: Scheme, adaptive: Adaptive, outbox: Outbox, saw_loss: Callable[[], bool]
    ) -> None:
        nominal_hz, self._floor_hz = scheme.settings.nominal_hz, scheme.band.floor_hz
        self._band_hz = nominal_hz - self._floor_hz
        self._adaptive, self._outbox, self._share = adaptive, outbox, scheme.share
        self._verdict = Verdict(nominal_hz)
        self._means_hz: deque[float] = deque(maxlen=round(_FALL_WITHIN_S / TREND_STEP_S))
        self._clean = 0  # how many of the latest means follow the last switching
        self._samples_hz: list[float] = []
        self._started_s = self._fell_s = -math.inf
        self._saw_loss = saw_loss
        self._rounds = 0
        self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        clock_s = evidence.clock_s
        if not evidence.unbroken:
            self._samples_hz, self._started_s, self._clean = [], clock_s, 0
        if not math.isnan(evidence.agreed_hz):
            self._samples_hz.append(evidence.agreed_hz)
        watching = clock_s - max(self._fell_s, event.switched_s) < WATCH_S
        if clock_s - self._started_s >= TREND_STEP_S - SLACK_S:
            self._close_mean(clock_s, event)
            if watching and (demand := self._judge(event)):
                self._verdict.give(demand, evidence)
                self._clean = 0
        self.busy = watching and event.begun
        return self._verdict.standing(evidence)

    def forget(self) -> None:
        self._verdict.withdraw()
        self._rounds = 0
        self._outbox.alarm("recovery", "", None)

    def _close_mean(self, clock_s: float, event: Event) -> None:
        samples, self._samples_hz = self._samples_hz, []
        clean = samples and self._started_s - event.switched_s >= _CLEAR_OF_SWITCHING_S
        self._clean, self._started_s = self._clean + 1 if clean else 0, clock_s
        if samples:
            self._means_hz.append(mean_hz := sum(samples) / len(samples))
            if max(self._means_hz) - mean_hz >= _FALL * self._band_hz:
                self._fell_s = clock_s

    def _judge(self, event: Event) -> Demand | None:
        weights = self._adaptive.settling
        if not weights or self._clean < len(weights) + AGREEING - 1:
            return None
        means_hz = list(self._means_hz)[1 - len(weights) - AGREEING :]
        final_hz = max(
            sum(weight * hz for weight, hz in zip(weights, means_hz[at:], strict=False))
            for at in range(AGREEING)
        )
        # The forecast holds for a loss. A slow swing can mimic one, so then wait for the floor.
        room_hz = _NEAR * self._band_hz if event.shed or self._saw_loss() else 0
        near = max(means_hz[-2:]) < self._floor_hz + room_hz
        if not near or final_hz >= self._floor_hz + _DOUBT * self._band_hz:
            return None
        if self._rounds >= MOST_ROUNDS:
            why = f"the frequency is still low after {MOST_ROUNDS} rounds of shedding; only the stages remain"
            self._outbox.alarm("recovery", "", why)
            return None
        self._rounds += 1
        # Governors may be at their limits, so a frequency far under the floor counts for only one band.
        gap_hz = self._floor_hz + _AIM * self._band_hz - final_hz
        to_fall_hz = max(means_hz[-1] - final_hz, 0.0)
        missing_mw = self._adaptive.response_mw_per_hz * min(gap_hz, to_fall_hz + self._band_hz)
        return Demand(
            f"top-up: the frequency would end at {final_hz:.3f} Hz",
            event.shed_mw() + self._share * missing_mw,
            inputs={"frequency_hz": means_hz[-1], "forecast_hz": final_hz},
        )
