"""``gridshed replay``."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.common import JsonFlag, SchemeArgument, err, out, print_json, print_table
from controller.cli.common import recording_options as options
from userfiles.errors import InputError


def replay(
    scheme: SchemeArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, workbook, COMTRADE, pcap, pcapng or raw frames.")
    ],
    time: options.TimeOption = None,
    frequency: options.FrequencyOption = None,
    voltage: options.VoltageOption = None,
    voltage_unit: options.VoltageUnitOption = None,
    status: options.StatusOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    vt_ratio: options.VtRatioOption = None,
    encoding: options.EncodingOption = None,
    sheet: options.SheetOption = None,
    idcode: Annotated[
        int | None, typer.Option(metavar="N", help="Read only this stream of a capture.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")] = None,
    substation: Annotated[str | None, typer.Option(metavar="NAME", help="Only this one's share.")] = None,
    json: JsonFlag = False,
) -> None:
    """Show what the scheme, armed, would have done during a recording. Nothing is sent or stored."""
    from controller.replay import read_recording, run
    from controller.replay.report import report
    from controller.settings import load_scheme

    if plot is not None:
        from controller.testbed.plot import plot_format

        plot_format(plot)
    loaded = load_scheme(scheme, substation=substation)
    choices = options.choices(
        time, frequency, voltage, voltage_unit, status, date_order, decimal, vt_ratio, encoding, sheet
    )
    recording = read_recording(file, loaded, choices, idcode)
    outcome = run(loaded, recording.frames, recording.event)
    if not len(outcome.time_s):
        raise InputError.at(file, None, "has no frames that the scheme's sources could put in step")
    result = report(loaded, recording, outcome)
    if plot is not None:
        from controller.replay.plot import write_plot

        title = f"{loaded.settings.name} on {file.name}. {_verdict(result)}"
        write_plot(plot, title, loaded, outcome, recording.clock)
    if json:
        print_json(result)
    else:
        _show(result)
        out.print(f"Wrote {plot}" if plot else "Add --plot replay.png for a picture.")
    for warning in result["warnings"]:
        err.print(warning)


def _verdict(result: dict[str, Any]) -> str:
    if count := len(result["trips"]):
        return f"{count} trip{'s' * (count > 1)}, {result['shed_mw']:g} MW shed"
    return "No trips" if result["usable"] else "No sample was usable"


def _show(result: dict[str, Any]) -> None:
    out.print(
        "{samples:,} samples at {rate_hz:g}/s from {start} to {end}; {usable:,} usable".format(**result)
    )
    for note in result["notes"]:
        out.print(f"  {note}")
    if result["lowest_hz"] is not None:
        out.print("Lowest usable values: {lowest_hz:.3f} Hz, {lowest_pu:.3f} pu".format(**result))
    alarms = [(" ".join(filter(None, (a["kind"], a["subject"]))), a["why"]) for a in result["alarms"]]
    for (what, why), count in Counter(alarms).items():
        first = result["alarms"][alarms.index((what, why))]["time"]
        out.print(f"Alarm at {first}{f' and {count - 1} more' * (count > 1)}: {what}: {why}")
    if result["trips"]:
        rows = [(t["time"], t["feeder"], f"{t['mw']:.1f}", t["reason"]) for t in result["trips"]]
        print_table(_verdict(result), ("Time", "Feeder", "MW", "Reason"), rows)
    else:
        out.print(f"{_verdict(result)}.")
    if result.get("same_as_recorded"):
        out.print("That is what the daemon decided: the same feeders and MW, at the same frames.")
