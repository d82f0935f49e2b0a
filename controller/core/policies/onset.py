"""The detector, run on the pilots that a model was trained with, in the model's order."""

from __future__ import annotations

import math
from collections import deque

from controller.core.measurement.evidence import Evidence
from controller.core.shedding.event import Event
from controller.settings.scheme import Scheme
from models.decision.disturbance import TRACKING_S, Detector, Recording
from models.decision.features import SLACK_S
from models.decision.model import Model

SETTLES_S = 3.0  # so soon after a breaker opens, a falling frequency is the same loss swinging
STEP_HZ = 0.01  # a step this large, either way, shows that something was switched
DEAD_TIME_S = 15.0  # a line that opens may be closed again automatically within this


class Onset:
    def __init__(self, scheme: Scheme, model: Model) -> None:
        names = [pilot.name for pilot in scheme.pilots]
        self._positions = [names.index(pilot.name) for pilot in model.pilots]
        self._detector = Detector(len(self._positions))
        self._onset_s: float | None = None
        self._clock_s = 0.0
        self._level_hz = math.nan
        self._steps_s: deque[float] = deque(maxlen=2)  # when the last two began
        self._stepped_s = -math.inf
        self.may_be_reclosing = False

    @property
    def following(self) -> bool:
        return self._onset_s is not None

    def push(self, evidence: Evidence, event: Event) -> bool:
        """True if this frame begins a disturbance to follow."""
        self._clock_s = evidence.clock_s
        self._note_step(evidence)
        if not evidence.unbroken:
            self._detector = Detector(len(self._positions))
        volts = [evidence.voltage_pu[position] for position in self._positions]
        hertz = [evidence.frequency_hz[position] for position in self._positions]
        began = self._detector.push(evidence.clock_s, volts, hertz)
        if began and evidence.clock_s - event.switched_s > SETTLES_S:
            self._onset_s = self._detector.onset_s
            self.may_be_reclosing = any(TRACKING_S < self._clock_s - s < DEAD_TIME_S for s in self._steps_s)
            return True
        if self._onset_s != self._detector.onset_s:
            self._onset_s = None
        return False

    def has_reached(self, age_s: float) -> bool:
        return self._clock_s - (math.inf if self._onset_s is None else self._onset_s) >= age_s - SLACK_S

    def recording(self) -> Recording:
        return self._detector.recording()

    def let_go(self) -> None:
        self._onset_s = None

    def _note_step(self, evidence: Evidence) -> None:
        if math.isnan(step_hz := evidence.agreed_hz - self._level_hz):
            self._level_hz = evidence.agreed_hz
            return
        self._level_hz += step_hz * min(evidence.period_s / TRACKING_S, 1.0)
        if abs(step_hz) > STEP_HZ:
            if self._clock_s - self._stepped_s > TRACKING_S:
                self._steps_s.append(self._clock_s)
            self._stepped_s = self._clock_s
