"""pandapower's JSON files.

pandapower's own loader builds whatever objects a file names. So the file is read here as plain data, and
pandapower is only asked to turn the tables of lines, transformers and shunts into per-unit values.
"""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from models.grid.formats.converters import End, add_link
from models.grid.formats.draft import MAX_FILE_MB, Draft, missing_extra
from models.grid.formats.record import Record
from models.grid.network import Branch, Bus, Cost, Generator, Load
from userfiles.text import read_text

_BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
_PASSIVE = ("bus", *_BRANCH_ENDS, "shunt", "ward", "trafo_characteristic_table", "shunt_characteristic_table")
_COST_TERMS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_UNSUPPORTED = "line_dc vsc vsc_stacked vsc_bipolar svc ssc tcsc xward asymmetric_load asymmetric_sgen"


class _File:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        try:
            content = json.loads(read_text(draft.path, MAX_FILE_MB, legacy="cp1252"))
        except json.JSONDecodeError as error:
            draft.line = error.lineno
            raise draft.error(f"is not JSON: {error.msg} (column {error.colno})") from None
        except RecursionError:
            raise draft.error("is nested too deeply") from None
        self.content: Any = content.get("_object") if isinstance(content, dict) else None
        if not isinstance(self.content, dict) or "bus" not in self.content:
            raise draft.error("is not a pandapower network; write one with pandapower.to_json")

    def table(self, name: str) -> dict[int, dict[str, Any]]:
        """Rows by their index. A cell that holds an object is emptied."""
        if name not in self.content:
            return {}
        try:
            split = json.loads(self.content[name]["_object"])
            return {
                int(index): {
                    str(column): None if isinstance(cell, dict | list) else cell
                    for column, cell in zip(split["columns"], row, strict=True)
                }
                for index, row in zip(split["index"], split["data"], strict=True)
            }
        except (KeyError, TypeError, ValueError, RecursionError):
            raise self._draft.error(f"the table {name} is damaged") from None

    def rows(self, name: str) -> Iterator[tuple[int, Record]]:
        for index, cells in self.table(name).items():
            yield index, self.record(f"{name} {index}", cells)

    def record(self, place: str, cells: dict[str, Any]) -> Record:
        given = {k: v for k, v in cells.items() if k.isidentifier() and v is not None and v == v}
        texts = [str(int(cell) if isinstance(cell, bool) else cell) for cell in given.values()]
        return Record(f"{self._draft.path}: {place}", None, " ".join(given), texts)


def read_pandapower(draft: Draft) -> None:
    file = _File(draft)
    draft.file_hz = file.record("net", {"f_hz": file.content.get("f_hz")}).real("f_hz", 0.0) or None
    solved = dict(file.rows("res_bus"))
    for number, row in file.rows("bus"):
        result = solved.get(number, row)
        bus = Bus(
            number,
            row.positive("vn_kv"),
            row.text("name"),
            min_pu=row.real("min_vm_pu", 0.9),
            max_pu=row.real("max_vm_pu", 1.1),
            guess_pu=result.real("vm_pu", 1.0),
            guess_deg=result.real("va_degree", 0.0),
        )
        draft.add_bus(bus, 2 if _on(row) else 4)
    _generators(draft, file)
    _dc_lines(draft, file)
    _loads(draft, file)
    _branches(draft, file)
    for name in _UNSUPPORTED.split():
        for index, row in file.rows(name):
            if _on(row):
                draft.cannot_model(f"{name} {index}")
    if file.table("controller"):
        draft.note("controllers are not run; taps and set points stay as saved")


def _on(row: Record) -> bool:
    return bool(row.whole("in_service", 1))


def _bus(draft: Draft, row: Record, column: str = "bus") -> int:
    if (number := row.whole(column)) not in draft.buses:
        raise row.error(f"{column} {number} is not among the buses")
    return number


def _generators(draft: Draft, file: _File) -> None:
    solved = dict(file.rows("res_ext_grid"))
    costs = {
        (row.text("et"), row.whole("element")): Cost(tuple(row.real(term, 0.0) for term in _COST_TERMS))
        for _, row in file.rows("poly_cost")
    }
    if file.table("pwl_cost"):
        draft.note("piecewise costs are left out")
    for table in ("ext_grid", "gen"):
        for index, row in file.rows(table):
            bus = _bus(draft, row)
            if table == "gen":
                mw = row.real("p_mw") * row.real("scaling", 1.0)
            else:
                mw = solved.get(index, row).real("p_mw", 0.0)
                draft.note("external grids become generators of finite size, at buses", bus)
            if _on(row) and (table == "ext_grid" or row.whole("slack", 0)):
                draft.slacks.append(bus)
            unit = Generator(
                bus,
                mw,
                row.real("vm_pu"),
                row.real("sn_mva", 0.0),
                draft.next_unit(bus),
                min_mw=row.real("min_p_mw", 0.0),
                max_mw=row.real("max_p_mw", math.inf),
                min_mvar=row.real("min_q_mvar", -math.inf),
                max_mvar=row.real("max_q_mvar", math.inf),
                in_service=_on(row),
                cost=costs.get((table, index)),
            )
            draft.add_generator(unit)


