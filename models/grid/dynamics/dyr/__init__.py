"""Dynamic data from a PSS/E DYR file."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import fields
from pathlib import Path
from typing import Any

from models.grid.dynamics import typical
from models.grid.dynamics.data import Dynamics, Plant, RelayStage
from models.grid.dynamics.device import Device, Unsupported
from models.grid.dynamics.devices import catalogue
from models.grid.dynamics.devices.gencls import GENCLS, TYPICAL_REACTANCE_PU
from models.grid.dynamics.dyr import converters, loads
from models.grid.dynamics.dyr.families import Family, Told, family_of, layout_of, told_by
from models.grid.dynamics.dyr.findings import Findings
from models.grid.dynamics.dyr.records import Record, number, records
from models.grid.dynamics.dyr.stand_ins import mended, stand_in
from models.grid.dynamics.inverter import Inverter
from models.grid.network import Generator, Kind, Network
from userfiles.errors import InputError
from userfiles.text import read_text

_MAX_MB = 20
_MAX_MISTAKES = 40  # reading stops here: the file is probably something else
_ANDES_EVENTS = ("TOGGLE", "TOGGLER", "FAULT", "ALTER")
_ROLES = (Family.MACHINE, Family.EXCITER, Family.GOVERNOR, Family.STABILISER)
_CONVERTERS = (Family.INVERTER, Family.COMPENSATOR)
# The first number of a user-written model's record says what it is.
_USER_FAMILIES = {1: Family.MACHINE, 3: Family.STABILISER, 4: Family.EXCITER, 5: Family.GOVERNOR}
_USER_FAMILIES |= dict.fromkeys(range(101, 108), Family.INVERTER)
_USER_COUNTS = 6  # numbers before its parameters


def read_dyr(path: Path, network: Network, *, strict: bool = False) -> tuple[Dynamics, tuple[str, ...]]:
    """The models of the network's generators, and notes on whatever stands in or is assumed.

    Every mistake comes in one ``InputError``. If ``strict``, so does every record without a model.
    """
    reading, mistakes = _Reading(path, network), list[str]()
    # Only comments go beyond ASCII, so the code page cannot change the meaning.
    for record in records(read_text(path, _MAX_MB, legacy="cp1252")):
        try:
            reading.add(record)
        except InputError as error:
            mistakes.append(f"{path}:{record.line}: {error}")
        if len(mistakes) == _MAX_MISTAKES:
            raise InputError("\n".join([*mistakes, f"{path}: not read any further"]))
    if mistakes:
        raise InputError("\n".join(mistakes))
    found, running = reading.found, [generator for generator in network.generators if generator.in_service]
    if not found.records:
        raise InputError.at(path, None, "has no DYR record for a generator in service")
    if not reading.describes_a_machine():
        raise InputError("\n".join([*found.gap_lines(), f"{path}: describes no machine of {network.name}"]))
    plants = tuple(map(reading.plant, running))
    if strict and (gaps := found.gap_lines()):
        raise InputError("\n".join([*gaps, f"{path}: a strict reading takes only exact and reduced models"]))
    return Dynamics(plants, reading.load_model, relays=tuple(reading.relays)), found.notes(running)


class _Reading:
    """Takes records one at a time, and then gives each generator's plant."""

    def __init__(self, path: Path, network: Network) -> None:
        self.network, self.found = network, Findings(path)
        self.generators = {(unit.bus, _plain(unit.id)): unit for unit in network.generators}
        self.devices: defaultdict[Generator, dict[str, Any]] = defaultdict(dict)
        self.lines: dict[tuple[Generator, str], int] = {}  # by role
        self.converters: dict[Generator, tuple[Family, Told, int]] = {}
        self.strangers: defaultdict[Generator, list[tuple[str, int]]] = defaultdict(list)
        self.relays: list[RelayStage] = []
        self.load_model = typical.LOADS

    def add(self, record: Record) -> None:
        if not record.ended and [field.upper() for field in record.fields] in (["Q"], ["END"], ["0"]):
            return
        bus, model, family, rest = _identify(record)
        gaps, line = self.found.gaps, record.line
        if model in _ANDES_EVENTS:
            self.found.remarks[f"{record.fields[1]} is an ANDES event, not a model, so it is not run"].append(
                line
            )
            return
        self.found.records += 1
        numbered = bus.isdecimal() and len(bus) < 10 and rest
        if family is Family.LINK:
            pass  # the network has it as a fixed infeed
        elif family is Family.COMPENSATOR and model.startswith("CSTCN"):
            pass  # and this as a voltage control
        elif family is Family.ACCESSORY or not (family or numbered):
            gaps[f"{model} is not simulated"].append(line)
        elif not numbered:
            raise InputError(f"{model} needs a bus number before it and a machine id after it")
        elif family is Family.SHEDDING:
            self._add_relay(model, int(bus), rest, line)
        elif family is Family.LOAD:
            self._add_load(model, rest, line)
        elif (unit := self.generators.get((int(bus), _plain(rest[0])))) is None:
            gaps[f"{model} is left out, as {self.network.name} has no such generator"].append(line)
        elif not unit.in_service:
            self.found.records -= 1
            self.found.remarks["not used, as the generator is out of service"].append(line)
        elif family is None:
            self.strangers[unit].append((model, line))
        elif family in _CONVERTERS:
            self._add_converter(model, family, unit, rest[1:], line)
        else:
            self._add_device(model, family, unit, rest[1:], line)

    def describes_a_machine(self) -> bool:
        return bool(self.converters or self.strangers) or any(role == "machine" for _, role in self.lines)

    def plant(self, unit: Generator) -> Plant:
        devices = self.devices[unit]
        if unit in self.converters and "machine" not in devices:
            family, told, line = self.converters[unit]
            build = converters.plant if family is Family.INVERTER else converters.compensator
            try:
                devices["machine"] = build(told, unit)
            except InputError as error:
                raise InputError.at(self.found.path, line, str(error)) from None
        elif unit.kind is not Kind.MACHINE and "machine" not in devices:
            devices["machine"] = typical.inverter(unit)
            self.found.without_inverter += [unit] * (unit.kind is Kind.INVERTER)
        self._place_strangers(unit)
        if "machine" not in devices:
            devices["machine"] = stand_in(Family.MACHINE, "", {}, unit)[0]
            self.found.stood_in["machine"].add(unit)
            self.found.without_machine.append(unit)
        if isinstance(devices["machine"], Inverter):
            self._drop(unit, "an inverter has no such control", "exciter", "governor", "stabiliser")
        if isinstance(devices["machine"], GENCLS):
            self._drop(unit, "GENCLS has no field winding", "exciter")
            if not unit.source_x_pu:
                cause = f"the network gives GENCLS no source reactance, so it has {TYPICAL_REACTANCE_PU} pu"
                self.found.remarks[cause].append(self.lines[unit, "machine"])
        if "exciter" not in devices:
            self._drop(unit, "the stabiliser has no exciter", "stabiliser")
        return Plant(unit.bus, unit.id, **devices)

    def _add_device(self, model: str, family: Family, unit: Generator, values: list[str], line: int) -> None:
        if earlier := self.lines.get((unit, family)):
            raise InputError(
                f"generator {unit.id} at bus {unit.bus} already has its {family} from line {earlier}"
            )
        why = f"{model} has no exact model"
        if exact := catalogue().get(model):
            try:
                given = _values(exact, values)
                self.devices[unit][family] = exact(**mended(given)).on_rating(unit.rating_mva)
                self.lines[unit, family] = line
                if mended(given) != given:
                    self.found.gaps[
                        f"{model}: x2 or xl is over a transient reactance; they are put in order"
                    ].append(line)
                    self.found.stood_in[family].add(unit)
                return
            except Unsupported as error:
                why = str(error)
        self._stand_in(why, model, family, told_by(model, values), unit, line)

    def _stand_in(self, why: str, model: str, family: Family, told: Told, unit: Generator, line: int) -> None:
        device, values = stand_in(family, model, told, unit)
        self.devices[unit][family], self.lines[unit, family] = device, line
        self.found.gaps[f"{why}; {type(device).__name__} stands in, with {values}"].append(line)
        self.found.stood_in[family].add(unit)

    def _add_converter(
        self, model: str, family: Family, unit: Generator, values: list[str], line: int
    ) -> None:
        told = told_by(model, values)
        if layout := layout_of(model):
            if len(values) < len(layout):
                raise InputError(f"{model} takes at least {len(layout)} parameters, not {len(values)}")
            if bad := [
                text for name, text in zip(layout, values, strict=False) if name != "_" and name not in told
            ]:
                raise InputError(f"{model}: {bad[0][:20]!r} is not a number")
        elif not model.startswith(
            ("WTDT", "WTPT", "WTAR", "WTTQ")
        ):  # a turbine's mechanics, behind the converter
            self.found.gaps[f"{model} is not read; the reduced {family} has typical values for it"].append(
                line
            )
            self.found.stood_in[family].add(unit)
        self.converters.setdefault(unit, (family, {}, line))[1].update(told)

    def _add_relay(self, model: str, bus: int, rest: list[str], line: int) -> None:
        if model not in loads.RELAYS:
            self.found.gaps[f"the shedding relay {model} is not simulated"].append(line)
            return
        shed = loads.loads_named(self.network, model, bus, _plain(rest[0]))
        stages, hz = list(loads.relay_stages(model, rest[1:], shed)), self.network.nominal_hz
        if any(stage.pickup_hz >= hz for stage in stages):
            self.found.gaps[f"{model} is left out, as it would shed at the nominal {hz:g} Hz"].append(line)
            return
        self.relays += stages
        if shed:
            cause = f"the grid's own relays ({model}) shed in `simulate`; a scheme takes their place"
            self.found.remarks[cause].append(line)
        else:
            self.found.gaps[
                f"{model} is left out, as {self.network.name} has no such load in service"
            ].append(line)

    def _add_load(self, model: str, rest: list[str], line: int) -> None:
        if model == "IEELAL" and len(told := told_by("IEEL", rest[1:])) == len(layout_of("IEEL")):
            self.load_model = loads.load_law(told, self.load_model)
            self.found.remarks["IEELAL is the loads' law in `simulate`; a scheme has `plant.loads`"].append(
                line
            )
        else:
            self.found.gaps[f"{model} has no exact model; the case's load model stands in"].append(line)

    def _place_strangers(self, unit: Generator) -> None:
        """A model of no known family is taken for the first part that its unit lacks."""
        devices = self.devices[unit]
        for model, line in self.strangers[unit]:
            family = next((role for role in _ROLES[:3] if role not in devices), None)
            if family is None or isinstance(devices.get("machine"), Inverter):
                self.found.gaps[f"{model} is not known, and is not simulated"].append(line)
            else:
                self._stand_in(
                    f"{model} is not known, and is taken for the {family}", "", family, {}, unit, line
                )

    def _drop(self, unit: Generator, why: str, *roles: str) -> None:
        for role in roles:
            if self.devices[unit].pop(role, None):
                self.found.remarks[f"not used, as {why}"].append(self.lines[unit, role])


