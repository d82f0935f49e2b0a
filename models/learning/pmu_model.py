"""What a PMU would report of the simulator's bus voltages: filtered, late, noisy and sometimes lost.

Frequency comes from the phase angle, as in a real device, so faults and switching disturb it.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import correlate1d

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]

STEPS_PER_FRAME = 2
_REACH = 2  # steps to each side that the ROCOF's second difference spans
_ROCOF_LIMIT_HZ_S = {"P": 0.4, "M": 0.1}  # the steady-state errors that each class is allowed


def step_for(nominal_hz: float) -> float:
    """The simulator step that the model needs. It reports once a cycle."""
    return 1 / (STEPS_PER_FRAME * nominal_hz)


@dataclass(frozen=True, slots=True)
class PmuSpec:
    """Noise figures are standard deviations of one report, about five times those of field recordings."""

    kind: Literal["P", "M"] = "P"
    frequency_noise_hz: float = 0.001
    voltage_noise_pu: float = 0.0002
    ratio_error: float = 0.002  # of each voltage transformer, fixed for a run
    lost_share: float = 0.002  # of each PMU's frames


@dataclass(frozen=True, slots=True)
class Reports:
    """One row a frame, one column a PMU. Frame ``number`` describes the instant ``time_s``."""

    number: NDArray[np.int64]
    time_s: Floats
    voltage_pu: Floats
    angle_rad: Floats
    frequency_hz: Floats
    rocof_hz_s: Floats
    lost: NDArray[np.bool_]


class PmuModel:
    """A bank of PMUs. Feed it every simulator step, of length ``step_for(nominal_hz)``, from time zero.

    ``phase`` (0 to 1 of a frame) moves the reporting instants, since events do not wait for them.
    A report exists ``latency_s`` after the instant that it describes.
    """

    def __init__(
        self, nominal_hz: float, spec: PmuSpec, rng: np.random.Generator, *, phase: float = 0.0
    ) -> None:
        self._nominal_hz, self._spec, self._rng = nominal_hz, spec, rng
        self._step_s = step_for(nominal_hz)
        self._shift = phase * STEPS_PER_FRAME
        self._weights = _filter(spec.kind, self._shift)
        self._half = len(self._weights) // 2 + _REACH
        self._tail: Phasors | None = None
        self._ratio: Floats | float = 1.0
        self._steps = 0
        self.period_s = 1 / nominal_hz
        self.latency_s = (self._half - self._shift) * self._step_s

    def copy(self) -> PmuModel:
        """A fork to go back to. Both draw their noise from the same generator."""
        return copy.copy(self)

    def measure(self, voltage_pu: Phasors) -> Reports:
        """The reports that these further steps (one row each, at least one) complete."""
        spec, rng = self._spec, self._rng
        if self._tail is None:
            self._tail = np.repeat(voltage_pu[:1], 2 * self._half, axis=0)
            self._ratio = 1 + rng.normal(0, spec.ratio_error, voltage_pu.shape[1])
        samples = np.ascontiguousarray(np.concatenate([self._tail, voltage_pu]), complex)
        self._tail = samples[-2 * self._half :]
        edge = len(self._weights) // 2
        filtered: Phasors = correlate1d(samples.view(float), self._weights, axis=0)[edge:-edge].view(complex)

        start_step = self._steps + 1 - self._half  # on which the first new window is centred
        self._steps += len(voltage_pu)
        first = max(-start_step, -start_step % STEPS_PER_FRAME)  # no frame is from before time zero
        due_step = np.arange(start_step + first, start_step + len(voltage_pu), STEPS_PER_FRAME)

        def due(rows: NDArray[Any], later: int) -> NDArray[Any]:
            return rows[first + later :: STEPS_PER_FRAME][: len(due_step)]

        # Each row of `hz` is the mean over `_REACH` steps from that row of `filtered`.
        phasors, span_s = due(filtered, _REACH), _REACH * self._step_s
        hz = np.angle(filtered[_REACH:] * filtered[:-_REACH].conj()) / (2 * np.pi * span_s)
        noise = rng.standard_normal((3, len(due_step), voltage_pu.shape[1]))
        rocof_error = _ROCOF_LIMIT_HZ_S[spec.kind] * (noise[2] / 3).clip(-1, 1)
        return Reports(
            number=due_step // STEPS_PER_FRAME,
            time_s=(due_step + self._shift) * self._step_s,
            voltage_pu=np.abs(np.abs(phasors) * self._ratio + spec.voltage_noise_pu * noise[0]),
            angle_rad=np.angle(phasors),
            frequency_hz=self._nominal_hz + due(hz, _REACH // 2) + spec.frequency_noise_hz * noise[1],
            rocof_hz_s=(due(hz, _REACH) - due(hz, 0)) / span_s + rocof_error,
            lost=rng.random(noise.shape[1:]) < spec.lost_share,
        )


def _filter(kind: str, shift: float) -> Floats:
    """Weights a step apart, centred ``shift`` steps late: a two-cycle triangle, or a ten-cycle low-pass."""
    half_cycles = 1.0 if kind == "P" else 5.0
    reach = round(half_cycles * STEPS_PER_FRAME) + int(shift)
    cycles = (np.arange(-reach, reach + 1) - shift) / STEPS_PER_FRAME
    if kind == "P":
        weights = np.maximum(1 - np.abs(cycles), 0)
    else:
        hamming = np.where(
            np.abs(cycles) <= half_cycles, 0.54 + 0.46 * np.cos(np.pi * cycles / half_cycles), 0
        )
        weights = np.sinc(4 * (8.19 / 60) * cycles) * hamming
    normalised: Floats = weights / weights.sum()
    return normalised
