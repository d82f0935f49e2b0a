"""The detector, run on the pilots that a model was trained with, in the model's order."""

from __future__ import annotations

import math

from controller.core.event import Event
from controller.core.evidence import Evidence
from controller.settings.scheme import Scheme
from models.learning.disturbance import Detector, Recording
from models.learning.features import SLACK_S
from models.learning.model import Model

SETTLES_S = 3.0  # so soon after a breaker opens, a falling frequency is the same loss swinging


class Onset:
    def __init__(self, scheme: Scheme, model: Model) -> None:
        names = [pilot.name for pilot in scheme.pilots]
        self._positions = [names.index(pilot.name) for pilot in model.pilots]
        self._detector = Detector(len(self._positions))
        self._onset_s: float | None = None
        self._clock_s = 0.0

    @property
    def following(self) -> bool:
        return self._onset_s is not None

    def push(self, evidence: Evidence, event: Event) -> bool:
        """True if this frame begins a disturbance to follow."""
        self._clock_s = evidence.clock_s
        if not evidence.unbroken:
            self._detector = Detector(len(self._positions))
        volts = [evidence.voltage_pu[position] for position in self._positions]
        hertz = [evidence.frequency_hz[position] for position in self._positions]
        began = self._detector.push(evidence.clock_s, volts, hertz)
        if began and evidence.clock_s - event.switched_s > SETTLES_S:
            self._onset_s = self._detector.onset_s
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
