"""Control blocks as an SCL file (IEC 61850-6, schema 2007B4), from which a relay's tool subscribes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from controller.goose.codec import ControlBlock
from controller.goose.publisher import FIRST_REPEAT_S

_NAMESPACES = {
    "xmlns": "http://www.iec.ch/61850/2003/SCL",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
}
_ACCESS_POINT = "P1"
_NO_IED = "None"  # SCL reserves the name
_IED_AND_INSTANCE = re.compile(r"(.+?)((?:LD[0-9]|CTRL|PROT).*)")
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_INSTANCES_PER_BLOCK = 1000  # more than a data set holds, so a new member renumbers no other


class Signal(NamedTuple):
    """One boolean of a data set."""

    description: str
    is_trip: bool = False


@dataclass(frozen=True, slots=True)
class Publication:
    block: ControlBlock
    heartbeat_s: float
    description: str
    signals: Sequence[Signal]


class Device(NamedTuple):
    """A logical device. Its name on the wire is its IED's and its instance's, joined, or else is stated."""

    ied: str
    instance: str
    stated_name: str | None

    @classmethod
    def of(cls, block: ControlBlock) -> Device:
        name = block.gocb_ref.partition("/")[0]
        parts = _IED_AND_INSTANCE.fullmatch(name)
        if parts and parts[1] != _NO_IED:
            return cls(parts[1], parts[2], None)
        return cls("gridshed" if name == _NO_IED else name, "SHED", name)


def document(name: str, version: str, publications: Sequence[Publication]) -> bytes:
    """The same publications always give the same bytes."""
    root = Element("SCL", _NAMESPACES, version="2007", revision="B", release="4")
    _add(root, "Header", id=name, toolID=f"gridshed {version}", nameStructure="IEDName")
    network = _add(_add(root, "Communication"), "SubNetwork", name="StationBus", type="8-MMS")
    ieds: dict[str, dict[Device, list[Publication]]] = {}
    for each in publications:
        device = Device.of(each.block)
        ieds.setdefault(device.ied, {}).setdefault(device, []).append(each)
    for ied, devices in ieds.items():
        port = _add(network, "ConnectedAP", iedName=ied, apName=_ACCESS_POINT)
        server = _add_ied(root, ied, version, devices)
        for device, own in devices.items():
            _add_device(server, device, own)
            for each in own:
                _add_address(port, device, each)
    _add_types(root, {_member(signal)[0] for each in publications for signal in each.signals})
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True)) + b"\n"


def is_ours(content: bytes) -> bool:
    """A relay's tool that saves the file puts its own name in the header."""
    return b'toolID="gridshed ' in content[:2000]


def _add(parent: Element, tag: str, text: object = None, /, **attributes: object) -> Element:
    stated = {key: _NOT_XML.sub(" ", str(value)) for key, value in attributes.items() if value is not None}
    child = SubElement(parent, tag, stated)
    child.text = None if text is None else str(text)
    return child


def _last_part(reference: str) -> str:
    return reference.rpartition("$")[2]


def _member(signal: Signal) -> tuple[str, str, str]:
    """Its logical node's class, its data object and its attribute."""
    return ("PTRC", "Tr", "general") if signal.is_trip else ("GGIO", "Ind1", "stVal")


def _add_address(port: Element, device: Device, publication: Publication) -> None:
    block = publication.block
    goose = _add(port, "GSE", ldInst=device.instance, cbName=_last_part(block.gocb_ref))
    parts = {"MAC-Address": block.mac.hex("-").upper(), "APPID": f"{block.appid:04X}"}
    if block.vlan is not None:
        parts |= {"VLAN-ID": f"{block.vlan:03X}", "VLAN-PRIORITY": str(block.priority)}
    address = _add(goose, "Address")
    for kind, text in parts.items():
        _add(address, "P", text, type=kind).set("xsi:type", f"tP_{kind}")
    for tag, wait_s in (("MinTime", FIRST_REPEAT_S), ("MaxTime", publication.heartbeat_s)):
        _add(goose, tag, round(1000 * wait_s), unit="s", multiplier="m")


def _add_ied(root: Element, name: str, version: str, devices: dict[Device, list[Publication]]) -> Element:
    """Returns its server. Nothing in it can be set from the tool: the scheme's files decide."""
    edition = {"originalSclVersion": "2007", "originalSclRevision": "B", "originalSclRelease": 4}
    ied = _add(root, "IED", name=name, type="gridshed", configVersion=version, **edition)
    services = _add(ied, "Services", nameLength=64)
    _add(services, "GSESettings", cbName="Fix", datSet="Fix", appID="Fix")
    _add(services, "GOOSE", max=sum(map(len, devices.values())))
    if any(device.stated_name for device in devices):
        _add(services, "ConfLdName")
    server = _add(_add(ied, "AccessPoint", name=_ACCESS_POINT), "Server")
    _add(server, "Authentication")
    return server


