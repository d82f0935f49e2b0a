"""Fills a draft from pypowsybl's model of a network, which is in ohms, siemens and kV."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from models.grid.formats.converters import End, add_compensator, add_link, at_power_factor
from models.grid.formats.draft import Draft, missing_extra
from models.grid.network import Branch, Bus, Generator, Load

Row = dict[str, Any]
_TAG = r"~(\d+)~"


@dataclass(frozen=True, slots=True)
class Hint:
    """What a file says of an element and pypowsybl does not keep."""

    name: str
    in_service: bool = True
    static: bool = False
    count: int = 1  # of equal ones in parallel
    scale: float = 1.0
    rating_mva: float = 0.0


def hint_tag(position: int) -> str:
    """The name to give an element in the file, so that it is found at this position of the hints."""
    return f"~{position}~"


def read_through_powsybl(draft: Draft, name: str, content: bytes, hints: Sequence[Hint] = ()) -> None:
    """``name`` tells pypowsybl the format of ``content``."""
    try:
        import pypowsybl
    except ImportError:
        raise missing_extra(draft.path, "pypowsybl") from None
    draft.line = None
    try:
        with TemporaryDirectory() as folder:
            (file := Path(folder) / name).write_bytes(content)
            network = pypowsybl.network.load(file)
        _Reader(draft, network, hints).read()
    except pypowsybl.PyPowsyblError as error:
        cause = re.sub(_TAG, lambda tag: hints[int(tag[1])].name, str(error)) if hints else error
        raise draft.error(f"pypowsybl cannot read it: {cause}") from None


def _or(value: float, default: float) -> float:
    return float(value) if abs(value) < 1e30 else default


class _Reader:
    def __init__(self, draft: Draft, network: Any, hints: Sequence[Hint]) -> None:
        self._draft, self._network, self._hints = draft, network, hints
        self._numbers: dict[str, int] = {}  # by the id of a bus in either of pypowsybl's views
        self._amperes: dict[tuple[str, str], float] = {}

    def read(self) -> None:
        draft = self._draft
        self._buses()
        for (element, side, kind, seconds, *_), limit in self._network.get_loading_limits().iterrows():
            if (kind, seconds) == ("CURRENT", -1):
                self._amperes[element, side] = limit["value"]
        self._lines()
        self._transformers()
        self._boundaries()
        self._generators()
        for row in self._rows("loads"):
            self._load(row, self._bus(row), row["p0"], row["q0"])
        for row in self._rows("batteries"):
            self._load(row, self._bus(row), -row["target_p"], -row["target_q"])
        for row in self._rows("shunt_compensators"):
            if self._closed(row):
                bus = self._bus(row)
                draft.add_shunt(bus.number, row["g"] * bus.base_kv**2, row["b"] * bus.base_kv**2)
        self._links()
        self._compensators()
        for row in self._rows("voltage_source_converters"):
            if row.get("connected", row.get("connected1")):
                draft.cannot_model(f"converter {row['name']}")
        if any(self._network.get_ratio_tap_changers()["regulating"]):
            draft.note("tap changers stay at their saved position")
        slacks = self._network.get_extensions("slackTerminal")["bus_id"]
        draft.slacks.extend(self._numbers[bus] for bus in slacks if bus in self._numbers)

    def _rows(self, table: str) -> Iterator[Row]:
        frame = getattr(self._network, f"get_{table}")(all_attributes=True)
        for key, row in zip(frame.index, frame.to_dict("records"), strict=True):
            tag = re.search(_TAG, key) if self._hints else None
            hint = self._hints[int(tag[1])] if tag else Hint(row["name"] or key)
            yield row | {"id": key, "name": hint.name, "hint": hint}

    def _buses(self) -> None:
        """Closed switches join nodes into a bus. It takes the number in its name, unless two clash."""
        kv = {row["id"]: row["nominal_v"] for row in self._rows("voltage_levels")}
        bars = {row["bus_breaker_bus_id"]: row["hint"] for row in self._rows("busbar_sections")}
        groups: dict[str, list[Row]] = {}
        nodes = list(self._rows("bus_breaker_view_buses"))
        used = {row["voltage_level_id"] for row in nodes if row["bus_id"]}
        for row in nodes:
            named = row["id"] in bars or row["name"] != row["id"]
            if not named and not row["bus_id"] and row["voltage_level_id"] in used:
                continue  # the far side of an open switch
            hint = bars.get(row["id"]) or row["hint"]
            row |= {"name": hint.name, "hint": hint, "named": named}
            groups.setdefault(row["bus_id"] or row["id"], []).append(row)
        heads = {key: min(rows, key=lambda r: (not r["named"], r["name"])) for key, rows in groups.items()}
        found = {key: re.findall(r"\d{1,9}", row["name"]) for key, row in heads.items() if row["named"]}
        numbers = {key: int(digits[0]) for key, digits in found.items() if digits}
        if not numbers or len(set(numbers.values())) < len(found):
            numbers = {}
        last = max(numbers.values(), default=0)
        for key, head in sorted(heads.items(), key=lambda item: (item[1]["name"], item[0])):
            if key not in numbers:
                numbers[key] = last = last + 1
                self._draft.note("buses with no number of their own get one", f"{last} is {head['name']}")
        for key, number in sorted(numbers.items(), key=lambda item: item[1]):
            head, base_kv = heads[key], kv[heads[key]["voltage_level_id"]]
            bus = Bus(
                number, base_kv, head["name"], guess_pu=head["v_mag"] / base_kv, guess_deg=head["v_angle"]
            )
            self._draft.add_bus(bus, 2 if head["hint"].in_service else 4)
            self._numbers |= {key: number} | {row["id"]: number for row in groups[key]}
            self._numbers.setdefault(f"any in {head['voltage_level_id']}", number)

    def _bus(self, row: Row, side: str = "") -> Bus:
        key = row[f"bus{side}_id"] or row[f"bus_breaker_bus{side}_id"]
        number = self._numbers.get(key, self._numbers.get(f"any in {row[f'voltage_level{side}_id']}"))
        if number is None:
            raise self._draft.error(f"{row['name']} is connected to no bus")
        return self._draft.buses[number]

    def _closed(self, row: Row, side: str = "") -> bool:
        return bool(row[f"connected{side}"] and row["hint"].in_service)

    def _load(self, row: Row, bus: Bus, mw: float, mvar: float) -> None:
        name, factor = self._draft.free_name(row["name"]), row["hint"].count * row["hint"].scale
        self._draft.add_load(Load(name, bus.number, mw * factor, _or(mvar, 0.0) * factor, self._closed(row)))

    def _branch(self, row: Row, start: Bus, end: Bus, ohms: complex, near: complex, far: complex) -> Branch:
        """An ideal transformer of ratio 1 in kV, then ``near`` siemens, the impedance and ``far`` siemens."""
        base_ohms, tap = end.base_kv**2 / self._draft.base_mva, end.base_kv / start.base_kv
        amperes = self._amperes.get((row["id"], "ONE"), self._amperes.get((row["id"], "NONE"), math.inf))
        return Branch(
            start.number,
            end.number,
            ohms.real / base_ohms,
            ohms.imag / base_ohms,
            tap=tap,
            rating_mva=_or(amperes, math.inf) * math.sqrt(3) * start.base_kv / 1e3,
            circuit=self._draft.next_circuit(start.number, end.number),
            from_shunt_pu=near * base_ohms / tap**2,
            to_shunt_pu=far * base_ohms,
        )

    def _winding(self, row: Row, start: Bus, end: Bus, leg: str = "") -> Branch:
        r, x, g, b = (row[f"{part}{leg}_at_current_tap"] for part in "rxgb")
        branch, ratio = self._branch(row, start, end, complex(r, x), complex(g, b), 0j), row[f"rho{leg}"]
        return replace(
            branch,
            tap=branch.tap / ratio,
            shift_deg=-row[f"alpha{leg}"],
            rating_mva=_or(row[f"rated_s{leg}"], branch.rating_mva),
            transformer=True,
            from_shunt_pu=branch.from_shunt_pu * ratio**2,
        )

    def _lines(self) -> None:
        for row in self._rows("lines"):
            start, end = self._bus(row, "1"), self._bus(row, "2")
            near, far = (complex(row[f"g{side}"], row[f"b{side}"]) for side in "12")
            if start is not end:
                line = self._branch(row, start, end, complex(row["r"], row["x"]), near, far)
                self._draft.add_switched_branch(line, self._closed(row, "1"), self._closed(row, "2"))
            elif self._closed(row, "1") or self._closed(row, "2"):  # bypassed by a switch
                shunt = (near + far) * start.base_kv**2
                self._draft.add_shunt(start.number, shunt.real, shunt.imag)

    def _transformers(self) -> None:
        draft = self._draft
        for row in self._rows("2_windings_transformers"):
            start, end = self._bus(row, "1"), self._bus(row, "2")
            if start is end:
                draft.note("transformers that a switch bypasses are left out", row["name"])
                continue
            closed = self._closed(row, "1"), self._closed(row, "2")
            for _ in range(row["hint"].count):
                draft.add_switched_branch(self._winding(row, start, end), *closed)
        for row in self._rows("3_windings_transformers"):
            first = self._bus(row, "1")
            if row["hint"].count > 1:
                draft.cannot_model(f"the parallel copies of transformer {row['name']}")
            number = draft.add_star(f"star of {row['name']}", first.guess_pu, first.guess_deg)
            star = replace(draft.buses[number], base_kv=row["rated_u0"])
            for leg in "123":
                winding = self._winding(row, self._bus(row, leg), star, leg)
                draft.add_switched_branch(winding, self._closed(row, leg), True)

    def _boundaries(self) -> None:
        """Each half of a line across a border ends at a new bus, which the other half shares."""
        draft = self._draft
        borders: dict[str, Bus] = {}
        for row in self._rows("boundary_lines"):
            start, key = self._bus(row), row["tie_line_id"] or row["id"]
            if key not in borders:
                borders[key] = replace(
                    start, number=max(draft.buses) + 1, name=row["name"], shunt_mw=0.0, shunt_mvar=0.0
                )
                draft.add_bus(borders[key])
                draft.note("the far ends of boundary lines are new buses", borders[key].number)
            ohms, siemens = complex(row["r"], row["x"]), complex(row["g"], row["b"])
            line = self._branch(row, start, borders[key], ohms, siemens, 0j)
            draft.add_switched_branch(line, self._closed(row), True)
            if not row["paired"]:
                self._load(row, borders[key], _or(row["p0"], 0.0), row["q0"])
        for key, row in self._network.get_boundary_lines_generation().iterrows():
            if row["target_p"] or row["voltage_regulator_on"] or _or(row["target_q"], 0.0):
                draft.cannot_model(f"the equivalent generator at the end of boundary line {key}")

    def _links(self) -> None:
        stations = {
            row["id"]: row for kind in ("lcc", "vsc") for row in self._rows(f"{kind}_converter_stations")
        }
        for row in self._rows("hvdc_lines"):
            if not (row["connected1"] and row["connected2"]):
                continue
            sides = "12" if row["converters_mode"].startswith("SIDE_1_RECTIFIER") else "21"
            rectifier, inverter = (stations[row[f"converter_station{side}_id"]] for side in sides)
            mw = row["target_p"] * (1 - rectifier["loss_factor"] / 100)
            mw = (mw - row["r"] * (mw / row["nominal_v"]) ** 2) * (1 - inverter["loss_factor"] / 100)
            add_link(
                self._draft, row["name"], self._end(rectifier, -row["target_p"]), self._end(inverter, mw)
            )

    def _end(self, station: Row, mw: float) -> End:
        bus = self._bus(station).number
        if "power_factor" in station:
            return at_power_factor(bus, mw, -abs(station["power_factor"]))
        if not station["voltage_regulator_on"]:
            return End(bus, mw, station["target_q"], station["target_q"])
        low, high = _or(station["min_q_at_target_p"], -math.inf), _or(station["max_q_at_target_p"], math.inf)
        held = self._held(station)
        return End(bus, mw, low, high, station["target_v"] / held.base_kv, remote_bus=held.number)

    def _compensators(self) -> None:
        for row in self._rows("static_var_compensators"):
            if not (self._closed(row) and row["regulating"]):
                continue
            bus, held = self._bus(row), self._held(row)
            if row["regulation_mode"] == "VOLTAGE":
                low, high = (row[limit] * bus.base_kv**2 for limit in ("b_min", "b_max"))
                add_compensator(
                    self._draft, bus.number, row["target_v"] / held.base_kv, low, high, held.number
                )
            else:
                self._draft.add_shunt(bus.number, 0.0, -row["target_q"])

    def _held(self, row: Row) -> Bus:
        """The bus whose voltage it regulates."""
        return self._draft.buses[self._numbers.get(row["regulated_bus_id"], self._bus(row).number)]

    def _generators(self) -> None:
        draft = self._draft
        preferred = self._network.get_extensions("referencePriorities")["priority"].to_dict()
        for row in self._rows("generators"):
            bus = self._bus(row)
            if row["energy_source"] in ("WIND", "SOLAR") or row["hint"].static:
                self._load(row, bus, -row["target_p"], _or(row["q"], -row["target_q"]))
                continue
            held = self._held(row)
            count = row["hint"].count
            unit = Generator(
                bus.number,
                count * row["target_p"],
                _or(row["target_v"] / held.base_kv, 1.0),
                count * _or(row["rated_s"], row["hint"].rating_mva),
                row["name"] if (bus.number, row["name"]) not in draft.generators else row["id"],
                units=count,
                min_mw=count * _or(row["min_p"], 0.0),
                max_mw=count * _or(row["max_p"], math.inf),
                min_mvar=count * _or(row["min_q_at_target_p"], -math.inf),
                max_mvar=count * _or(row["max_q_at_target_p"], math.inf),
                in_service=self._closed(row),
            )
            fixed_mvar = None if row["voltage_regulator_on"] else count * _or(row["target_q"], 0.0)
            saved_mvar = -count * _or(row["q"], 0.0)
            draft.add_generator(unit, fixed_mvar=fixed_mvar, remote_bus=held.number, saved_mvar=saved_mvar)
            if preferred.get(row["id"]) == 1:
                draft.slacks.append(bus.number)
