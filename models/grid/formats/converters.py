"""HVDC links and static compensators, and their RAW records. Each converter becomes a unit at its bus."""

from __future__ import annotations

import math
from typing import NamedTuple

from models.grid.formats.draft import Draft
from models.grid.formats.record import Record
from models.grid.network import Generator, Kind

_POWER_FACTOR = 0.9  # of a line-commutated converter whose saved tap gives no credible one
_BRIDGE = 3 * math.sqrt(2) / math.pi  # DC kV at no load for each AC kV
_NO_LIMIT = 9999.0


class End(NamedTuple):
    """One converter of a link, and what it gives its bus."""

    bus: int
    mw: float
    low_mvar: float  # the same as the other, where the Mvar are fixed
    high_mvar: float
    voltage_pu: float = 1.0
    rating_mva: float = 0.0  # 0 if it is not known
    remote_bus: int | None = None


def at_power_factor(bus: int, mw: float, factor: float) -> End:
    """A negative factor draws Mvar."""
    mvar = abs(mw) * math.tan(math.acos(factor))
    return End(bus, mw, mvar, mvar)


def add_link(draft: Draft, title: str, *ends: End) -> None:
    name = f"DC{len({unit.id for unit in draft.generators.values() if unit.kind is Kind.LINK}) + 1}"
    for bus, mw, low, high, voltage_pu, rating_mva, remote_bus in ends:
        most_mvar = max((abs(mvar) for mvar in (low, high) if abs(mvar) < _NO_LIMIT), default=mw)
        rating_mva = rating_mva or max(math.hypot(mw, most_mvar), 1.0)
        unit = Generator(bus, mw, voltage_pu, rating_mva, name, 1, mw, mw, low, high, kind=Kind.LINK)
        draft.add_generator(unit, fixed_mvar=low if low == high else None, remote_bus=remote_bus)
    draft.note("HVDC links are fixed infeeds", f"{title} as units {name}")


def add_compensator(
    draft: Draft,
    bus: int,
    voltage_pu: float,
    low_mvar: float,
    high_mvar: float,
    remote_bus: int | None = None,
) -> None:
    if (rating_mva := min(max(-low_mvar, high_mvar), _NO_LIMIT)) > 0:
        name = f"SC{1 + sum(u.bus == bus and u.kind is Kind.COMPENSATOR for u in draft.generators.values())}"
        limits = 0.0, 0.0, low_mvar, high_mvar
        unit = Generator(bus, 0.0, voltage_pu, rating_mva, name, 1, *limits, kind=Kind.COMPENSATOR)
        draft.add_generator(unit, remote_bus=remote_bus)


def add_two_terminal(draft: Draft, line: Record, rectifier: Record, inverter: Record) -> None:
    """Its order in MW, and the Mvar that the saved taps give."""
    order, kv = line.real("SETVL"), line.positive("VSCHD")
    ohms, compounding = line.real("RDC", 0.0), line.real("RCOMP", 0.0)
    if line.whole("MDC") == 2:
        ka = abs(order) / 1000
    else:  # the MW are at the rectifier, or if negative at the inverter
        rise = ohms * (order > 0) - compounding
        ka = 2 * abs(order) / (kv + math.sqrt(max(kv**2 + 4 * rise * abs(order), 0.0)))
    ends, received_kv = [], kv - compounding * ka
    for end, sign, dc_kv in ((rectifier, -1, received_kv + ohms * ka), (inverter, 1, received_kv)):
        bus = draft.bus(end.whole("IBUS"))
        ac_kv = bus.guess_pu * end.real("EBAS", 0.0) * end.real("TR", 1.0) / end.positive("TAP", 1.0)
        factor = dc_kv / (_BRIDGE * end.real("NB", 1.0) * ac_kv or math.inf)
        factor = factor if 0.7 < factor < 0.99 else _POWER_FACTOR
        ends.append(at_power_factor(bus.number, sign * dc_kv * ka, -factor))
    add_link(draft, line.text("NAME"), *ends)


def add_vsc(draft: Draft, line: Record, *ends: Record) -> None:
    """One end sets the MW, and the other holds the DC voltage and supplies the losses."""
    types = [end.code("TYPE", None, 0, 2) for end in ends]
    if 0 in types:
        return
    if types[0] == types[1]:
        raise line.error("one converter must hold the DC voltage (TYPE 1), and the other the MW (TYPE 2)")
    holding, ordering = ends if types[0] == 1 else ends[::-1]
    ordered_mw = ordering.real("DCSET")
    ka = abs(ordered_mw) / holding.positive("DCSET")
    lost_mw = line.real("RDC", 0.0) * ka**2 + sum(
        max(end.real("ALOSS", 0.0) + end.real("BLOSS", 0.0) * 1000 * ka, end.real("MINLOSS", 0.0)) / 1000
        for end in ends
    )
    add_link(draft, line.text("NAME"), _vsc(ordering, ordered_mw), _vsc(holding, -ordered_mw - lost_mw))


def _vsc(row: Record, mw: float) -> End:
    bus, setting = row.whole("IBUS"), row.real("ACSET", 1.0)
    if row.code("MODE", 1, 1, 2) == 1:
        limits = row.real("MINQ", -_NO_LIMIT), row.real("MAXQ", _NO_LIMIT)
        return End(bus, mw, *limits, setting, row.real("SMAX", 0.0), row.whole("REMOT", 0) or None)
    if not 0 < abs(setting) <= 1:
        raise row.error(f"ACSET is a power factor, and cannot be {setting:g}")
    return at_power_factor(bus, mw, setting)


def add_statcom(draft: Draft, row: Record) -> None:
    most_mvar, remote = row.real("SHMX", _NO_LIMIT), row.whole("REMOT", 0) or None
    add_compensator(draft, row.whole("I"), row.real("VSET", 1.0), -most_mvar, most_mvar, remote)