def _dc_lines(draft: Draft, file: _File) -> None:
    for index, row in file.rows("dcline"):
        if not _on(row):
            continue
        sent = abs(row.real("p_mw"))
        received = sent * (1 - row.real("loss_percent", 0.0) / 100) - row.real("loss_mw", 0.0)
        ends = []
        for side, mw in zip(
            ("from", "to")[:: 1 if row.real("p_mw") > 0 else -1], (-sent, received), strict=True
        ):
            limits = row.real(f"min_q_{side}_mvar", -math.inf), row.real(f"max_q_{side}_mvar", math.inf)
            ends.append(End(_bus(draft, row, f"{side}_bus"), mw, *limits, row.real(f"vm_{side}_pu")))
        add_link(draft, f"dcline {index}", *ends)


def _loads(draft: Draft, file: _File) -> None:
    for table, prefix in {"load": "L", "sgen": "G", "storage": "S", "motor": "M", "ward": "W"}.items():
        for _, row in file.rows(table):
            bus, power = _bus(draft, row), _drawn_mva(table, row) * row.real("scaling", 1.0)
            current, impedance = (_share(row, part, power) for part in "iz")
            power -= current + impedance
            name = draft.free_name(row.text("name", f"{prefix}{bus}"))
            draft.add_load(Load(name, bus, power.real, power.imag, _on(row)), current, impedance)


def _drawn_mva(table: str, row: Record) -> complex:
    if table == "ward":
        return complex(row.real("ps_mw"), row.real("qs_mvar"))
    if table == "motor":
        mw = row.real("pn_mech_mw") * row.real("loading_percent") / row.positive("efficiency_percent")
        return complex(mw, mw * math.tan(math.acos(min(row.positive("cos_phi"), 1.0))))
    return complex(row.real("p_mw"), row.real("q_mvar", 0.0)) * (-1 if table == "sgen" else 1)


def _share(row: Record, part: str, power: complex) -> complex:
    both = row.real(f"const_{part}_percent", 0.0)  # older files have one share for P and Q
    p, q = (row.real(f"const_{part}_{axis}_percent", both) / 100 for axis in "pq")
    return complex(p * power.real, q * power.imag)


def _branches(draft: Draft, file: _File) -> None:
    tables = {name: dict(file.rows(name)) for name in _BRANCH_ENDS}
    ends = {
        (name, index): [_bus(draft, row, column) for column in _BRANCH_ENDS[name]]
        for name, rows in tables.items()
        for index, row in rows.items()
    }
    shunts, values = _per_unit(draft, file)
    for number, shunt in shunts.items():
        draft.add_shunt(number, shunt.real, shunt.imag)
    opened = _switches(draft, file)
    for name, rows in tables.items():
        for place, (index, row) in enumerate(rows.items()):
            buses = ends[name, index]
            closed = [(name, index, bus) not in opened for bus in buses]
            if name == "line":
                closed = [shut and bus not in draft.isolated for shut, bus in zip(closed, buses, strict=True)]
            legs = [(buses[0], buses[1], closed[0], closed[1])]
            if name == "trafo3w":
                star = draft.add_star(f"star of trafo3w {index}")
                legs = [
                    (buses[0], star, closed[0], True),
                    *((star, buses[k], True, closed[k]) for k in (1, 2)),
                ]
            for leg, (start, end, from_closed, to_closed) in enumerate(legs):
                pu = values[name][leg * len(rows) + place]
                if pu["BR_R_ASYM"] or pu["BR_X_ASYM"]:
                    draft.cannot_model(f"the asymmetry of {name} {index}")
                tap = pu["TAP"] or 1.0
                branch = Branch(
                    start,
                    end,
                    pu["BR_R"],
                    pu["BR_X"],
                    pu["BR_B"],
                    tap=tap,
                    shift_deg=pu["SHIFT"],
                    rating_mva=_rating_mva(row, draft.buses[start].base_kv, leg),
                    circuit=draft.next_circuit(start, end),
                    transformer=name.startswith("trafo"),
                    in_service=_on(row),
                    from_shunt_pu=pu["BR_G"] / 2 / tap**2,
                    to_shunt_pu=complex(pu["BR_G"] + pu["BR_G_ASYM"], pu["BR_B_ASYM"]) / 2,
                )
                draft.add_switched_branch(branch, from_closed, to_closed)


def _rating_mva(row: Record, base_kv: float, leg: int) -> float:
    if row.text("rft_pu"):
        return math.inf  # an impedance's sn_mva is only its base
    line_mva = math.sqrt(3) * base_kv * row.real("max_i_ka", 0.0)
    single_mva = row.real(f"sn_{'hml'[leg]}v_mva", row.real("sn_mva", line_mva))
    allowed = row.real("max_loading_percent", 0.0) / 100 or 1.0
    return single_mva * row.real("parallel", 1.0) * row.real("df", 1.0) * allowed


