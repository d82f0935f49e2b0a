"""The records that compiled code works on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from models.grid.dynamics.compiler import SIGNALS, Table, record
from models.grid.dynamics.islands import ISLAND
from models.grid.dynamics.motors import MOTOR

_INDEX = np.uint32  # unsigned, so that compiled code does not test for counting from the end

RUN = record(
    step_s=float,
    calm_substeps=np.int64,  # to a step, while every motor runs normally
    stall_substeps=np.int64,  # and while one may stall
    substeps=np.int64,
    substep_s=float,
    nominal_hz=float,
    width=np.int64,  # states a plant: angle, slip, then those of its models
    p_power=float,  # these nine as in LoadModel
    p_current=float,
    q_power=float,
    q_current=float,
    p_frequency=float,
    q_frequency=float,
    recovery_s=float,
    solar_current_limit=float,
    solar_cutout_pu=float,
    droop=float,  # these three as in Governing, with the deadband as a slip
    deadband=float,
    headroom=float,
    slip=float,  # of the centre of inertia of all islands together
    any_solar=bool,
    disturbed=bool,  # the rates and voltages are from before an event
    hold_voltage=bool,  # evaluate the plants alone
    out_of_step=bool,
    collapsed=bool,
)
BUS = record(
    voltage=complex,
    earlier=complex,  # the voltage one substep ago
    earliest=complex,
    source=complex,  # the machines' and motors' Norton current
    demand=complex,  # the ZIP loads' admittance at the starting voltage; zero on a dead bus
    in_matrix=complex,  # what the factors hold in its place
    nominal=complex,  # the demand without any recovery
    shunt=complex,  # the admittance of its plants, its motors and their capacitors
    per_pivot=complex,  # turns what the factors leave into the voltage
    p_recovery=float,  # demand over nominal
    q_recovery=float,
    solar=float,  # as a conductance at the starting voltage
    start_pu=float,
    floor_pu=float,  # under this the load is an impedance
    moved=float,  # the square of the voltage's change in the last iteration
    island=_INDEX,
    served=bool,  # it has consumers, and a machine to feed them
)
PLANT = record(
    admittance=complex,  # on the plant's rating; zero for an inverter
    axis=complex,  # turns d + jq into the network's frame
    axis_angle=float,  # the rotor's, when that was last turned
    size=float,  # rating in service over the network's base
    weight=float,  # share of its island's inertia
    acceleration=float,  # 1 / 2H
    damping=float,
    start_angle=float,
    bus=_INDEX,
    island=_INDEX,
    follows=bool,  # an inverter: a current source, whose axis locks on to its terminal voltage
    stale=bool,  # its states have moved since its rates were found
)
CALL = record(code=np.uintp, parameters=_INDEX, state=_INDEX, plant=_INDEX, governs=bool)
FACTOR = record(value=complex, target=_INDEX, source=_INDEX)  # work[target] += value * work[source]


class Tables(NamedTuple):
    run: Table  # one RUN
    islands: Table
    buses: Table
    motors: Table
    plants: Table
    signals: Table
    states: Table  # rows: the states, their rates, and both a substep ago
    work: Table  # one complex number a bus
    parameters: Table  # from here on never written, so copies of a simulator share them
    calls: Table  # one ``induce`` a plant, then every ``derive``
    factors: Table

    @classmethod
    def empty(cls) -> Tables:
        """Of the types that the stepper is compiled for."""
        records = (np.empty(0, kind) for kind in (RUN, ISLAND, BUS, MOTOR, PLANT, SIGNALS))
        shared = (np.empty(0, kind) for kind in (float, CALL, FACTOR))
        return cls._make([*records, np.empty((4, 0)), np.empty(0, complex), *shared])

    def copy(self) -> Tables:
        # As bytes, because numpy copies records field by field.
        written = [np.ndarray(table.shape, table.dtype, bytearray(table.tobytes())) for table in self[:8]]
        return Tables._make([*written, *self[8:]])
