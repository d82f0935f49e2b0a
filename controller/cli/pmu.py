"""``gridshed pmu dump`` and ``gridshed pmu serve``."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Callable, Iterable
from contextlib import aclosing, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from controller.cli.common import JsonFlag, err, out, print_json
from controller.cli.common import recording_options as columns
from userfiles.errors import InputError

if TYPE_CHECKING:
    from collections.abc import AsyncGenerator

    from pmu_io import DataFrame, Server
    from pmu_io.recordings.series import Choices, Series

app = typer.Typer(help="Read and play C37.118 synchrophasors.", no_args_is_help=True, rich_markup_mode=None)

_DEFAULT_IDCODE = 1
_STATION = "RECORDING"
_DRAIN_S = 0.5  # for the last frames to leave before the sockets close

IdcodeOption = Annotated[
    int | None,
    typer.Option(
        min=0, max=0xFFFF, help="The stream's ID code: 1 unless given. In a capture, which to take."
    ),
]
NominalKvOption = Annotated[
    float | None, typer.Option(min=0.001, help="Line to line; settles the unit of a CSV or COMTRADE voltage.")
]
CaOption = Annotated[Path | None, typer.Option(help="tls://: the authority that signs the other end.")]
CertOption = Annotated[Path | None, typer.Option(help="tls://: our certificate.")]
KeyOption = Annotated[Path | None, typer.Option(help="tls://: its key, if in another file.")]


@app.command()
def dump(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A URL, or a pcap, pcapng, raw, CSV, workbook or COMTRADE file."
        ),
    ],
    idcode: IdcodeOption = None,
    count: Annotated[
        int | None, typer.Option(min=1, max=sys.maxsize, help="Stop after this many lines.")
    ] = None,
    cfg3: Annotated[bool, typer.Option("--cfg3", help="Ask for CFG-3 first, then CFG-2.")] = False,
    deviation: Annotated[
        bool, typer.Option("--frequency-is-deviation", help="Float FREQ is hertz from nominal.")
    ] = False,
    ca: CaOption = None,
    cert: CertOption = None,
    key: KeyOption = None,
    name: Annotated[str | None, typer.Option(help="tls://: the name in the device's certificate.")] = None,
    time: columns.TimeOption = None,
    frequency: columns.FrequencyOption = None,
    voltage: columns.VoltageOption = None,
    voltage_unit: columns.VoltageUnitOption = None,
    status: columns.StatusOption = None,
    date_order: columns.DateOrderOption = None,
    decimal: columns.DecimalOption = None,
    vt_ratio: columns.VtRatioOption = None,
    encoding: columns.EncodingOption = None,
    sheet: columns.SheetOption = None,
    nominal_kv: NominalKvOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Decode a device or a recording to JSON Lines, one a PMU block a data frame, with or without --json."""
    import asyncio

    from pmu_io import TlsFiles, transport_for
    from pmu_io.follow import follow
    from pmu_io.recordings.capture import read_frames
    from pmu_io.rows import frame_rows, series_rows

    stream = _DEFAULT_IDCODE if idcode is None else idcode
    chosen = partial(
        columns.choices,
        time,
        frequency,
        voltage,
        voltage_unit,
        status,
        date_order,
        decimal,
        vt_ratio,
        encoding,
        sheet,
    )
    try:
        if "://" in source:
            live = follow(
                transport_for(source, TlsFiles(ca, cert, key, name)),
                stream,
                on_trouble=lambda reason: err.print(f"{source}: {reason}"),
                prefer_cfg3=cfg3,
                frequency_is_deviation=deviation,
            )
            asyncio.run(_print_live(live, count))
            return
        if series := _series(Path(source), chosen, nominal_kv):
            rows = series_rows(series, stream, _STATION)
        else:
            frames = read_frames(Path(source), idcode, frequency_is_deviation=deviation)
            rows = (row for frame in frames for row in frame_rows(frame, idcode))
        for row in islice(rows, count):
            print_json(row)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
    except ConnectionError as error:
        _fail(f"{source}: {error}")
    except KeyboardInterrupt:
        pass


