"""EXDC2: as IEEEX1, with its regulator fed from the machine's terminals and its exciter on the shaft."""

from __future__ import annotations

from models.grid.dynamics.devices.ieeex1 import IEEEX1


class EXDC2(IEEEX1):
    @property
    def fed_by_machine(self) -> bool:
        return True