def _add_device(server: Element, device: Device, publications: Sequence[Publication]) -> None:
    parent = _add(server, "LDevice", inst=device.instance, ldName=device.stated_name)
    zero = _add(parent, "LN0", lnClass="LLN0", inst="", lnType=_type("LLN0"))
    _add(parent, "LN", lnClass="LPHD", inst=1, lnType=_type("LPHD"))
    for position, each in enumerate(publications):
        data_set = _add(zero, "DataSet", name=_last_part(each.block.dataset), desc=each.description)
        for number, signal in enumerate(each.signals, position * _INSTANCES_PER_BLOCK + 1):
            kind, data, attribute = _member(signal)
            place = {"ldInst": device.instance, "lnClass": kind, "lnInst": number}
            _add(data_set, "FCDA", **place, doName=data, daName=attribute, fc="ST")
            node = _add(parent, "LN", lnClass=kind, inst=number, lnType=_type(kind), desc=signal.description)
            _add(node, "DOI", name=data, desc=signal.description)
    for each in publications:
        block = each.block
        names = {
            "name": _last_part(block.gocb_ref),
            "datSet": _last_part(block.dataset),
            "appID": block.go_id,
        }
        _add(zero, "GSEControl", **names, confRev=block.conf_rev, type="GOOSE", desc=each.description)


# Each class of logical node: its data objects, with their types.
_NODES = {
    "LLN0": {"Mod": "Mod", "Beh": "Beh", "Health": "Health", "NamPlt": "LPL"},
    "LPHD": {"PhyNam": "DPL", "PhyHealth": "Health", "Proxy": "SPS"},
    "PTRC": {"Beh": "Beh", "Tr": "ACT"},
    "GGIO": {"Beh": "Beh", "Ind1": "SPS"},
}
_ENUMS = {
    "BehaviourModeKind": (1, ("on", "blocked", "test", "test/blocked", "off")),
    "HealthKind": (1, ("Ok", "Warning", "Alarm")),
    "CtlModelKind": (0, ("status-only",)),
}


def _status(name: str, kind: str) -> tuple[tuple[str, str, str], ...]:
    return (name, "ST", kind), ("q", "ST", "Quality"), ("t", "ST", "Timestamp")


# Each type of data object: its common data class, and each attribute's name, constraint and type.
_OBJECTS = {
    "Mod": ("ENC", (*_status("stVal", "BehaviourModeKind"), ("ctlModel", "CF", "CtlModelKind"))),
    "Beh": ("ENS", _status("stVal", "BehaviourModeKind")),
    "Health": ("ENS", _status("stVal", "HealthKind")),
    "LPL": ("LPL", tuple((name, "DC", "VisString255") for name in ("vendor", "swRev", "configRev"))),
    "DPL": ("DPL", (("vendor", "DC", "VisString255"),)),
    "SPS": ("SPS", _status("stVal", "BOOLEAN")),
    "ACT": ("ACT", _status("general", "BOOLEAN")),
}
_TRIGGERS = {"stVal": "dchg", "general": "dchg", "ctlModel": "dchg", "q": "qchg"}
_FIXED = {"vendor": "gridshed", "ctlModel": "status-only"}


def _type(name: str) -> str:
    """Types share one list with those of every other device in the substation's project."""
    return f"gridshed_{name}"


def _add_types(root: Element, classes: set[str]) -> None:
    templates = _add(root, "DataTypeTemplates")
    nodes = {kind: data for kind, data in _NODES.items() if kind in {"LLN0", "LPHD", *classes}}
    for kind, data in nodes.items():
        node = _add(templates, "LNodeType", id=_type(kind), lnClass=kind)
        for name, its_type in data.items():
            _add(node, "DO", name=name, type=_type(its_type))
    for its_type in dict.fromkeys(each for data in nodes.values() for each in data.values()):
        common_class, attributes = _OBJECTS[its_type]
        parent = _add(templates, "DOType", id=_type(its_type), cdc=common_class)
        for name, constraint, kind in attributes:
            typed = {"bType": "Enum", "type": _type(kind)} if kind in _ENUMS else {"bType": kind}
            attribute = _add(parent, "DA", name=name, fc=constraint, **typed)
            if name in _TRIGGERS:
                attribute.set(_TRIGGERS[name], "true")
            if name in _FIXED:
                _add(attribute, "Val", _FIXED[name])
    for kind, (first, words) in _ENUMS.items():
        parent = _add(templates, "EnumType", id=_type(kind))
        for number, word in enumerate(words, first):
            _add(parent, "EnumVal", word, ord=number)
