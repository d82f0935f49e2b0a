"""Ways in which the pilots' phasors move while the grid's balance does not."""

from __future__ import annotations

import numpy as np

from models.learning.pmu_model import Floats, Phasors
from models.learning.world.script import Modulation


def both(one: Modulation | None, other: Modulation) -> Modulation:
    return other if one is None else lambda time_s: one(time_s) * other(time_s)


def phase_jump(onset_s: float, degrees: Floats) -> Modulation:
    """Each pilot's angle steps by its own amount, and stays there."""
    return lambda time_s: np.exp(1j * np.outer(time_s > onset_s, np.radians(degrees)))


def oscillation(onset_s: float, mode_hz: float, amplitude_hz: Floats, growth_s: float) -> Modulation:
    """Each pilot's frequency swings by its signed amplitude, and its voltage by 1% for 100 mHz."""

    def modulate(time_s: Floats) -> Phasors:
        since_s = np.maximum(time_s - onset_s, 0)
        envelope = np.sin(np.pi / 2 * np.minimum(since_s / growth_s, 1)) ** 2
        swing = np.outer(envelope * np.sin(2 * np.pi * mode_hz * since_s), amplitude_hz)
        factor: Phasors = (1 + 0.1 * swing) * np.exp(1j * swing / mode_hz)
        return factor

    return modulate


def run_down(onset_s: float, pilot: int, pilots: int, fall_hz_s: float, decay_s: float) -> Modulation:
    """Motors keep a cut-off bus alive while they slow down and lose their flux."""

    def modulate(time_s: Floats) -> Phasors:
        since_s = np.maximum(time_s - onset_s, 0)
        factor = np.ones((len(time_s), pilots), complex)
        factor[:, pilot] = np.exp(-since_s / decay_s - 1j * np.pi * fall_hz_s * since_s**2)
        return factor

    return modulate
