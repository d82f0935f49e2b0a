"""EXST1: the static exciter of 1981, fed from the terminals."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.device import parameter
from models.grid.dynamics.devices._static import PotentialSource


@dataclass(frozen=True)
class EXST1(PotentialSource):
    tr: float = parameter("voltage transducer time constant", "s")
    vi_max: float = parameter("greatest voltage error")
    vi_min: float = parameter("least voltage error")
    tc: float = parameter("lead of the gain reduction", "s")
    tb: float = parameter("lag of the gain reduction", "s")
    ka: float = parameter("regulator gain", positive=True)
    ta: float = parameter("regulator time constant", "s")
    vr_max: float = parameter("greatest regulator output")
    vr_min: float = parameter("least regulator output")
    kc: float = parameter("rectifier loading factor")
    kf: float = parameter("rate feedback gain")
    tf: float = parameter("rate feedback time constant", "s")
