"""HVDC links and static compensators in a RAW file. Each converter becomes a unit at its AC bus."""

from __future__ import annotations

import math

from models.grid.formats.draft import Draft
from models.grid.formats.record import Record
from models.grid.network import Generator, Kind

_POWER_FACTOR = 0.9  # of a line-commutated converter whose saved tap gives no credible one
_BRIDGE = 3 * math.sqrt(2) / math.pi  # DC kV at no load for each AC kV


def add_two_terminal(draft: Draft, line: Record, rectifier: Record, inverter: Record) -> None:
    """Its order in MW, and the Mvar that the saved taps give."""
    order, kv = line.real("SETVL"), line.positive("VSCHD")
    ohms, compounding = line.real("RDC", 0.0), line.real("RCOMP", 0.0)
    if line.whole("MDC") == 2:
        ka = abs(order) / 1000
    else:  # the MW are at the rectifier, or if negative at the inverter
        rise = ohms * (order > 0) - compounding
        ka = 2 * abs(order) / (kv + math.sqrt(max(kv**2 + 4 * rise * abs(order), 0.0)))
    name, received_kv = _link_id(draft), kv - compounding * ka
    for end, sign, dc_kv in ((rectifier, -1, received_kv + ohms * ka), (inverter, 1, received_kv)):
        bus = draft.bus(end.whole("IBUS"))
        ac_kv = bus.guess_pu * end.real("EBAS", 0.0) * end.real("TR", 1.0) / end.positive("TAP", 1.0)
        factor = dc_kv / (_BRIDGE * end.real("NB", 1.0) * ac_kv or math.inf)
        factor = factor if 0.7 < factor < 0.99 else _POWER_FACTOR
        mw = dc_kv * ka
        _add_fixed(draft, bus.number, name, complex(sign * mw, -mw * math.tan(math.acos(factor))))
    draft.note("HVDC links are fixed infeeds", f"{line.text('NAME')} as units {name}")


def add_vsc(draft: Draft, line: Record, *ends: Record) -> None:
    """One end sets the MW, and the other holds the DC voltage and supplies the losses."""
    types = [end.code("TYPE", None, 0, 2) for end in ends]
    if 0 in types:
        return
    if types[0] == types[1]:
        raise line.error("one converter must hold the DC voltage (TYPE 1), and the other the MW (TYPE 2)")
    holding, ordering = ends if types[0] == 1 else ends[::-1]
    name, ordered_mw = _link_id(draft), ordering.real("DCSET")
    ka = abs(ordered_mw) / holding.positive("DCSET")
    lost_mw = line.real("RDC", 0.0) * ka**2 + sum(
        max(end.real("ALOSS", 0.0) + end.real("BLOSS", 0.0) * 1000 * ka, end.real("MINLOSS", 0.0)) / 1000
        for end in ends
    )
    for end, mw in ((ordering, ordered_mw), (holding, -ordered_mw - lost_mw)):
        bus, setting = end.whole("IBUS"), end.real("ACSET", 1.0)
        if end.code("MODE", 1, 1, 2) == 2:
            if not 0 < abs(setting) <= 1:
                raise end.error(f"ACSET is a power factor, and cannot be {setting:g}")
            _add_fixed(draft, bus, name, complex(mw, abs(mw) * math.tan(math.acos(setting))))
            continue
        rating_mva = end.real("SMAX", 0.0) or max(abs(mw) / _POWER_FACTOR, 1.0)
        limits = mw, mw, end.real("MINQ", -rating_mva), end.real("MAXQ", rating_mva)
        unit = Generator(bus, mw, setting, rating_mva, name, 1, *limits, kind=Kind.LINK)
        draft.add_generator(unit, remote_bus=end.whole("REMOT", 0) or None)
    draft.note("HVDC links are fixed infeeds", f"{line.text('NAME')} as units {name}")


def add_statcom(draft: Draft, row: Record) -> None:
    bus, most_mvar = row.whole("I"), min(row.real("SHMX", 9999.0), 9999.0)
    if most_mvar > 0:
        name, limits = f"SC{draft.next_unit(bus)}", (0.0, 0.0, -most_mvar, most_mvar)
        unit = Generator(bus, 0.0, row.real("VSET", 1.0), most_mvar, name, 1, *limits, kind=Kind.COMPENSATOR)
        draft.add_generator(unit, remote_bus=row.whole("REMOT", 0) or None)


def _link_id(draft: Draft) -> str:
    return f"DC{len({unit.id for unit in draft.generators.values() if unit.kind is Kind.LINK}) + 1}"


def _add_fixed(draft: Draft, bus: int, name: str, output: complex) -> None:
    limits = output.real, output.real, output.imag, output.imag
    unit = Generator(bus, output.real, 1.0, max(abs(output), 1.0), name, 1, *limits, kind=Kind.LINK)
    draft.add_generator(unit, fixed_mvar=output.imag)
