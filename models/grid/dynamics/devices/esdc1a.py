"""ESDC1A: the DC1A exciter of IEEE 421.5. Without an under-excitation limiter, it is IEEEX1."""

from __future__ import annotations

from models.grid.dynamics.devices.ieeex1 import IEEEX1


class ESDC1A(IEEEX1):
    pass
