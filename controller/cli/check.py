"""``gridshed check``."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated

import typer

from controller.cli.common import JsonFlag, SchemeArgument, err, out, print_json


def check(
    path: SchemeArgument,
    member: Annotated[
        str | None, typer.Option(metavar="a|b", help="Of a pair's tokens and keys, check only this member's.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Report every mistake in a scheme's settings, with file, line and key."""
    from controller.settings import criterion, load_scheme
    from controller.settings.checks import warnings
    from controller.settings.load import check_member
    from controller.settings.pair import address_of
    from controller.settings.scheme import MEMBERS
    from controller.web.checks import check_api_files
    from userfiles.yaml_model import Problems

    try:
        scheme = load_scheme(path)
        if member is not None:
            check_member(path, scheme, member)
        doubts = warnings(scheme) + check_api_files(path, scheme, member)
    except Problems as error:
        if as_json:
            print_json({"ok": False, "problems": [asdict(problem) for problem in error.problems]})
        raise
    settings = scheme.settings
    counts = {
        "substations": len(scheme.substations),
        "sources": len(scheme.sources),
        "pilots": len(scheme.pilots),
        "outstations": len(scheme.outstations),
        "feeders": len(scheme.feeders),
        "stages": len(settings.stages),
    }
    sheddable_mw = round(sum(each.sheddable_mw for each in scheme.substations), 3)
    pair = {name: address_of(settings, name).url for name in MEMBERS} if settings.pair else None
    if as_json:
        print_json(
            {"ok": True, "problems": [], "warnings": doubts}
            | settings.model_dump(include={"name", "mode", "nominal_hz", "model"})
            | counts
            | {"criterion": criterion.limits(scheme.band, settings.nominal_hz)}
            | {"shares": scheme.shares(), "pair": pair}
            | {"sheddable_mw": sheddable_mw, "digest": scheme.digest, "model_digest": scheme.model_digest}
        )
        return
    for warning in doubts:
        err.print(f"warning: {warning}")
    out.print(f"{settings.name}: no mistakes. {settings.nominal_hz} Hz, {settings.mode} mode.")
    out.print(", ".join(f"{n} {noun.removesuffix('s') if n == 1 else noun}" for noun, n in counts.items()))
    out.print(f"{sheddable_mw:g} MW can be shed. Model: {settings.model or 'none'}.")
    if pair:
        out.print("A pair: member a at {a}, member b at {b}.".format(**pair))
    if band := criterion.stated(scheme):
        out.print(f"Criterion: {criterion.in_words(band, settings.nominal_hz)}.")
