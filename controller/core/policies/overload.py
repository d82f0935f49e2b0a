"""Overloads: shed a step for a line that stays over its limit, and measure again before the next."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from statistics import fmean

from controller.core.measurement.evidence import Evidence
from controller.core.messages.outbox import Outbox
from controller.core.policies.element import BRIDGE_S
from controller.core.policies.siting import CLEAR_POWER_FACTOR, Siting
from controller.core.shedding.demand import Demand, Relief
from controller.core.shedding.event import CALM_S, Event
from controller.settings.schema import Line
from models.decision.features import SLACK_S

AIM_SHARE = 0.98  # of the limit, because the linear answer falls short
HELPED_SHARE = 0.25  # of the relief that a step should have given
_MEAN_S = 1.0  # about one swing of the machines
_CLEAR_OF_SWITCHING_S = 0.5

_NO_HELP = "it is over its limit, and the last step did not lower its current, so no more is shed for it"
_NO_FEEDER = "it is over its limit, and no feeder that is available and within the cap would relieve it"
_NO_STUDY = "it is over its limit, but flows a way that no studied condition does, so nothing is shed for it"


class Overload:
    """One watched line."""

    def __init__(self, line: Line, at: int, siting: Siting, confirm_s: float, outbox: Outbox) -> None:
        self._line, self._at, self._siting, self._outbox = line, at, siting, outbox
        # Whoever shed last, the mean must show it, and a trip that fails must have had time to.
        self._settle_s = _MEAN_S + max(_CLEAR_OF_SWITCHING_S, confirm_s)
        self._samples: deque[tuple[float, float]] = deque()  # clock and amperes, while it is over
        self._due_s = math.inf
        self._seen_s = self._over_s = -math.inf
        self._direction = 0.0
        self._demand: Demand | None = None
        self._steps = 0
        self._before_a = self._expected_a = 0.0  # of the last step
        self._halted = self.busy = False

    def demands(self, evidence: Evidence, event: Event) -> Sequence[Demand]:
        line, clock_s = self._line, evidence.clock_s
        amperes, power_factor = evidence.lines[self._at]
        absent = math.isnan(amperes)
        turned = power_factor * self._direction < -CLEAR_POWER_FACTOR
        if not evidence.unbroken or turned or (absent and clock_s - self._seen_s > BRIDGE_S):
            self._stop_timing()
        if absent:
            return ()
        self._seen_s = clock_s
        if abs(power_factor) >= CLEAR_POWER_FACTOR:
            self._direction = math.copysign(1.0, power_factor)
        if amperes <= line.limit_a:
            self._stop_timing()
            if clock_s - self._over_s >= CALM_S:
                self.start_afresh()
            return ()
        self._over_s = clock_s
        if self._halted:
            return ()

        if not self.busy:
            self.busy, self._due_s = True, clock_s + line.delay_s
        self._samples.append((clock_s, amperes))
        while clock_s - self._samples[0][0] > _MEAN_S:
            self._samples.popleft()
        if self._demand and self._demand.relief:
            self._expected_a = self._demand.relief.given_a(event)
            self._warn(None if self._expected_a else _NO_FEEDER)
        due_s = max(self._due_s, event.switched_s + self._settle_s, event.partner_s() + line.step_s)
        if clock_s >= due_s - SLACK_S:
            self._step(evidence, event)
        return [self._demand] if self._demand else ()

    def forget(self) -> None:
        """A line that shedding did not help stays given up, or each new event would try again."""
        self._stop_timing()

    def start_afresh(self) -> None:
        self._demand, self._steps, self._expected_a, self._halted = None, 0, 0.0, False
        self._warn(None)

    def _step(self, evidence: Evidence, event: Event) -> None:
        line, mean_a = self._line, fmean(amperes for _, amperes in self._samples)
        self._due_s, self._demand = evidence.clock_s + line.step_s, None
        if self._expected_a:
            if self._before_a - mean_a < HELPED_SHARE * self._expected_a:
                self._halted = True
                self._stop_timing()
                self._warn(_NO_HELP)
                return
            self._steps += 1
        self._before_a, self._expected_a = mean_a, 0.0
        if (guide := self._siting.for_line(self._at, evidence)) is None:
            self._warn(_NO_STUDY)
            return
        need_a = min(mean_a - AIM_SHARE * line.limit_a, line.step_percent / 100 * line.limit_a)
        self._demand = Demand(
            f"line {line.name} over {line.limit_a:g} A, step {self._steps + 1}",
            0.0,
            inputs={"current_a": mean_a, "limit_a": line.limit_a, "relief_a": need_a},
            relief=Relief(need_a, guide, frozenset(event.shed)),
        )

    def _stop_timing(self) -> None:
        self._samples.clear()
        self._demand, self.busy = None, False

    def _warn(self, why: str | None) -> None:
        self._outbox.alarm("overload", self._line.name, why)
