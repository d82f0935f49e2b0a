"""ESST1A: the ST1A static exciter of IEEE 421.5, with its field current limiter."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.device import parameter
from models.grid.dynamics.devices._static import PotentialSource


@dataclass(frozen=True)
class ESST1A(PotentialSource):
    uel: int = parameter("where an under-excitation limiter enters; not used", "")
    vos: int = parameter("where the stabiliser enters: 1 before the amplifier, 2 after", "")
    tr: float = parameter("voltage transducer time constant", "s")
    vi_max: float = parameter("greatest voltage error")
    vi_min: float = parameter("least voltage error")
    tc: float = parameter("lead of the gain reduction", "s")
    tb: float = parameter("lag of the gain reduction", "s")
    tc1: float = parameter("second lead", "s")
    tb1: float = parameter("second lag", "s")
    ka: float = parameter("regulator gain", positive=True)
    ta: float = parameter("regulator time constant", "s")
    va_max: float = parameter("greatest amplifier output")
    va_min: float = parameter("least amplifier output")
    vr_max: float = parameter("greatest regulator output")
    vr_min: float = parameter("least regulator output")
    kc: float = parameter("rectifier loading factor")
    kf: float = parameter("rate feedback gain")
    tf: float = parameter("rate feedback time constant", "s")
    klr: float = parameter("field current limiter gain")
    ilr: float = parameter("field current at which the limiter starts")

    floor_drops = 0.0

    @property
    def late_stabiliser(self) -> float:
        return float(self.vos == 2)
