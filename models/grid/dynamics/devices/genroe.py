"""GENROE: as GENROU, with exponential saturation."""

from __future__ import annotations

import math

from models.grid.dynamics.devices.genrou import GENROU


class GENROE(GENROU):
    @property
    def exponent(self) -> float:
        # No exponential curve passes through s10 = 0, so the quadratic one serves there.
        return math.log(self.s12 / self.s10, 1.2) if self.s10 and self.s12 else 0.0

    @property
    def knee_gain(self) -> float:
        return self.s10 if self.exponent else super().knee_gain
