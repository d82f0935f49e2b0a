"""The ``states`` of a dispatch result as they are stored, and their way back into a network."""

from __future__ import annotations

import json
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from models.grid.network import Network
from models.grid.powerflow import NotConverged, solve
from models.studies.result import VERSION
from userfiles.errors import InputError
from userfiles.text import read_text

MAX_MB = 100
_SAME_SLACK_MW = 0.5

Power = Annotated[float, Field(ge=-1e9, le=1e9)]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class UnitRecord(_Record):
    bus: int
    id: str
    on: bool
    holds_voltage: bool
    mw: Power
    toll: float


class TapRecord(_Record):
    from_bus: int
    to_bus: int
    circuit: str
    ratio: Annotated[float, Field(ge=0.5, le=1.5)]


class ShuntRecord(_Record):
    name: str
    bus: int
    mvar: Power  # besides the network file's own


class LoadRecord(_Record):
    """All the loads of a bus."""

    bus: int
    mw: Power  # served
    mvar: Power
    shed_mw: float


class StateRecord(_Record):
    period: int
    outage: str | None
    cost: float
    costs: dict[str, float]
    shed_mw: float
    loss_mw: float
    max_loading_percent: float
    rotor_spread_deg: dict[str, float]
    generators: list[UnitRecord]
    taps: list[TapRecord]
    shunts: list[ShuntRecord]
    loads: list[LoadRecord]
    advisories: list[dict[str, Any]]


class _Stored(_Record):
    states: list[StateRecord]


def read_operating_points(path: Path, network: Network) -> dict[str, Network]:
    """``network`` in the intact state of each period, by name. It may divide its loads in another way."""
    states = [state for state in _read_states(path) if state.outage is None]
    if not states:
        raise InputError.at(path, None, "has no intact state")
    points = {}
    for state in states:
        name = path.as_posix() + (f", period {state.period}" if len(states) > 1 else "")
        try:
            points[name] = _applied(state, network)
        except (LookupError, NotConverged) as error:
            raise InputError.at(path, None, f"is not a dispatch of {network.name}: {error}") from None
    return points


def _read_states(path: Path) -> list[StateRecord]:
    try:
        content = json.loads(read_text(path, MAX_MB))
    except json.JSONDecodeError as error:
        raise InputError.at(path, error.lineno, f"is not JSON: {error.msg}") from None
    except RecursionError:
        content = None
    if not isinstance(content, dict) or content.get("study") != "dispatch" or "status" not in content:
        raise InputError.at(
            path, None, "is not a dispatch result; `gridshed study dispatch --out` writes one"
        )
    if (version := content.get("version")) != VERSION:
        raise InputError.at(path, None, f"is result version {version}; this gridshed reads version {VERSION}")
    if content["status"] != "solved":
        raise InputError.at(path, None, f"holds no dispatch: its study ended as {content['status']}")
    try:
        return _Stored.model_validate(content).states
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError.at(path, None, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _applied(state: StateRecord, network: Network) -> Network:
    units = {(unit.bus, unit.id): unit for unit in state.generators}
    taps = {(tap.from_bus, tap.to_bus, tap.circuit): tap.ratio for tap in state.taps}
    served = {load.bus: load for load in state.loads}
    shunts_mvar: defaultdict[int, float] = defaultdict(float)
    for shunt in state.shunts:
        shunts_mvar[shunt.bus] += shunt.mvar
    filed: defaultdict[int, complex] = defaultdict(complex)
    for load in network.loads:
        filed[load.bus] += complex(load.p_mw, load.q_mvar) * load.in_service
    for what, odd in (
        ("generators", {bus for bus, _ in units.keys() ^ {(g.bus, g.id) for g in network.generators}}),
        (
            "loads",
            {bus for bus, mva in filed.items() if mva} ^ {x.bus for x in state.loads if x.mw or x.mvar},
        ),
        (
            "taps",
            {key[0] for key in taps.keys() - {(b.from_bus, b.to_bus, b.circuit) for b in network.branches}},
        ),
        ("shunts", shunts_mvar.keys() - {bus.number for bus in network.buses}),
    ):
        if odd:
            raise LookupError(f"its {what} differ at bus {min(odd)}")
    # A period scales a bus's MW and Mvar alike.
    scale = {bus: abs(complex(served[bus].mw, served[bus].mvar) / mva) for bus, mva in filed.items() if mva}
    point = replace(
        network,
        buses=tuple(replace(b, shunt_mvar=b.shunt_mvar + shunts_mvar[b.number]) for b in network.buses),
        branches=tuple(
            replace(b, tap=taps.get((b.from_bus, b.to_bus, b.circuit), b.tap)) for b in network.branches
        ),
        generators=tuple(
            replace(
                g, p_mw=units[g.bus, g.id].mw, in_service=g.in_service and units[g.bus, g.id].holds_voltage
            )
            for g in network.generators
        ),
        loads=tuple(
            replace(x, p_mw=x.p_mw * scale.get(x.bus, 1), q_mvar=x.q_mvar * scale.get(x.bus, 1))
            for x in network.loads
        ),
    )
    gap_mw = abs(solve(point).generator_mw.sum() - sum(unit.mw for unit in state.generators))
    if gap_mw > _SAME_SLACK_MW:
        raise LookupError(f"its outputs miss this network's balance by {gap_mw:.1f} MW")
    return point
