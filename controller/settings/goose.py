"""The GOOSE of a substation: its control blocks as the codec takes them, and the mistakes in its settings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal

from controller.goose.codec import ControlBlock, mac_bytes
from controller.settings.entries import Entry, entries_of, unique
from controller.settings.schema import GoosePublish, GooseSubscribe, SchemeFile, Substation
from controller.settings.scheme import MEMBERS, Scheme
from userfiles.yaml_model import Document, suggestion

Command = Literal["trip", "close"]
DataSet = list[tuple[str, Command] | None]

_HEX_TAKEN_FOR_DECIMAL = range(8000, 9000)  # trips have APPIDs from 0x8000, which SCL writes as 8000


def control_block(publish: GoosePublish) -> ControlBlock:
    return ControlBlock(
        publish.gocb_ref,
        publish.dataset,
        publish.go_id or publish.gocb_ref,
        publish.appid,
        mac_bytes(publish.mac),
        publish.conf_rev,
        publish.vlan if publish.tagged else None,
        publish.priority,
    )


def data_set(substation: Substation) -> DataSet:
    """The booleans that it publishes: each a feeder's name with "trip" or "close", or None if spare."""
    used: dict[int, tuple[str, Command]] = {}
    for feeder in substation.feeders:
        if feeder.goose:
            used[feeder.goose.trip_index] = feeder.name, "trip"
            if feeder.goose.close_index is not None:
                used[feeder.goose.close_index] = feeder.name, "close"
    if not (used and substation.goose):
        return []
    return [used.get(index) for index in range(substation.goose.publish.size or max(used) + 1)]


def subscriptions(substation: Substation) -> list[GooseSubscribe]:
    """Those that some feeder reads."""
    read = {name for f in substation.feeders if f.goose for name in (f.goose.status, f.mw_subscription)}
    return [each for each in substation.goose.subscribe if each.name in read] if substation.goose else []


def warnings(scheme: Scheme) -> Iterator[str]:
    for substation in scheme.substations:
        if (goose := substation.goose) is None:
            continue
        where, read = f"substation {substation.name!r}", subscriptions(substation)
        if not read:
            yield f"{where} has a goose section, but no feeder that uses it"
            continue
        for each in goose.subscribe:
            if each not in read:
                yield f"{where}: no feeder reads the GOOSE subscription {each.name!r}"
            elif each.conf_rev is None:
                yield (
                    f"{where}: the GOOSE subscription {each.name!r} has no conf_rev, so a data set "
                    "that is rearranged while the daemon is stopped goes unnoticed"
                )
        for appid in (goose.publish.appid, *(each.appid for each in read)):
            if appid in _HEX_TAKEN_FOR_DECIMAL:
                yield f"{where}: appid {appid} is read as decimal; if it is from an SCL file, write 0x{appid}"


def check_goose(scheme: Document[SchemeFile], files: Sequence[Document[Substation]]) -> None:
    blocks = []
    for file in files:
        root = Entry(file, (), file.data or {})
        feeders = [feeder for feeder in entries_of([file], "feeders") if feeder.has("goose")]
        for feeder in feeders:
            if feeder.has("outstation"):
                feeder.report("goose", "a feeder has either an outstation or goose, not both")
            elif not root.has("goose"):
                feeder.report("goose", "needs a goose section in the substation file")
        if goose := root.part("goose"):
            _check_subscriptions(goose, feeders)
            if publish := goose.part("publish"):
                _check_commands(publish, feeders)
                blocks.append(publish)
    unique(blocks, "gocb_ref", "control block", lambda e: ())
    unique(blocks, "dataset", "data set", lambda e: ())
    if scheme.value and scheme.value.pair and not any(file.problems for file in files):
        _check_members(scheme, [file.require() for file in files])


def _check_commands(publish: Entry, feeders: Sequence[Entry]) -> None:
    """A member of the data set has one meaning: any other would operate the wrong breaker."""
    users: dict[int, tuple[Entry, str]] = {}
    for bits in filter(None, (feeder.part("goose") for feeder in feeders)):
        for key in ("trip_index", "close_index"):
            if not isinstance(index := bits[key], int):
                continue
            first, its_key = users.setdefault(index, (bits, key))
            if (first, its_key) != (bits, key):
                user = f"the {its_key} of {first['name']!r} at {first.place(its_key)}"
                bits.report(key, f"duplicate member {index}; it is also {user}")
            elif publish["size"] and index >= publish["size"]:
                bits.report(
                    key, f"is past the {publish['size']} members of goose.publish.size, counted from 0"
                )


def _check_subscriptions(goose: Entry, feeders: Sequence[Entry]) -> None:
    listed = [
        Entry(goose.document, (*goose.keys, "subscribe", at), data)
        for at, data in enumerate(goose["subscribe"] or ())
        if data is not None
    ]
    unique(listed, "name", "name", lambda e: ())
    unique(listed, "gocb_ref", "control block", lambda e: ())
    for each in listed:
        if each["gocb_ref"] and each["gocb_ref"] == (goose["publish"] or {}).get("gocb_ref"):
            each.report("gocb_ref", "is the control block that gridshed publishes; name the relay's")
    names = [each["name"] for each in listed]
    all_named = None not in names and len(names) == len(goose["subscribe"] or ())
    readers: dict[tuple[str, int], Entry] = {}
    for feeder in feeders:
        if (bits := feeder.part("goose")) is None:
            continue
        reads = [(bits, "status", "status_index", bits["status"])]
        if (live := feeder.part("live_mw")) and live.has("index"):
            reads.append((live, "goose", "index", live["goose"] or bits["status"]))
        for entry, key, index_key, name in reads:
            if entry[key] is not None and name not in names and all_named:
                entry.report(key, f"no subscription in this file is named {name!r}{suggestion(name, names)}")
            elif name and (index := entry[index_key]) is not None:
                first = readers.setdefault((name, index), entry)
                if first is not entry:
                    cause = f"duplicate member {index} of {name!r}; {first['name']!r} reads it too"
                    entry.report(index_key, cause)


def _check_members(scheme: Document[SchemeFile], substations: Sequence[Substation]) -> None:
    """A relay tells publishers apart by their control blocks, so no two may share one."""
    pair = scheme.value.pair if scheme.value else None
    names = [each.name for each in substations if each.goose]
    publishers: dict[str, str] = {}
    for member in MEMBERS:
        routes, keys = getattr(pair, member).goose, ("pair", member, "goose")
        for at, route in enumerate(routes):
            if route.name not in names:
                cause = f"no substation with a goose section is named {route.name!r}"
                scheme.report((*keys, at, "name"), cause + suggestion(route.name, names))
            elif route.name in (other.name for other in routes[:at]):
                scheme.report((*keys, at, "name"), f"duplicate name {route.name!r}")
        for substation in substations:
            if goose := substation.as_member(member, routes).goose:
                who, ref = f"member {member} in {substation.name!r}", goose.publish.gocb_ref
                if (first := publishers.setdefault(ref, who)) != who:
                    scheme.report(keys, f"{ref} would be published by {first} and by {who}")
