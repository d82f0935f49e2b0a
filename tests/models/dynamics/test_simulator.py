import pickle
from dataclasses import replace

import numpy as np
import pytest

from models.grid.case import load_case
from models.grid.dynamics.data import LoadModel
from models.grid.dynamics.events import (
    ClearFault,
    CloseBranch,
    CloseLoad,
    Fault,
    OpenBranch,
    OpenLoad,
    StepLoad,
    TripUnits,
)
from models.grid.dynamics.simulator import Outcome, Simulator
from models.grid.dynamics.stepper import modes, settle
from models.grid.network import Branch, Load
from models.grid.powerflow import solve
from userfiles.errors import InputError

CASE = load_case("ieee39")
SECOND = 120


def at_demand(share):
    loads = tuple(replace(x, p_mw=x.p_mw * share, q_mvar=x.q_mvar * share) for x in CASE.network.loads)
    generators = tuple(replace(x, p_mw=x.p_mw * share) for x in CASE.network.generators)
    return replace(CASE, network=replace(CASE.network, loads=loads, generators=generators))


def with_dynamics(**changes):
    return replace(CASE, dynamics=replace(CASE.dynamics, **changes))


def with_control(role, **changes):
    def changed(plant):
        control = getattr(plant, role)
        return replace(plant, **{role: control and replace(control, **changes)})

    return with_dynamics(plants=tuple(map(changed, CASE.dynamics.plants)))


def after(*events, case=CASE, **options):
    simulator = Simulator(case, **options)
    for event in events:
        simulator.apply(event)
    return simulator


@pytest.mark.parametrize(
    "case",
    [CASE, at_demand(0.6), with_control("governor", v_max=0.5), with_control("exciter", e_max=1.0)],
    ids=["peak", "light", "past the valve's limit", "past the ceiling"],
)
def test_nothing_moves_for_a_minute(case):
    trace = Simulator(case).advance(60 * SECOND)
    assert trace.time_s[[0, -1]] == pytest.approx([1 / SECOND, 60])
    assert np.abs(trace.frequency_hz - 60).max() < 1e-7
    assert np.abs(trace.voltage_pu - solve(case.network).voltage_pu).max() < 1e-6


def test_the_response_is_about_750_mw_per_hz_and_settles_in_20_s():
    responses = []  # they differ, since a loss also changes what the lines lose
    for plant in CASE.network.generators:
        if plant.bus not in (31, 39):
            frequency_hz = after(TripUnits(plant.bus, units=1)).advance(60 * SECOND).frequency_hz
            assert np.ptp(frequency_hz[20 * SECOND :]) < 0.001
            responses.append(plant.p_mw / plant.units / (60 - frequency_hz[-1]))
    assert responses == pytest.approx([750] * 8, rel=0.1)


@pytest.mark.parametrize("share", [1.0, 0.6])
def test_every_oscillation_is_well_damped(share):
    simulator = Simulator(at_demand(share))
    simulator.advance(0)
    columns = []
    for state in range(simulator._tables.states.shape[1]):
        nudged = simulator._tables.copy()
        nudged.states[0, state] += 1e-5
        for _ in range(12):  # far past the stepper's own tolerance
            settle(nudged)
        columns.append(nudged.states[1] / 1e-5)
    modes = np.linalg.eigvals(columns)
    swings = modes[modes.imag > 0.3]
    assert len(swings) >= 9
    assert (-swings.real / np.abs(swings)).min() > 0.14


