"""ESDC2A: as ESDC1A, with the regulator fed from the machine's terminals."""

from __future__ import annotations

from models.grid.dynamics.devices.ieeex1 import IEEEX1


class ESDC2A(IEEEX1):
    bus_fed = 1.0
