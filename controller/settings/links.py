"""From a device's settings to the way to reach it. Certificates are read; no link is opened."""

from __future__ import annotations

import ipaddress
from pathlib import Path

import pmu_io
from controller import dnp3
from controller.settings.schema import Outstation, OwnOutstation, Source, Tls


def path_of(name: str, folder: Path | str) -> Path:
    return Path(folder, name.replace("\\", "/"))


def is_loopback(host: str) -> bool:
    """Any name but localhost may be made to point anywhere."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def transport_of(source: Source, folder: Path | str) -> pmu_io.Transport:
    return transport_at(source.url, source.tls, folder)


def line_of(outstation: Outstation | OwnOutstation, folder: Path | str) -> dnp3.Line:
    return line_at(outstation.url, outstation.tls, folder, listening=isinstance(outstation, OwnOutstation))


def line_at(url: str, tls: Tls | None, folder: Path | str, *, listening: bool = False) -> dnp3.Line:
    if tls is None:
        return dnp3.line_for(url)
    ca, cert, key = _files(tls, folder)
    return dnp3.line_for(url, ca=ca, cert=cert, key=key, peer_name=tls.peer_name, listening=listening)


def transport_at(url: str, tls: Tls | None, folder: Path | str) -> pmu_io.Transport:
    return pmu_io.transport_for(url, pmu_io.TlsFiles(*_files(tls, folder), tls.peer_name) if tls else None)


def _files(tls: Tls, folder: Path | str) -> tuple[Path, Path | None, Path | None]:
    cert, key = (path_of(name, folder) if name else None for name in (tls.cert, tls.key))
    return path_of(tls.ca, folder), cert, key
