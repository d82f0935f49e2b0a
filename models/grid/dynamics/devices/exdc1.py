"""EXDC1: the DC exciter of files converted from PSLF. Its output follows the speed."""

from __future__ import annotations

from models.grid.dynamics.devices.ieeex1 import IEEEX1


class EXDC1(IEEEX1):
    speed_effect = 1.0
