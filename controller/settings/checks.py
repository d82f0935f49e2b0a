"""Mistakes that lie between entries and files.

These checks read each document's plain data, where a bad value is None, so that one mistake does
not hide another. A check that lacks a value stays silent: the cause is already reported.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter, ValidationError

from controller import dnp3
from controller.settings import criterion, goose, link_checks, pair_checks, relief_checks
from controller.settings.entries import Entry, entries_of, unique
from controller.settings.links import line_of
from controller.settings.schema import (
    STATE_POINTS,
    Outstation,
    OwnOutstation,
    SchemeFile,
    Section,
    Substation,
)
from controller.settings.scheme import Scheme
from userfiles.yaml_model import Document, suggestion

if TYPE_CHECKING:
    from models.decision.model import Model

_REMOTE_KEYS = (
    "trip_index",
    "trip_code",
    "close_index",
    "close_code",
    "pulse_ms",
    "status_index",
    "status_type",
    "status_on_means",
)
_SHARES_SLACK = 0.0101  # three times 0.33 will do


def check_scheme_file(scheme: Document[SchemeFile]) -> None:
    data = scheme.data or {}
    nominal_hz = data.get("nominal_hz")
    for stage in entries_of([scheme], "stages"):
        below_hz = stage["below_hz"]
        if nominal_hz and below_hz and float(below_hz) >= nominal_hz:
            stage.report("below_hz", f"{below_hz} Hz is not below the nominal {nominal_hz} Hz")
        elif nominal_hz and below_hz and float(below_hz) < 0.85 * nominal_hz:
            stage.report("below_hz", f"{below_hz} Hz is too far below the nominal {nominal_hz} Hz to act")
        if stage["below_pu"] == 1:
            stage.report("below_pu", "1 pu is not below the nominal voltage")
    _check_listen(scheme)
    if own := Entry(scheme, (), data).part("outstation"):
        _check_addresses(own, OwnOutstation)


def check_substations(
    scheme: Document[SchemeFile], files: Sequence[Document[Substation]], *, complete: bool
) -> None:
    """``complete`` says that every substation file was read, so what is absent is truly missing."""
    sources, pilots, lines, outstations, feeders = (
        entries_of(files, section) for section in ("sources", "pilots", "lines", "outstations", "feeders")
    )
    substations = [Entry(file, (), file.data) for file in files if file.data]
    for entries in (substations, [*pilots, *lines], feeders):
        unique(entries, "name", "name", lambda e: ())
    for entries in (sources, outstations):
        unique(entries, "name", "name", lambda e: (e.document.path,))
    link_checks.check_links(scheme, sources, outstations)
    _check_outstations(outstations)

    source_of = _resolve([*pilots, *lines], "source", sources, "idcode", complete)
    _check_phasors([*pilots, *lines], source_of)
    relief_checks.check_lines(scheme, lines)
    outstation_of = _resolve(feeders, "outstation", outstations, "address", complete)
    unique(outstation_of, "trip_index", "point", lambda e: (outstation_of[e],))
    unique(
        outstation_of,
        "status_index",
        "point",
        lambda e: (outstation_of[e], str(e["status_type"]).lower() == "double"),
    )
    _check_trip_routes(scheme, feeders)
    _check_closes(outstation_of)
    goose.check_goose(scheme, files)
    _check_live_mw(feeders, outstation_of, sources, complete)
    for file in files:
        _check_listen(file)
    if complete:
        _check_shares(files)

    data = scheme.data
    if data is not None and data.get("stages", []) == [] and not (data.get("model") or lines):
        scheme.report(("stages",), "there is no stage and no model, so nothing could ever be shed")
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
    pilots = {entry["name"]: entry for entry in entries_of(files, "pilots")}
    for trained in model.pilots:
        if trained.zone and (pilot := pilots.get(trained.name)) and pilot["zone"] not in (None, trained.zone):
            pilot.report("zone", f"the model was trained with pilot {trained.name!r} in {trained.zone!r}")
    if complete and (absent := [repr(pilot.name) for pilot in model.pilots if pilot.name not in pilots]):
        scheme.report(("model",), f"the model needs pilots that the scheme lacks: {', '.join(absent)}")


def warnings(scheme: Scheme) -> list[str]:
    """What is allowed, but more often a slip than a wish."""
    watched = {pilot.zone for pilot in scheme.pilots}
    used = {pilot.source for pilot in scheme.pilots} | {f.live_mw.source for f in scheme.feeders if f.live_mw}
    used |= {line.source for line in scheme.lines}
    found = [
        f"zone {zone!r} has feeders but no pilot, so no voltage stage acts there{suggestion(zone, watched)}"
        for zone in sorted({feeder.zone for feeder in scheme.feeders} - watched)
    ] + [
        f"source {source.name!r} feeds no pilot or feeder"
        for source in scheme.sources
        if source.name not in used
    ]
    found += scheme.remarks
    found += [*goose.warnings(scheme), *pair_checks.warnings(scheme)]
    found += [
        f"line {line.name!r} names no voltage, so a flow the other way cannot be told from the studied one"
        for line in scheme.lines
        if line.voltage is None
    ]
    if scheme.model and scheme.method != scheme.settings.method:
        found.append(
            f"the model has no {scheme.settings.method} method, so the {scheme.method} method runs; "
            "its training report says why"
        )
    found += filter(None, (criterion.other_than_trained(scheme), criterion.floor_is_ordinary(scheme)))
    confirm_s, own = scheme.settings.supervision.confirm_s, scheme.settings.outstation
    for outstation in scheme.outstations:
        line = line_of(outstation, scheme.folder)
        timing = dnp3.Timing(response_s=outstation.timing.response_s)
        if (wait_s := dnp3.Remote(line, outstation.address, timing=timing).response_s) >= confirm_s:
            found.append(
                f"outstation {outstation.name!r} may take {wait_s:.2f} s to answer, so one lost poll "
                f"can fail a trip; raise supervision.confirm_s from {confirm_s:g}"
            )
    serial = own and isinstance(line_of(own, scheme.folder), dnp3.Serial)
    if serial and any(not (feeder.has_status or feeder.protected) for feeder in scheme.feeders):
        found.append("a serial port cannot tell that the master is gone, so trips by latch point may be lost")
    return found


def _all_read(files: Iterable[Document[Substation]], section: str) -> bool:
    return all((file.data or {}).get(section, []) == [] for file in files)


def _identity(device: Entry, address: str) -> Hashable:
    return device if None in (device["url"], device[address]) else (device["url"], device[address])


def _resolve(
    users: Iterable[Entry], key: str, devices: Iterable[Entry], address: str, complete: bool
) -> dict[Entry, Hashable]:
    """The device that each entry names: the one in its own file, or else the only one so named."""
    named: dict[str, list[Entry]] = defaultdict(list)
    for device in devices:
        if device["name"] is not None:
            named[device["name"]].append(device)
    found: dict[Entry, Hashable] = {}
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


def _check_phasors(pilots_and_lines: Iterable[Entry], source_of: Mapping[Entry, Hashable]) -> None:
    for pilot in pilots_and_lines:
        if pilot.has("phasor") == pilot.has("phases"):
            what = "line" if pilot.keys[0] == "lines" else "pilot"
            pilot.report("phasor", f"a {what} needs exactly one of phasor and phases")
        elif (abc := pilot["phases"]) is not None and None not in abc and not len(abc) == len(set(abc)) == 3:
            pilot.report("phases", "must name three different phasors, in the order A, B, C")
    # Two pilots on one phasor would let one measurement vote twice.
    readers: dict[Hashable, Entry] = {}
    for pilot, source in source_of.items():
        key = "phasor" if pilot["phasor"] else "phases"
        for name in filter(None, [pilot["phasor"]] if key == "phasor" else pilot["phases"] or ()):
            if (first := readers.setdefault((source, pilot["station"], name), pilot)) is not pilot:
                user = f"{first['name']!r} at {first.place(key)}"
                pilot.report(key, f"duplicate measurement {name!r}; also used by {user}")


def _check_trip_routes(scheme: Document[SchemeFile], feeders: Sequence[Entry]) -> None:
    """Every feeder needs a way to be tripped: a remote outstation or GOOSE, a point in our own, or both."""
    root = Entry(scheme, (), scheme.data or {})
    first_state = (root["outstation"] or {}).get("state_index", 0)
    states = {} if first_state is None else dict(enumerate(STATE_POINTS, first_state))
    unique(feeders, "latch_index", "point", lambda e: ())
    for feeder in feeders:
        remote_keys = [key for key in _REMOTE_KEYS if feeder.has(key)]
        if feeder.has("outstation"):
            for key in ("trip_index", "status_index"):
                if not feeder.has(key):
                    feeder.report(key, "is required")
        elif feeder.has("goose"):
            for key in remote_keys:
                feeder.report(key, "is for an outstation; a GOOSE feeder has its own keys under goose")
        elif remote_keys:
            feeder.report("outstation", f"is required with {remote_keys[0]}")
        elif not (root.has("outstation") or feeder.has("latch_index")):
            feeder.report("outstation", "is required, unless the scheme has an outstation of its own")

        if not root.has("outstation"):
            if feeder.has("latch_index") and scheme.data is not None:
                feeder.report("latch_index", "needs an outstation in the scheme file")
        elif state := states.get(feeder["latch_index"]):
            cause = f"point {feeder['latch_index']} is the scheme's {state!r}; or move outstation.state_index"
            feeder.report("latch_index", cause)
        elif not (feeder.has("latch_index") or _is_true(feeder["protected"])):
            # Numbers given out in order would shift with each new feeder, and the wrong one would trip.
            feeder.report("latch_index", "is required, because the scheme has an outstation of its own")


def _check_closes(outstation_of: Mapping[Entry, Hashable]) -> None:
    """A close must reach no other breaker, and must not be the feeder's own trip."""
    unique(outstation_of, "close_index", "point", lambda e: (outstation_of[e],))
    tripped = {(outstation, feeder["trip_index"]): feeder for feeder, outstation in outstation_of.items()}
    for feeder, outstation in outstation_of.items():
        index = feeder["trip_index"] if feeder["close_index"] is None else feeder["close_index"]
        if index is None or (other := tripped.get((outstation, index))) is None:
            continue
        if other is not feeder and feeder["close_index"] is not None:
            feeder.report(
                "close_index", f"point {index} trips {other['name']!r} at {other.place('trip_index')}"
            )
        elif feeder["close_code"] and str(feeder["close_code"]).lower() == str(feeder["trip_code"]).lower():
            feeder.report("close_code", "is also the trip_code of that point; give a close_index")


