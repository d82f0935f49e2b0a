"""Shedding in steps in one zone whose voltage stays low and is not coming back."""

from __future__ import annotations

import math

from controller.core.measurement.evidence import Evidence
from controller.core.policies.voltage.trend import Trend
from controller.core.shedding.demand import Demand
from controller.core.shedding.event import Event
from controller.settings.schema import Undervoltage
from models.decision.features import SLACK_S

_RESTORED_PU = 0.01  # under the usual voltage
_FALLING_PU_S = 0.002
_TRIAL_STEPS, _ANSWER_PU = 2, 0.002  # so many steps must move the voltage so far
_WORSE_PU = 0.01  # a further fall that starts unanswered steps again


class Steps:
    def __init__(self, settings: Undervoltage, zone: str) -> None:
        self._settings, self._zone = settings, zone
        self._trend = Trend()
        self._low_s: float | None = None  # since when the voltage has been low
        self._due_s = math.inf
        self._taken_pu: list[float] = []  # the voltage at each step of this sag
        self._unanswered = False
        self._demand: Demand | None = None
        self.recovering = False  # which restrains the zone's stages too
        self.stopped: str | None = None  # why no more is shed, though the voltage is low

    @property
    def busy(self) -> bool:
        return self._low_s is not None

    @property
    def falling(self) -> bool:
        return self._trend.slope_pu_s <= -_FALLING_PU_S

    def note(self, voltage_pu: float, runs_high: bool, evidence: Evidence, event: Event) -> None:
        if not evidence.unbroken:
            self._trend.restart(evidence.clock_s)
            self._low_s = self._demand = None
        if self._trend.note(voltage_pu, evidence.zone_pu[self._zone], evidence.clock_s):
            self._judge(runs_high, evidence.clock_s, event)

    def demands(self, voltage_pu: float, runs_high: bool) -> list[Demand]:
        wanted = voltage_pu < self._settings.restore_pu and not (self.recovering or runs_high)
        return [self._demand] if self._demand and wanted else []

    def forget(self) -> None:
        self._demand = None

    def _judge(self, runs_high: bool, clock_s: float, event: Event) -> None:
        settings, trend = self._settings, self._trend
        limit_pu = self._limit_pu(bool(event.shed))
        if not trend.voltage_pu < limit_pu:
            self._low_s = self._demand = self.stopped = None
            self.recovering = False
            if trend.voltage_pu >= limit_pu:
                self._taken_pu, self._unanswered = [], False
                trend.learn_usual()
            return
        if self._low_s is None:
            self._low_s, self._due_s = clock_s, clock_s + settings.delay_s

        after_fault = clock_s - trend.cleared_s < settings.recovery_s
        self.recovering = clock_s - self._low_s < 2 * settings.recovery_s and (
            (after_fault and not self.falling)
            or trend.voltage_pu + trend.slope_pu_s * settings.recovery_s >= limit_pu
        )
        hurried = trend.is_collapsing and not (self._taken_pu or after_fault)
        if self.recovering or clock_s < self._due_s - hurried * 2 / 3 * settings.delay_s - SLACK_S:
            return
        if clock_s < event.partner_s(self._zone) + settings.step_s:
            return
        self.stopped = self._why_stop(runs_high, event)
        if not self.stopped:
            self._due_s = clock_s + settings.step_s
            self._step(event)

    def _limit_pu(self, shedding: bool) -> float:
        """Once load is going, the voltage must come fully back, but no higher than it usually reads."""
        settings, usual_pu = self._settings, self._trend.usual_pu
        if not (self._taken_pu or shedding):
            return settings.below_pu
        usual_pu = math.inf if math.isnan(usual_pu) else usual_pu
        return max(settings.below_pu, min(settings.restore_pu, usual_pu - _RESTORED_PU))

    def _why_stop(self, runs_high: bool, event: Event) -> str | None:
        voltage_pu, tried_pu = self._trend.voltage_pu, self._taken_pu[-_TRIAL_STEPS:]
        shed_mw, most = event.shed_mw(self._zone), self._settings.most_percent
        if runs_high:
            return "it is low, but the frequency runs high, so the steps have stopped"
        if shed_mw >= most / 100 * event.load_mw(self._zone) - 1e-6 or (
            self._demand and shed_mw < self._demand.total_mw - 1e-6
        ):
            return f"it is still low, and no more feeders can go within most_percent, {most:g}%"
        # A voltage that goes on falling, with its witnesses, is a collapse that needs more.
        if self._unanswered:
            self._unanswered = voltage_pu > tried_pu[-1] - _WORSE_PU
        elif len(tried_pu) == _TRIAL_STEPS:
            self._unanswered = all(abs(voltage_pu - pu) < _ANSWER_PU for pu in tried_pu)
        return "it does not answer to shedding, so the steps have stopped" if self._unanswered else None

    def _step(self, event: Event) -> None:
        settings, trend, load_mw = self._settings, self._trend, event.load_mw(self._zone)
        most_mw = settings.most_percent / 100 * load_mw
        self._taken_pu.append(trend.voltage_pu)
        self._demand = Demand(
            f"under-voltage step {len(self._taken_pu)}",
            min(event.shed_mw(self._zone) + settings.step_percent / 100 * load_mw, most_mw),
            self._zone,
            inputs={"voltage_pu": trend.voltage_pu, "slope_pu_s": trend.slope_pu_s},
            most_mw=most_mw,
        )
