"""Dynamic data from a PSS/E DYR file."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import fields
from pathlib import Path
from typing import Any

from models.grid.dynamics import typical
from models.grid.dynamics.data import Dynamics, Plant
from models.grid.dynamics.device import Device, Unsupported
from models.grid.dynamics.devices import catalogue
from models.grid.dynamics.devices.gencls import GENCLS, TYPICAL_REACTANCE_PU
from models.grid.dynamics.dyr_records import Record, number, records
from models.grid.network import Generator, Network
from userfiles.errors import InputError
from userfiles.text import read_text

_MAX_MB = 20
_MAX_MISTAKES = 40  # reading stops here: the file is probably something else
_LISTED = 8
_ANDES_EVENTS = ("TOGGLE", "TOGGLER", "FAULT", "ALTER")

_Unit = tuple[int, str]


def read_dyr(
    path: Path, network: Network, skip_unsupported: bool = False
) -> tuple[Dynamics, tuple[str, ...]]:
    """The models of the network's generators, and notes on whatever was left out or assumed.

    Every problem comes in one ``InputError``. With ``skip_unsupported``, what cannot be simulated
    becomes a note; a mistake in a supported record is always an error.
    """
    reading = _Reading(path, network)
    # Only comments go beyond ASCII, so the code page cannot change the meaning.
    for record in records(read_text(path, _MAX_MB, legacy="cp1252")):
        try:
            reading.add(record)
        except InputError as error:
            reading.mistakes.append(f"{path}:{record.line}: {error}")
        if len(reading.mistakes) == _MAX_MISTAKES:
            raise InputError("\n".join([*reading.mistakes, f"{path}: not read any further"]))
    if not (reading.lines or reading.mistakes or reading.gaps):
        raise InputError.at(path, None, "has no DYR record for a generator in service")
    plants = tuple(reading.plant(generator) for generator in network.generators if generator.in_service)
    gaps = _grouped(path, reading.gaps)
    if bare := _listed([_named(unit) for unit in reading.without_machine]):
        gaps.append(f"{path}: no usable machine record ({_machines()}) for {bare}")
    if skip_unsupported:
        if not reading.mistakes and not reading.has_machine():
            raise InputError("\n".join([*gaps, f"{path}: describes no machine of {network.name}"]))
        notes = [f"Skipped: {gap}" for gap in gaps]
        if bare:
            notes.append(f"A typical machine, with inertia {typical.INERTIA_S:g} s, stands in for {bare}.")
        problems = reading.mistakes
    else:
        notes, problems = [], reading.mistakes + gaps + ([_advice(bool(bare))] if gaps else [])
    if problems:
        raise InputError("\n".join(problems))
    return Dynamics(plants, typical.LOADS), (*notes, *_grouped(path, reading.remarks))


class _Reading:
    """What has been found so far. ``gaps`` and ``remarks`` hold the lines that each cause applies to."""

    def __init__(self, path: Path, network: Network) -> None:
        self.path, self.network_name = path, network.name
        self.generators = {_unit(generator.bus, generator.id): generator for generator in network.generators}
        self.devices: defaultdict[_Unit, dict[str, Any]] = defaultdict(dict)
        self.lines: dict[tuple[_Unit, str], int] = {}
        self.mistakes: list[str] = []
        self.gaps: defaultdict[str, list[int]] = defaultdict(list)
        self.remarks: defaultdict[str, list[int]] = defaultdict(list)
        self.without_machine: list[_Unit] = []

    def add(self, record: Record) -> None:
        if not record.ended and [field.upper() for field in record.fields] in (["Q"], ["END"], ["0"]):
            return
        if len(record.fields) < 2 or not record.fields[1][:1].isalpha():
            found = " ".join(record.fields)[:40]
            raise InputError(f"a record starts with a bus number and a model's name, not {found!r}")
        if not record.ended:
            raise InputError("the record does not end with a /; the file may be cut short")
        bus, name, *rest = record.fields
        model = catalogue().get(name.upper())
        if model is None:
            # Skipping must not take the next record along with it.
            if swallowed := catalogue().keys() & {field.upper() for field in rest}:
                raise InputError(f"the / is missing between this record and the {min(swallowed)} after it")
            if name.upper() in _ANDES_EVENTS:
                cause = f"{name} is an ANDES event, not a model, so it is not run"
                self.remarks[cause].append(record.line)
            else:
                self.gaps[_unsupported(name, rest)].append(record.line)
            return
        if not (bus.isdecimal() and len(bus) < 10 and rest):
            raise InputError(f"{model.__name__} needs a bus number before it and a machine id after it")
        unit = _unit(int(bus), rest[0])
        if unit not in self.generators:
            self.gaps[f"{self.network_name} has no {_named(unit)}"].append(record.line)
        elif not self.generators[unit].in_service:
            self.remarks["not used, as the generator is out of service"].append(record.line)
        elif earlier := self.lines.get((unit, model.role)):
            raise InputError(f"{_named(unit)} already has its {model.role} from line {earlier}")
        else:
            self.lines[unit, model.role] = record.line
            try:
                self.devices[unit][model.role] = _device(model, rest[1:]).on_rating(
                    self.generators[unit].rating_mva
                )
            except Unsupported as error:
                del self.lines[unit, model.role]
                self.gaps[str(error)].append(record.line)

    def has_machine(self) -> bool:
        return any(role == "machine" for _, role in self.lines)

    def plant(self, generator: Generator) -> Plant:
        unit = _unit(generator.bus, generator.id)
        devices = {"machine": typical.machine(typical.size_for(generator, generator.p_mw))} | self.devices[
            unit
        ]
        if (unit, "machine") not in self.lines:
            self.without_machine.append(unit)
        if isinstance(devices["machine"], GENCLS):
            if devices.pop("exciter", None):
                self.remarks["not used, as GENCLS has no field winding"].append(self.lines[unit, "exciter"])
            if not generator.source_x_pu:
                cause = f"the network gives GENCLS no source reactance, so it has {TYPICAL_REACTANCE_PU} pu"
                self.remarks[cause].append(self.lines[unit, "machine"])
        if "exciter" not in devices and devices.pop("stabiliser", None):
            self.remarks["not used, as the stabiliser has no exciter"].append(self.lines[unit, "stabiliser"])
        return Plant(generator.bus, generator.id, **devices)


def _device(model: type[Device], texts: list[str]) -> Device:
    name, declared = model.__name__, fields(model)
    if len(texts) != len(declared):
        runs_on = any(text[:1].isalpha() for text in texts[len(declared) + 1 :])
        hint = "; a / is missing at its end" if runs_on else ""
        raise InputError(f"{name} takes {len(declared)} parameters, not {len(texts)}{hint}")
    values = {}
    for field, text in zip(declared, texts, strict=True):
        value = 0.0 if field.metadata["unit"] == "id" else number(text)
        if value is None:
            raise InputError(
                f"{name}: {field.name} ({field.metadata['meaning']}) is {text[:20]!r}, not a number"
            )
        values[field.name] = value
    return model(**values)


def _unsupported(name: str, rest: list[str]) -> str:
    if name.upper().startswith("USR") and (called := [field for field in rest[:2] if field[:1].isalpha()]):
        return f"the user-written model {called[-1][:20]} is not supported"
    return f"the model {name[:20].upper()} is not supported"


def _advice(stand_in: bool) -> str:
    effect = ", and give a typical machine to a generator that has none" if stand_in else ""
    return (
        f"Change or delete these records, or pass --skip-unsupported to leave them out{effect}. "
        f"The models are {', '.join(catalogue())}."
    )


def _machines() -> str:
    return ", ".join(name for name, model in catalogue().items() if model.role == "machine")


def _grouped(path: Path, causes: dict[str, list[int]]) -> list[str]:
    """A line of text a cause, so that a thousand records of one model do not bury the rest."""
    told = [
        f"{path}:{first}: {cause}" + (f" (also line{'s' * (len(rest) > 1)} {_listed(rest)})" if rest else "")
        for cause, (first, *rest) in causes.items()
    ]
    hidden = len(told) - 5 * _MAX_MISTAKES
    return [*told[:-hidden], f"{path}: and {hidden} more"] if hidden > 0 else told


def _listed(items: list[Any]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more


def _unit(bus: int, name: str) -> _Unit:
    return bus, name.strip().upper() or "1"


def _named(unit: _Unit) -> str:
    return f"generator {unit[1][:20]} at bus {unit[0]}"
