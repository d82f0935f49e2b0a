"""EXAC1: the AC exciter of 1981, which has one pair of limits."""

from __future__ import annotations

import math
from dataclasses import dataclass

from models.grid.dynamics.device import parameter
from models.grid.dynamics.devices._alternator import Alternator


@dataclass(frozen=True)
class EXAC1(Alternator):
    tr: float = parameter("voltage transducer time constant", "s")
    tb: float = parameter("lag of the gain reduction", "s")
    tc: float = parameter("lead of the gain reduction", "s")
    ka: float = parameter("regulator gain", positive=True)
    ta: float = parameter("regulator time constant", "s")
    va_max: float = parameter("greatest amplifier output")
    va_min: float = parameter("least amplifier output")
    te: float = parameter("exciter time constant", "s", positive=True)
    kf: float = parameter("rate feedback gain")
    tf: float = parameter("rate feedback time constant", "s")
    kc: float = parameter("rectifier loading factor")
    kd: float = parameter("demagnetising factor")
    ke: float = parameter("exciter field constant")
    e1: float = parameter("a field voltage", default=0.0)
    se1: float = parameter("saturation at e1", default=0.0)
    e2: float = parameter("another field voltage", default=0.0)
    se2: float = parameter("saturation at e2", default=0.0)

    vr_max, vr_min = math.inf, -math.inf