def _switches(draft: Draft, file: _File) -> set[tuple[str, int, int]]:
    """Add the bus couplers as branches. Returns the open ends of the other branches."""
    opened = set()
    for _, row in file.rows("switch"):
        bus, closed = _bus(draft, row), bool(row.whole("closed"))
        if row.text("et") == "b":
            other = _bus(draft, row, "element")
            # pandapower splits a coupler's ohms with R = 2X.
            x_pu = row.real("z_ohm", 0.0) * draft.base_mva / draft.buses[bus].base_kv ** 2 / math.sqrt(5)
            circuit = draft.next_circuit(bus, other)
            draft.add_branch(Branch(bus, other, 2 * x_pu, x_pu, circuit=circuit, in_service=closed))
        elif not closed:
            table = {"l": "line", "t": "trafo", "t3": "trafo3w"}.get(row.text("et"))
            if table is None:
                raise row.error("et must be b, l, t or t3")
            opened.add((table, row.whole("element"), bus))
    return opened


def _per_unit(draft: Draft, file: _File) -> tuple[dict[int, complex], dict[str, list[dict[str, float]]]]:
    """Each bus's shunt, and each branch table as rows of a MATPOWER branch matrix."""
    try:
        import pandapower
        import pandas
        from pandapower.converter.pypower import to_ppc
        from pandapower.pd2ppc import _pd2ppc
        from pandapower.pypower import idx_brch, idx_bus
    except ImportError:
        raise missing_extra(draft.path, "pandapower") from None
    tables = {name: rows for name in _PASSIVE if (rows := file.table(name))}
    try:
        with warnings.catch_warnings(action="ignore"):
            net = pandapower.create_empty_network(f_hz=draft.file_hz or 50.0, sn_mva=draft.base_mva)
            for name, rows in tables.items():
                _fix_at_taps(rows, file.content.get("characteristic"))
                frame = pandas.DataFrame(list(rows.values()), index=list(rows))
                net[name] = frame.where(frame.notna(), math.nan).infer_objects()
            net.version = str(file.content.get("version", net.version))
            net.format_version = str(file.content.get("format_version", net.version))
            pandapower.convert_format(net, donot_open_newer=False)
            net.bus["in_service"] = True
            for number in net.bus.index[:1]:
                pandapower.create_ext_grid(net, number)
            to_ppc(net, init="flat", mode="pf", check_connectivity=False)
            case, _ = _pd2ppc(net)  # again, with the options that to_ppc set: it drops the iron losses
            buses, branches, lookups = case["bus"].real, case["branch"].real, net._pd2ppc_lookups
    except Exception as error:  # pandapower has no error of its own for bad tables
        raise draft.error(f"pandapower cannot use its branch or shunt tables: {error!r}") from None
    columns = ["BR_R", "BR_X", "BR_B", "BR_G", "TAP", "SHIFT", *(f"BR_{part}_ASYM" for part in "RXGB")]
    matrix = branches[:, [getattr(idx_brch, column) for column in columns]].tolist()
    values = [dict(zip(columns, row, strict=True)) for row in matrix]
    shunts = {
        number: complex(*buses[lookups["bus"][number], [idx_bus.GS, idx_bus.BS]]) for number in draft.buses
    }
    return shunts, {name: values[first:last] for name, (first, last) in lookups["branch"].items()}


def _fix_at_taps(transformers: dict[int, dict[str, Any]], characteristics: Any) -> None:
    """Give each row the impedances of its saved tap, from the curves that pandapower 2 stores as objects."""
    for row in transformers.values():
        if not row.pop("tap_dependent_impedance", False):
            continue
        split = json.loads(characteristics["_object"])
        curves = {index: cells[0] for index, cells in zip(split["index"], split["data"], strict=True)}
        for column in [name for name in row if name.endswith("_percent_characteristic")]:
            if row[column] is not None:
                row[column.removesuffix("_characteristic")] = _on_curve(curves[row[column]], row["tap_pos"])


def _on_curve(curve: dict[str, Any], tap: float) -> float:
    from scipy.interpolate import PchipInterpolator, interp1d

    state = json.loads(curve["_object"], object_hook=lambda held: held.get("_object", held))
    taps, values = (np.array(state[name], dtype=float) for name in ("x_vals", "y_vals"))
    if curve["_class"] == "Characteristic":
        return float(np.interp(tap, taps, values))
    if curve["_class"] != "SplineCharacteristic":
        raise ValueError(f"a {curve['_class']} cannot be read")
    if state.get("interpolator_kind") == "Pchip":
        return float(PchipInterpolator(taps, values)(tap))
    kind = state.get("kwargs", {}).get("kind", state.get("kind", "quadratic"))
    return float(interp1d(taps, values, kind, fill_value="extrapolate")(tap))
