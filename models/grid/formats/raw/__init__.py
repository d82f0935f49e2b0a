"""PSS/E RAW networks.

Why not pypowsybl: its network model has no place for a unit's source impedance, which the classical machine
needs, and its errors name no line. It is the peer in our tests instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from models.grid.formats.converters import add_statcom, add_two_terminal, add_vsc
from models.grid.formats.draft import Draft
from models.grid.formats.raw.corrections import Corrections
from models.grid.formats.raw.text import RawText
from models.grid.formats.record import Record
from models.grid.network import Branch, Bus, Generator, Kind, Load


def read_raw(draft: Draft) -> None:
    text = RawText(draft)
    if text.header.whole("IC", 0):
        raise draft.error("holds changes to another case (IC is not 0); save the whole case")
    draft.base_mva = text.header.positive("SBASE", 100.0)
    draft.file_hz = text.header.real("BASFRQ", 0.0) or None
    sections, corrections = text.sections(), Corrections(draft, text)
    for place, section in enumerate(sections):
        for record in text.records(section, required=place <= sections.index("transformer")):
            if section == "transformer":
                _transformer(draft, record, text, corrections)
            elif section == "impedance correction":
                corrections.read(record)
            elif section in _READERS:
                _READERS[section](draft, record)
            else:
                _other(draft, record, text, section)
    corrections.apply()


def _bus(draft: Draft, row: Record) -> None:
    draft.add_bus(
        Bus(
            row.whole("I"),
            row.real("BASKV", 0.0),
            row.text("NAME"),
            shunt_mw=row.real("GL", 0.0),
            shunt_mvar=row.real("BL", 0.0),
            min_pu=row.real("NVLO", 0.9),
            max_pu=row.real("NVHI", 1.1),
            guess_pu=row.real("VM", 1.0),
            guess_deg=row.real("VA", 0.0),
        ),
        row.code("IDE", 1, 1, 4),
    )


def _complex(row: Record, real: str, imaginary: str) -> complex:
    return complex(row.real(real, 0.0), row.real(imaginary, 0.0))


def _load(draft: Draft, row: Record) -> None:
    bus, power = row.whole("I"), _complex(row, "PL", "QL")
    if row.whole("DGENM", 0) and (embedded := _complex(row, "DGENP", "DGENQ")):
        power -= embedded
        draft.note("distributed generation is netted from its load, at buses", bus)
    name, closed = f"L{bus}-{row.text('ID', '1')}", bool(row.code("STATUS", 1, 0, 1))
    # YQ alone is positive for a capacitive load.
    parts = _complex(row, "IP", "IQ"), _complex(row, "YP", "YQ").conjugate()
    draft.add_load(Load(name, bus, power.real, power.imag, closed), *parts)


def _fixed_shunt(draft: Draft, row: Record) -> None:
    if row.code("STATUS", 1, 0, 1):
        draft.add_shunt(row.whole("I"), row.real("GL", 0.0), row.real("BL", 0.0))


def _switched_shunt(draft: Draft, row: Record) -> None:
    if row.code("STAT", 1, 0, 1):
        draft.add_shunt(row.whole("I"), 0.0, row.real("BINIT", 0.0))
        draft.note("switched shunts stay at their saved step, at buses", row.whole("I"))


def _generator(draft: Draft, row: Record) -> None:
    bus, unit, output = row.whole("I"), row.text("ID", "1"), _complex(row, "PG", "QG")
    running = bool(row.code("STAT", 1, 0, 1))
    step_up = _complex(row, "RT", "XT") if running else 0j
    if not 0 <= step_up.imag < 1e3:
        raise row.error(f"XT cannot be {step_up.imag:g}")
    if step_up:
        draft.note(
            "a step-up transformer inside a generator's record joins the machine's impedance, "
            "at a ratio of 1, and the exciter sees the voltage of the bus",
            f"{unit} at bus {bus}",
        )
    low, high = row.real("QB", -math.inf), row.real("QT", math.inf)
    if (wind := row.whole("WMOD", 0)) in (2, 3):  # a power factor gives its limits, or its fixed Mvar
        factor = row.real("WPF", 1.0) or 1.0
        mvar = output.real * math.tan(math.acos(min(max(factor, -1.0), 1.0)))
        low, high = (-abs(mvar), abs(mvar)) if wind == 2 else (mvar, mvar)
    draft.add_generator(
        Generator(
            bus,
            output.real,
            row.real("VS", 1.0),
            row.real("MBASE", 0.0) or draft.base_mva,
            unit,
            min_mw=row.real("PB", 0.0),
            max_mw=row.real("PT", math.inf),
            min_mvar=low,
            max_mvar=high,
            source_r_pu=row.real("ZR", 0.0) + step_up.real,
            source_x_pu=row.real("ZX", 1.0) + step_up.imag,
            in_service=running,
            kind=Kind.INVERTER if wind else Kind.MACHINE,
            step_up_x_pu=step_up.imag,
        ),
        fixed_mvar=output.imag if bus in draft.load_buses else None,
        remote_bus=row.whole("IREG", 0) or None,
        saved_mvar=output.imag,
        mvar_share=row.real("RMPCT", 100.0) / 100,
    )


def _branch(draft: Draft, row: Record) -> None:
    draft.add_branch(
        Branch(
            abs(row.whole("I")),
            abs(row.whole("J")),  # a minus marks the metered end
            row.real("R", 0.0),
            row.real("X"),
            row.real("B", 0.0),
            rating_mva=row.real("RATE", 0.0),
            circuit=row.text("CKT", "1"),
            in_service=bool(row.code("ST", 1, 0, 2)),
            from_shunt_pu=_complex(row, "GI", "BI"),
            to_shunt_pu=_complex(row, "GJ", "BJ"),
        )
    )


def _transformer(draft: Draft, head: Record, text: RawText, corrections: Corrections) -> None:
    ends = [draft.bus(abs(head.whole(name))) for name in ("IJK" if head.whole("K", 0) else "IJ")]
    impedances = text.continuation("impedances")
    windings = [text.continuation("winding") for _ in ends]
    draft.line = head.line
    name, status = "-".join(str(bus.number) for bus in ends), head.code("STAT", 1, 0, 4)
    ratios = [_ratio(head, winding, bus) for winding, bus in zip(windings, ends, strict=True)]
    if status and any(winding.whole("COD", 0) > 0 for winding in windings):
        draft.note("tap changers stay at their saved position", name)
    by_pairs = len(ends) == 3 and any(w.whole("TAB", 0) for w in windings) and head.whole("ZCOD", 0)
    if status and by_pairs:
        draft.cannot_model(f"the bus-to-bus impedance correction (ZCOD 1) of transformer {name}")

    def add(side: int, to_bus: int, impedance: complex, tap: float, closed: bool) -> None:
        draft.add_branch(
            Branch(
                ends[side].number,
                to_bus,
                impedance.real,
                impedance.imag,
                tap=tap,
                shift_deg=windings[side].real("ANG", 0.0),
                rating_mva=windings[side].real("RATE", 0.0),
                circuit=head.text("CKT", "1"),
                transformer=True,
                in_service=closed,
                from_shunt_pu=0j if side else _magnetising(draft, head, impedances, windings[0], ends[0]),
            )
        )
        if status and not by_pairs:
            corrections.use(windings[side], ratios[side])

    z12 = _impedance(draft, head, impedances, "1-2")
    if len(ends) == 2:
        add(0, ends[1].number, z12 * ratios[1] ** 2, ratios[0] / ratios[1], status != 0)
        return
    z23, z31 = (_impedance(draft, head, impedances, pair) for pair in ("2-3", "3-1"))
    star = draft.add_star(f"star {name}", impedances.real("VMSTAR", 1.0), impedances.real("ANSTAR", 0.0))
    for side, (opposite, opened_by) in enumerate(((z23, 4), (z31, 2), (z12, 3))):
        add(side, star, (z12 + z23 + z31) / 2 - opposite, ratios[side], status not in (0, opened_by))


def _nominal_pu(winding: Record, bus: Bus) -> float:
    nominal_kv = winding.real("NOMV", 0.0)
    return nominal_kv / bus.base_kv if nominal_kv and bus.base_kv else 1.0


def _ratio(head: Record, winding: Record, bus: Bus) -> float:
    """Per unit of the bus's base. CW says that the file has that, or kV, or per unit of the winding's kV."""
    code = head.code("CW", 1, 1, 3)
    if code != 2:
        return winding.positive("WINDV", 1.0) * (_nominal_pu(winding, bus) if code == 3 else 1.0)
    if bus.base_kv <= 0:
        raise winding.error(f"WINDV is in kV, but bus {bus.number} has no base voltage")
    return winding.positive("WINDV", bus.base_kv) / bus.base_kv


def _impedance(draft: Draft, head: Record, row: Record, pair: str) -> complex:
    """On the system's MVA. CZ says that the file has that, or the winding's MVA, or watts and |Z|."""
    code, r, x = head.code("CZ", 1, 1, 3), row.real(f"R{pair}", 0.0), row.real(f"X{pair}")
    if code == 1:
        return complex(r, x)
    own_mva = row.positive(f"SBASE{pair}", draft.base_mva)
    if code == 3:
        r /= 1e6 * own_mva
        if abs(r) > abs(x):
            raise row.error(f"the load loss R{pair} is more than the impedance X{pair} allows")
        x = math.sqrt(x**2 - r**2)
    return complex(r, x) * draft.base_mva / own_mva


def _magnetising(draft: Draft, head: Record, impedances: Record, winding: Record, bus: Bus) -> complex:
    """CM says that the file has G and B, or the no-load watts and the exciting current."""
    given = _complex(head, "MAG1", "MAG2")
    if head.code("CM", 1, 1, 2) == 1:
        return given
    conductance = given.real / 1e6 / draft.base_mva
    magnitude = given.imag * impedances.positive("SBASE1-2", draft.base_mva) / draft.base_mva
    susceptance = -math.sqrt(max(magnitude**2 - conductance**2, 0.0))
    return complex(conductance, susceptance) / _nominal_pu(winding, bus) ** 2


def _other(draft: Draft, row: Record, text: RawText, section: str) -> None:
    """Converters, and what we cannot model. Areas, zones and owners do not change the network."""
    name = f"{section} {row.text('NAME')}"
    if section == "two-terminal DC line":
        ends = text.continuation("converter"), text.continuation("converter")
        if row.whole("MDC", 0):
            add_two_terminal(draft, row, *ends)
    elif section == "VSC DC line":
        ends = text.continuation("VSC converter"), text.continuation("VSC converter")
        if row.whole("MDC", 1):
            add_vsc(draft, row, *ends)
    elif section == "multi-terminal DC line":
        if row.whole("MDC", 0):
            draft.cannot_model(name)
        for _ in range(sum(row.whole(count, 0) for count in ("NCONV", "NDCBS", "NDCLN"))):
            text.continuation("converter")
    elif section == "FACTS device" and row.whole("MODE", 1):
        if row.whole("J", 0):
            draft.cannot_model(f"the series {name}")
        else:
            add_statcom(draft, row)
    elif section == "induction machine" and row.whole("STAT", 1):
        draft.cannot_model(f"{section} {row.text('ID', '1')} at bus {row.whole('I')}")
    elif section == "GNE device":
        # Its length depends on its model, so nothing after it can be read.
        draft.cannot_model(f"{name} and all records after it")
        text.stop()


_READERS: dict[str, Callable[[Draft, Record], None]] = {
    "bus": _bus,
    "load": _load,
    "fixed shunt": _fixed_shunt,
    "generator": _generator,
    "branch": _branch,
    "switching device": _branch,
    "switched shunt": _switched_shunt,
}
