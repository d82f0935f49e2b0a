"""Builds the stepper's tables, in the steady state of a power flow."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from operator import attrgetter

import numpy as np

from models.grid.admittance import bus_index
from models.grid.dynamics.compiler import SIGNALS, Table, model_address, parameter_names, state_count
from models.grid.dynamics.data import Dynamics, FieldLimit, LoadModel, Plant
from models.grid.dynamics.device import Device, Signals
from models.grid.dynamics.islands import ISLAND, weigh_inertia
from models.grid.dynamics.limiter import Limiter
from models.grid.dynamics.motors import STALL_MODE, fastest_motor_mode, start_motors
from models.grid.dynamics.stepper.modes import STABLE_REACH, fastest_mode
from models.grid.dynamics.stepper.tables import BUS, CALL, FACTOR, PLANT, RUN, Tables
from models.grid.network import Generator
from models.grid.powerflow import PowerFlow
from userfiles.errors import InputError

_LONGEST_SUBSTEP_S = 0.035  # resolves rotor swings
_SHORTEST_SUBSTEP_S = 2e-5
_FLOAT_BYTES = 8
_LOAD_MODEL = [field.name for field in fields(LoadModel) if field.name in (RUN.names or ())]
_signal_values = attrgetter(*(field.name for field in fields(Signals)))


def assemble(flow: PowerFlow, dynamics: Dynamics, motor_buses: Table, step_s: float) -> tuple[Tables, Table]:
    """Tables in the steady state, without loads or factors, and the row of each generator in service."""
    network = flow.network
    index = bus_index(network)
    running, rows = _distinct(flow, dynamics)
    plants, signals = np.zeros(len(running), PLANT), np.zeros(len(running), SIGNALS)
    width = 2 + max((sum(map(state_count, map(type, p.devices()))) for p in dynamics.plants), default=0)
    width += state_count(Limiter) if dynamics.field_limit else 0
    states = np.zeros((4, len(running) * width))
    parameters: list[float] = []
    induce: list[tuple[int, ...]] = []
    derive: defaultdict[int, list[tuple[int, ...]]] = defaultdict(list)  # by place in the plant
    for position, (generator, plant, power) in enumerate(running):
        machine, bus = plant.machine, index[generator.bus]
        impedance = machine.impedance(generator.source_r_pu, generator.source_x_pu)
        port = _steady_signals(plant, impedance, complex(flow.voltage_pu[bus]), power)
        own = [port.angle, 0.0]
        for depth, device in enumerate(_devices(plant, impedance, dynamics.field_limit)):
            model = type(device)
            place = _FLOAT_BYTES * len(parameters), _FLOAT_BYTES * (position * width + len(own)), position
            own += vars(device.start(port)).values()
            parameters += _parameters_of(model)(device)
            derive[depth].append((model_address(model, "derive"), *place, device is plant.governor))
            if device is machine:
                induce.append((model_address(model, "induce"), *place, False))
        port.start_field = port.field
        states[0, position * width :][: len(own)] = own
        signals[position] = _signal_values(port)
        axis = cmath.rect(1.0, port.angle - math.pi / 2), port.angle
        admittance, acceleration = (1 / impedance, 0.5 / machine.h) if machine.h else (0j, math.inf)
        plants[position] = (
            admittance,
            *axis,
            0,
            0,
            acceleration,
            machine.d,
            port.angle,
            bus,
            0,
            not machine.h,
            True,
        )
    ratings = [
        generator.rating_mva / network.base_mva for generator in network.generators if generator.in_service
    ]
    plants["size"] = np.bincount(rows, ratings)
    islands = np.zeros(1, ISLAND)
    weigh_inertia(plants, islands)

    buses = np.zeros(len(index), BUS)
    buses["voltage"] = flow.voltage_pu
    buses["start_pu"] = np.where(flow.voltage_pu == 0, 1.0, np.abs(flow.voltage_pu))
    buses["floor_pu"] = np.minimum(dynamics.loads.impedance_below_pu, buses["start_pu"])
    buses["p_recovery"] = buses["q_recovery"] = 1.0
    motors = start_motors(
        dynamics.loads.motor,
        motor_buses,
        np.where(flow.voltage_pu == 0, 1.0, flow.voltage_pu),
        network.nominal_hz,
    )
    run = np.zeros(1, RUN)
    run["nominal_hz"], run["width"] = network.nominal_hz, width
    for name in _LOAD_MODEL:
        run[name] = getattr(dynamics.loads, name)
    governing = dynamics.governing
    run["droop"], run["headroom"] = governing.droop, governing.headroom
    run["deadband"] = governing.deadband_hz / network.nominal_hz
    # A control acts before what it drives. Calls in a row are for different plants, so that they overlap.
    calls = induce + [call for depth in sorted(derive, reverse=True) for call in derive[depth]]
    tables = Tables(
        run,
        islands,
        buses,
        motors,
        plants,
        signals,
        states,
        np.zeros(len(index), complex),
        np.array(parameters, float),
        np.array(calls, CALL),
        np.zeros(0, FACTOR),
    )

    fastest, row = fastest_mode(tables)
    if not fastest < STABLE_REACH / _SHORTEST_SUBSTEP_S:
        named = _named(running[row][0])
        raise InputError(f"{network.name}: {named} has a time constant that is zero or too short to simulate")
    mode = max(fastest, fastest_motor_mode(motors, network.nominal_hz))
    calm = math.ceil(step_s * max(1 / _LONGEST_SUBSTEP_S, mode / STABLE_REACH))
    stall = math.ceil(step_s * STALL_MODE * math.tau * network.nominal_hz / STABLE_REACH)
    run["step_s"], run["calm_substeps"], run["stall_substeps"] = step_s, calm, max(calm, stall)
    return tables, rows


def _distinct(flow: PowerFlow, dynamics: Dynamics) -> tuple[list[tuple[Generator, Plant, complex]], Table]:
    """The plants to simulate, with their output per unit, and which of them each generator in service is.

    Units on one bus with the same models and loading move as one for ever, so they are simulated once.
    """
    described = {(plant.bus, plant.id): plant for plant in dynamics.plants}
    distinct: list[tuple[Generator, Plant, complex]] = []
    alike: defaultdict[tuple[object, ...], list[int]] = defaultdict(list)
    rows = []
    outputs = zip(flow.generator_mw.tolist(), flow.generator_mvar.tolist(), strict=True)
    for unit, output in zip(flow.network.generators, outputs, strict=True):
        if not unit.in_service:
            continue
        if (plant := described.get((unit.bus, unit.id))) is None:
            raise InputError(f"{flow.network.name}: {_named(unit)} has no dynamic model")
        power = complex(*output) / unit.rating_mva
        near = alike[
            unit.bus, unit.source_r_pu, unit.source_x_pu, round(1e12 * power.real), round(1e12 * power.imag)
        ]
        row = next((row for row in near if distinct[row][1].devices() == plant.devices()), len(distinct))
        if row == len(distinct):
            near.append(row)
            distinct.append((unit, plant, power))
        rows.append(row)
    return distinct, np.array(rows, np.intp)


@cache
def _parameters_of(model: type[Device]) -> Callable[[Device], tuple[float, ...]]:
    return attrgetter(*parameter_names(model))  # every model has several


def _named(generator: Generator) -> str:
    return f"generator {generator.id} at bus {generator.bus}"


def _devices(plant: Plant, impedance: complex, limit: FieldLimit | None) -> list[Device]:
    devices = plant.devices()
    if limit and plant.exciter:
        rated = _steady_signals(plant, impedance, 1.0, cmath.rect(1.0, math.acos(limit.power_factor)))
        plant.machine.start(rated)
        if rated.field > 0:  # it has a field winding
            devices.insert(1, Limiter(rated.field, limit.delay_s))
    return devices


def _steady_signals(plant: Plant, impedance: complex, voltage: complex, power: complex) -> Signals:
    current = (power / voltage).conjugate()
    emf = voltage + impedance * current
    angle = cmath.phase(plant.machine.q_axis(emf, current))
    to_rotor = cmath.rect(1.0, math.pi / 2 - angle)
    e, i = emf * to_rotor, current * to_rotor
    torque = e.real * i.real + e.imag * i.imag
    return Signals(
        angle=angle,
        voltage=abs(voltage),
        power=torque,
        v_d=(voltage * to_rotor).real,
        v_q=(voltage * to_rotor).imag,
        i_d=i.real,
        i_q=i.imag,
        e_d=e.real,
        e_q=e.imag,
        torque=torque,
        start_voltage=abs(voltage),
        start_torque=torque,
    )
