"""The lines, sections and field orders of PSS/E RAW files, revisions 30 to 35."""

from __future__ import annotations

import re
from collections.abc import Iterator

from models.grid.formats.draft import MAX_FILE_MB, Draft
from models.grid.formats.record import Record
from userfiles.text import read_text

# A name may hold an apostrophe, so its closing mark is the one that ends the field.
_QUOTED = (
    r"""'[^']*'(?=\s*(?:[,/]|$))|'[^',]*\w' [A-Za-z][^',]*'(?=\s*,)|'[^,]*?'(?=[\s,/]|$)|'[^']*'|"[^"]*\""""
)
_TOKEN = re.compile(rf"""{_QUOTED}|[^\s,/'"]+|[,/'"]""")
_WRITER = re.compile(r"PSS\D{0,8}(3[0-5])\b", re.IGNORECASE)
_RATES = "RATE" + " _" * 11
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
_OWNERS = " _" * 8
_REAL_POINTS = " ".join(f"T{n} F{n}" for n in range(1, 12))
_COMPLEX_POINTS = " ".join(f"T{n} F{n} Im(F{n})" for n in range(1, 7))

# For each kind of record, its fields from each revision on.
_LAYOUTS = {
    "bus": {30: "I NAME BASKV IDE GL BL _ _ VM VA", 31: "I NAME BASKV IDE _ _ _ VM VA NVHI NVLO"},
    "load": {
        30: "I ID STATUS _ _ PL QL IP IQ YP YQ",
        34: "I ID STATUS _ _ PL QL IP IQ YP YQ _ _ _ DGENP DGENQ DGENM",
    },
    "fixed shunt": {31: "I ID STATUS GL BL"},
    "generator": {
        30: f"I ID PG QG QT QB VS IREG {_MACHINE}{_OWNERS} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG _ {_MACHINE} _{_OWNERS} WMOD WPF",
    },
    "branch": {30: "I J CKT R X B RATE _ _ GI BI GJ BJ ST", 34: f"I J CKT R X B _ {_RATES} GI BI GJ BJ ST"},
    "switching device": {34: f"I J CKT X {_RATES} ST"},
    "transformer": {30: f"I J K CKT CW CZ CM MAG1 MAG2 _ NAME STAT{_OWNERS} _ ZCOD"},
    "impedances": {30: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "winding": {
        30: "WINDV NOMV ANG RATE _ _ COD _ _ _ _ _ _ TAB",
        34: f"WINDV NOMV ANG {_RATES} COD _ _ _ _ _ _ TAB",
        35: f"WINDV NOMV ANG {_RATES} COD _ _ _ _ _ _ _ TAB",
    },
    "two-terminal DC line": {30: "NAME MDC RDC SETVL VSCHD _ RCOMP"},
    "converter": {30: "IBUS NB _ _ _ _ EBAS TR TAP"},
    "VSC DC line": {30: "NAME MDC RDC"},
    "VSC converter": {30: "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX _ _ MAXQ MINQ REMOT"},
    "impedance correction": {30: f"I {_REAL_POINTS}", 34: f"I {_COMPLEX_POINTS}"},
    "more corrections": {34: _COMPLEX_POINTS},
    "multi-terminal DC line": {30: "NAME NCONV NDCBS NDCLN MDC"},
    "FACTS device": {30: "NAME I J MODE _ _ VSET SHMX" + " _" * 11 + " REMOT"},
    "switched shunt": {
        30: "I _ _ _ _ _ _ BINIT",
        32: "I _ _ STAT _ _ _ _ _ BINIT",
        35: "I _ _ _ STAT _ _ _ _ _ _ BINIT",
    },
    "GNE device": {30: "NAME"},
    "induction machine": {30: "I ID STAT"},
}


class RawText:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        text = read_text(draft.path, MAX_FILE_MB, legacy="cp1252")
        lines = [
            (n, line) for n, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")
        ]
        start = next((place for place, (_, line) in enumerate(lines) if line.strip()), None)
        if start is None:
            raise draft.error("is empty")
        draft.line, first = lines[start]
        self.header = Record(draft.path, draft.line, "IC SBASE REV _ _ BASFRQ", self._split(first))
        first_bus = lines[start + 3][1] if start + 3 < len(lines) else ""
        self.revision = (
            self.header.code("REV", None, 30, 35)
            if self.header.text("REV")
            else self._unstated(first, first_bus)
        )
        self._lines = iter(lines[start + 3 :])  # two lines of title
        self._ended = False

    def _unstated(self, header: str, bus: str) -> int:
        """The revision, from the first bus's fields and from the comment that names the writer."""
        if re.match(r"""\s*\d+[\s,]+\d[\s,][^'"/]*['"]""", bus):  # the type, and the name only later
            raise self._draft.error("is older than revision 30; save it as a revision from 30 to 35")
        count = len([token for token in _TOKEN.findall(bus.split(" /")[0]) if token != ","])
        if count in (10, 11):  # with the shunt that revision 31 moved out
            return 30
        named = _WRITER.search(header)
        revision = int(named[1]) if named else 33 if count in (9, 13) else 30
        self._draft.note(f"line 1 gives no revision, so it is read as revision {revision}")
        return revision

    def sections(self) -> list[str]:
        revision = self.revision
        return [
            "bus",
            "load",
            *["fixed shunt"] * (revision > 30),
            "generator",
            "branch",
            *["switching device"] * (revision > 33),
            "transformer",
            "area",
            "two-terminal DC line",
            "VSC DC line",
            *["switched shunt"] * (revision == 30),
            "impedance correction",
            "multi-terminal DC line",
            "multi-section line",
            "zone",
            "inter-area transfer",
            "owner",
            "FACTS device",
            *["switched shunt", "GNE device", "induction machine"] * (revision > 30),
        ]

    def records(self, section: str, *, required: bool) -> Iterator[Record]:
        """The first line of each record, up to the 0 that ends the section or the Q that ends the file."""
        started = False
        while not self._ended:
            fields = self._next()
            if fields is None and (required or started):
                raise self._draft.error(f"the file ends in the {section} data; it is cut short")
            if fields is None or fields[0].upper() == "Q":
                self._ended = True
            elif section == "bus" and self.revision > 33 and not started and fields[0][:1] not in "123456789":
                continue  # solver options, and the 0 that ends them, stand before the buses
            elif fields[0] == "0":
                return
            else:
                started = True
                yield self._record(section, fields)

    def continuation(self, kind: str) -> Record:
        """The next line of a record of several."""
        fields = self._next()
        if fields is None:
            raise self._draft.error("the file ends inside a record; it is cut short")
        return self._record(kind, fields)

    def stop(self) -> None:
        self._ended = True

    def _record(self, kind: str, fields: list[str]) -> Record:
        layouts = _LAYOUTS.get(kind, {30: ""})
        names = layouts[max(since for since in layouts if since <= self.revision)]
        return Record(self._draft.path, self._draft.line, names, fields)

    def _next(self) -> list[str] | None:
        for number, line in self._lines:
            if line.strip():
                self._draft.line = number
            if fields := self._split(line):
                return fields
        return None

    def _split(self, line: str) -> list[str]:
        """Commas or blanks part the fields, two commas leave one to its default, and / starts a comment."""
        fields: list[str] = []
        expecting = True
        for token in _TOKEN.findall(line):
            if token == "/":
                break
            if token in ("'", '"'):
                raise self._draft.error("a quotation mark is not closed")
            if token != ",":
                fields.append(token[1:-1] if token[0] in "'\"" else token)
            elif expecting:
                fields.append("")
            expecting = token == ","
        return fields
