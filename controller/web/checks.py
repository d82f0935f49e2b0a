"""The files that ``api`` and ``mqtt`` name. A bad one fails `check`; in the daemon it is only an alarm."""

from __future__ import annotations

from pathlib import Path

from controller.settings.schema import SchemeFile
from controller.settings.scheme import Scheme
from controller.web import access
from controller.web.mqtt_broker import BrokerError, broker_of
from userfiles.errors import InputError
from userfiles.yaml_model import Problems, read_yaml


def check_api_files(path: Path, scheme: Scheme) -> list[str]:
    """The warnings, or `Problems`."""
    document, settings, folder = read_yaml(path, SchemeFile), scheme.settings, Path(scheme.folder)
    warnings: list[str] = []
    apis = [
        ("api", "", settings.api),
        *(("substations", f"{s.name}: api: ", s.api) for s in scheme.substations),
    ]
    for key, place, api in apis:
        try:
            if api:
                access.check_files(api, folder)
                warnings += [place + warning for warning in access.warnings(api, folder)]
        except InputError as error:
            document.report((key,), f"{place}{error}")
    try:
        if settings.mqtt:
            broker_of(settings.mqtt, settings.name, folder)
    except BrokerError as error:
        document.report(("mqtt", error.key), str(error))
    if document.problems:
        raise Problems(document.problems)
    return warnings
