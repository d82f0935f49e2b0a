"""The same case and events in ANDES, an independent simulator with an implicit integrator."""

from dataclasses import replace

import andes
import numpy as np

from models.grid.case import load_case
from models.grid.dynamics.data import LoadModel
from models.grid.dynamics.events import ClearFault, Fault, OpenBranch, TripUnits
from models.grid.dynamics.simulator import Outcome, Simulator

# Our parameter names, where ANDES does not simply write them in capitals.
NAMES = {"v_max": "VMAX", "v_min": "VMIN", "dt": "Dt", "ta_tb": "TATB", "e_min": "EMIN", "e_max": "EMAX"}
NAMES |= {"ls_max": "LSMAX", "ls_min": "LSMIN", "v_cu": "VCU", "v_cl": "VCL", "remote_bus": None}


def add_control(system, device, **link):
    if device is None:
        return None
    values = {NAMES.get(name, name.upper()): value for name, value in vars(device).items()}
    values.pop(None, None)
    return system.add(type(device).__name__, values | link)


def in_andes(case):
    network, loads = case.network, case.dynamics.loads
    system = andes.System(default_config=True, no_output=True)
    kv = {"Vn": 345.0}
    for bus in network.buses:
        system.add("Bus", {"idx": bus.number, **kv})
    for b in network.branches:
        ends = {"idx": f"{b.from_bus}-{b.to_bus}", "bus1": b.from_bus, "bus2": b.to_bus}
        system.add(
            "Line", ends | {"r": b.r_pu, "x": b.x_pu, "b": b.b_pu, "tap": b.tap, "Vn1": 345, "Vn2": 345}
        )
    for load in network.loads:
        system.add("PQ", {"bus": load.bus, "p0": load.p_mw / 100, "q0": load.q_mvar / 100, **kv})
    for generator, plant in zip(network.generators, case.dynamics.plants, strict=True):
        bus, m = generator.bus, plant.machine
        shared = {"idx": bus, "bus": bus, "Sn": generator.rating_mva, **kv}
        kind = "Slack" if bus == network.slack_bus else "PV"
        system.add(kind, shared | {"p0": generator.p_mw / 100, "v0": generator.voltage_pu})
        times = {"Td10": m.td1, "Td20": m.td2, "Tq10": m.tq1, "Tq20": m.tq2, "M": 2 * m.h, "D": m.d}
        reactances = {name: getattr(m, name) for name in ("xd", "xq", "xd1", "xq1", "xl")}
        rest = {"gen": bus, "xd2": m.x2, "xq2": m.x2, "S10": m.s10, "S12": m.s12, "ra": generator.source_r_pu}
        system.add("GENROU", shared | times | reactances | rest)
        add_control(system, plant.governor, syn=bus)
        add_control(system, plant.stabiliser, avr=add_control(system, plant.exciter, syn=bus))
    config = system.PQ.config
    config.p2p, config.p2i, config.p2z = loads.p_power, loads.p_current, 1 - loads.p_power - loads.p_current
    config.q2q, config.q2i, config.q2z = loads.q_power, loads.q_current, 1 - loads.q_power - loads.q_current
    return system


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
