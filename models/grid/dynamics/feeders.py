"""The network's loads, each divided into a ZIP load, motors and solar, and summed by bus."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from models.grid.admittance import bus_positions
from models.grid.dynamics.compiler import Table, compile_loop
from models.grid.dynamics.data import LoadModel
from models.grid.dynamics.stepper.network import solar_share, zip_admittance
from models.grid.dynamics.stepper.tables import Tables
from models.grid.network import Network
from userfiles.errors import InputError


class Feeders:
    """Starting powers, which never change. A feeder that consumes nothing, or less, has no motors."""

    def __init__(self, network: Network, model: LoadModel) -> None:
        for load in network.loads:
            if not 0.0 <= load.solar_mw < math.inf:
                raise InputError.at(
                    network.name, None, f"load {load.name} cannot have {load.solar_mw} MW of solar"
                )
        self._model, self._base_mva, self._buses = model, network.base_mva, len(network.buses)
        self.position = {load.name: position for position, load in enumerate(network.loads)}
        self.bus = bus_positions(network, (load.bus for load in network.loads))
        self._solar_mw = np.array([load.solar_mw for load in network.loads], float)
        gross = np.array([load.p_mw for load in network.loads], complex) + self._solar_mw
        gross.imag = [load.q_mvar for load in network.loads]
        self._motor_mva = gross * model.motor_share * (gross.real > 0)
        self._zip_mva = gross - self._motor_mva
        self.motor_buses = np.bincount(self.bus[self._motor_mva != 0]).nonzero()[0]

    def in_use(self, closed: Table, stepped_mva: Table) -> Table:
        """Which buses have anything connected."""
        drawn = np.zeros((2, self._buses), complex)
        np.add.at(drawn[0], self.bus, self._zip_mva * closed)
        np.add.at(drawn[1], self.bus, (self._motor_mva + self._solar_mw) * closed)
        used: Table = np.logical_or(drawn[0] + stepped_mva, drawn[1])
        return used

    def connect(self, tables: Tables, closed: Table, stepped_mva: Table) -> None:
        """Put the closed feeders in the tables, and the admittance of all else that is on each bus."""
        parts = self.bus, self._zip_mva, self._motor_mva, self._solar_mw
        _compiled()(tables, *parts, closed, stepped_mva, self._base_mva, self._model.motor.loading)

    def drawn_mw(self, tables: Tables, voltage: Table) -> Table:
        """The net MW of each feeder, were it closed."""
        buses, motors, model = tables.buses, tables.motors, self._model
        magnitude = np.abs(voltage)
        square = (magnitude / buses["start_pu"]) ** 2
        sag = buses["start_pu"] / np.maximum(magnitude, buses["floor_pu"])
        share = zip_admittance(sag, model.p_current, model.p_power) * square
        share *= tables.islands["p_scale"][buses["island"]] * buses["p_recovery"]
        drawn: Table = self._zip_mva.real * share[self.bus]
        if len(motors):
            terminal, share = voltage[motors["bus"]], np.zeros(self._buses)
            power = (terminal * np.conj(motors["admittance"] * (terminal - motors["emf"]))).real
            share[motors["bus"]] = power * motors["per_start_pu2"] / model.motor.loading
            drawn += self._motor_mva.real * share[self.bus]
        if tables.run["any_solar"][0]:
            share = solar_share(
                magnitude, buses["start_pu"], model.solar_current_limit, model.solar_cutout_pu
            )
            drawn -= self._solar_mw * (share * (buses["solar"] > 0))[self.bus]
        return drawn


def _connect(
    tables: Tables,
    positions: Table,
    zip_mva: Table,
    motor_mva: Table,
    solar_mw: Table,
    closed: Table,
    stepped_mva: Table,
    base_mva: float,
    loading: float,
) -> None:
    run, islands, buses, motors, plants = (
        tables.run[0],
        tables.islands,
        tables.buses,
        tables.motors,
        tables.plants,
    )
    for i in range(len(buses)):  # first in MVA
        buses[i].nominal, buses[i].shunt, buses[i].solar = stepped_mva[i], 0j, 0.0
    for n in range(len(islands)):
        islands[n].is_live = islands[n].weight > 0.0
    for k in range(len(closed)):
        if closed[k]:
            bus = buses[positions[k]]
            bus.nominal += zip_mva[k]
            bus.shunt += motor_mva[k]
            bus.solar += solar_mw[k]
            islands[bus.island].is_live |= motor_mva[k] != 0.0
    run.any_solar = False
    for i in range(len(buses)):
        bus, island = buses[i], islands[buses[i].island]
        is_fed, per_unit = island.weight > 0.0, 1.0 / (base_mva * bus.start_pu * bus.start_pu)
        bus.served = is_fed and (bus.nominal + bus.shunt).real > 0.0
        bus.nominal = bus.nominal.conjugate() * (per_unit * island.is_live)
        bus.demand = complex(bus.nominal.real * bus.p_recovery, bus.nominal.imag * bus.q_recovery)
        bus.shunt *= per_unit
        bus.solar *= per_unit * is_fed
        run.any_solar |= bus.solar != 0.0
    for k in range(len(motors)):
        motor, bus = motors[k], buses[motors[k].bus]
        motor.cut_off, motor.size = not islands[bus.island].weight > 0.0, bus.shunt.real / loading
        # Capacitors make up the difference between the motors' Mvar and their share of the feeder's.
        capacitors = bus.shunt.real * motor.start_mvar_per_mw - bus.shunt.imag
        bus.shunt = motor.size * motor.admittance + 1j * capacitors
    for k in range(len(plants)):
        buses[plants[k].bus].shunt += plants[k].size * plants[k].admittance
    for i in range(len(buses)):
        if not islands[buses[i].island].is_live:
            buses[i].shunt += 1.0  # earthing a dead bus keeps the matrix regular


@cache
def _compiled() -> Callable[..., int]:
    arrays = (np.empty(0, kind) for kind in (np.intp, complex, complex, float, bool, complex))
    return compile_loop(_connect, (Tables.empty(), *arrays, 1.0, 1.0))
