"""MATPOWER cases, as MATLAB source or as a .mat file. The source is parsed and never run."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.io import loadmat

from models.grid.formats.converters import End, add_link
from models.grid.formats.draft import MAX_FILE_MB, Draft
from models.grid.formats.matlab_text import read_fields
from models.grid.formats.record import Record
from models.grid.network import Branch, Bus, Cost, Generator, Load
from userfiles.text import read_bytes

_COLUMNS = {
    "baseMVA": "baseMVA",
    "bus": "BUS_I BUS_TYPE PD QD GS BS _ VM VA BASE_KV _ VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B _ TAP SHIFT BR_STATUS",
    "gencost": "MODEL STARTUP _ NCOST " + " ".join(f"COST{place}" for place in range(1, 201)),
    "dcline": "F_BUS T_BUS BR_STATUS PF _ _ _ VF VT _ _ QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    "bus_name": "name",
    "genfuel": "name",
}
_CONVERTER_FUELS = ("wind", "solar", "ess")

Tables = dict[str, list[Record]]


def read_m(draft: Draft) -> None:
    tables: Tables = {}
    for name, rows in read_fields(draft).items():
        if name not in _COLUMNS:
            continue
        if " " not in _COLUMNS[name]:  # a list, which may be written along a row
            rows = [(line, [value]) for line, values in rows for value in values]
        tables[name] = []
        for draft.line, fields in rows:
            if len(fields) != len(rows[0][1]) and name != "gencost":
                counts = f"{len(fields)} values, but its first has {len(rows[0][1])}"
                raise draft.error(f"this row of {name} has {counts}")
            if name == "baseMVA" and len(rows) > 1:
                raise draft.error("baseMVA must be one number")
            tables[name].append(Record(draft.path, draft.line, _COLUMNS[name], fields))
    _fill(draft, tables)


def read_mat(draft: Draft) -> None:
    data = read_bytes(draft.path, MAX_FILE_MB)
    try:
        content = loadmat(io.BytesIO(data), simplify_cells=True)
        case = next((v for v in content.values() if isinstance(v, dict) and "bus" in v), content)
        matrices = {name: np.asarray(case[name]) for name in _COLUMNS if name in case}
    except Exception as error:  # SciPy raises many kinds for damaged files
        raise draft.error(f"is not a MAT file that can be read ({error}); save it with -v7") from None
    tables: Tables = {}
    for name, matrix in matrices.items():
        rows = matrix.reshape(-1, 1) if " " not in _COLUMNS[name] else np.atleast_2d(matrix)
        tables[name] = [
            Record(f"{draft.path}: {name} row {place}", None, _COLUMNS[name], list(map(str, row)))
            for place, row in enumerate(rows.tolist() if matrix.size else [], 1)
        ]
    _fill(draft, tables)


def _fill(draft: Draft, tables: Mapping[str, Sequence[Record]]) -> None:
    draft.line = None
    for name in ("baseMVA", "bus", "gen", "branch"):
        if not tables.get(name):
            raise draft.error(f"is not a MATPOWER case: it has no {name}")
    draft.base_mva = tables["baseMVA"][0].positive("baseMVA")
    names, fuels = (
        {place: row.text("name") for place, row in enumerate(tables.get(table, ()))}
        for table in ("bus_name", "genfuel")
    )
    for place, row in enumerate(tables["bus"]):
        _bus(draft, row, names.get(place, ""))
    costs = dict(enumerate(tables.get("gencost", ())))  # any further rows price Mvar
    for place, row in enumerate(tables["gen"]):
        _generator(draft, row, fuels.get(place, ""), _cost(costs[place]) if place in costs else None)
    for row in tables["branch"]:
        _branch(draft, row)
    for row in tables.get("dcline", ()):
        draft.line = row.line
        if row.real("BR_STATUS"):
            _dc_line(draft, row)


def _dc_line(draft: Draft, row: Record) -> None:
    sent = row.real("PF")
    received = sent - row.real("LOSS0", 0.0) - row.real("LOSS1", 0.0) * sent
    ends = [
        End(
            row.whole(f"{side}_BUS"),
            mw,
            row.real(f"QMIN{side}"),
            row.real(f"QMAX{side}"),
            row.real(f"V{side}"),
        )
        for side, mw in (("F", -sent), ("T", received))
    ]
    add_link(draft, f"{ends[0].bus}-{ends[1].bus}", *ends)


def _bus(draft: Draft, row: Record, name: str) -> None:
    draft.line, number = row.line, row.whole("BUS_I")
    draft.add_bus(
        Bus(
            number,
            row.real("BASE_KV"),
            name,
            shunt_mw=row.real("GS"),
            shunt_mvar=row.real("BS"),
            min_pu=row.real("VMIN", 0.9),
            max_pu=row.real("VMAX", 1.1),
            guess_pu=row.real("VM"),
            guess_deg=row.real("VA"),
        ),
        row.code("BUS_TYPE", None, 1, 4),
    )
    if row.real("PD") or row.real("QD"):
        draft.add_load(Load(f"L{number}", number, row.real("PD"), row.real("QD")))


def _cost(row: Record) -> Cost:
    piecewise = row.code("MODEL", None, 1, 2) == 1
    count = row.code("NCOST", None, 0, 100) * (2 if piecewise else 1)
    values = [row.real(f"COST{place + 1}") for place in range(count)]
    if piecewise:
        return Cost(points=tuple(zip(values[::2], values[1::2], strict=True)), start=row.real("STARTUP"))
    return Cost(tuple(reversed(values)), start=row.real("STARTUP"))


def _generator(draft: Draft, row: Record, fuel: str, cost: Cost | None) -> None:
    draft.line, bus = row.line, row.whole("GEN_BUS")
    unit, running, mw, mvar = draft.next_unit(bus), row.real("GEN_STATUS") > 0, row.real("PG"), row.real("QG")
    low_mw, high_mw = row.real("PMIN", 0.0), row.real("PMAX", math.inf)
    # A unit that can only draw power is how MATPOWER writes a dispatchable load.
    if (fuel in _CONVERTER_FUELS and bus not in draft.slacks) or low_mw < high_mw == 0:
        draft.add_load(Load(f"G{bus}-{unit}", bus, -mw, -mvar, running))
        return
    base_mva = 0.0 if row.text("MBASE").lower() == "nan" else row.real("MBASE")  # as pandapower writes it
    draft.add_generator(
        Generator(
            bus,
            mw,
            row.real("VG"),
            0.0 if base_mva in (100, draft.base_mva) else base_mva,  # those are the format's defaults
            unit,
            min_mw=low_mw,
            max_mw=high_mw,
            min_mvar=row.real("QMIN"),
            max_mvar=row.real("QMAX"),
            in_service=running,
            cost=cost,
        ),
        fixed_mvar=mvar if bus in draft.load_buses else None,
        saved_mvar=mvar,
    )


def _branch(draft: Draft, row: Record) -> None:
    draft.line, start, end = row.line, row.whole("F_BUS"), row.whole("T_BUS")
    draft.add_branch(
        Branch(
            start,
            end,
            row.real("BR_R"),
            row.real("BR_X"),
            row.real("BR_B"),
            tap=row.real("TAP") or 1.0,
            shift_deg=row.real("SHIFT"),
            rating_mva=row.real("RATE_A"),
            circuit=draft.next_circuit(start, end),
            transformer=bool(row.real("TAP") or row.real("SHIFT")),
            in_service=row.real("BR_STATUS") > 0,
            emergency_mva=row.real("RATE_B") or None,
        )
    )
