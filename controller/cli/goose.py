"""``gridshed goose scl`` and ``gridshed goose dump``."""

from __future__ import annotations

import os
import socket
import sys
from collections.abc import Iterator
from itertools import islice, starmap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller import __version__
from controller.cli.common import JsonFlag, SchemeArgument, err, out, print_json
from userfiles.errors import InputError

if TYPE_CHECKING:
    from controller.goose.dump import Seen
    from controller.goose.scl import Publication
    from controller.settings import Scheme

app = typer.Typer(help="Describe and read IEC 61850 GOOSE.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def scl(
    scheme: SchemeArgument,
    path: Annotated[Path, typer.Option("--out", help="The file to write.")] = Path("gridshed.scd"),
    as_json: JsonFlag = False,
) -> None:
    """Write the SCL file of what the scheme publishes, for a relay's engineering tool."""
    from controller.goose.scl import Device, document, is_ours
    from controller.settings import load_scheme
    from userfiles.text import read_bytes, write_file

    loaded = load_scheme(scheme, with_model=False)
    if not (published := list(_publications(loaded))):
        raise InputError.at(scheme, None, "publishes no GOOSE: no feeder has a `goose` key")
    if path.is_file() and path.stat().st_size and not is_ours(read_bytes(path, max_mb=1000)):
        raise InputError.at(path, None, "was not written by `gridshed goose scl`; name another with --out")
    write_file(path, document(loaded.settings.name, __version__, published))
    if name := next(filter(None, (Device.of(each.block).stated_name for each in published)), None):
        err.print(
            f"{name} is written as an ldName, which a first-edition tool passes over. "
            f"For such a tool, name the logical device as an IED and an instance, such as {name}LD0."
        )
    blocks = [{"gocb_ref": each.block.gocb_ref, "size": len(each.signals)} for each in published]
    if as_json:
        print_json({"out": str(path), "control_blocks": blocks})
        return
    for each in published:
        out.print(f"{each.block.gocb_ref}: {each.description}, data set of {len(each.signals)}")
    out.print(f"Wrote {path}")


@app.command()
def dump(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A network interface, or a pcap or pcapng file.")
    ],
    gocb_ref: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Only control blocks whose reference has this text.")
    ] = None,
    changes: Annotated[bool, typer.Option("--changes", help="Leave out the repeats.")] = False,
    count: Annotated[
        int | None, typer.Option(min=1, max=sys.maxsize, help="Stop after this many lines.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Decode an interface or a capture to JSON Lines, one a GOOSE frame, with or without --json."""
    from controller.goose.dump import row_of, without_repeats

    rows: Iterator[dict[str, object]] = starmap(row_of, _frames(source))
    if gocb_ref:
        rows = (row for row in rows if gocb_ref in str(row.get("gocb_ref", "")))
    printed = 0
    try:
        for row in islice(without_repeats(rows) if changes else rows, count):
            print_json(row)
            printed += 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
    except OSError as error:
        err.print(f"{source}: {error.strerror}")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        pass
    else:
        if not printed:
            raise InputError(f"{source}: has no control block with {gocb_ref!r} in its reference")


def _frames(source: str) -> Iterator[Seen]:
    from controller.goose.dump import captured

    interfaces = [name for _, name in socket.if_nameindex()]
    if source in interfaces:
        from controller.goose.tap import tapped

        return tapped(source, on_listening=lambda: err.print(f"Listening on {source}. Ctrl-C stops."))
    if not os.path.lexists(source):
        raise InputError(
            f"{source}: no such file or network interface; the latter are {', '.join(interfaces)}"
        )
    return captured(Path(source))


def _publications(scheme: Scheme) -> Iterator[Publication]:
    from controller.goose.scl import Publication, Signal
    from controller.settings.goose import control_block, data_set

    for daemon in scheme.daemons:
        for substation in daemon.substations:
            signals = [
                Signal(f"{use[1].capitalize()} {use[0]}", use[1] == "trip") if use else Signal("Spare")
                for use in data_set(substation)
            ]
            if substation.goose and signals:
                publish = substation.goose.publish
                about = f"substation {substation.name}" + (
                    f", member {daemon.member}" if daemon.member else ""
                )
                yield Publication(control_block(publish), publish.heartbeat_s, about, signals)
