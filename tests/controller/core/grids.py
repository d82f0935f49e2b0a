"""Noisy pilots on the bench, for a scheme with feeders in every zone."""

import math
import random

from controller.core import Frame, Reading
from tests.controller.core.rig import Rig

STAGES = [
    {"below_hz": 59.4, "delay_s": 0.2, "shed_percent": 10},
    {"below_hz": 59.0, "delay_s": 0.2, "shed_percent": 20},
]


def ramp(hz_s, most_hz=2.0, start_hz=60.0):
    return lambda t: start_hz + math.copysign(min(abs(hz_s) * t, most_hz), hz_s)


class Grid(Rig):
    """Ten feeders of 10 MW in each pilot's zone. The phasors turn with `true_hz`, if `angles` is set."""

    def __init__(self, pilots=5, frames_s=60, angles=False, seed=0, stages=STAGES, **options):
        self.period_s, self.angles, self.rng = 1 / frames_s, angles, random.Random(seed)
        self.turns, self.last = [0.0] * pilots, None
        feeders = [{"zone": f"z{k % pilots}"} for k in range(10 * pilots)]
        super().__init__(pilots=pilots, feeders=feeders, stages=stages, **options)
        self.play(2)

    def play(self, seconds, hz=60.0, pu=1.0, true_hz=None, frozen=False):
        """Each value is a number, a function of time, or a list of those by pilot."""
        for frame in range(round(seconds / self.period_s)):
            self.now_s += self.period_s
            self.time_s += self.period_s
            volts, hertz, true = (self._at(each, frame * self.period_s) for each in (pu, hz, true_hz or hz))
            if not frozen:
                self.last = [self._read(v, f) for v, f in zip(volts, hertz, strict=True)]
            self.turns = [
                turns + (0 if isinstance(f, str) else f - 60) * self.period_s
                for turns, f in zip(self.turns, true, strict=True)
            ]
            angles = [math.remainder(math.tau * turns, math.tau) for turns in self.turns] * self.angles
            readings = [each if isinstance(each, str) else Reading(*each) for each in self.last]
            sent = Frame(self.time_s, readings, self.period_s, angles_rad=angles)
            self.take(self.core.measure(sent, self.now_s))
            self.take(self.core.tick(self.now_s))
        return self

    def _read(self, pu, hz):
        return hz if isinstance(hz, str) else (self.rng.gauss(pu, 2e-4), self.rng.gauss(hz, 5e-4))

    def _at(self, value, time_s):
        values = value if isinstance(value, list) else [value] * len(self.turns)
        return [each(time_s) if callable(each) else each for each in values]

    @property
    def zones(self):
        return {self.core.feeders[name].settings.zone for name in self.tripped}

    @property
    def kinds(self):
        return {kind for kind, _ in self.alarms}
