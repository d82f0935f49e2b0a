"""PowerFactory DGS files, ASCII version 5. pypowsybl converts them; we find what it would pass over."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from models.grid.formats.draft import MAX_FILE_MB, Draft
from models.grid.formats.powsybl import Hint, hint_tag, read_through_powsybl
from models.grid.formats.record import Record
from userfiles.text import read_text

_STATIC = ("ElmGenstat", "ElmAsm")
_CONVERTED = "Net Term Lne Lnesec Tow Tr2 Tr3 Zpu Coup Lod Lodmv Shnt Sym Xnet Genstat Asm"
_NOT_ELECTRICAL = "Substat Trfstat Site Zone Area Feeder Branch Bay Boundary Comp Dsl Res Relay"
_KNOWN = {f"Elm{name}" for name in f"{_CONVERTED} {_NOT_ELECTRICAL}".split()}
_FIELD = re.compile(r'(?:^|;)("[^"]*"(?=;|$)|[^;]*)')
_COLUMN = re.compile(r"([^\s(]+)\((\w).*")
_MAX_PARALLEL = 1000
# pypowsybl takes few forms of shunt, so each is passed to it as a capacitor of one step.
_SHUNT_COLUMNS = "loc_name(a:40) fold_id(p) shtype(i) ncapx(i) ncapa(i) gparac(r) bcap(r)"


@dataclass(frozen=True, slots=True)
class _Line:
    kind: str
    fields: list[str]
    record: Record | None = None  # a table's heading has none
    name_at: int | None = None


def read_dgs(draft: Draft) -> None:
    lines = list(_lines(draft))
    types = (line.record for line in lines if line.record and line.kind == "TypSym")
    ratings_mva = {row.text("ID"): row.real("sgn", 0.0) for row in types}
    hints: list[Hint] = []
    for line in lines:
        if not (row := line.record) or not line.kind.startswith("Elm"):
            continue
        draft.line, name, running = (
            row.line,
            row.text("loc_name", row.text("ID")),
            not row.whole("outserv", 0),
        )
        if line.kind == "ElmNet":
            draft.file_hz = row.real("frnom", 0.0) or None
        elif line.kind == "ElmXnet":
            draft.note("external grids become generators of finite size", name)
        elif running and line.kind not in _KNOWN:
            draft.cannot_model(f"{line.kind} {name}")
        count = max(row.code(column, 1, 0, _MAX_PARALLEL) for column in ("ngnum", "ntnum", "nt3nm"))
        rating_mva = ratings_mva.get(row.text("typ_id"), 0.0)
        if line.kind == "ElmShnt":
            siemens = _shunt_siemens(draft, row, name) * 1e6 if running else 0j
            place = [line.fields[0], hint_tag(len(hints)), row.text("fold_id")]
            line.fields[:] = [*place, "2", "1", "1", repr(siemens.real), repr(siemens.imag)]
        elif line.name_at is not None:  # names repeat, and may be in any alphabet
            line.fields[line.name_at] = hint_tag(len(hints))
        hints.append(Hint(name, running, line.kind in _STATIC, count, row.real("scale0", 1.0), rating_mva))
    for line in lines:
        if line.kind == "ElmShnt" and not line.record:
            line.fields[2:] = _SHUNT_COLUMNS.split()
    text = "".join(";".join(line.fields) + "\n" for line in lines)
    read_through_powsybl(draft, "model.dgs", text.encode("ascii", "replace"), hints)


def _shunt_siemens(draft: Draft, row: Record, name: str) -> complex:
    """Of the steps that are in. An export gives a step's rated Mvar, or its ohms and microsiemens."""
    form, steps = row.whole("shtype", 2), row.whole("ncapa", 1)
    rated = {1: ("qrean", "qtotn", "qcapn"), 2: ("qcapn", "qtotn")}.get(
        form, ("qtotn",)
    )  # reactor, capacitor, filter
    mvar = next(filter(None, (row.real(column, 0.0) for column in rated)), 0.0)
    if form == 1 and row.real("xrea", 0.0):
        return steps / complex(row.real("rrea", 0.0), row.real("xrea"))
    if form == 2 and row.real("bcap", 0.0):
        return steps * complex(row.real("gparac", 0.0), row.real("bcap")) / 1e6
    if mvar:
        return steps * 1j * (-abs(mvar) if form == 1 else mvar) / row.positive("ushnm") ** 2
    if steps:
        draft.cannot_model(f"shunt {name}, which has no {rated[0]}")
    return 0j


def _lines(draft: Draft) -> Iterator[_Line]:
    text = read_text(draft.path, MAX_FILE_MB, legacy="cp1252")
    kind, columns, ragged = "", dict[str, str](), False
    for draft.line, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("*"):
            continue
        fields = _FIELD.findall(line.replace("~", "-"))
        if line.startswith("$$"):
            matches = [_COLUMN.fullmatch(field) for field in fields[1:] if field]
            kind, columns = fields[0][2:], {match[1]: match[2] for match in matches if match}
            if len(columns) != len(matches):
                raise draft.error("each column of a table needs its own name and a type, as in uknom(r)")
            # From the first vector on, rows have any length.
            fixed = next((place for place, name in enumerate(columns) if ":SIZE" in name), len(columns))
            columns, ragged = dict(list(columns.items())[:fixed]), fixed < len(columns)
            yield _Line(kind, fields)
            continue
        if not kind:
            raise draft.error("is not an ASCII DGS file: a table must begin with $$")
        if len(fields) < len(columns) or (any(fields[len(columns) :]) and not ragged):
            raise draft.error(f"this row of {kind} has {len(fields)} values for {len(columns)} columns")
        pairs = zip(columns.values(), fields, strict=False)
        values = [field.replace(",", ".") if form == "r" else field.strip('"') for form, field in pairs]
        row = Record(draft.path, draft.line, " ".join(columns), values)
        for name, form in columns.items():
            if form in "ri":
                row.real(name, 0.0)
        yield _Line(kind, fields, row, list(columns).index("loc_name") if "loc_name" in columns else None)
