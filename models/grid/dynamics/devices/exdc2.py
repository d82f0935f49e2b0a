"""EXDC2: as IEEEX1, with the exciter on the machine's shaft, so that its output follows the speed."""

from __future__ import annotations

from models.grid.dynamics.devices.ieeex1 import IEEEX1


class EXDC2(IEEEX1):
    speed_effect = 1.0
