from dataclasses import replace

import numpy as np
import pytest

from models.grid.case import load_case
from models.grid.dynamics.events import StepLoad
from models.grid.dynamics.simulator import Outcome, Simulator
from models.grid.dynamics.typical import typical_dynamics
from tests.models.dynamics.shipped import KUNDUR, NPCC


@pytest.mark.parametrize("name", ["ieee39", KUNDUR[0], NPCC[0]], ids=["ieee39", "kundur", "npcc"])
def test_a_load_step_settles(name):
    case = load_case(name)
    dynamics, (note,) = typical_dynamics(case.network)
    assert "typical parameters" in note
    simulator, loads = Simulator(replace(case, dynamics=dynamics)), case.network.loads
    simulator.apply(
        StepLoad(max(loads, key=lambda load: load.p_mw).bus, sum(load.p_mw for load in loads) / 100)
    )
    trace = simulator.advance(40 * 120)
    assert simulator.outcome is Outcome.HEALTHY
    assert 59.9 < trace.frequency_hz[-1] < 59.995
    assert np.ptp(trace.frequency_hz[-1200:]) < 0.001
    assert np.ptp(np.abs(trace.voltage_pu[-1200:]), axis=0).max() < 1e-4