def _check_shares(files: Sequence[Document[Substation]]) -> None:
    values = [(file, file.value) for file in files if file.value]
    stated = [(file, value.share) for file, value in values if value.share is not None]
    if not stated or len(values) < len(files):
        return
    for file, value in values:
        if value.share and not value.sheddable_mw:
            file.report(("share",), "this substation has nothing to shed")
    total = sum(share for _, share in stated)
    rest_is_taken = any(value.share is None and value.sheddable_mw for _, value in values)
    if total > 1 + _SHARES_SLACK or (total < 1 - _SHARES_SLACK and not rest_is_taken):
        stated[-1][0].report(("share",), f"the substations' shares add up to {total:g}, and must to 1")


def _is_true(text: object) -> bool:
    try:
        return TypeAdapter(bool).validate_python(text)
    except ValidationError:
        return False


def _check_live_mw(
    feeders: Iterable[Entry],
    outstation_of: Mapping[Entry, Hashable],
    sources: Iterable[Entry],
    complete: bool,
) -> None:
    owners = {live: feeder for feeder in feeders if (live := feeder.part("live_mw"))}
    for live, feeder in owners.items():
        given = {key for key in ("source", "station", "analog", "index") if live.has(key)}
        if given != {"index"} and given - {"station"} != {"source", "analog"}:
            feeder.report("live_mw", "needs either source and analog, or index")
        elif live.has("goose") and not ("index" in given and feeder.has("goose")):
            live.report("goose", "needs an index, and a feeder that is tripped by GOOSE")
        elif "index" in given and not (feeder.has("outstation") or feeder.has("goose")):
            live.report("index", "is an analog input of the feeder's outstation, and it has none")
        if live["scale"] == 0:
            live.report("scale", "must not be 0")
    source_of = _resolve(owners, "source", sources, "idcode", complete)
    unique(source_of, "analog", "measurement", lambda e: (source_of[e], e["station"]))
    polled = {live: outstation_of[feeder] for live, feeder in owners.items() if feeder in outstation_of}
    unique(polled, "index", "point", lambda e: (polled[e],))


