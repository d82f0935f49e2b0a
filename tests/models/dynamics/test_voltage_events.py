"""Three voltage events on the 39-bus system that an under-voltage scheme must tell apart."""

from dataclasses import replace

import numpy as np
import pytest

from models.grid.case import load_case
from models.grid.dynamics.data import FieldLimit, Motor
from models.grid.dynamics.events import ClearFault, Fault, OpenBranch, OpenLoad
from models.grid.dynamics.simulator import Outcome, Simulator

CASE = load_case("ieee39")
PILOTS = [18, 28, 12, 20, 15]
SECOND = 120


def start(field_limit=None, **loads):
    dynamics = replace(CASE.dynamics, loads=replace(CASE.dynamics.loads, **loads), field_limit=field_limit)
    return Simulator(replace(CASE, dynamics=dynamics), PILOTS)


def weakened():
    simulator = start(FieldLimit(), recovery_s=15)
    for line in ((3, 4), (4, 14), (10, 11)):
        simulator.apply(OpenBranch(*line))
    return simulator


def test_a_slow_collapse_in_zone_3_at_a_normal_frequency():
    simulator = weakened()
    trace = simulator.advance(31 * SECOND)
    voltage = np.abs(trace.voltage_pu)
    assert simulator.outcome is Outcome.HEALTHY
    assert trace.frequency_hz.min() > 59.8
    assert voltage[20 * SECOND, 2] > 0.93
    assert voltage[-1, 2] < 0.8
    assert np.delete(voltage, 2, axis=1).min() > 0.95
    simulator.advance(2 * SECOND)
    assert simulator.outcome is Outcome.LOST_SYNCHRONISM


@pytest.mark.parametrize("at_s", [10, 29])
def test_shedding_a_fifth_of_the_zone_stops_it(at_s):
    zone = [load for load in CASE.network.loads if load.bus in CASE.zones["z3"]]
    shed = [load for load in zone if load.bus in (4, 7, 8, 12) and load.name[-1] in "12"]
    assert sum(load.p_mw for load in shed) / sum(load.p_mw for load in zone) == pytest.approx(0.2, abs=0.01)
    simulator = weakened()
    simulator.advance(at_s * SECOND)
    for load in shed:
        simulator.apply(OpenLoad(load.name))
    assert np.abs(simulator.advance(300 * SECOND).voltage_pu[-1]).min() > 0.98
    assert simulator.outcome is Outcome.HEALTHY


def test_a_delayed_recovery_in_zone_5_succeeds_unaided():
    simulator = start(motor_share=0.35, motor=Motor(rr=0.01, h=0.3, constant_torque=0))
    simulator.apply(Fault(15, x_pu=0.005))
    simulator.advance(30)
    simulator.apply(ClearFault(15))
    simulator.apply(OpenBranch(15, 16))
    trace = simulator.advance(30 * SECOND)
    voltage = np.abs(trace.voltage_pu[:, 4])
    assert voltage[: 3 * SECOND].max() < 0.9
    assert voltage[8 * SECOND :].min() > 0.9
    assert trace.frequency_hz.min() > 59.8
    assert simulator.outcome is Outcome.HEALTHY


def test_motors_back_feed_a_bus_that_is_cut_off():
    simulator = start(motor_share=0.5)
    simulator.apply(OpenBranch(26, 28))
    simulator.apply(OpenBranch(28, 29))
    voltage = simulator.advance(5 * SECOND).voltage_pu
    phasor = voltage[:, 1]
    assert abs(phasor[SECOND // 10]) > 0.5
    assert 45 < 60 + np.angle(phasor[12] / phasor[11]) * SECOND / (2 * np.pi) < 55
    assert abs(phasor[-1]) < 0.01
    assert np.abs(np.delete(voltage[-1], 1)).min() > 0.95  # the rest runs on
    assert simulator.outcome is Outcome.SPLIT
