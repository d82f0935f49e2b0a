"""Records that belong to loads: their under-frequency relays, and the law that they follow."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from models.grid.dynamics.data import LoadModel, RelayStage
from models.grid.dynamics.dyr.families import Told
from models.grid.dynamics.dyr.records import number
from models.grid.network import Load, Network
from userfiles.errors import InputError

RELAYS = ("LDSHBL", "LDSHAL", "LDS3BL", "LDS3AL")  # for a bus, or for all


def loads_named(network: Network, model: str, bus: int, name: str) -> list[Load]:
    wanted = re.compile(r".*" if name in ("*", "#") else rf"L\d+-{re.escape(name)}", re.IGNORECASE)
    return [
        load
        for load in network.loads
        if (model.endswith("AL") or load.bus == bus) and load.in_service and wanted.fullmatch(load.name)
    ]


def relay_stages(model: str, texts: Sequence[str], loads: Sequence[Load]) -> Iterator[RelayStage]:
    """LDSH has three stages and one breaker time. LDS3 has five with their own, after a transfer trip."""
    short = model.startswith("LDSH")
    if len(texts) != (count := 10 if short else 24):
        raise InputError(f"{model} takes {count} parameters, not {len(texts)}")
    values = []
    for text in texts if short else texts[3:]:
        if (value := number(text)) is None or not 0 <= value < 1e6:
            raise InputError(f"{model}: {text[:20]!r} is not a frequency, a time or a share")
        values.append(value)
    if short:
        stages = [(values[at], values[at + 1], values[9], values[at + 2]) for at in (0, 3, 6)]
    else:
        stages = [(values[at], values[at + 1], values[at + 2], values[at + 3]) for at in range(0, 20, 4)]
    if any(share > 1 for *_, share in stages):
        raise InputError(f"{model}: a stage's share of the load is from 0 to 1, not a percentage")
    left = 1.0
    for pickup_hz, delay_s, breaker_s, share in sorted(stages, reverse=True):
        if pickup_hz and (share := min(share, left)):
            left -= share
            yield from (RelayStage(load.name, pickup_hz, delay_s, breaker_s, share) for load in loads)


def load_law(told: Told, usual: LoadModel) -> LoadModel:
    """An IEEL record's powers of the voltage, each shared between the two nearest of 0, 1 and 2."""
    shares = {}
    for power, terms in (("p", "123"), ("q", "456")):
        parts = [(told[f"a{term}"], min(max(told[f"n{term}"], 0.0), 2.0)) for term in terms]
        total = sum(weight for weight, _ in parts) or 1.0
        shares[f"{power}_power"] = sum(weight * max(1 - n, 0.0) for weight, n in parts) / total
        shares[f"{power}_current"] = sum(weight * (1 - abs(n - 1)) for weight, n in parts) / total
    return replace(usual, p_frequency=told["p_frequency"], q_frequency=told["q_frequency"], **shares)  # type: ignore[arg-type]
