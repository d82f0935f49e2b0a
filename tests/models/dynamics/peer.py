"""A case built in ANDES, and a run there that can stand in for a ``Simulator``."""

import copy
import math
from dataclasses import replace

import andes
import numpy as np
from scipy.interpolate import CubicSpline

from models.grid.admittance import bus_index, bus_positions
from models.grid.dynamics.events import OpenLoad, StepLoad, TripUnits
from models.grid.dynamics.simulator import Outcome, Trace

# Our parameter names, where ANDES does not simply write them in capitals.
NAMES = {"v_max": "VMAX", "v_min": "VMIN", "dt": "Dt", "ta_tb": "TATB", "e_min": "EMIN", "e_max": "EMAX"}
NAMES |= {"ls_max": "LSMAX", "ls_min": "LSMIN", "v_cu": "VCU", "v_cl": "VCL", "remote_bus": None}
NAMES |= {"vr_max": "VRMAX", "vr_min": "VRMIN", "kf": "KF1", "tf": "TF1", "switch": None}

# ANDES takes every one of our steps just after a switching, and then longer ones: from when, and how long.
_STRIDES_S = ((0.25, 0.05), (2.0, 0.1))
_INSTANT_S = 1e-4  # the step in which voltages jump
_COLLAPSE_SLIP = 0.1


def _add_control(system, device, **link):
    if device is None:
        return None
    values = {NAMES.get(name, name.upper()): value for name, value in vars(device).items()}
    values.pop(None, None)
    return system.add(type(device).__name__, values | link)


def in_andes(case, by_unit=False):
    """For a case with one GENROU plant a bus. A plant is one machine, or one for each of its units."""
    network, loads = case.network, case.dynamics.loads
    system = andes.System(default_config=True, no_output=True)
    kv = {"Vn": 345.0}
    for bus in network.buses:
        system.add("Bus", {"idx": bus.number, **kv})
    for b in network.branches:
        name = f"{b.from_bus}-{b.to_bus}" + (f":{b.circuit}" if b.circuit != "1" else "")
        ends = {"idx": name, "bus1": b.from_bus, "bus2": b.to_bus, "Vn1": 345, "Vn2": 345}
        system.add("Line", ends | {"r": b.r_pu, "x": b.x_pu, "b": b.b_pu, "tap": b.tap})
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
        count = generator.units if by_unit else 1
        share = {"Sn": generator.rating_mva / count, "gammap": 1 / count, "gammaq": 1 / count}
        for unit in range(count):
            name = f"{bus}:{unit}" if by_unit else bus
            system.add("GENROU", shared | times | reactances | rest | share | {"idx": name})
            _add_control(system, plant.governor, syn=name)
            _add_control(system, plant.stabiliser, avr=_add_control(system, plant.exciter, syn=name))
    config = system.PQ.config
    config.p2p, config.p2i, config.p2z = loads.p_power, loads.p_current, 1 - loads.p_power - loads.p_current
    config.q2q, config.q2i, config.q2z = loads.q_power, loads.q_current, 1 - loads.q_power - loads.q_current
    config.pq2z = 0  # its power flow would take a load at a low voltage for an impedance
    return system


