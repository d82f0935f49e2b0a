"""Failures of one instrument, drawn at random: a pilot's, or the concentrator's that all pilots share."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from controller.core import Reading
from controller.evaluation import mismeasuring
from controller.evaluation.mismeasuring import Distortion

_NOISE_FRAMES = 4096  # then it repeats

Failed = tuple[str, Distortion]  # in words, and in effect


def spread(least: float, most: float, rng: np.random.Generator) -> float:
    """Evenly over the orders of magnitude."""
    return math.exp(rng.uniform(math.log(least), math.log(most)))


@dataclass(frozen=True, slots=True)
class Failing:
    """When and where something fails, with a method for each way."""

    onset_s: float
    pilot: int
    name: str
    nominal_hz: float
    rng: np.random.Generator

    def frequency_offset(self) -> Failed:
        hz = spread(0.05, 3, self.rng) * (-1 if self.rng.random() < 0.75 else 1)
        return self._misread(f"{hz:+.2f} Hz off", lambda r, _: r._replace(frequency_hz=r.frequency_hz + hz))

    def frequency_drift(self) -> Failed:
        hz_s = -spread(0.02, 1, self.rng)
        return self._misread(
            f"drifting by {hz_s:.2f} Hz/s",
            lambda r, since_s: Reading(r.voltage_pu, r.frequency_hz + hz_s * since_s, r.rocof_hz_s + hz_s),
        )

    def noise(self) -> Failed:
        hz, rate = spread(0.01, 0.5, self.rng), self.nominal_hz
        errors = self.rng.normal(0, [hz / 10, hz, hz * rate], (_NOISE_FRAMES, 3))
        return self._misread(
            f"noisy by {1000 * hz:.0f} mHz and {hz / 10:.3f} pu",
            lambda r, since_s: Reading(*(errors[int(since_s * rate) % _NOISE_FRAMES] + r).tolist()),
        )

    def low_voltage(self) -> Failed:
        """A blown fuse or a failing transformer scales the voltage. A failed input holds one value."""
        pu = self.rng.uniform(0.3, 0.94)
        if self.rng.random() < 0.5:
            return self._misread(f"stuck at {pu:.2f} pu", lambda r, _: r._replace(voltage_pu=pu))
        return f"{self.name} reads {pu:.0%} of its voltage", mismeasuring.scaled(self.onset_s, self.pilot, pu)

    def voltage_drift(self) -> Failed:
        ratio, over_s = self.rng.uniform(0.65, 0.94), spread(0.5, 20, self.rng)
        what = f"{self.name} sinks to {ratio:.0%} of its voltage over {over_s:.1f} s"
        return what, mismeasuring.scaled(self.onset_s, self.pilot, ratio, over_s)

    def frozen(self) -> Failed:
        return f"{self.name} freezes", mismeasuring.frozen(self.onset_s, self.pilot)

    def silent(self) -> Failed:
        return f"{self.name} falls silent", mismeasuring.silent(self.pilot, self.onset_s)

    def frozen_stream(self) -> Failed:
        return "the concentrator freezes", mismeasuring.frozen(self.onset_s, None)

    def silent_stream(self) -> Failed:
        return "the concentrator falls silent", mismeasuring.silent(None, self.onset_s)

    def clock_step(self) -> Failed:
        step_s = float(self.rng.choice([-1, 1]) * self.rng.choice([1, 18, 37, 3600]))
        return f"the timestamps step by {step_s:+.0f} s", mismeasuring.clock_step(self.onset_s, step_s)

    def _misread(self, what: str, wrong: Callable[[Reading, float], Reading]) -> Failed:
        return f"{self.name} is {what}", mismeasuring.misreading(self.onset_s, self.pilot, wrong)


Failure = Callable[[Failing], Failed]
FAILURES: Sequence[Failure] = (
    Failing.frequency_offset,
    Failing.frequency_drift,
    Failing.noise,
    Failing.low_voltage,
    Failing.voltage_drift,
    Failing.frozen,
    Failing.silent,
    Failing.frozen_stream,
    Failing.silent_stream,
    Failing.clock_step,
)
