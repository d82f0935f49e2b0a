import math
from dataclasses import replace

import numpy as np
import pytest

from models.grid.case import load_case
from models.grid.dynamics.events import Fault, OpenBranch, StepLoad, TripUnits
from models.grid.dynamics.simulator import Outcome, Simulator

SECOND = 120
CASE = load_case("ieee39")
SOUTH = frozenset({19, 20, 33, 34})


def split(case=CASE, *events):
    simulator = Simulator(case)
    for event in (OpenBranch(16, 19), *events):
        simulator.apply(event)
    return simulator


def with_loads(**changes):
    return replace(CASE, dynamics=replace(CASE.dynamics, loads=replace(CASE.dynamics.loads, **changes)))


def test_an_island_has_the_frequency_at_which_its_voltages_turn():
    simulator = split()
    voltage = simulator.advance(30 * SECOND).voltage_pu
    turning_hz = 60 + np.angle(voltage[-1] / voltage[-2]) * SECOND / math.tau
    rest, south = simulator.islands()
    assert south.buses == SOUTH
    assert south.frequency_hz > 61 > 59.8 > rest.frequency_hz
    for island in (rest, south):
        assert island.outcome is Outcome.HEALTHY  # though they have slipped many turns on each other
        own = [simulator.watch.index(bus) for bus in island.buses]
        assert turning_hz[own] == pytest.approx(island.frequency_hz, abs=1e-3)
    assert simulator.outcome is Outcome.SPLIT


def test_an_island_settles_where_its_own_droop_and_load_damping_balance():
    case = with_loads(p_power=1.0, p_current=0.0, p_frequency=2.0)
    before, simulator = Simulator(case), split(case)
    simulator.advance(40 * SECOND)
    plants = np.array([generator.bus in SOUTH for generator in case.network.generators])
    loads = np.array([load.bus in SOUTH for load in case.network.loads])
    load_mw = before.load_mw()[loads].sum()
    rating_mva = sum(g.rating_mva for g in case.network.generators if g.bus in SOUTH)
    losses_mw = simulator.generator_mw()[plants].sum() - simulator.load_mw()[loads].sum()
    assert 0 < losses_mw < 10
    slip = (before.generator_mw()[plants].sum() - load_mw - losses_mw) / (rating_mva / 0.17 + 2 * load_mw)
    assert simulator.islands()[1].frequency_hz == pytest.approx(60 * (1 + slip), abs=0.01)


@pytest.mark.parametrize("motor_share", [0.0, 0.3])
@pytest.mark.parametrize(
    "events",
    [
        [TripUnits(33), TripUnits(34)],
        [TripUnits(33), StepLoad(20, 400)],
        [StepLoad(20, -20_000)],  # its network has no solution
        [Fault(20)],
    ],
)
def test_an_island_that_collapses_leaves_the_other_as_it_was(events, motor_share):
    case = with_loads(motor_share=motor_share)
    calm, troubled = split(case), split(case, *events)
    expected, found = calm.advance(10 * SECOND).voltage_pu, troubled.advance(10 * SECOND).voltage_pu
    south = np.isin(calm.watch, list(SOUTH))
    assert found[:, ~south] == pytest.approx(expected[:, ~south], abs=2e-3)
    assert np.isfinite(found).all()
    assert np.abs(found[-1, south]).max() < 1e-3
    assert [island.outcome for island in troubled.islands()] == [Outcome.HEALTHY, Outcome.COLLAPSED]
    assert troubled.islands()[0].frequency_hz == pytest.approx(calm.islands()[0].frequency_hz, abs=1e-4)


def test_synchronism_is_lost_in_one_island_only():
    simulator = split(CASE, Fault(29))
    simulator.advance(SECOND)
    assert [island.outcome for island in simulator.islands()] == [Outcome.LOST_SYNCHRONISM, Outcome.HEALTHY]