class AndesRun:
    """ANDES solves every equation. This switches its machines and loads, and samples it at our step.

    It takes losses of units, load steps and opened feeders, on a case without motors or ``Governing``.
    ANDES's loads have no frequency term, so they are resized before each step. Forks share one system.
    """

    def __init__(self, case, watch, step_s):
        network, self._model = case.network, case.dynamics.loads
        if self._model.motor_share or case.dynamics.governing != type(case.dynamics.governing)():
            raise ValueError("ANDES is given neither motors nor Governing")
        self.step_s, self.outcome, self._nominal_hz = step_s, Outcome.HEALTHY, network.nominal_hz
        # One more load on each bus takes its steps.
        spare = [
            replace(network.loads[0], name=b.number, bus=b.number, p_mw=0, q_mvar=0) for b in network.buses
        ]
        loads = (*network.loads, *spare)
        self._feeders, self._position = len(network.loads), {load.name: k for k, load in enumerate(loads)}
        self._mva = np.array([complex(load.p_mw, load.q_mvar) * load.in_service for load in loads])
        self._load_bus = bus_positions(network, (load.bus for load in loads))
        self._watched = [bus_index(network)[bus] for bus in watch]

        self._system = system = in_andes(replace(case, network=replace(network, loads=loads)), by_unit=True)
        system.setup()
        if not system.PFlow.run():
            raise ValueError("ANDES finds no power flow")
        system.TDS.config.linesearch = 0
        system.TDS.init()
        if not system.TDS.test_ok:
            raise ValueError("ANDES does not start in a steady state")
        self._start_rad, self._start_pu = system.GENROU.delta.v.copy(), system.Bus.v.v[self._load_bus]
        self._running = np.ones(system.GENROU.n, bool)
        self._steps, self._switched = 0, None  # the step of the last event
        self._keep()
        self._samples = [self._sample()]

    @property
    def time_s(self):
        return self._steps * self.step_s

    def copy(self):
        fork = copy.copy(self)
        fork._mva, fork._running = self._mva.copy(), self._running.copy()
        return fork

    def islands(self):
        return ()

    def voltage_pu(self):
        bus, solved = self._system.Bus, self._state[1]
        return (solved[bus.v.a] * np.exp(1j * solved[bus.a.a]))[self._watched]

    def load_mw(self):
        model, pu = self._model, self._state[1][self._system.Bus.v.a][self._load_bus] / self._start_pu
        share = model.p_power + model.p_current * pu + (1 - model.p_power - model.p_current) * pu**2
        return (self._mva.real * share)[: self._feeders]

    def apply(self, event):
        match event:
            case TripUnits(bus, _, units):
                own = np.flatnonzero(self._running & (np.array(self._system.GENROU.bus.v) == bus))
                self._running[own[:units]] = False
            case OpenLoad(name):
                self._mva[self._position[name]] = 0
            case StepLoad(bus, p_mw, q_mvar):
                self._mva[self._position[bus]] += complex(p_mw, q_mvar)
            case _:
                raise ValueError(f"ANDES is not given {event}")
        self._switched = self._steps

    def advance(self, steps):
        wanted = np.arange(self._steps + 1, self._steps + steps + 1)
        if steps and self._switched is not None and self.outcome is not Outcome.COLLAPSED:
            self._integrate(wanted[-1])
        self._steps += steps
        at, *columns = np.transpose(self._samples)
        columns = np.transpose(columns)
        if len(at) > 1:
            values = CubicSpline(at, columns)(np.minimum(wanted, at[-1]))
        else:
            values = np.repeat(columns, steps, axis=0)
        self._samples = self._samples[-3:]
        pu, rad = np.hsplit(values[:, 1:], 2)
        if self.outcome is Outcome.COLLAPSED:
            pu[wanted > at[-1]] = 0
        return Trace(wanted * self.step_s, self._nominal_hz * (1 + values[:, 0]), pu * np.exp(1j * rad))

    def _integrate(self, last):
        self._restore()
        now, samples = self._steps, list(self._samples)
        if now == self._switched:
            self._step(_INSTANT_S)
            samples = [self._sample(now)]  # a spline must not span the jump
        while now < last and self.outcome is not Outcome.COLLAPSED:
            since_s = (now - self._switched) * self.step_s
            stride_s = max((length for start, length in _STRIDES_S if since_s >= start), default=self.step_s)
            stride = min(round(stride_s / self.step_s), last - now)
            self._step(stride * self.step_s, stride == 1)
            now += stride
            samples.append(self._sample(now))
        self._samples = samples
        self._keep()

    def _step(self, seconds, fine=True):
        system, slip = self._system, self._slip()
        p = self._mva.real / 100 * (1 + self._model.p_frequency * slip)
        q = self._mva.imag / 100 * (1 + self._model.q_frequency * slip)
        for power, values in (("Ppf", "Ipeq", "Req"), p), (("Qpf", "Iqeq", "Xeq"), q):
            for exponent, name in enumerate(power):
                getattr(system.PQ, name).v[:] = values / self._start_pu**exponent
        system.TDS.h, system.TDS.custom_event = seconds, fine  # which has it renew its Jacobian
        system.dae.t += seconds
        solved = system.TDS.itm_step()
        spread_rad = np.ptp((system.GENROU.delta.v - self._start_rad)[self._running])
        if self.outcome is Outcome.HEALTHY and spread_rad > math.tau:
            self.outcome = Outcome.LOST_SYNCHRONISM
        if not (solved and abs(self._slip()) < _COLLAPSE_SLIP):
            self.outcome = Outcome.COLLAPSED

    def _slip(self):
        machines = self._system.GENROU
        return np.average(machines.omega.v, weights=machines.M.v * self._running) - 1

    def _sample(self, step=0):
        buses = self._system.Bus
        return step, self._slip(), *buses.v.v[self._watched], *buses.a.v[self._watched]

    def _keep(self):
        dae = self._system.dae
        self._state = dae.x.copy(), dae.y.copy(), dae.f.copy()

    def _restore(self):
        system = self._system
        system.dae.x[:], system.dae.y[:], system.dae.f[:] = self._state
        system.dae.set_t(self.time_s)
        for k in np.flatnonzero(system.GENROU.u.v != self._running):
            system.set_status("GENROU", system.GENROU.idx.v[k], int(self._running[k]))
        system.vars_to_models()
        system.TDS.last_converged = False  # its Jacobian may be another fork's
