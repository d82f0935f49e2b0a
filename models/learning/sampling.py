"""One row of a training table: what the detector and the PMUs make of a scenario, and its label."""

from __future__ import annotations

import math

import numpy as np

from models.grid.dynamics.simulator import Simulator
from models.learning.disturbance import BEFORE_S, WATCH_S, Detector, Recording
from models.learning.features import snapshot, snapshot_names
from models.learning.labels import label, start
from models.learning.pmu_model import PmuModel
from models.learning.problem import Problem
from models.learning.scenarios import Mix, Scenario, draw, generator_for

Row = dict[str, float | int | str]

_DETECTED_BY_S = 1.0


def sample(problem: Problem, mix: Mix, seed: int, number: int) -> Row:
    rng = generator_for(seed, number)
    scenario = draw(problem.case, mix, rng)
    steady = start(problem, scenario)
    answer = label(problem, scenario, steady)
    row: Row = {
        "scenario": number,
        "event": scenario.description,
        "load_mw": scenario.load_mw,
        "lost_mw": scenario.lost_mw,
        "unshed_outcome": answer.unshed.outcome.value,
        "unshed_hz": answer.unshed.frequency_hz,
        "unshed_pu": answer.unshed.voltage_pu,
        "shed_mw": answer.shed_mw,
    }
    recording = _record(problem, scenario, steady, rng)
    values = (
        snapshot(recording, problem.case.network.nominal_hz)
        if recording
        else np.full((len(problem.pilots), 3), math.nan)
    )
    for pilot, pilot_values in zip(problem.pilots, values.tolist(), strict=True):
        row.update(zip(snapshot_names(pilot.name), pilot_values, strict=True))
    return row


def _record(
    problem: Problem, scenario: Scenario, simulator: Simulator, rng: np.random.Generator
) -> Recording | None:
    """What the detector holds at the end of its watch, with nothing shed. None if it notices nothing."""
    before = simulator.advance(round(BEFORE_S / simulator.step_s))
    for event in scenario.events:
        simulator.apply(event)
    after = simulator.advance(round((_DETECTED_BY_S + WATCH_S) / simulator.step_s))
    pmus = PmuModel(scenario.case.network.nominal_hz, problem.pmu, rng, phase=rng.random())
    reports = pmus.measure(np.concatenate([before.voltage_pu, after.voltage_pu]))
    voltage_pu = np.where(reports.lost, math.nan, reports.voltage_pu).tolist()
    frequency_hz = np.where(reports.lost, math.nan, reports.frequency_hz).tolist()
    detector = Detector(len(problem.pilots))
    for time_s, volts, hertz in zip(reports.time_s.tolist(), voltage_pu, frequency_hz, strict=True):
        detector.push(time_s, volts, hertz)
        if detector.onset_s is not None and time_s - detector.onset_s >= WATCH_S - 1e-6:
            return detector.recording()
    return None
