"""Whether one pilot's reading may be believed."""

from __future__ import annotations

import math

from controller.core.measurement.freeze import Freeze
from controller.core.messages.inputs import Reading
from controller.settings.schema import SchemeFile

PLAUSIBLE_PU = 1.5
HEALTHY_PU = 0.8  # a bus with generators behind it stays above this, even when they are far too few
# As shares of the nominal frequency:
PLAUSIBLE = 0.1  # within this a frequency is believed at once,
STRIDE = 0.05  # and beyond it, if it went there by steps of less than this,
POSSIBLE = 0.5  # up to this
RUNDOWN_FRAMES = 3  # a step or a phase jump gives fewer


class PilotCheck:
    def __init__(self, name: str, settings: SchemeFile) -> None:
        self.name, self._nominal_hz = name, settings.nominal_hz
        self._live_pu, self._steepest_hz_s = settings.supervision.live_pu, settings.supervision.max_rocof_hz_s
        lowest_hz = min((stage.below_hz for stage in settings.stages if stage.below_hz), default=math.inf)
        self._stride_hz = STRIDE * settings.nominal_hz
        self._low_hz = min((1 - PLAUSIBLE) * settings.nominal_hz, lowest_hz - self._stride_hz)
        self._high_hz = (1 + PLAUSIBLE) * settings.nominal_hz
        self.freeze = Freeze()
        self.plunging = False  # it falls faster than `max_rocof_hz_s`, at a healthy voltage
        self.good_s: float | None = None  # when it last gave evidence, on the monotonic clock
        self.alarmed = False
        self._last, self._last_hz, self._last_s = Reading(math.nan, math.nan), math.nan, -math.inf
        self._plausible_hz = math.nan  # the last that was
        self._running_down = 0  # readings in a row

    def doubt(self, reading: Reading, clock_s: float, others_plunge: bool) -> str | None:
        """Why its values are no evidence. Each test is written so that NaN fails it."""
        voltage_pu, hz = reading.voltage_pu, reading.frequency_hz
        if reading is not self._last:  # the very same one is a slow source's, held until its next
            if self._last_hz - hz > self._steepest_hz_s * (clock_s - self._last_s):
                self._fall(voltage_pu, hz)
            else:
                self._running_down, self.plunging = 0, False
            self._last, self._last_hz, self._last_s = reading, hz, clock_s
        if not 0.0 <= voltage_pu <= PLAUSIBLE_PU:
            return "its voltage is absent or implausible; check nominal_kv"
        if voltage_pu < self._live_pu:
            return "its bus is dead or faulted"
        if not (self._low_hz <= hz <= self._high_hz or self._went_to(hz)):
            return "its frequency is absent or implausible"
        self._plausible_hz = hz
        if self._running_down >= RUNDOWN_FRAMES and not (self.plunging and others_plunge):
            return "its frequency and voltage run down together, as when motors feed a cut-off bus"
        return None

    def _went_to(self, hz: float) -> bool:
        return abs(hz - self._plausible_hz) < self._stride_hz and abs(hz / self._nominal_hz - 1) < POSSIBLE

    def _fall(self, voltage_pu: float, hz: float) -> None:
        """A motor's voltage falls with its speed, and faster as its flux decays. A generator's is held up."""
        last_pu, last_hz, _ = self._last
        with_voltage = last_pu - voltage_pu > voltage_pu * (last_hz - hz) / self._nominal_hz / 2
        self._running_down = self._running_down + 1 if with_voltage else 0
        self.plunging = voltage_pu >= HEALTHY_PU