def _identify(record: Record) -> tuple[str, str, Family | None, list[str]]:
    """The record's bus, model and family, and then its id and parameters."""
    if len(record.fields) < 2 or not record.fields[1][:1].isalpha():
        found = " ".join(record.fields)[:40]
        raise InputError(f"a record starts with a bus number and a model's name, not {found!r}")
    if not record.ended:
        raise InputError("the record does not end with a /; the file may be cut short")
    bus, name, *rest = record.fields
    model, declared = name.upper()[:20], None
    if model.startswith("USR") and (called := [at for at, text in enumerate(rest[:2]) if text[:1].isalpha()]):
        model, counts = rest[called[-1]].upper()[:20], rest[called[-1] + 1 :]
        rest = [*rest[: called[-1]], *counts[_USER_COUNTS:]]
        if name.upper() != "USRMDL":
            return bus, model, family_of(model) or Family.ACCESSORY, rest
        code = int(counts[0]) if counts and counts[0].isdecimal() and len(counts[0]) < 4 else 0
        declared = _USER_FAMILIES.get(code, Family.ACCESSORY)
    if model in catalogue():
        return bus, model, Family(catalogue()[model].role), rest
    # Nothing counts this record's fields, so it must not take the next record along with it.
    if swallowed := [text for text in rest[1:] if text.upper() in catalogue() or layout_of(text.upper())]:
        raise InputError(f"the / is missing between this record and the {swallowed[0].upper()} after it")
    named = family_of(model)
    return bus, model, named if named in _CONVERTERS else declared or named, rest


def _values(model: type[Device], texts: list[str]) -> Told:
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
    return values


def _plain(name: str) -> str:
    return name.strip().upper() or "1"
