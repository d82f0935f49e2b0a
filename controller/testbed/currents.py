"""The watched lines' currents, from the simulator's bus voltages, as further columns for the PMU model."""

from __future__ import annotations

import math

import numpy as np

from controller.settings.scheme import Scheme
from models.grid.admittance import two_ports
from models.grid.dynamics.events import CloseBranch, Event, OpenBranch
from models.grid.network import Network
from models.learning.pmu_model import Phasors
from models.studies.outages import find_branch
from userfiles.errors import InputError


def columns_of(scheme: Scheme, line: int) -> tuple[int, int]:
    """Where reports have a line's voltage, in pu, and its current, in units of its limit."""
    voltage = len(scheme.pilots) + line
    return voltage, voltage + len(scheme.lines)


class Taps:
    """The simulator must watch ``buses``: the pilots', the lines' near ends, and their far ends."""

    def __init__(self, scheme: Scheme, network: Network) -> None:
        ports, base_kv = two_ports(network), {bus.number: bus.base_kv for bus in network.buses}
        near, far, weights = [], [], []
        self._branches = []
        for line in scheme.lines:
            branch = network.branches[at := find_branch(network, line.branch)]
            if not base_kv[line.bus] > 0:
                raise InputError(f"{network.name} gives bus {line.bus} no base voltage, so it has no amperes")
            forward = branch.from_bus == line.bus
            near.append(line.bus)
            far.append(branch.to_bus if forward else branch.from_bus)
            scale = 1000 * network.base_mva / (math.sqrt(3) * base_kv[line.bus]) / line.limit_a
            own, other = (ports.ff, ports.ft) if forward else (ports.tt, ports.tf)
            weights.append((own[at] * scale, other[at] * scale))
            self._branches.append(({branch.from_bus, branch.to_bus}, branch.circuit))
        self.buses = [pilot.bus for pilot in scheme.pilots if pilot.bus is not None] + near + far
        self._weights = np.array(weights, complex).reshape(-1, 2).T
        self._closed = np.ones(len(near), bool)

    def note(self, event: Event) -> None:
        """Call it with each event that the simulator is given."""
        if isinstance(event, OpenBranch | CloseBranch):
            for at, branch in enumerate(self._branches):
                if branch == ({event.from_bus, event.to_bus}, event.circuit):
                    self._closed[at] = isinstance(event, CloseBranch)

    def signals(self, voltage_pu: Phasors) -> Phasors:
        """The same rows, with each line's current in place of its far end's voltage."""
        if not (count := len(self._branches)):
            return voltage_pu
        near, far = voltage_pu[:, -2 * count : -count], voltage_pu[:, -count:]
        currents = (near * self._weights[0] + far * self._weights[1]) * self._closed
        return np.hstack([voltage_pu[:, :-count], currents])
