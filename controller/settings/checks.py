"""Mistakes that lie between entries and files.

These checks read each document's plain data, where a bad value is None, so that one mistake does
not hide another. A check that lacks a value stays silent: the cause is already reported.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from controller.settings.schema import Outstation, SchemeFile, Substation
from controller.settings.scheme import Scheme
from userfiles.yaml_model import Document, suggestion
from userfiles.yaml_tree import Keys

if TYPE_CHECKING:
    from models.learning.model import Model


@dataclass(frozen=True, eq=False)
class _Entry:
    document: Document[Any]
    keys: Keys
    data: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        return self.data.get(key)

    def report(self, key: str, message: str) -> None:
        self.document.report((*self.keys, key), message)

    def place(self, key: str) -> str:
        return f"{self.document.path.name}:{self.document.line((*self.keys, key))}"


def _entries(documents: Iterable[Document[Any]], section: str) -> list[_Entry]:
    return [
        _Entry(document, (section, index), data)
        for document in documents
        for index, data in enumerate((document.data or {}).get(section) or ())
        if data is not None
    ]


def check_scheme_file(scheme: Document[SchemeFile]) -> None:
    data = scheme.data or {}
    nominal_hz = data.get("nominal_hz")
    for stage in _entries([scheme], "stages"):
        below_hz = stage["below_hz"]
        if nominal_hz and below_hz and float(below_hz) >= nominal_hz:
            stage.report("below_hz", f"{below_hz} Hz is not below the nominal {nominal_hz} Hz")
        elif nominal_hz and below_hz and float(below_hz) < 0.85 * nominal_hz:
            stage.report("below_hz", f"{below_hz} Hz is too far below the nominal {nominal_hz} Hz to act")
        if stage["below_pu"] == 1:
            stage.report("below_pu", "1 pu is not below the nominal voltage")
    if scheme.data is not None and data.get("stages", []) == [] and not data.get("model"):
        scheme.report(("stages",), "there is no stage and no model, so nothing could ever be shed")
    if (listen := (data.get("api") or {}).get("listen")) and not _is_endpoint(f"tcp://{listen}", 0):
        scheme.report(("api", "listen"), f"must be HOST:PORT, not {listen!r}")


def check_substations(
    scheme: Document[SchemeFile], files: Sequence[Document[Substation]], *, complete: bool
) -> None:
    """``complete`` says that every substation file was read, so what is absent is truly missing."""
    sources, pilots, outstations, feeders = (
        _entries(files, section) for section in ("sources", "pilots", "outstations", "feeders")
    )
    substations = [_Entry(file, (), file.data) for file in files if file.data]
    for entries in (substations, pilots, feeders):
        _unique(entries, "name", "name", lambda e: ())
    for entries in (sources, outstations):
        _unique(entries, "name", "name", lambda e: (e.document.path,))
        for entry in entries:
            if entry["url"] is not None and not _is_endpoint(entry["url"], 1):
                entry.report("url", f"must be tcp://HOST:PORT, not {entry['url']!r}")
    _check_outstations(outstations)

    source_of = _resolve(pilots, "source", sources, "idcode", complete)
    # Two pilots on one phasor would let one measurement vote twice.
    _unique(source_of, "phasor", "measurement", lambda e: (source_of[e], e["station"]))
    outstation_of = _resolve(feeders, "outstation", outstations, "address", complete)
    for key in ("trip_index", "status_index"):
        _unique(outstation_of, key, "point", lambda e: (outstation_of[e],))

    if complete and _all_read(files, "pilots") and not pilots:
        scheme.report(("substations",), "no substation has a pilot, so nothing could ever be shed")
    if complete and _all_read(files, "feeders") and not feeders:
        scheme.report(("substations",), "no substation has a feeder, so nothing could ever be shed")
    elif complete and all(f.value and all(e.protected for e in f.value.feeders) for f in files):
        scheme.report(("substations",), "every feeder is protected, so nothing could ever be shed")


def check_model(
    scheme: Document[SchemeFile], files: Sequence[Document[Substation]], model: Model, *, complete: bool
) -> None:
    nominal_hz = (scheme.data or {}).get("nominal_hz")
    if nominal_hz and model.nominal_hz != nominal_hz:
        cause = f"the model is for a frequency of {model.nominal_hz:g} Hz, but nominal_hz is {nominal_hz}"
        scheme.report(("model",), cause)
    pilots = {entry["name"]: entry for entry in _entries(files, "pilots")}
    for trained in model.pilots:
        if (pilot := pilots.get(trained.name)) and pilot["zone"] not in (None, trained.zone):
            pilot.report("zone", f"the model was trained with pilot {trained.name!r} in {trained.zone!r}")
    if complete and (absent := [repr(pilot.name) for pilot in model.pilots if pilot.name not in pilots]):
        scheme.report(("model",), f"the model needs pilots that the scheme lacks: {', '.join(absent)}")


def warnings(scheme: Scheme) -> list[str]:
    """What is allowed, but more often a slip than a wish."""
    watched = {pilot.zone for pilot in scheme.pilots}
    used = {pilot.source for pilot in scheme.pilots}
    return [
        f"zone {zone!r} has feeders but no pilot, so no voltage stage acts there{suggestion(zone, watched)}"
        for zone in sorted({feeder.zone for feeder in scheme.feeders} - watched)
    ] + [f"source {source.name!r} feeds no pilot" for source in scheme.sources if source.name not in used]


def _all_read(files: Iterable[Document[Substation]], section: str) -> bool:
    return all((file.data or {}).get(section, []) == [] for file in files)


def _unique(
    entries: Iterable[_Entry], key: str, what: str, scope: Callable[[_Entry], tuple[Hashable, ...]]
) -> None:
    seen: dict[Hashable, _Entry] = {}
    for entry in entries:
        if entry[key] is not None:
            first = seen.setdefault((*scope(entry), entry[key]), entry)
            if first is not entry:
                user = f" by {first['name']!r}" if key != "name" and first["name"] else ""
                entry.report(key, f"duplicate {what} {entry[key]!r}; also used{user} at {first.place(key)}")


def _identity(device: _Entry, address: str) -> Hashable:
    return device if None in (device["url"], device[address]) else (device["url"], device[address])


def _resolve(
    users: Iterable[_Entry], key: str, devices: Iterable[_Entry], address: str, complete: bool
) -> dict[_Entry, Hashable]:
    """The device that each entry names: the one in its own file, or else the only one so named."""
    named: dict[str, list[_Entry]] = defaultdict(list)
    for device in devices:
        if device["name"] is not None:
            named[device["name"]].append(device)
    found: dict[_Entry, Hashable] = {}
    for user in users:
        if (name := user[key]) is None:
            continue
        candidates = named.get(name, [])
        candidates = [d for d in candidates if d.document is user.document][:1] or candidates
        if len({_identity(device, address) for device in candidates}) > 1:
            places = ", ".join(device.place("name") for device in candidates)
            user.report(key, f"{name!r} is not in this file, and could be any of {places}")
        elif candidates:
            found[user] = _identity(candidates[0], address)
        elif complete:
            user.report(key, f"no {key} is named {name!r}{suggestion(name, named)}")
    return found


def _check_outstations(outstations: Iterable[_Entry]) -> None:
    def setting(entry: _Entry, key: str) -> Any:
        return entry.data.get(key, Outstation.model_fields[key].default)

    seen: dict[Hashable, _Entry] = {}
    for entry in outstations:
        if entry["address"] is not None and entry["address"] == setting(entry, "master_address"):
            entry.report("address", f"{entry['address']} is also the master_address; the two must differ")
        first = seen.setdefault(_identity(entry, "address"), entry)
        for key in ("master_address", "control"):
            values = {setting(entry, key), setting(first, key)}
            if len(values) > 1 and None not in values:
                entry.report(key, f"differs from the same outstation's at {first.place(key)}")


def _is_endpoint(url: str, lowest_port: int) -> bool:
    try:
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")
        sound = parts.scheme == "tcp" and parts.port is not None and parts.port >= lowest_port
    except ValueError:
        return False
    extra = parts.path.strip("/") or parts.query or parts.fragment or "@" in url or url.split() != [url]
    return sound and bool(parts.hostname) and not extra