def _setting(entry: Entry, key: str, model: type[Section]) -> Any:
    return entry.data.get(key, model.model_fields[key].get_default())


def _check_addresses(entry: Entry, model: type[Section]) -> None:
    address = _setting(entry, "address", model)
    if address is not None and address == _setting(entry, "master_address", model):
        entry.report("address", f"{address} is also the master_address; the two must differ")


def _check_outstations(outstations: Iterable[Entry]) -> None:
    seen: dict[Hashable, Entry] = {}
    for entry in outstations:
        _check_addresses(entry, Outstation)
        first = seen.setdefault(_identity(entry, "address"), entry)
        for key in ("master_address", "control"):
            values = [_setting(each, key, Outstation) for each in (entry, first)]
            if None not in values and str(values[0]).lower() != str(values[1]).lower():
                entry.report(key, f"differs from the same outstation's at {first.place(key)}")
        if (entry["timing"] or {}) != (first["timing"] or {}):
            entry.report("timing", f"differs from the same outstation's at {first.place('timing')}")


def _check_listen(file: Document[Any]) -> None:
    if (listen := ((file.data or {}).get("api") or {}).get("listen")) and not link_checks.is_endpoint(
        f"tcp://{listen}"
    ):
        file.report(("api", "listen"), f"must be HOST:PORT, not {listen!r}")
