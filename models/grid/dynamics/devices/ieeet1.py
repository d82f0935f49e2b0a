"""IEEET1: the DC exciter of 1968, which has no gain reduction."""

from __future__ import annotations

from dataclasses import dataclass

from models.grid.dynamics.device import parameter
from models.grid.dynamics.devices._rotating import DC


@dataclass(frozen=True)
class IEEET1(DC):
    tr: float = parameter("voltage transducer time constant", "s")
    ka: float = parameter("regulator gain", positive=True)
    ta: float = parameter("regulator time constant", "s")
    vr_max: float = parameter("greatest regulator output")
    vr_min: float = parameter("least regulator output")
    ke: float = parameter("self-excitation; 0 sets it so that the regulator starts at zero")
    te: float = parameter("exciter time constant", "s", positive=True)
    kf: float = parameter("rate feedback gain")
    tf: float = parameter("rate feedback time constant", "s")
    switch: float = parameter("not used", "", default=0.0)
    e1: float = parameter("a field voltage", default=0.0)
    se1: float = parameter("saturation at e1", default=0.0)
    e2: float = parameter("another field voltage", default=0.0)
    se2: float = parameter("saturation at e2", default=0.0)

    tb = tc = 0.0
