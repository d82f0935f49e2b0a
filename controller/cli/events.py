"""``gridshed events``."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from controller.cli.common import JsonFlag, SchemeArgument, out, print_json
from userfiles.errors import InputError

if TYPE_CHECKING:
    from controller.journal import Reader

_IMPLIED = ("id", "time", "type", "event", "digest", "model_digest", "frame_time", "inputs", "passed_over")


def events(
    scheme: SchemeArgument,
    event: Annotated[int | None, typer.Argument(metavar="[ID]", help="Show this event in full.")] = None,
    entries: Annotated[bool, typer.Option("--entries", help="List entries, not events.")] = False,
    limit: Annotated[int, typer.Option(min=1, max=10**6, metavar="N", help="How many of the latest.")] = 100,
    export: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the event's record here; without ID, each one's."),
    ] = None,
    kind: Annotated[Literal["csv", "comtrade"], typer.Option("--format", help="For --export.")] = "csv",
    substation: Annotated[str | None, typer.Option(metavar="NAME", help="Read this one's daemon.")] = None,
    member: Annotated[str | None, typer.Option(metavar="a|b", help="Read this member of a pair.")] = None,
    json: JsonFlag = False,
) -> None:
    """Show the journal, or export events from it. The daemon may be running."""
    from controller.journal import Reader, state_folder
    from controller.settings.load import check_member, load_scheme
    from userfiles.table import listing

    loaded = load_scheme(scheme, with_model=False, member=member)
    check_member(scheme, loaded, member)
    folder, names = state_folder(loaded, substation), [each.name for each in loaded.substations]
    if substation is not None and substation not in names and not folder.is_dir():
        raise InputError.at(scheme, None, f"has no substation {substation!r}; it has {listing(names)}")
    reader = Reader(folder)
    found = None if event is None else reader.event(event)
    if event is not None and found is None:
        raise InputError.at(folder, None, f"the journal has no event {event}")

    result: object
    lines: Iterable[str]
    if export is not None:
        result = files = _export(reader, [found] if found else reader.events(limit), export, kind)
        if found and not files:
            raise InputError.at(folder, None, f"the journal keeps no measurements of event {event}")
        lines = [f"Wrote {file}" for file in files] or [f"No event in {folder} has measurements."]
    elif entries:
        result = listed = found["entries"] if found else reader.entries(reader.last_id() - limit, limit)
        lines = list(map(_entry, listed)) or [f"No entries in {folder}."]
    elif found:
        result, lines = found, [*_event(found), "", *map(_entry, found["entries"])]
    else:
        result = listed = reader.events(limit)
        lines = [line for summary in listed for line in _event(summary)] or [f"No events in {folder}."]
    if json:
        print_json(result)
    else:
        for line in lines:
            out.print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line))


def _export(reader: Reader, summaries: Iterable[dict[str, Any]], folder: Path, kind: str) -> list[str]:
    from userfiles.text import write_file

    files = []
    for summary in summaries:
        for name, data in reader.export(summary["id"], kind).items():
            write_file(folder / name, data)
            files.append(str(folder / name))
    return files


def _event(summary: dict[str, Any]) -> Iterator[str]:
    state = ", cut short by a stop" if summary["interrupted"] else "" if summary["ended"] else ", still open"
    yield "Event {id} at {began}{state}: {reason}".format(**summary, state=state)
    verb = "shed" if summary["armed"] else "would have shed"
    nadir = "" if summary["nadir_hz"] is None else f"; lowest {summary['nadir_hz']:.3f} Hz"
    yield f"  asked for {summary['asked_mw']:.1f} MW, {verb} {summary['shed_mw']:.1f} MW{nadir}"
    for trip in summary["trips"]:
        outcome = "confirmed" if trip["confirmed"] else "FAILED" if trip["failed"] else "not confirmed"
        yield f"  {trip['feeder']}, {trip['mw']:.1f} MW, {outcome}"


def _entry(entry: dict[str, Any]) -> str:
    fields = (
        f"{key} {_value(value)}"
        for key, value in entry.items()
        if key not in _IMPLIED and value not in (None, "", {})
    )
    return f"{entry['id']} {entry.get('time')} {entry['type']}: {'; '.join(fields)}".removesuffix(": ")


def _value(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={_value(item)}" for key, item in value.items())
    return f"{value:.6g}" if isinstance(value, float) else str(value)
