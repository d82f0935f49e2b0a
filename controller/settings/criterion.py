"""A scheme's criterion: its mistakes, the doubts about it, and how it reads."""

from __future__ import annotations

from typing import TYPE_CHECKING

from controller.settings.entries import Entry
from controller.settings.regions import REGIONS
from controller.settings.schema import Criterion, SchemeFile
from controller.settings.scheme import Scheme
from userfiles.yaml_model import Document

if TYPE_CHECKING:
    from models.decision.model import Band, Model

_FARTHEST = 0.1  # of nominal: generators trip before this
_SIGMAS = 3


def check_limits(scheme: Document[SchemeFile], model: Model | None) -> None:
    from models.decision.model import Band  # brings numpy, which the API process does without

    data = scheme.data or {}
    nominal_hz, given = data.get("nominal_hz"), Entry(scheme, ("criterion",), data.get("criterion") or {})
    if not nominal_hz:
        return
    sound = {}
    for key in ("floor_hz", "nadir_hz", "ceiling_hz"):
        if given[key] is None:
            continue
        hz = float(given[key])
        if abs(hz - nominal_hz) > _FARTHEST * nominal_hz:
            given.report(key, f"{hz:g} Hz is too far from the nominal {nominal_hz} Hz to be a limit")
        elif key == "ceiling_hz" and hz < nominal_hz:
            given.report(key, f"{hz:g} Hz is below the nominal {nominal_hz} Hz, so a healthy grid would fail")
        elif key != "ceiling_hz" and hz >= nominal_hz:
            given.report(key, f"{hz:g} Hz is not below the nominal {nominal_hz} Hz")
        else:
            sound[key] = hz
    if "nadir_hz" not in sound or (given["floor_hz"] is not None and "floor_hz" not in sound):
        return
    floor_hz = sound.get("floor_hz", (model.band if model else Band.usual(nominal_hz)).floor_hz)
    if (nadir_hz := sound["nadir_hz"]) > floor_hz:
        cause = f"{nadir_hz:g} Hz is above the floor of {floor_hz:g} Hz"
        given.report("nadir_hz", f"{cause}; the lowest frequency cannot be higher than the settled one")


def in_words(band: Band, nominal_hz: float) -> str:
    lowest = f"never under {band.nadir_hz:g} Hz; " if band.nadir_hz else ""
    settled = f"{band.floor_hz:g} to {band.ceiling_hz or nominal_hz:g} Hz and {band.floor_pu:g} pu or more"
    return f"{lowest}{settled} after {band.settle_s:g} s"


def limits(band: Band, nominal_hz: float) -> dict[str, float | None]:
    """As JSON, with the ceiling filled in."""
    return band.model_dump() | {"ceiling_hz": band.ceiling_hz or nominal_hz}


def frequency_limits(band: Band, nominal_hz: float) -> dict[str, float]:
    """From the top down, each by its label on a plot."""
    ceiling_hz = band.ceiling_hz or nominal_hz
    return {
        f"ceiling {ceiling_hz:g} Hz": ceiling_hz,
        f"floor {band.floor_hz:g} Hz after {band.settle_s:g} s": band.floor_hz,
    } | ({f"never under {band.nadir_hz:g} Hz": band.nadir_hz} if band.nadir_hz else {})


def other_than_trained(scheme: Scheme) -> str | None:
    if scheme.model is None:
        return None
    trained, wanted = (limits(band, scheme.settings.nominal_hz) for band in (scheme.model.band, scheme.band))
    differences = [
        f"{key} {f'{trained[key]:g}' if trained[key] else 'none'}, not {value:g}"
        for key, value in wanted.items()
        if value and value != trained[key]
    ]
    if not differences:
        return None
    return (
        f"the model was trained for another criterion ({'; '.join(differences)}), so it may shed too much "
        "or too little; run `gridshed dataset` and `gridshed train` again, or change `criterion`"
    )


def stated(scheme: Scheme) -> Band | None:
    """The criterion to show and to doubt. Stages take no notice of one, so by themselves they have none."""
    return scheme.band if scheme.model or scheme.settings.criterion != Criterion() else None


def floor_is_ordinary(scheme: Scheme) -> str | None:
    if stated(scheme) is None:
        return None
    settings, floor_hz = scheme.settings, scheme.band.floor_hz
    remedy = "lower criterion.floor_hz"
    if settings.ordinary_range_hz:
        ranges = [(settings.ordinary_range_hz, "by ordinary_range_hz")]
    else:
        widest_hz = max(each.ordinary_range_hz for each in REGIONS if each.nominal_hz == settings.nominal_hz)
        ranges = [(widest_hz, f"on some {settings.nominal_hz} Hz grids")]
        remedy += ", or give this grid's ordinary_range_hz"
    if settings.plant:
        wander_hz = _SIGMAS * settings.plant.spreads.wander_hz
        ranges.append((wander_hz, f"at {_SIGMAS} times plant.spreads.wander_hz"))
    range_hz, whence = max(ranges)
    if round(settings.nominal_hz - floor_hz, 6) > round(range_hz, 6):
        return None
    return (
        f"the floor of {floor_hz:g} Hz lies within the ordinary range (±{range_hz:g} Hz {whence}), "
        f"so a model may shed on an ordinary day; {remedy}"
    )
