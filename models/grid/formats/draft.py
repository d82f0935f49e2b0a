"""A network while it is read. Each record is checked as it is added, when its place in the file is known."""

from __future__ import annotations

import cmath
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from models.grid.network import Branch, Bus, Generator, Load
from userfiles.errors import InputError

MAX_FILE_MB = 200
_TIE_X_PU = 1e-5
_NO_RATING = 99_999.0  # pandapower's "no limit": in MVA, or in kVA in its older cases

Unit = tuple[int, str]  # bus and id


def missing_extra(path: Path, extra: str) -> InputError:
    return InputError.at(path, None, f'reading it needs {extra}; install that with: pip install ".[{extra}]"')


def listed(names: Sequence[object], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


@dataclass(slots=True)
class Draft:
    path: Path
    asked_hz: float | None
    file_hz: float | None = None
    default_hz: float = 60.0
    base_mva: float = 100.0
    line: int | None = None  # of the record being read
    buses: dict[int, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    generators: dict[Unit, Generator] = field(default_factory=dict)  # a rating of 0 is unknown
    loads: dict[str, Load] = field(default_factory=dict)
    slacks: list[int] = field(default_factory=list)
    load_buses: set[int] = field(default_factory=set)  # where the file lets no unit hold the voltage
    isolated: set[int] = field(default_factory=set)
    fixed_mvar: dict[Unit, float] = field(default_factory=dict)  # units that hold no voltage
    remote_bus: dict[Unit, int] = field(default_factory=dict)  # units that hold another bus's voltage
    saved_mvar: dict[Unit, float] = field(default_factory=dict)
    mvar_share: dict[Unit, float] = field(default_factory=dict)  # among plants that hold one bus; 1 if absent
    stars: set[int] = field(default_factory=set)
    # MW + j·Mvar at 1 pu of a load's constant-current and constant-impedance parts, beyond its own power.
    zip_mva: dict[str, tuple[complex, complex]] = field(default_factory=dict)
    unsupported: list[tuple[int | None, str]] = field(default_factory=list)
    _notes: defaultdict[str, list[object]] = field(default_factory=lambda: defaultdict(list))
    _circuits: Counter[tuple[int, int]] = field(default_factory=Counter)
    _names: Counter[str] = field(default_factory=Counter)
    _units: Counter[int] = field(default_factory=Counter)

    def error(self, cause: str) -> InputError:
        return InputError.at(self.path, self.line, cause)

    def note(self, sentence: str, *subjects: object) -> None:
        """Notes with the same sentence become one, which lists their subjects."""
        self._notes[sentence].extend(subjects)

    def notes(self) -> tuple[str, ...]:
        return tuple(
            f"{self.path.name}: {sentence}" + (f": {listed(subjects)}" if subjects else "")
            for sentence, subjects in self._notes.items()
        )

    def cannot_model(self, what: str) -> None:
        self.unsupported.append((self.line, what))

    def bus(self, number: int) -> Bus:
        if number not in self.buses:
            raise self.error(f"bus {number} is not among the buses")
        return self.buses[number]

    def next_circuit(self, start: int, end: int) -> str:
        """For formats without circuit ids: parallel branches count from 1."""
        pair = min(start, end), max(start, end)
        self._circuits[pair] += 1
        return str(self._circuits[pair])

    def next_unit(self, bus: int) -> str:
        self._units[bus] += 1
        return str(self._units[bus])

    def add_bus(self, bus: Bus, kind: int = 2) -> None:
        """``kind`` is the usual code: 1 load, 2 may hold its voltage, 3 slack, 4 isolated."""
        if bus.number in self.buses:
            raise self.error(f"bus {bus.number} is given twice")
        if not 0 <= bus.number < 2**31:
            raise self.error(f"{bus.number} cannot be a bus number")
        self._finite(f"bus {bus.number}", bus.base_kv, bus.shunt_mw, bus.shunt_mvar, bus.min_pu, bus.max_pu)
        if not (0.5 < bus.guess_pu < 1.5 and abs(bus.guess_deg) < 1e4):
            bus = replace(bus, guess_pu=1.0, guess_deg=0.0)
        self.buses[bus.number] = bus
        if kind == 1:
            self.load_buses.add(bus.number)
        elif kind == 3:
            self.slacks.append(bus.number)
        elif kind == 4:
            self.isolated.add(bus.number)

    def add_star(self, name: str, guess_pu: float = 1.0, guess_deg: float = 0.0) -> int:
        """A new bus for the middle of a three-winding transformer. Call it after the file's own buses."""
        number = max(self.buses) + 1
        self.add_bus(Bus(number, 1.0, name, min_pu=0.0, max_pu=2.0, guess_pu=guess_pu, guess_deg=guess_deg))
        self.stars.add(number)
        self.note("the star points of three-winding transformers are new buses", number)
        return number

    def add_shunt(self, number: int, drawn_mw: float, injected_mvar: float) -> None:
        bus = self.bus(number)
        self._finite(f"the shunt at bus {number}", drawn_mw, injected_mvar)
        self.buses[number] = replace(
            bus, shunt_mw=bus.shunt_mw + drawn_mw, shunt_mvar=bus.shunt_mvar + injected_mvar
        )

    def add_branch(self, branch: Branch) -> None:
        name = f"{self.bus(branch.from_bus).number}-{self.bus(branch.to_bus).number}"
        shunts = branch.b_pu, branch.from_shunt_pu, branch.to_shunt_pu
        self._finite(f"branch {name}", branch.r_pu, branch.x_pu, branch.tap, branch.shift_deg, *shunts)
        if branch.from_bus == branch.to_bus:
            raise self.error(f"branch {name} joins a bus to itself")
        if not 0.01 < branch.tap < 100:
            raise self.error(f"branch {name} has a ratio of {branch.tap:g} pu")
        if abs(complex(branch.r_pu, branch.x_pu)) < _TIE_X_PU / 10:
            branch = replace(branch, r_pu=0.0, x_pu=_TIE_X_PU)
            self.note(f"branches without impedance are given {_TIE_X_PU:g} pu", name)
        if cmath.isclose(branch.rating_mva, _NO_RATING / 1000):
            branch = replace(branch, rating_mva=0.0)
            self.note("a rating of 99.999 MVA is pandapower's placeholder, and is read as no limit", name)
        rated = 0 < branch.rating_mva < _NO_RATING
        self.branches.append(branch if rated else replace(branch, rating_mva=cmath.inf))

    def add_switched_branch(self, branch: Branch, from_closed: bool, to_closed: bool) -> None:
        """Open at one end, a branch carries nothing through, but it still charges from the other."""
        self.add_branch(replace(branch, in_service=branch.in_service and from_closed and to_closed))
        if not branch.in_service or from_closed == to_closed:
            return
        branch = self.branches[-1]
        near = branch.from_shunt_pu * branch.tap**2 + 0.5j * branch.b_pu
        far = branch.to_shunt_pu + 0.5j * branch.b_pu
        if to_closed:
            near, far = far, near
        seen = (near + far / (1 + far * complex(branch.r_pu, branch.x_pu))) * self.base_mva
        seen /= branch.tap**2 if from_closed else 1
        self.add_shunt(branch.from_bus if from_closed else branch.to_bus, seen.real, seen.imag)
        self.note("branches open at one end are a shunt at the other", f"{branch.from_bus}-{branch.to_bus}")

    def free_name(self, name: str) -> str:
        """For formats whose loads may share a name: the second ``L4`` is ``L4.2``."""
        self._names[name] += 1
        return name if self._names[name] == 1 else self.free_name(f"{name}.{self._names[name]}")

    def add_generator(
        self,
        unit: Generator,
        *,
        fixed_mvar: float | None = None,
        remote_bus: int | None = None,
        saved_mvar: float = 0.0,
        mvar_share: float = 1.0,
    ) -> None:
        key, name = (self.bus(unit.bus).number, unit.id), f"unit {unit.id} at bus {unit.bus}"
        if key in self.generators:
            raise self.error(f"{name} is given twice")
        self._finite(
            name, unit.p_mw, unit.rating_mva, unit.source_r_pu, fixed_mvar or 0.0, saved_mvar, mvar_share
        )
        self.saved_mvar[key], self.mvar_share[key] = saved_mvar, max(mvar_share, 1e-3)
        if fixed_mvar is not None:
            self.fixed_mvar[key] = fixed_mvar
        elif unit.in_service and not 0.5 < unit.voltage_pu < 1.5:
            raise self.error(f"{name} has a voltage set point of {unit.voltage_pu:g} pu")
        elif remote_bus is not None and remote_bus not in self.buses:  # as in a case cut from a larger one
            self.note("units hold their own bus, because the file lacks their remote bus; at buses", unit.bus)
        elif remote_bus is not None and remote_bus != unit.bus:
            self.remote_bus[key] = remote_bus
        self.generators[key] = unit

    def add_load(self, load: Load, current_mva: complex = 0j, impedance_mva: complex = 0j) -> None:
        self.bus(load.bus)
        if load.name in self.loads:
            raise self.error(f"load {load.name} is given twice")
        self._finite(f"load {load.name}", load.p_mw, load.q_mvar, current_mva, impedance_mva)
        self.loads[load.name] = load
        if load.p_mw < 0 and load.in_service:
            self.note("these are loads that export, with no inertia or voltage control", load.name)
        if current_mva or impedance_mva:
            self.zip_mva[load.name] = current_mva, impedance_mva

    def _finite(self, what: str, *values: complex) -> None:
        if not all(abs(value) < 1e12 for value in values):
            raise self.error(f"{what} has a value that is missing or out of range")
