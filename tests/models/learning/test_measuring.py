"""The PMU model, the detector and the features, on signals whose answers are known."""

import math

import numpy as np
import pytest

from models.decision.disturbance import Detector
from models.decision.features import snapshot
from models.learning.pmu_model import PmuModel, PmuSpec, step_for

CLEAN = {"frequency_noise_hz": 0, "voltage_noise_pu": 0, "ratio_error": 0, "lost_share": 0}


def pmus(kind, nominal_hz=60, phase=0.0):
    return PmuModel(nominal_hz, PmuSpec(kind, **CLEAN), np.random.default_rng(0), phase=phase)


def times(nominal_hz=60):
    return np.arange(1, 6 * nominal_hz + 1)[:, None] * step_for(nominal_hz)


@pytest.mark.parametrize("phase", [0, 0.3, 0.9])
@pytest.mark.parametrize(
    ("kind", "nominal_hz", "rocof_limit"), [("P", 60, 0.4), ("M", 60, 0.2), ("P", 50, 0.4)]
)
def test_a_ramp_is_tracked_within_the_limits_of_the_class(kind, nominal_hz, rocof_limit, phase):
    reports = pmus(kind, nominal_hz, phase).measure(np.exp(-1j * np.pi * 0.5 * times(nominal_hz) ** 2))
    assert np.abs(reports.frequency_hz[15:, 0] - (nominal_hz - 0.5 * reports.time_s[15:])).max() < 0.01
    assert np.abs(reports.rocof_hz_s[15:] + 0.5).max() < rocof_limit + 1e-6
    assert np.abs(reports.voltage_pu - 1).max() < 0.01


@pytest.mark.parametrize(("kind", "settling_s", "latency_s"), [("P", 0.075, 2 / 60), ("M", 0.233, 7 / 60)])
def test_a_phase_step_disturbs_the_frequency_for_no_longer_than_the_class_allows(kind, settling_s, latency_s):
    model = pmus(kind)
    reports = model.measure(np.exp(1j * np.radians(10) * (times() > 1)))
    disturbed = reports.time_s[np.abs(reports.frequency_hz[:, 0] - 60) > 0.005]
    assert 0 < np.ptp(disturbed) <= settling_s
    assert model.latency_s <= latency_s + 1e-9


def test_reports_do_not_depend_on_how_the_steps_are_fed():
    voltage = np.exp(1j * np.sin(times()))
    model = pmus("M", phase=0.7)
    parts = [model.measure(part).frequency_hz for part in np.split(voltage, [1, 2, 9, 100])]
    assert np.concatenate(parts) == pytest.approx(pmus("M", phase=0.7).measure(voltage).frequency_hz)


def test_noise_and_a_single_pilot_start_no_disturbance():
    detector = Detector(3)
    noise = np.random.default_rng(1).normal(60, 0.001, (20_000, 3))
    noise[10_000:, 0] -= 1
    assert not any(detector.push(frame / 60, [1] * 3, hz) for frame, hz in enumerate(noise.tolist()))


def test_the_snapshot_reads_500_ms_after_the_onset():
    detector = Detector(3)
    for frame in range(-60, 40):
        hz = 59.97 if frame <= 0 else 59.96 - 0.2 * frame / 60
        detector.push(frame / 60, [0.98, 1, math.nan], [hz, hz, math.nan])
    assert detector.onset_s == 0
    rows = snapshot(detector.recording(), 60)
    assert rows[0] == pytest.approx([0.98, 59.89, -0.2])
    assert np.isnan(rows[2]).all()
