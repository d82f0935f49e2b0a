"""The 39-bus network as the method uses it: plants of five units, loads of five feeders, five zones."""

from __future__ import annotations

import tomllib
from functools import cache
from importlib.resources import files

from models.grid.network import Branch, Bus, Generator, Load, Network, split_loads, split_plants

ZONES: dict[str, tuple[int, ...]] = {
    "z1": (2, 3, 18, 25, 30, 37),
    "z2": (26, 27, 28, 29, 38),
    "z3": (1, *range(4, 15), 31, 32, 39),
    "z4": (19, 20, 33, 34),
    "z5": (15, 16, 17, 21, 22, 23, 24, 35, 36),
}


@cache
def network() -> Network:
    """The standard case. The load at bus 4 is the feeders ``L4-1`` to ``L4-5``."""
    text = files("models.grid.ieee39").joinpath("network.toml").read_text(encoding="utf-8")
    tables = tomllib.loads(text)
    lines = [
        Branch(start, end, float(r), x, b_pu=b, rating_mva=float(mva))
        for start, end, r, x, b, mva in tables["lines"]
    ]
    transformers = [
        Branch(start, end, float(r), x, tap=float(tap), rating_mva=float(mva), transformer=True)
        for start, end, r, x, tap, mva in tables["transformers"]
    ]
    whole = Network(
        name="ieee39",
        nominal_hz=60.0,
        slack_bus=31,
        buses=tuple(Bus(number, 345.0, min_pu=0.94, max_pu=1.06) for number in range(1, 40)),
        branches=(*lines, *transformers),
        generators=tuple(_plant(*row) for row in tables["plants"]),
        loads=tuple(Load(f"L{bus}", bus, float(mw), float(mvar)) for bus, mw, mvar in tables["loads"]),
    )
    return split_loads(split_plants(whole, 5), 5)


def _plant(bus: int, *figures: float) -> Generator:
    p_mw, voltage_pu, rating_mva, max_mw, min_mvar, max_mvar = map(float, figures)
    return Generator(bus, p_mw, voltage_pu, rating_mva, max_mw=max_mw, min_mvar=min_mvar, max_mvar=max_mvar)
