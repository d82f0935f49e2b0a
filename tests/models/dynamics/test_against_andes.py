"""The same case and events in ANDES, an independent simulator with an implicit integrator."""

from dataclasses import replace

import numpy as np

from models.grid.case import load_case
from models.grid.dynamics.data import LoadModel
from models.grid.dynamics.events import ClearFault, Fault, OpenBranch, OpenLoad, StepLoad, TripUnits
from models.grid.dynamics.simulator import Outcome, Simulator
from tests.models.dynamics.peer import AndesRun, in_andes


def disagreement(system, trace, lost_bus, switchings_s):
    """The greatest differences in Hz and in pu, more than 50 ms from any switching."""
    system.setup()
    assert system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.tstep = trace.time_s[-1], 1 / 120
    system.TDS.config.no_tqdm, system.TDS.config.criteria = 1, 0
    assert system.TDS.run()
    series, machines = system.dae.ts, system.GENROU
    inertia = machines.M.v * (np.array(machines.bus.v) != lost_bus)
    frequency_hz = 60 * series.x[:, machines.omega.a] @ inertia / inertia.sum()
    voltage_pu = [np.interp(trace.time_s, series.t, series.y[:, column]) for column in system.Bus.v.a]
    away = np.abs(trace.time_s[:, None] - switchings_s).min(axis=1) > 0.05
    return (
        np.abs(np.interp(trace.time_s, series.t, frequency_hz) - trace.frequency_hz)[away].max(),
        np.abs(np.transpose(voltage_pu) - np.abs(trace.voltage_pu))[away].max(),
    )


def test_the_loss_of_a_plant_with_zip_loads():
    case = load_case("ieee39")
    loads = replace(case.dynamics.loads, p_frequency=0, q_frequency=0)  # which ANDES's PQ load lacks
    case = replace(case, dynamics=replace(case.dynamics, loads=loads))
    simulator, system = Simulator(case), in_andes(case)
    simulator.advance(12)
    simulator.apply(TripUnits(32))
    system.add("Toggle", {"model": "SynGen", "dev": 32, "t": 0.1})
    trace = simulator.advance(8 * 120)
    hz, pu = disagreement(system, trace, 32, [0.1])
    assert trace.frequency_hz.min() < 59.2
    assert hz < 1e-4
    assert pu < 1e-4


def test_a_cleared_fault_with_saturation_resistance_damping_and_filters():
    case = load_case("ieee39")
    filters = {"a1": 0.02, "a2": 0.0004, "a3": 0.03, "a4": 0.0005, "a5": 0.04, "a6": 0.0003}
    plants = tuple(
        replace(
            plant,
            machine=replace(plant.machine, s10=0.08, s12=0.3, d=1.0),
            governor=plant.governor and replace(plant.governor, dt=0.5),
            stabiliser=plant.stabiliser and replace(plant.stabiliser, **filters),
        )
        for plant in case.dynamics.plants
    )
    generators = tuple(replace(generator, source_r_pu=0.003) for generator in case.network.generators)
    case = replace(
        case,
        network=replace(case.network, generators=generators),
        dynamics=replace(case.dynamics, plants=plants, loads=LoadModel()),
    )
    simulator, system = Simulator(case), in_andes(case)
    simulator.advance(12)
    simulator.apply(Fault(16, x_pu=0.01))
    simulator.advance(12)
    simulator.apply(ClearFault(16))
    simulator.apply(OpenBranch(16, 17))
    system.add("Fault", {"bus": 16, "tf": 0.1, "tc": 0.2, "xf": 0.01})
    system.add("Toggle", {"model": "Line", "dev": "16-17", "t": 0.2})
    trace = simulator.advance(4 * 120)
    hz, pu = disagreement(system, trace, None, [0.2])
    assert simulator.outcome is Outcome.HEALTHY
    assert np.ptp(trace.frequency_hz) > 0.05
    assert hz < 0.001
    assert pu < 0.002


def test_units_feeders_and_steps_with_frequency_dependent_loads_in_a_fork():
    case = load_case("ieee39")
    generators = tuple(g if g.bus == 32 else replace(g, units=1) for g in case.network.generators)
    case = replace(case, network=replace(case.network, generators=generators))
    traces, steady_pu = [], []
    for simulate in (Simulator, AndesRun):
        run = simulate(case, [4, 28], 1 / 120)
        steady_pu.append(run.voltage_pu())
        run.advance(12)
        run.apply(TripUnits(32, units=3))
        run.advance(40)
        other = run.copy()
        other.apply(TripUnits(32))
        other.advance(3)  # must leave no mark on the first
        run.apply(OpenLoad("L4-1"))
        run.apply(StepLoad(14, 50, 20))
        traces.append(run.advance(240))
    ours, theirs = traces
    assert np.abs(steady_pu[0] - steady_pu[1]).max() < 1e-4
    assert ours.frequency_hz[-1] < 59.85
    assert np.abs(ours.frequency_hz - theirs.frequency_hz).max() < 5e-4
    assert np.abs(ours.voltage_pu - theirs.voltage_pu).max() < 0.005  # as phasors, so angles count too
