"""Motors against their equivalent circuit; recovery, the field limit and solar against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from models.grid.case import Case, load_case
from models.grid.dynamics.data import Dynamics, FieldLimit, LoadModel, Motor, Plant
from models.grid.dynamics.events import ClearFault, Fault, OpenBranch, OpenLoad, StepLoad, TripUnits
from models.grid.dynamics.simulator import Outcome, Simulator
from models.grid.network import Branch, Bus, Generator, Load, Network, split_loads
from userfiles.errors import InputError

CASE = load_case("ieee39")
SECOND = 120
LINE_PU = 1e-3


def with_loads(case=CASE, field_limit=None, **changes):
    loads = replace(case.dynamics.loads, **changes)
    return replace(case, dynamics=replace(case.dynamics, loads=loads, field_limit=field_limit))


def with_feeder(load):
    return replace(CASE, network=replace(CASE.network, loads=(*CASE.network.loads, load)))


def bench(load, model):
    """One small load on a stiff source."""
    source = Generator(1, 0, 1.0, 1e12)
    network = Network(
        "bench", 60, 1, (Bus(1, 11), Bus(2, 11)), (Branch(1, 2, 0, LINE_PU),), (source,), (load,)
    )
    return Simulator(
        Case(network, Dynamics((Plant(1, "1", CASE.dynamics.plants[0].machine),), model), {}), [2]
    )


def hold(simulator, pu):
    simulator.apply(ClearFault(2) if pu == 1 else Fault(2, x_pu=LINE_PU * pu / (1 - pu)))


def circuit(motor, slip, pu):
    """The power drawn and the torque."""
    rotor = motor.rr / slip + 1j * motor.xr
    gap = 1 / (1 / rotor + 1 / (1j * motor.xm))
    current = pu / (motor.rs + 1j * motor.xs + gap)
    return pu * current.real, abs(current) ** 2 * gap.real


def surplus_torque(motor, slip, pu):
    start = brentq(lambda s: circuit(motor, s, 1)[0] - motor.loading, 1e-6, 0.1)
    shape = motor.constant_torque + (1 - motor.constant_torque) * ((1 - slip) / (1 - start)) ** 2
    return circuit(motor, slip, pu)[1] - circuit(motor, start, 1)[1] * shape


@pytest.mark.parametrize("pu", [0.9, 0.75])
def test_a_motor_slows_to_where_its_circuit_says(pu):
    motor = Motor()
    simulator = bench(Load("M", 2, motor.loading, 0.2), LoadModel(motor_share=1))
    hold(simulator, pu)
    simulator.advance(5 * SECOND)
    slip = brentq(lambda s: surplus_torque(motor, s, pu), 1e-6, 0.12)
    assert simulator.load_mw()[0] == pytest.approx(circuit(motor, slip, pu)[0], rel=1e-4)


def test_a_motor_stalls_and_runs_up_again_as_its_torque_curve_says():
    motor = Motor(h=0.5, constant_torque=0.6)
    simulator = bench(Load("M", 2, motor.loading, 0.2), LoadModel(motor_share=1, motor=motor))
    hold(simulator, 0.2)
    simulator.advance(SECOND)
    hold(simulator, 0.61)  # too little to restart it
    simulator.advance(20 * SECOND)
    assert simulator.load_mw()[0] == pytest.approx(circuit(motor, 1, 0.61)[0], rel=1e-3)
    hold(simulator, 1)
    drawn = [simulator.advance(1) and simulator.load_mw()[0] for _ in range(10 * SECOND)]
    times_s = np.arange(1, len(drawn) + 1) / SECOND
    slips = solve_ivp(
        lambda _, s: -surplus_torque(motor, s[0], 1) / (2 * motor.h), (0, 10), [1], t_eval=times_s, rtol=1e-7
    ).y[0]
    expected = np.array([circuit(motor, slip, 1)[0] for slip in slips])
    assert np.argmax(drawn) == pytest.approx(expected.argmax(), rel=0.03)  # the time to reach pull-out
    assert drawn[SECOND : 2 * SECOND] == pytest.approx(expected[SECOND : 2 * SECOND], rel=0.02)
    assert drawn[-1] == pytest.approx(motor.loading, rel=1e-3)


def everything():
    case = with_feeder(Load("sun", 4, -30, 10, solar_mw=80))
    return with_loads(case, FieldLimit(), motor_share=0.4, recovery_s=20)


def test_every_load_model_starts_flat():
    simulator = Simulator(case := everything())
    start_pu = simulator.voltage_pu()
    trace = simulator.advance(60 * SECOND)
    assert np.abs(trace.frequency_hz - 60).max() < 1e-7
    assert np.abs(trace.voltage_pu - start_pu).max() < 1e-6
    assert simulator.load_mw() == pytest.approx([load.p_mw for load in case.network.loads])


def test_motors_leave_with_their_feeder_and_the_network_carries_the_rest():
    simulator = Simulator(case := everything(), watch=[4])
    for event in (TripUnits(32), OpenLoad("L4-2")):
        simulator.apply(event)
    simulator.copy().advance(SECOND)
    simulator.advance(SECOND // 4)
    leaving_ka = sum(simulator.branch_current_ka(4, other) for other in (3, 5, 14))
    arriving_mw = -np.sqrt(3) * 345 * (simulator.voltage_pu()[0] * np.conj(leaving_ka)).real
    at_bus = [load.bus == 4 for load in case.network.loads]
    assert arriving_mw == pytest.approx(simulator.load_mw()[at_bus].sum(), abs=0.01)
    assert arriving_mw == pytest.approx(4 * 100 - 30, rel=0.1)


def test_motors_through_a_fault_need_no_shorter_step():
    def voltages(parts):
        simulator = Simulator(with_loads(motor_share=0.4), step_s=1 / SECOND / parts)
        simulator.apply(Fault(15))
        simulator.advance(12 * parts)
        simulator.apply(ClearFault(15))
        return np.abs(simulator.advance(2 * SECOND * parts).voltage_pu[parts - 1 :: parts][6:])

    assert voltages(1) == pytest.approx(voltages(10), abs=0.005)


@pytest.mark.parametrize("share", [0.1, 0.5, 1])
@pytest.mark.parametrize("lines", [[(16, 24), (23, 24)], [(2, 3), (3, 4), (17, 18)]])
def test_motors_cut_off_with_capacitors_die_away(lines, share):
    simulator = Simulator(with_loads(motor_share=share), watch=[lines[0][1]])
    for line in lines:
        simulator.apply(OpenBranch(*line))
    trace = simulator.advance(4 * SECOND)
    assert np.abs(trace.voltage_pu).max() < 1.3
    assert abs(trace.voltage_pu[-1, 0]) < 0.001
    assert simulator.generator_mw().sum() > 5000


def test_a_load_recovers_its_power_exponentially():
    simulator = bench(Load("Z", 2, 1, 0.2), LoadModel(recovery_s=10))
    hold(simulator, 0.8)
    for time_s in range(0, 60, 10):
        assert simulator.load_mw()[0] == pytest.approx(1 - 0.36 * np.exp(-0.64 * time_s / 10), abs=1e-3)
        simulator.advance(10 * SECOND)


def test_the_field_limit_waits_then_holds_rated_field_then_lets_go():
    simulator = Simulator(with_loads(field_limit=FieldLimit()), watch=[32])
    free, machine = Simulator(CASE, watch=[32]), CASE.dynamics.plants[2].machine
    start_pu = abs(free.voltage_pu()[0])
    for run in (simulator, free):
        run.apply(StepLoad(32, 0, 450))
    assert simulator.advance(5 * SECOND).voltage_pu == pytest.approx(free.advance(5 * SECOND).voltage_pu)
    simulator.advance(120 * SECOND)
    current = np.exp(-1j * np.arccos(0.9))
    axis = 1 + 1j * machine.xq * current
    rated = abs(axis) - (machine.xd - machine.xq) * (current / axis * abs(axis)).imag
    assert simulator._tables.signals["field"][2] == pytest.approx(rated, rel=1e-3)
    assert abs(simulator.voltage_pu()[0]) < abs(free.advance(SECOND).voltage_pu[-1, 0]) - 0.01
    simulator.apply(StepLoad(32, 0, -450))
    assert abs(simulator.advance(60 * SECOND).voltage_pu[-1, 0]) == pytest.approx(start_pu, abs=1e-3)


@pytest.mark.parametrize(("pu", "solar_mw"), [(1, 3), (0.9, 3), (0.7, 3 * 1.2 * 0.7), (0.35, 0)])
def test_solar_holds_its_power_then_its_current_then_cuts_out(pu, solar_mw):
    simulator = bench(Load("sun", 2, -2, 0, solar_mw=3), LoadModel())
    hold(simulator, pu)
    assert simulator.load_mw()[0] == pytest.approx(pu**2 - solar_mw, abs=1e-3)


@pytest.mark.parametrize("solar_mw", [0, 150])
def test_opening_an_exporting_feeder_lowers_the_frequency(solar_mw):
    case = with_loads(with_feeder(Load("export", 4, -100, 0, solar_mw=solar_mw)), motor_share=0.3)
    simulator = Simulator(case)
    simulator.apply(Fault(4))
    simulator.advance(8)
    assert abs(simulator.load_mw()[-1]) < 1
    simulator.apply(ClearFault(4))
    simulator.advance(20 * SECOND)
    assert simulator.load_mw()[-1] == pytest.approx(-100, abs=0.1)
    simulator.apply(OpenLoad("export"))
    assert simulator.advance(20 * SECOND).frequency_hz[-1] == pytest.approx(60 - 100 / 750, abs=0.03)
    assert simulator.outcome is Outcome.HEALTHY


def test_solar_is_split_with_its_load_and_cannot_hold_up_an_island():
    case = with_feeder(Load("sun", 28, -300, 0, solar_mw=300))
    assert split_loads(case.network, 3).loads[-1].solar_mw == 100
    simulator = Simulator(case, watch=[28])
    simulator.apply(OpenBranch(26, 28))
    simulator.apply(OpenBranch(28, 29))
    assert simulator.voltage_pu()[0] == 0
    assert simulator.load_mw()[-1] == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LoadModel(motor_share=30), "motor_share"),
        (lambda: LoadModel(recovery_s=0), "recovery_s"),
        (lambda: Motor(h=float("nan")), "h must"),
        (lambda: FieldLimit(power_factor=90), "power_factor"),
        (lambda: Simulator(with_loads(motor_share=0.3, motor=Motor(loading=5))), "loading of 5"),
        (lambda: Simulator(with_feeder(Load("sun", 4, 1, 0, solar_mw=-1))), "load sun"),
    ],
)
def test_impossible_values_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("motor_share", [0.0, 0.3])
def test_kept_factors_and_long_substeps_change_nothing(motor_share):
    case = load_case("ieee39")
    loads = replace(case.dynamics.loads, motor_share=motor_share)
    case = replace(case, dynamics=replace(case.dynamics, loads=loads))
    traces = []
    for fine in (1, 8):
        run = Simulator(case, step_s=1 / 120 / fine)
        for event in (StepLoad(4, 20), OpenLoad("L8-1"), StepLoad(14, 30, 10), StepLoad(4, 400)):
            run.apply(event)
            if fine > 1:
                run.apply(ClearFault(1))  # there is none, but it renews the factors
            trace = run.advance(60 * fine)
        traces.append(trace.voltage_pu[fine - 1 :: fine])
    assert np.abs(traces[0] - traces[1]).max() < 1e-3
