"""From the ``mqtt`` settings to the way to reach the broker. Files are read; no link is opened."""

from __future__ import annotations

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, urlsplit

from controller.settings.links import path_of
from controller.settings.schema import Mqtt, Tls
from pmu_io import TlsFiles
from userfiles.errors import InputError
from userfiles.text import read_text

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_PREFIX = 200
_MAX_PASSWORD_MB = 0.01


class BrokerError(InputError):
    """A mistake under one key of the section."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int
    prefix: str
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None


def broker_of(settings: Mqtt, scheme_name: str, folder: Path) -> Broker:
    """Raises `BrokerError`. No message repeats the URL, where someone may have typed a password."""
    secure, host, port = _address(settings.url)
    if settings.tls and not secure:
        raise BrokerError("tls", "would not be used, because the url does not begin with mqtts://")
    if settings.username is not None and not settings.username.isprintable():
        raise BrokerError("username", "may hold only printable characters")
    tls = _context(settings.tls, host, folder) if secure else None
    prefix = _prefix(settings.topic, scheme_name)
    return Broker(host, port, prefix, settings.username, _password(settings, folder), tls)


def _address(url: str) -> tuple[bool, str, int]:
    if "@" in url:
        raise BrokerError("url", "may hold no credentials; use username and password_file")
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", _PORTS[parts.scheme] if parts.port is None else parts.port
        sound = re.fullmatch(rb"[\w.:%-]+", host.encode("idna")) and port and parts.scheme in _PORTS
        if sound and not (parts.path.strip("/") or parts.query or parts.fragment):
            return parts.scheme == "mqtts", host, port
    except (KeyError, ValueError):
        pass
    raise BrokerError("url", "must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")


def _prefix(topic: str | None, scheme_name: str) -> str:
    if topic is None:
        return f"gridshed/{quote(scheme_name, safe='', errors='replace')}"  # one level, whatever it holds
    topic = topic.rstrip("/")
    if not (0 < len(topic) <= _MAX_PREFIX and topic.isprintable()):
        raise BrokerError("topic", f"must have 1 to {_MAX_PREFIX} printable characters")
    if re.search(r"^\$|[+#]", topic):
        raise BrokerError("topic", "may hold no + or #, and may not begin with $")
    return topic


def _password(settings: Mqtt, folder: Path) -> str | None:
    if settings.password_file is None:
        return None
    if settings.username is None:
        raise BrokerError("username", "is required with password_file")
    path = path_of(settings.password_file, folder)
    try:
        lines = [line.strip() for line in read_text(path, _MAX_PASSWORD_MB).split("\n") if line.strip()]
    except ValueError as error:  # an InputError, or a name that no file can have
        raise BrokerError("password_file", str(error)) from None
    if len(lines) != 1:
        raise BrokerError("password_file", f"{path}: must hold the password alone, on one line")
    return lines[0]


def _context(tls: Tls | None, host: str, folder: Path) -> ssl.SSLContext:
    if tls and tls.peer_name not in (None, host):
        raise BrokerError("tls", "peer_name cannot differ from the url's host; put that name in the url")
    names = (tls.ca, tls.cert, tls.key) if tls else (None, None, None)
    ca, cert, key = (None if name is None else path_of(name, folder) for name in names)
    try:
        return TlsFiles(ca, cert, key).context()
    except ValueError as error:
        raise BrokerError("tls", str(error)) from None