@app.command()
def serve(
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="A pcap, pcapng, raw, CSV, workbook or COMTRADE file.")
    ],
    port: Annotated[int, typer.Option(min=0, max=0xFFFF, help="On 127.0.0.1; 0 takes a free one.")] = 4712,
    url: Annotated[
        str | None, typer.Option(help="Serve at the URL that the client will use instead.")
    ] = None,
    idcode: IdcodeOption = None,
    loop: Annotated[bool, typer.Option("--loop", help="Begin again at the end.")] = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="Stamp frames with the present time.")] = False,
    ca: CaOption = None,
    cert: CertOption = None,
    key: KeyOption = None,
    time: columns.TimeOption = None,
    frequency: columns.FrequencyOption = None,
    voltage: columns.VoltageOption = None,
    voltage_unit: columns.VoltageUnitOption = None,
    status: columns.StatusOption = None,
    date_order: columns.DateOrderOption = None,
    decimal: columns.DecimalOption = None,
    vt_ratio: columns.VtRatioOption = None,
    encoding: columns.EncodingOption = None,
    sheet: columns.SheetOption = None,
    nominal_kv: NominalKvOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Play a recording as a virtual PMU, at its own pace, from when the first client asks for data."""
    import asyncio

    from pmu_io import Server, TlsFiles, transport_for
    from pmu_io.recordings.capture import read_frames
    from pmu_io.recordings.playback import series_frames

    url = url or f"tcp://127.0.0.1:{port}"
    via = transport_for(url, TlsFiles(ca, cert, key), serving=True)
    chosen = partial(
        columns.choices,
        time,
        frequency,
        voltage,
        voltage_unit,
        status,
        date_order,
        decimal,
        vt_ratio,
        encoding,
        sheet,
    )
    frames = partial(read_frames, path, idcode)
    if series := _series(path, chosen, nominal_kv):
        if not (series.voltage_v > 0).any() and nominal_kv is None:
            raise InputError.at(path, None, "has no voltage; give --nominal-kv to serve a healthy one")
        frames = partial(series_frames, series, _DEFAULT_IDCODE if idcode is None else idcode, _STATION)
        fresh |= not series.clock.dated
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        server = Server(next(frames()).config, via=via)
        with suppress(KeyboardInterrupt):
            asyncio.run(_play(server, url, frames, repeat=loop, fresh=fresh, as_json=as_json))
    except InputError:
        raise
    except ValueError as error:
        raise InputError.at(path, None, f"cannot be sent as C37.118: {error}") from None
    except OSError as error:
        _fail(f"{url}: cannot serve: {error.strerror or error}")


def _series(path: Path, chosen: Callable[[], Choices], nominal_kv: float | None) -> Series | None:
    """The file's series, or None if it is a capture."""
    from pmu_io.recordings.capture import is_capture

    if is_capture(path):
        return None
    from pmu_io.recordings.series import is_series, read_series

    if not is_series(path):
        return None
    series = read_series(path, chosen(), nominal_kv)
    for note in series.notes + series.warnings:
        err.print(note)
    return series


async def _print_live(frames: AsyncGenerator[DataFrame, None], count: int | None) -> None:
    from pmu_io.rows import frame_rows

    printed = 0
    async with aclosing(frames):
        async for frame in frames:
            for row in frame_rows(frame):
                print_json(row)
                if (printed := printed + 1) == count:
                    return


async def _play(
    server: Server,
    url: str,
    frames: Callable[[], Iterable[DataFrame]],
    *,
    repeat: bool,
    fresh: bool,
    as_json: bool,
) -> None:
    import asyncio
    import re

    from pmu_io.recordings.playback import play

    async with server:
        url, config = re.sub(r":0(?=$|[/?])", f":{server.port}", url), server.config
        if as_json:
            stations = [pmu.station for pmu in config.pmus]
            print_json({"url": url, "idcode": config.idcode, "rate_hz": config.rate_hz, "stations": stations})
        else:
            out.print(f"Serving ID code {config.idcode} at {url}, {config.rate_hz:g} frames/s.")
        await play(server, frames, repeat=repeat, fresh=fresh)
        await asyncio.sleep(_DRAIN_S)


def _fail(message: str) -> NoReturn:
    err.print(message)
    raise typer.Exit(1)
