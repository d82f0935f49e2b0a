"""The rotor-angle criterion, by the time-domain simulator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from models.grid.case import Case
from models.grid.dynamics.events import ClearFault, Event, Fault
from models.grid.dynamics.simulator import Outcome, Simulator
from models.grid.powerflow import NotConverged

HORIZON_S = 3.0
_STEP_S = 0.01  # at most; the peak of a 1 Hz swing is then missed by under 0.05% of its amplitude
_LOST_DEG = 360.0


@dataclass(frozen=True, slots=True)
class Disturbance:
    name: str
    bus: int
    clear_s: float
    clearing: tuple[Event, ...]


def peak_spread_deg(case: Case, disturbance: Disturbance) -> float:
    """The greatest angle between two rotors, from the fault on.

    A run that fails scores 360 to 720, more the sooner it does, which shows a search the way out.
    """
    fault_steps = int(np.ceil(disturbance.clear_s / _STEP_S))
    try:
        run = Simulator(case, (), disturbance.clear_s / fault_steps)
    except NotConverged:
        return 2 * _LOST_DEG
    peak_deg, steps = np.ptp(run.rotor_angle_deg()), round(HORIZON_S / run.step_s)
    run.apply(Fault(disturbance.bus))
    for step in range(steps):
        if step == fault_steps:
            for event in (ClearFault(disturbance.bus), *disturbance.clearing):
                run.apply(event)
        run.advance(1)
        if run.outcome is not Outcome.HEALTHY:
            return _LOST_DEG * (2 - step / steps)
        angles = run.rotor_angle_deg()
        peak_deg = max(peak_deg, angles.max() - angles.min())
    return float(peak_deg)
