"""The files that ``api``, ``mqtt`` and ``pair`` name. A bad one fails `check`, and is a daemon's alarm."""

from __future__ import annotations

from pathlib import Path

from controller.settings.links import path_of
from controller.settings.schema import SchemeFile
from controller.settings.scheme import MEMBERS, Scheme
from controller.web import access
from controller.web.mqtt_broker import BrokerError, broker_of
from pmu_io import TlsFiles
from userfiles.errors import InputError
from userfiles.yaml_model import Document, Problems, read_yaml
from userfiles.yaml_tree import Keys


def check_api_files(path: Path, scheme: Scheme, member: str | None = None) -> list[str]:
    """The warnings, or `Problems`. With ``member``, only the files which that one reads."""
    document = read_yaml(path, SchemeFile)
    warnings: list[str] = []
    if scheme.settings.pair is None:
        warnings += _check_daemon(document, scheme, ())
    else:
        for name in [member] if member else MEMBERS:
            warnings += _check_daemon(document, scheme.as_member(name), ("pair", name))
    if document.problems:
        raise Problems(document.problems)
    return warnings


def _check_daemon(document: Document[SchemeFile], scheme: Scheme, keys: Keys) -> list[str]:
    settings, folder = scheme.settings, Path(scheme.folder)
    prefix = f"member {scheme.member}: " if scheme.member else ""
    warnings: list[str] = []
    apis = [
        ((*keys, "api"), "", settings.api),
        *((("substations",), f"{s.name}: api: ", s.api) for s in scheme.substations),
    ]
    for where, place, api in apis:
        try:
            if api:
                access.check_files(api, folder)
                warnings += [prefix + place + warning for warning in access.warnings(api, folder)]
        except InputError as error:
            document.report(where, f"{place}{error}")
    try:
        if settings.mqtt:
            broker_of(settings.mqtt, settings.name, folder)
    except BrokerError as error:
        own = scheme.member and getattr(settings.pair, scheme.member).mqtt
        document.report((*(keys if own else ()), "mqtt", error.key), str(error))
    if (partner := scheme.partner) and access.is_in_clear(partner.url):
        warnings.append(
            f"{prefix}member {partner.member} cannot be asked at {partner.url}: {access.NEEDS_HTTPS}"
        )
    if partner and partner.ca:
        try:
            TlsFiles(path_of(partner.ca, folder)).context()
        except ValueError as error:  # an InputError, or a name that no file can have
            document.report(("pair", partner.member, "ca"), str(error))
    return warnings
