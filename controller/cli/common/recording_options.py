"""The flags that say how to read a CSV, workbook or COMTRADE recording, shared by `replay` and `pmu`.

Give each parameter the default None, and pass them all to `choices`.
"""

from __future__ import annotations

from contextlib import suppress
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from userfiles.errors import InputError

if TYPE_CHECKING:
    from pmu_io.recordings.series import Choices


class Unit(StrEnum):
    V = "v"
    KV = "kv"
    V_LL = "v-ll"
    KV_LL = "kv-ll"
    PU = "pu"


class Order(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


TimeOption = Annotated[str | None, typer.Option("--time", metavar="COL", help="The column of times.")]
FrequencyOption = Annotated[
    str | None, typer.Option("--frequency", metavar="COL", help="The frequency, in Hz.")
]
VoltageOption = Annotated[
    str | None,
    typer.Option("--voltage", metavar="COL", help="The voltage, its phases as COL,COL,COL, or `none`."),
]
VoltageUnitOption = Annotated[
    Unit | None,
    typer.Option(
        "--voltage-unit", case_sensitive=False, help="v and kv are line to neutral; -ll is line to line."
    ),
]
StatusOption = Annotated[
    str | None, typer.Option("--status", metavar="COL", help="The C37.118 STAT word, or `none` to ignore it.")
]
DateOrderOption = Annotated[
    Order | None, typer.Option("--date-order", help="Whether 01/02/2024 has the day or the month first.")
]
DecimalOption = Annotated[
    Decimal | None, typer.Option("--decimal", help="The decimal mark, where the file does not show it.")
]
VtRatioOption = Annotated[
    str | None, typer.Option("--vt-ratio", metavar="N", help="For secondary volts: 1200, or 138000:115.")
]
EncodingOption = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The file's code page, such as cp1251 or gbk."),
]
SheetOption = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="The workbook's sheet.")]


def choices(
    time: str | None = None,
    frequency: str | None = None,
    voltage: str | None = None,
    voltage_unit: Unit | None = None,
    status: str | None = None,
    date_order: Order | None = None,
    decimal: Decimal | None = None,
    vt_ratio: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Choices:
    from pmu_io.recordings.series import Choices, VoltageUnit

    return Choices(
        time,
        frequency,
        voltage,
        voltage_unit=VoltageUnit(voltage_unit) if voltage_unit else None,
        status=status,
        date_order=None if date_order is None else "dmy" if date_order is Order.DMY else "mdy",
        decimal=None if decimal is None else "." if decimal is Decimal.POINT else ",",
        vt_ratio=None if vt_ratio is None else _ratio(vt_ratio),
        encoding=encoding,
        sheet=sheet,
    )


def _ratio(text: str) -> float:
    primary, _, secondary = text.replace("/", ":").partition(":")
    with suppress(ValueError, ZeroDivisionError):
        if 0 < (ratio := float(primary) / float(secondary or 1)) < 1e7:
            return ratio
    raise InputError(f"--vt-ratio must be a ratio such as 1200 or 138000:115, not {text!r}")
