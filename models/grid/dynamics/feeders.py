"""The network's loads, each divided into a ZIP load, motors and solar, and summed by bus."""

from __future__ import annotations

import math

import numpy as np

from models.grid.admittance import bus_positions
from models.grid.dynamics.compiler import Table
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
        parts = (
            self._by_bus(self._zip_mva, closed, stepped_mva),
            self._by_bus(self._motor_mva + self._solar_mw, closed),
        )
        used: Table = np.logical_or(*parts)
        return used

    def connect(self, tables: Tables, closed: Table, stepped_mva: Table, island: Table, fed: Table) -> Table:
        """Put the closed feeders in the tables. Returns which buses are fed, or held up by motors."""
        buses, motors = tables.buses, tables.motors
        base = self._base_mva * buses["start_pu"] ** 2
        zip_mva, motor_mva = (
            self._by_bus(self._zip_mva, closed, stepped_mva),
            self._by_bus(self._motor_mva, closed),
        )
        spinning = np.zeros(self._buses, bool)
        spinning[island[motor_mva != 0]] = True
        live: Table = fed | spinning[island]
        buses["nominal"] = demand = live * zip_mva.conj() / base
        buses["demand"] = demand.real * buses["p_recovery"] + 1j * (demand.imag * buses["q_recovery"])
        buses["served"] = fed & ((zip_mva + motor_mva).real > 0)
        buses["solar"] = solar = fed * self._by_bus(self._solar_mw, closed).real / base
        tables.run["any_solar"] = solar.any()
        if len(motors):
            wanted = (motor_mva / base)[motors["bus"]]
            motors["cut_off"] = ~fed[motors["bus"]]
            motors["size"] = wanted.real / self._model.motor.loading
            # Capacitors make up the difference between the motors' Mvar and their share of the feeder's.
            capacitors = wanted.real * motors["start_mvar_per_mw"] - wanted.imag
            buses["motor_shunt"][motors["bus"]] = motors["size"] * motors["admittance"] + 1j * capacitors
        return live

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

    def _by_bus(self, values: Table, closed: Table, onto: Table | None = None) -> Table:
        total = np.zeros(self._buses, complex) if onto is None else onto.copy()
        np.add.at(total, self.bus, np.multiply(values, closed, dtype=complex))
        return total