@pytest.mark.parametrize("share", [1.0, 0.6])
@pytest.mark.parametrize("bus", range(30, 39))
def test_shedding_at_500_ms_saves_the_loss_of_any_plant(bus, share):
    case = at_demand(share)
    simulator = Simulator(case, watch=[18, 28, 12, 20, 15])
    missing_mw = simulator.generator_mw()[bus - 30]
    simulator.apply(TripUnits(bus))
    simulator.advance(SECOND // 2)
    for load in sorted(case.network.loads, key=lambda load: (load.name[-1], load.bus != 20)):
        if missing_mw > 0 and load.bus != 39:
            simulator.apply(OpenLoad(load.name))
            missing_mw -= load.p_mw
    trace = simulator.advance(20 * SECOND)
    assert simulator.outcome is Outcome.HEALTHY
    assert 59.8 < trace.frequency_hz[-1] < 60.2
    assert np.abs(trace.voltage_pu[-1]).min() > 0.95


@pytest.mark.parametrize("factor", [1.0, 0.7])
def test_the_first_slope_follows_the_swing_equation(factor):
    simulator = after(
        TripUnits(32, units=3), case=replace(CASE, dynamics=CASE.dynamics.with_inertia(factor)), step_s=1e-4
    )
    energy_mws = 100 * (782.7 - 0.6 * 35.8) * factor
    surplus_mw = solve(CASE.network).generator_mw.sum() - 0.6 * 650 - simulator.generator_mw().sum()
    slope = (simulator.advance(1).frequency_hz[0] - 60) / 1e-4
    assert surplus_mw < -200
    assert slope == pytest.approx(60 * surplus_mw / (2 * energy_mws), rel=0.002)


def test_phasors_turn_at_the_frequency_error():
    trace = after(TripUnits(33), watch=[18]).advance(20 * SECOND)
    turned = np.angle(trace.voltage_pu[-1, 0] / trace.voltage_pu[-2, 0])
    assert 60 + turned * SECOND / (2 * np.pi) == pytest.approx(trace.frequency_hz[-1], abs=1e-3)


def test_a_copy_is_independent_and_small_advances_equal_a_large_one():
    original = after(TripUnits(35, units=2))
    original.advance(60)
    twin, other = original.copy(), original.copy()
    for event in (OpenLoad("L4-1"), TripUnits(35), OpenBranch(3, 4), Fault(3), StepLoad(4, 50, 0)):
        other.apply(event)
    other.advance(30)
    fresh = after(TripUnits(35, units=2))
    fresh.advance(60)
    for simulator in (original, twin, fresh):
        simulator.apply(TripUnits(35, units=1))
    expected = fresh.advance(100).voltage_pu
    assert np.array_equal(original.advance(100).voltage_pu, expected)
    assert np.array_equal(np.vstack([twin.advance(2).voltage_pu for _ in range(50)]), expected)


def test_loads_follow_voltage_and_frequency_and_open_ones_draw_nothing():
    loads = CASE.network.loads
    nominal_mw = np.array([load.p_mw for load in loads])
    simulator = Simulator(CASE, watch=[load.bus for load in loads])
    start_pu = np.abs(simulator.voltage_pu())
    assert simulator.load_mw() == pytest.approx(nominal_mw)
    simulator.apply(TripUnits(38))
    simulator.apply(OpenLoad(loads[7].name))
    trace = simulator.advance(SECOND)
    v = np.abs(trace.voltage_pu[-1]) / start_pu
    expected = nominal_mw * (0.7 + 0.1 * v + 0.2 * v**2) * trace.frequency_hz[-1] / 60
    expected[7] = 0
    assert simulator.load_mw() == pytest.approx(expected)


def test_the_network_carries_what_the_loads_are_said_to_draw():
    simulator = after(TripUnits(32), OpenLoad("L4-2"), watch=[4])
    simulator.advance(5 * SECOND)
    leaving_ka = sum(simulator.branch_current_ka(4, other) for other in (3, 5, 14))
    arriving_mw = -np.sqrt(3) * 345 * (simulator.voltage_pu()[0] * np.conj(leaving_ka)).real
    at_bus = [load.bus == 4 for load in CASE.network.loads]
    assert arriving_mw == pytest.approx(simulator.load_mw()[at_bus].sum(), abs=0.01)


def test_opening_a_load_equals_stepping_it_away():
    load = CASE.network.loads[20]
    opened = after(OpenLoad(load.name)).advance(SECOND)
    stepped = after(StepLoad(load.bus, -load.p_mw, -load.q_mvar)).advance(SECOND)
    assert opened.frequency_hz[-1] > 60.001
    assert opened.voltage_pu == pytest.approx(stepped.voltage_pu, abs=1e-4)


@pytest.mark.parametrize(
    ("do", "undo"),
    [
        (OpenLoad("L8-1"), CloseLoad("L8-1")),
        (OpenBranch(4, 3), CloseBranch(3, 4)),
        (Fault(16), ClearFault(16)),
    ],
)
def test_the_grid_returns_to_its_start_when_an_event_is_undone(do, undo):
    simulator = after(do)
    start_pu = np.abs(solve(CASE.network).voltage_pu)
    assert np.abs(np.abs(simulator.advance(10).voltage_pu) - start_pu).max() > 0.001
    simulator.apply(undo)
    trace = simulator.advance(40 * SECOND)
    assert np.abs(trace.voltage_pu[-1]) == pytest.approx(start_pu, abs=1e-4)
    assert simulator.outcome is Outcome.HEALTHY


def test_a_bolted_fault_at_any_bus_is_solved():
    start = Simulator(CASE)
    for position, bus in enumerate(start.watch):
        simulator = start.copy()
        simulator.apply(Fault(bus, 0, 0))
        assert np.abs(simulator.advance(8).voltage_pu[:, position]).max() < 1e-4
        simulator.apply(ClearFault(bus))
        simulator.advance(3 * SECOND)
        assert simulator.outcome is Outcome.HEALTHY, bus


def test_a_fast_exciter_gets_substeps():
    case = with_control("exciter", te=0.001)
    coarse = after(TripUnits(32), case=case).advance(2 * SECOND)
    fine = after(TripUnits(32), case=case, step_s=1 / 4800).advance(80 * SECOND)
    assert coarse.voltage_pu == pytest.approx(fine.voltage_pu[39::40], abs=1e-4)
    with pytest.raises(InputError, match="too short"):
        Simulator(with_control("machine", td2=1e-9))


def test_the_fastest_mode_is_that_of_all_the_eigenvalues(monkeypatch):
    rng = np.random.default_rng(0)
    for _ in range(50):
        units = 10 ** rng.uniform(-2, 2, (8, 1, 6))
        matrices = 30 * rng.normal(size=(8, 6, 6)) * units / units.mT
        monkeypatch.setattr(modes, "_jacobians", lambda _, matrices=matrices: matrices)
        every = np.linalg.eigvals(matrices)
        limits = (abs(every) * np.where(every.imag, 1, 0.75)).max(axis=1)
        assert modes.fastest_mode(None) == pytest.approx((limits.max(), limits.argmax()))


@pytest.mark.parametrize(
    ("events", "outcome"),
    [
        ([Fault(29)], Outcome.LOST_SYNCHRONISM),
        ([OpenBranch(16, 19)], Outcome.SPLIT),
        ([TripUnits(bus) for bus in range(30, 40)], Outcome.COLLAPSED),
        ([StepLoad(12, 0, 3000)], Outcome.COLLAPSED),
        ([StepLoad(12, float("nan"), 0)], Outcome.COLLAPSED),
        ([TripUnits(30), OpenBranch(2, 30)], Outcome.HEALTHY),
    ],
)
def test_failures_are_named_and_the_trace_stays_finite(events, outcome):
    simulator = after(*events)
    trace = simulator.advance(10 * SECOND)
    assert simulator.outcome is outcome
    assert np.isfinite(trace.frequency_hz).all()
    assert np.isfinite(trace.voltage_pu).all()
    assert np.isfinite(simulator.load_mw()).all()
    assert simulator.time_s == pytest.approx(10)
    if outcome is Outcome.COLLAPSED:
        assert not trace.voltage_pu[-1].any()
        assert not simulator.load_mw().any()


def test_a_bus_that_is_cut_off_is_dead_and_the_rest_runs_on():
    simulator = after(OpenBranch(12, 11), OpenBranch(12, 13), watch=[12, 11])
    assert np.abs(simulator.advance(SECOND).voltage_pu[-1]) == pytest.approx([0, 1.02], abs=0.02)
    assert simulator.outcome is Outcome.SPLIT


def test_impedance_loads_relieve_a_loss_more():
    relieved = after(TripUnits(32), case=with_dynamics(loads=LoadModel())).advance(SECOND)
    assert relieved.frequency_hz[-1] > after(TripUnits(32)).advance(SECOND).frequency_hz[-1] + 0.02


@pytest.mark.parametrize(
    "event", [TripUnits(4), TripUnits(32, units=6), OpenLoad("L99"), Fault(99), OpenBranch(1, 20)]
)
def test_a_wrong_event_is_refused_and_changes_nothing(event):
    simulator = Simulator(CASE)
    with pytest.raises(InputError, match="ieee39"):
        simulator.apply(event)
    assert simulator.advance(SECOND).frequency_hz == pytest.approx(60, abs=1e-7)


def test_wrong_dynamic_data_is_refused():
    with pytest.raises(InputError, match="bus 30 has no dynamic model"):
        Simulator(with_dynamics(plants=CASE.dynamics.plants[1:]))
    with pytest.raises(InputError, match="inertia"):
        CASE.dynamics.with_inertia(0)


def test_a_case_travels_between_processes_and_a_simulator_does_not():
    assert pickle.loads(pickle.dumps(CASE)) == CASE
    with pytest.raises(TypeError, match="copy"):
        pickle.dumps(Simulator(CASE))


@pytest.mark.parametrize(("share", "outcome"), [(0.3, Outcome.HEALTHY), (1.5, Outcome.LOST_SYNCHRONISM)])
def test_the_ends_of_a_long_grid_may_lie_half_a_turn_apart_in_step(share, outcome):
    """Fourteen like plants in a chain. Load moves from the first to the last, by degrees."""
    plant, dynamics = CASE.network.generators[0], CASE.dynamics
    buses = range(1, 15)
    network = replace(
        CASE.network,
        slack_bus=1,
        buses=tuple(replace(CASE.network.buses[0], number=bus) for bus in buses),
        branches=tuple(Branch(bus, bus + 1, 0, 0.5) for bus in buses[:-1]),
        generators=tuple(replace(plant, bus=bus, p_mw=500) for bus in buses),
        loads=tuple(Load(f"L{bus}", bus, 500, 0) for bus in buses),
    )
    plants = tuple(replace(dynamics.plants[0], bus=bus) for bus in buses)
    simulator = Simulator(replace(CASE, network=network, dynamics=replace(dynamics, plants=plants)))
    for _ in range(30):
        simulator.apply(StepLoad(1, -200 * share / 30))
        simulator.apply(StepLoad(14, 200 * share / 30))
        simulator.advance(2 * SECOND)
    assert np.ptp(simulator.rotor_angle_deg()) > 190
    assert simulator.outcome is outcome
